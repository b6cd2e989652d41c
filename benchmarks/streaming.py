"""How fast does the engine play on one thread, and does its memory stay flat?

With --speed, only the ratios of speed are measured.
"""

import io
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import onnxruntime
import torch
from common import SHARED, best_seconds, race, report
from threadpoolctl import threadpool_limits

import nafx_lab as nafx
from nafx_lab.effects.networks import build_network
from nafx_lab.effects.neural import NeuralEffect

RATE = 44_100
REPEATS = 30


def noise(frames: int) -> np.ndarray:
    return 0.1 * np.random.default_rng(0).standard_normal((1, frames), np.float32)


def playing(process: Callable, block: int, count: int) -> Callable[[], object]:
    blocks = np.split(noise(block * count), count, axis=1)
    return lambda: [process(x) for x in blocks]


def neural(kind: str, **settings: object) -> NeuralEffect:
    return NeuralEffect(build_network(kind, settings), sample_rate=RATE)


def long_receptive_field() -> None:
    for depthwise in (False, True):
        effect = nafx.random_effect(
            layers=8, kernel_size=9, channels=8, dilation_growth=4, depthwise=depthwise
        )
        ways = (
            playing(effect.stream().process, 512, 100),
            playing(effect.look_back().process, 512, 1),
        )
        cached, look_back = np.divide(race(*ways, repeats=10), (51_200, 512))  # for each frame
        name = f"4 s receptive field{', depthwise' if depthwise else ''}, blocks of 512"
        report(f"{name}: times the look-back", look_back / cached, "" if depthwise else ">= 100")
        report(f"{name}: times real time", 1 / (RATE * cached), "" if depthwise else ">= 30")


def share_of_matrix_rate() -> None:
    """The rate is that of a large float32 product, the better of torch's and NumPy's."""
    a = torch.randn(1024, 1024)
    b = a.numpy()
    effects = {
        "Steering compressor TCN": neural("tcn", layers=4),
        "Standard NAM WaveNet": nafx.load_effect(SHARED / "models" / "nam_wavenet_standard.nam"),
    }
    ways = [playing(effect.stream().process, 128, 100) for effect in effects.values()]
    by_torch, by_numpy, *times = race(lambda: a @ a, lambda: b @ b, *ways, repeats=5 * REPEATS)
    rate = 1024**3 / min(by_torch, by_numpy)
    report("Matrix product (GFLOP/s)", 2e-9 * rate)
    for (name, effect), seconds in zip(effects.items(), times, strict=True):
        convolutions = [m for m in effect.network.modules() if isinstance(m, torch.nn.Conv1d)]
        work = sum(layer.weight.numel() for layer in convolutions)
        cost = seconds / 12_800  # for each frame
        report(f"{name}, blocks of 128: % of the matrix rate", 100 * work / cost / rate, ">= 55")
        report(f"{name}, blocks of 128: times real time", 1 / (effect.sample_rate * cost))


class StatefulLSTM(torch.nn.Module):
    """The network with its state as plain inputs and outputs, which ONNX needs."""

    def __init__(self, network: torch.nn.Module) -> None:
        super().__init__()
        self.rec, self.lin = network.rec, network.lin

    def forward(self, x: torch.Tensor, h: torch.Tensor, c: torch.Tensor) -> tuple:
        hidden, state = self.rec(x, (h, c))
        return self.lin(hidden) + x, *state


def by_onnxruntime(network: torch.nn.Module, block: int) -> Callable:
    model, zeros = io.BytesIO(), torch.zeros(1, 1, network.rec.hidden_size)
    with warnings.catch_warnings(action="ignore"):  # The exporter that keeps the LSTM in one piece.
        inputs = torch.zeros(1, block, 1), zeros, zeros.clone()
        torch.onnx.export(StatefulLSTM(network), inputs, model, input_names=[*"xhc"], dynamo=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.getvalue(), options)
    state = {"h": zeros.numpy(), "c": zeros.numpy()}

    def process(x: np.ndarray) -> None:
        _, state["h"], state["c"] = session.run(None, {"x": x[..., None], **state})

    return process


@torch.no_grad()
def recurrent() -> None:
    for hidden_size, target in {32: ">= 11", 40: ">= 9", 96: ">= 4.5"}.items():
        effect = neural("recurrent", hidden_size=hidden_size)
        state = None

        def by_torch(block: np.ndarray, network: torch.nn.Module = effect.network) -> None:
            nonlocal state
            x = torch.from_numpy(block)[..., None]
            hidden, state = network.rec(x, state)
            network.lin(hidden).add_(x)

        for label, block, count in ("blocks of 128", 128, 100), ("a 5 s clip", 5 * RATE, 1):
            processes = effect.stream().process, by_torch, by_onnxruntime(effect.network, block)
            ways = [playing(process, block, count) for process in processes]
            repeats = REPEATS if count > 1 else 5
            engine, plain, onnx = np.divide(race(*ways, repeats=repeats), block * count)
            report(f"LSTM-{hidden_size}, {label}: times torch", plain / engine, target)
            report(f"LSTM-{hidden_size}, {label}: times onnxruntime", onnx / engine)
            report(f"LSTM-{hidden_size}, {label}: times real time", 1 / (RATE * engine))


def rendering() -> None:
    clip = nafx.Audio(noise(5 * RATE), RATE)
    seconds = best_seconds(lambda: nafx.random_effect(seed=1)(clip))
    report("Building the default random network and rendering 5 s (s)", seconds, "<= 0.3")
    effect, working = nafx.random_effect(), {}
    effect(nafx.Audio(noise(60 * RATE), RATE))
    for minutes in (1, 10):
        audio = nafx.Audio(noise(minutes * 60 * RATE), RATE)
        tracemalloc.start()  # All of the engine's memory is NumPy's, which this sees.
        result_bytes = effect(audio).samples.nbytes
        working[minutes] = tracemalloc.get_traced_memory()[1] - result_bytes
        tracemalloc.stop()
    report("Working memory for 1 minute (MB)", working[1] / 1e6)
    report(
        "Working memory for 10 minutes over 1 minute", round(working[10] / working[1], 2), "<= 1"
    )


def compiling() -> None:
    code = (
        "import time, nafx_lab; effect = nafx_lab.random_effect(); start = time.perf_counter();"
        "effect.stream().process([0.0]); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        for label in ("nothing cached", "cached on disk"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            seconds = subprocess.check_output([sys.executable, "-c", code], env=environment)
            report(f"First block in a new process, {label} (s)", float(seconds))


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    with threadpool_limits(1):
        long_receptive_field()
        share_of_matrix_rate()
        recurrent()
        if "--speed" not in sys.argv:
            rendering()
            compiling()
