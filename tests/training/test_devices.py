"""Every way to train, on a stand-in for a GPU that is as strict as Apple's."""

from functools import partial

import numpy as np
import pytest
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import nafx_lab as nafx
from nafx_lab.fast import twins
from nafx_lab.training.task import seeded

GPU = torch.device("mps")
MAY_MIX = {
    "copy_",
    "__deepcopy__",
    "_has_compatible_shallow_copy_type",
    "__set__",
    "expand_as",
    "view_as",
}


def on_gpu(x):
    with torch._C.DisableTorchFunction():  # The tracer is not to see this question.
        return getattr(x.untyped_storage(), "on_gpu", False)


def mark(result):
    for x in tree_leaves(result):
        if isinstance(x, Tensor):
            assert x.dtype not in (torch.float64, torch.complex128), "The GPU has no float64."
            x.untyped_storage().on_gpu = True
    return result


def is_gpu(place):
    return on_gpu(place) if isinstance(place, Tensor) else torch.device(place).type == GPU.type


class StandIn(TorchFunctionMode):
    """Tensors stay on the CPU, but those marked as on the GPU say so and do not mix with others."""

    calls = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), func.__name__
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, Tensor)]
        there = [on_gpu(x) for x in tensors]
        if name == "__get__" and func.__self__.__name__ in ("device", "is_cpu") and there[0]:
            return GPU if func.__self__.__name__ == "device" else False
        if name in ("to", "cpu", "type_as"):
            given = [*args[1:], *kwargs.values()]
            places = [x for x in given if isinstance(x, str | torch.device | Tensor)]
            dtypes = [getattr(x, "dtype", x) for x in given if isinstance(x, torch.dtype | Tensor)]
            going = is_gpu(places[0]) if places else there[0] and name != "cpu"
            moved = args[0].to(dtypes[0] if dtypes else args[0].dtype, copy=going != there[0])
            return mark(moved) if going else moved
        if kwargs.get("device") is not None and name != "_parse_to":
            if not is_gpu(kwargs["device"]):
                return func(*args, **kwargs)
            assert kwargs.get("generator") is None, "A generator on the CPU cannot draw there."
            return mark(func(*args, **{**kwargs, "device": "cpu"}))
        if name == "numpy" and kwargs.get("force"):  # This form copies to the CPU by itself.
            return args[0].detach().clone().numpy()
        if any(there):
            self.calls += 1
            assert name not in ("numpy", "__array__", "linalg_qr"), f"{name} on the GPU"
            if name in ("lstm", "gru", "rnn_tanh") and not args[-2]:
                assert args[0].shape[int(args[-1])] <= twins.CUDNN_FRAMES, "too long for cuDNN"
            indexing = name in ("__getitem__", "__setitem__") and there[0]
            strays = [x for x, gpu in zip(tensors, there, strict=True) if x.ndim and not gpu]
            assert not strays or indexing or name in MAY_MIX, f"{name} mixes CPU and GPU tensors"
        result = func(*args, **kwargs)
        return mark(result) if any(there[:1] if name in MAY_MIX else there) else result


def test_the_stand_in_is_strict():
    with StandIn():
        x = nn.Linear(2, 2).to(GPU)(torch.ones(2, device=GPU))
        assert x.device == GPU and x.cpu().is_cpu
        for fault in (lambda: x + torch.ones(2), x.detach().numpy, x.double):
            with pytest.raises(AssertionError):
                fault()


class Own(nn.Module):
    """It keeps plain tensors, which ``module.to(device)`` leaves behind."""

    def __init__(self):
        super().__init__()
        self.conv, self.cells = nn.Conv1d(2, 3, 3, padding="same"), nn.LSTM(3, 1, batch_first=True)
        self.emphasis, self.more = torch.tensor([[[-0.9, 1.0]]]), {"gains": [torch.ones(3, 1)]}

    def forward(self, x, controls):
        x = nafx.layers.with_controls(torch.conv1d(x, self.emphasis), controls, 1)
        return self.cells((self.more["gains"][0] * self.conv(x)).mT)[0].mT


@pytest.mark.parametrize("cell", [nn.LSTM, nn.GRU, nn.RNN])
@pytest.mark.parametrize("batch_first", [True, False])
def test_cells_that_run_in_pieces_for_cudnn_give_what_one_pass_does(cell, batch_first, monkeypatch):
    monkeypatch.setattr(twins, "CUDNN_FRAMES", 7)
    cells, x = cell(2, 3, 2, batch_first=batch_first), torch.randn(20, 20, 2)
    expected = cells(x)
    with StandIn():
        cells, x = cells.to(GPU), x.to(GPU)
        with pytest.raises(AssertionError, match="cuDNN"):
            cells(x)
        with twins.Twins():
            got = cells(x)
    torch.testing.assert_close(got, expected)


def test_a_seed_reaches_the_gpu_and_leaves_its_generator_as_it_was(monkeypatch):
    generator = torch.Generator().manual_seed(99)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    for name in ("manual_seed", "get_rng_state", "set_rng_state"):
        monkeypatch.setattr(torch.cuda, name, getattr(generator, name.replace("rng_", "")))
    before = generator.get_state()
    with seeded(5):
        assert generator.initial_seed() == 5
    assert torch.equal(generator.get_state(), before)


def hissy(wet):
    hiss = 0.01 * np.random.default_rng(0).standard_normal(wet.n_frames)
    return wet.with_samples(wet.samples + hiss)


def going_on(job, **settings):
    return lambda d, w, **more: job(d, w, start_from=job(d, w, **settings, **more), **more)


def path(job, **settings):
    return lambda dry, wet, **more: job(dry, wet, **settings, **more)


def in_stereo(job, **settings):
    def wide(audio, frames):
        return audio.with_samples([audio.samples[0], np.roll(audio.samples[0], frames)])

    return lambda d, w, **more: job(wide(d, 9), hissy(wide(w, 30)), stereo=True, **settings, **more)


TCN = {"architecture": "tcn", "layers": 3, "channels": 4, "dilation_growth": 2}
CHIP = {"architecture": "max78000", "hidden_channels": 4, "input_channels": 2}
PATHS = {
    "train": lambda d, w, **more: nafx.train(Own(), d, w, controls="drive", **more),
    "train with knobs, a loss and Adam": lambda d, w, **more: nafx.train(
        Own(),
        d,
        [w, w.gain(-6)],
        knobs={"level": [1, 0]},
        loss=nafx.losses.mrstft,
        optimizer=torch.optim.Adam,
        **more,
    ),
    "steer, side chain": lambda d, w, **more: nafx.steer(d, hissy(w), **more),
    "steer, long_conv": path(nafx.steer, architecture="long_conv"),
    "steer, the paper's": path(nafx.steer, recipe="paper", **TCN),
    "stereo, side chain": in_stereo(nafx.steer, architecture="sidechain"),
    "stereo, long_conv": in_stereo(nafx.steer, architecture="long_conv"),
    "stereo, train": in_stereo(partial(nafx.train, nn.Conv1d(2, 2, 3)), loss=nafx.losses.mrstft),
    "anti_alias": lambda d, w, **more: nafx.anti_alias(nafx.random_preset("overdrive"), **more),
    "one recording": lambda d, w, **more: nafx.steer(wet=w, source=d, **more),
    "capture, lstm": going_on(nafx.capture, hidden_size=4),
    "capture, conv_lstm": path(nafx.capture, architecture="conv_lstm", channels=2, hidden_size=4),
    "capture, wavenet": path(nafx.capture, architecture="wavenet", channels=4, layers=2),
    "capture, tcn": path(nafx.capture, **TCN),
    "capture, Wright's": path(nafx.capture, recipe="wright", hidden_size=2),
    "capture, the paper's": path(nafx.capture, recipe="paper", hidden_size=2),
    "8 bits": going_on(nafx.capture, **CHIP),
    "8 bits, the paper's": path(nafx.capture, recipe="paper", **CHIP),
    "modulation": path(nafx.capture, architecture="modulation"),
    "aim": lambda d, w, **more: nafx.aim(
        nafx.random_effect(layers=2, activation="tanh", sample_rate=16_000),
        ("brightness", "dynamics", "distortion", "decay"),
        audio=d,
        **more,
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize("name", PATHS)
def test_it_trains_there_and_the_effect_comes_back_to_the_cpu(dry, clipped, name, monkeypatch):
    monkeypatch.setattr(twins, "CUDNN_FRAMES", 3000)  # less than these short takes need
    dry, wet = dry.crop(0, 2), clipped.crop(0, 2)
    steps = 12 if name in ("capture, tcn", "8 bits") else 2  # SOAP turns its axes every ten
    with StandIn() as gpu:
        effect = PATHS[name](dry, wet, device="mps", steps=steps, progress=False)
        assert all(weight.is_cpu for weight in effect.network.parameters())
    # The modulation model is fitted in NumPy, so it only fetches its audio from the device.
    assert gpu.calls > (0 if name == "modulation" else 100) and len(effect.info["losses"]) == steps
    assert np.isfinite(effect(dry.crop(0, 0.2)).samples).all()
