"""Neural Amp Modeler's .nam files: a JSON description and one flat list of weights."""

import copy
import re
from typing import Any

import numpy as np
import torch

from nafx_lab.effects.file import MAX_NESTING
from nafx_lab.effects.networks import rebuild_network, to_numpy
from nafx_lab.formats.model_files.building import Imported, cell_layer, conv_layer, join_layers
from nafx_lab.formats.model_files.fields import Fields, Unreadable, Unsupported, shown
from nafx_lab.formats.model_files.nam.cells import Lstm
from nafx_lab.formats.model_files.nam.wavenet import (
    HEAD_SCALE,
    read_settings,
    slimmed,
    write_settings,
)
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.models.wavenet import WaveNet

ASSUMED_RATE = 48_000
STORED_SILENCE = 48_000  # The trainer stores an LSTM's state after this many zeros.
# In our own files' metadata: by what ESR the exact tanh misses, once tuned for the fast one.
TUNED_BY = "esr_with_exact_tanh"


def read_nam(document: Fields, size: float) -> Imported:
    """``size``, from 0 to 1, chooses from a container, or the width of a slimmable WaveNet."""
    rate, has_sizes = ASSUMED_RATE, False
    metadata: dict[str, Any] = {}
    for _ in range(MAX_NESTING):
        check_version(document.text("version"))
        rate = document.sample_rate("sample_rate", rate)
        metadata |= document.notes("metadata")
        architecture, config = document.text("architecture"), document.child("config")
        if architecture != "SlimmableContainer":
            break
        # A container plays the model that it has chosen at full width.
        document, size, has_sizes = choose_submodel(config, size), 1.0, True
    else:
        raise Unsupported(f"its models are nested more than {MAX_NESTING} deep")

    if architecture not in ("LSTM", "WaveNet", "Linear"):
        raise Unsupported(f"its architecture is {shown(architecture)}")
    if config.integer("in_channels", 1) != 1 or config.integer("out_channels", 1) != 1:
        raise Unsupported("it has more than one input or output")
    weights = document.array("weights", None)
    if architecture == "LSTM":
        network = read_lstm(config, weights, rate)
    elif architecture == "WaveNet":
        network = read_wavenet(config, weights, size)
        has_sizes |= any(entry.get("slimmable", None) for entry in config.children("layers", 16))
    else:
        network = read_linear(config, weights)
    found = Imported(network, f"NAM {architecture}", rate, metadata=metadata, has_sizes=has_sizes)
    if isinstance(error := metadata.get(TUNED_BY), float) and error > 1e-3:
        found.notices.append(
            "was tuned for the approximate tanh of NAM's plugin. With the exact one it plays here, "
            f"it is off by an ESR of {error:.2g}. Keep effects as .nafx files, with save_effect."
        )
    return found


def check_version(version: str) -> None:
    if not re.fullmatch(r"0\.[567]\.\d+", version):
        raise Unsupported(f"its version is {shown(version)}, and 0.5.0 to 0.7.x are read")


def choose_submodel(config: Fields, size: float) -> Fields:
    entries = config.children("submodels", most=256)
    limits = [entry.number("max_value") for entry in entries]
    if limits != sorted(set(limits)) or limits[-1] < 1:
        raise Unreadable("the max_value of its submodels does not rise to at least 1")
    chosen = next((n for n, limit in enumerate(limits) if size < limit), -1)
    return entries[chosen].child("model")


def cut(weights: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    sizes = [int(np.prod(shape)) for shape in shapes]
    if sum(sizes) != len(weights):
        raise Unreadable(f"it has {len(weights):,} weights where its config needs {sum(sizes):,}")
    parts = np.split(weights, np.cumsum(sizes)[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def read_lstm(config: Fields, weights: np.ndarray, rate: int) -> torch.nn.Module:
    if config.integer("input_size", 1) != 1:
        raise Unsupported("it is a parametric LSTM, with inputs besides the audio")
    size, depth = config.integer("hidden_size"), config.integer("num_layers", high=32)
    shapes: list[tuple[int, ...]] = []
    for n_in in [1] + [size] * (depth - 1):
        shapes += [(4 * size, n_in + size), (4 * size,), (2, size)]
    *parts, weight, bias = cut(weights, [*shapes, (1, size, 1), (1,)])
    cells = [
        cell_layer(matrix[:, :-size], matrix[:, -size:], summed, np.zeros_like(summed))
        for matrix, summed in zip(parts[0::3], parts[1::3], strict=True)
    ]
    network = join_layers([*cells, conv_layer(weight, bias)], n_inputs=1, skip=False)
    assert isinstance(network, RecurrentNet)
    network.start.copy_(torch.tensor(np.stack(parts[2::3], axis=1)))
    network.settle_on_silence(rate // 2)  # as NAM's own player does
    return network


def read_linear(config: Fields, weights: np.ndarray) -> torch.nn.Module:
    count = config.integer("receptive_field", high=10_000_000)
    taps, bias = cut(weights, [(1, 1, count), (int(config.flag("bias")),)])
    # In NAM's player the first weight meets the newest sample.
    layer = conv_layer(taps[..., ::-1], bias if len(bias) else np.zeros(1))
    return join_layers([layer], n_inputs=1, skip=False)


@torch.no_grad()
def read_wavenet(config: Fields, weights: np.ndarray, size: float) -> torch.nn.Module:
    settings = read_settings(config)
    network = rebuild_network("wavenet", settings)
    assert isinstance(network, WaveNet)
    # Parameters are declared in the order of the file.
    *parts, scale = cut(weights, [*(tuple(p.shape) for p in network.parameters()), (1,)])
    if (slim := slimmed(config, settings, size)) is not settings:
        network = rebuild_network("wavenet", slim)
    for parameter, part in zip(network.parameters(), parts, strict=True):
        leading = part[tuple(map(slice, parameter.shape))]  # Slimming keeps the first channels.
        if leading.shape != parameter.shape:
            raise Unreadable("its layer arrays do not fit each other at this size")
        parameter.copy_(torch.tensor(leading))
    # The player scales by the last weight, whatever config.head_scale says.
    for parameter in network.arrays[-1].head.parameters():
        parameter *= float(scale[0])
    return network


def write_lstm(network: RecurrentNet, name: str, rate: int) -> dict[str, Any]:
    """For an LSTM with no knobs and no skip."""
    network = copy.deepcopy(network)
    network.settle_on_silence(STORED_SILENCE)
    size, layers = network.config["hidden_size"], network.config["layers"]
    config = {"input_size": 1, "hidden_size": size, "num_layers": layers}
    return write_document("0.5.4", "LSTM", config, [Lstm.of(network).in_file_order()], name, rate)


def write_wavenet(network: WaveNet, name: str, rate: int) -> dict[str, Any]:
    """For a WaveNet with no knobs."""
    config, is_classic = write_settings(network)
    network = copy.deepcopy(network)
    for parameter in network.arrays[-1].head.parameters():
        parameter.data /= HEAD_SCALE
    parts = [*map(to_numpy, network.parameters()), np.array(HEAD_SCALE)]
    return write_document("0.5.4" if is_classic else "0.7.0", "WaveNet", config, parts, name, rate)


def write_document(
    version: str, architecture: str, config: dict, parts: list[np.ndarray], name: str, rate: int
) -> dict[str, Any]:
    return {
        "version": version,
        "metadata": {"name": name},
        "architecture": architecture,
        "config": config,
        "weights": np.concatenate([part.ravel() for part in parts]).tolist(),
        "sample_rate": rate,
    }
