"""Reshape a network, without changing its sound, into one that a plugin can hold."""

from collections.abc import Sequence

import numpy as np
import torch

from nafx_lab.effects.networks import rebuild_network, to_numpy
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.model_files.building import GATES
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.models.wavenet import WaveNet

WIRE_GAIN = 0.001  # So small a signal passes through tanh all but unchanged.
WIDE_OPEN = 20.0  # A gate's bias: sigmoid(20) is 1 to nine places.


def dry_gain(effect: NeuralEffect) -> float:
    """How much of the input a recurrent effect adds straight to its output."""
    return effect.network.config["skip"] * effect.input_gain * effect.output_gain


def needs_wire(effect: NeuralEffect, plugin_dry_gain: float) -> bool:
    return abs(dry_gain(effect) - plugin_dry_gain) > 1e-6


def fit_recurrent(
    effect: NeuralEffect, *, size: int, plugin_dry_gain: float, knobs: int, fixed: np.ndarray
) -> RecurrentNet:
    """The effect's network with ``size`` units a layer and the effect's gains in its weights.

    The first ``knobs`` controls now run from 0 to 1, and the others stay at their ``fixed``
    values. The plugin adds ``plugin_dry_gain`` times the input: if the effect adds another
    amount, the last unit becomes a wire that carries the difference. The other new units are dead.
    """
    source = effect.network
    assert isinstance(source, RecurrentNet)
    cell, old_size = source.config["cell"], source.config["hidden_size"]
    config = {"hidden_size": size, "skip": plugin_dry_gain != 0, "n_controls": knobs}
    network = rebuild_network("recurrent", source.config | config)
    assert isinstance(network, RecurrentNet)
    wire = needs_wire(effect, plugin_dry_gain)
    extra = size - old_size

    def grow(weights: np.ndarray, more_columns: int = 0) -> np.ndarray:
        """As [gate, unit, column], so that every gate gets its own new rows."""
        by_gate = weights.reshape(GATES[cell], old_size, -1)
        return np.pad(by_gate, [(0, 0), (0, extra), (0, more_columns)])

    *cells, weight, bias = (to_numpy(p).astype(float) for p in source.parameters())
    arrays = []
    for layer in range(source.config["layers"]):
        w_ih, w_hh, b_ih, b_hh = cells[4 * layer : 4 * layer + 4]
        if layer == 0:
            spans = [control.high - control.low for control in effect.controls[:knobs]]
            offsets = [*(control.low for control in effect.controls[:knobs]), *fixed[knobs:]]
            b_ih = b_ih + w_ih[:, 1:] @ offsets
            w_ih = w_ih[:, : 1 + knobs] * [effect.input_gain, *spans]
        w_ih, b_ih = grow(w_ih, extra if layer else 0), grow(b_ih)
        if wire:
            # Gate 1 (forget, or update) is shut, so the unit holds only gate 2, the new value.
            b_ih[:, -1, 0] = np.array([1, -1, 0, 1][: GATES[cell]]) * WIDE_OPEN
            w_ih[2, -1, -1 if layer else 0] = 1.0 if layer else WIRE_GAIN
        arrays += [w_ih, grow(w_hh, extra), b_ih, grow(b_hh)]
    weight = np.pad(weight[0] * effect.output_gain, (0, extra))
    if wire:
        weight[-1] = (dry_gain(effect) - plugin_dry_gain) / WIRE_GAIN
    fill(network, [*arrays, weight, bias * effect.output_gain])
    network.start[..., :old_size] = source.start
    return network


def fit_wavenet(effect: NeuralEffect, fixed: np.ndarray) -> WaveNet:
    """The effect's network with its gains, and its controls at ``fixed``, in the weights."""
    source = effect.network
    assert isinstance(source, WaveNet)
    network = rebuild_network("wavenet", source.config | {"n_controls": 0})
    assert isinstance(network, WaveNet)
    arrays = {name: to_numpy(p).astype(float) for name, p in source.named_parameters()}
    last = f"arrays.{len(source.arrays) - 1}.head."
    if source.after:
        last = f"after.{len(source.after) - 1}."
    for name, array in list(arrays.items()):
        if name.endswith("mixin.weight"):
            arrays[name.replace("mixin.weight", "conv.bias")] += array[:, 1:, 0] @ fixed
            arrays[name] = array[:, :1] * effect.input_gain
        elif name.startswith(last):
            arrays[name] *= effect.output_gain
    arrays["arrays.0.rechannel.weight"] *= effect.input_gain
    fill(network, list(arrays.values()))
    return network


@torch.no_grad()
def fill(network: torch.nn.Module, arrays: Sequence[np.ndarray]) -> None:
    for parameter, array in zip(network.parameters(), arrays, strict=True):
        parameter.copy_(torch.tensor(array).reshape(parameter.shape))
