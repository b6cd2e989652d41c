# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN202
"""An LSTM that can play with the exact tanh, or with the fast one of NAM's plugin."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from nafx_lab.engine.kernels.functions import tanh
from nafx_lab.engine.kernels.runner import FLUSH_DENORMALS
from nafx_lab.engine.kernels.simd import (
    LANES,
    absolute,
    add_products,
    at,
    inline,
    load,
    start_of,
    store,
    swap_float_mode,
)
from nafx_lab.fast.compiling import aligned, compiled
from nafx_lab.fast.recurrent_kernels import four
from nafx_lab.models.recurrent import RecurrentNet

CHUNK = 8192  # frames, so that memory stays small


@dataclass(frozen=True)
class Lstm:
    """What a .nam file holds of an LSTM.

    A layer's gates *hear* its input, its last output h and a 1 for the bias. Its weights
    (heard, 4 * units) turn those into the sums of the gates i, f, g and o.
    """

    layers: list[np.ndarray]
    start: np.ndarray  # (layers, 2, units): the first h and c
    head: np.ndarray  # a weight for each unit, and the bias

    @classmethod
    def of(cls, network: RecurrentNet) -> Self:
        """For a network with no knobs and no skip."""
        *cells, weight, bias = (p.numpy(force=True) for p in network.parameters())
        fours = [cells[n : n + 4] for n in range(0, len(cells), 4)]
        layers = [np.vstack([w_ih.T, w_hh.T, b_ih + b_hh]) for w_ih, w_hh, b_ih, b_hh in fours]
        return cls(layers, network.start.numpy().swapaxes(0, 1).copy(), np.append(weight, bias))

    def in_file_order(self) -> np.ndarray:
        pairs = zip(self.layers, self.start, strict=True)
        parts = [part for weights, start in pairs for part in (weights[:-1].T, weights[-1], start)]
        return np.concatenate([*(part.ravel() for part in parts), self.head])

    def states(self, x: np.ndarray, *, fast: bool) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
        """Chunk by chunk, each layer's input, and its (frames + 1, 2, units) of h and c."""
        units = self.start.shape[-1]
        room = units + -units % LANES
        layers = [aligned(len(weights), 4, room) for weights in self.layers]
        for padded, weights in zip(layers, self.layers, strict=True):
            padded[..., :units] = weights.reshape(-1, 4, units)
        last = list(self.start)
        for first in range(0, len(x), CHUNK):
            signal, found = x[first : first + CHUNK, None].astype(np.float32), []
            for n, weights in enumerate(layers):
                states = aligned(len(signal) + 1, 2, room)
                states[0, :, :units] = last[n]
                compiled(_play)(weights, signal, states, fast)
                found.append((signal, states[..., :units]))
                signal, last[n] = states[1:, 0, :units].copy(), states[-1, :, :units]
            yield found

    def features(self, x: np.ndarray, *, fast: bool) -> Iterator[np.ndarray]:
        """Chunk by chunk, what the head hears."""
        for *_, (_, states) in self.states(x, fast=fast):
            yield np.pad(states[1:, 0].astype(float), [(0, 0), (0, 1)], constant_values=1)

    def play(self, x: np.ndarray, *, fast: bool) -> np.ndarray:
        return np.concatenate([heard @ self.head for heard in self.features(x, fast=fast)])


@inline
def _tanh(x, fast):
    """Of a vector. The fast one is ``fast_tanh`` of layers/activations.py."""
    if not fast:
        return tanh(x)
    size, square = absolute(x), x * x
    above = (
        2.45550750702956 * (1.0 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    )
    below = (2.44506634652299 + square) * size * (1.0 + 0.814642734961073 * size)
    return x * above / (2.44506634652299 + below)


@inline
def _sigmoid(x, fast):
    return 0.5 + 0.5 * _tanh(0.5 * x, fast)


def _play(weights, x, states, fast):
    """Fill in ``states`` from its first row, a vector of units at a time."""
    mode = swap_float_mode(FLUSH_DENORMALS)
    (heard, _, room), inputs = weights.shape, x.shape[1]
    for t in range(len(x)):
        now, before, after = start_of(x[t]), start_of(states[t]), start_of(states[t + 1])
        for unit in range(0, room, LANES):
            own = at(start_of(weights), unit)
            sums = four(at(own, (heard - 1) * 4 * room), room)
            for k in range(heard - 1):
                value = at(now, k) if k < inputs else at(before, k - inputs)
                sums = add_products(sums, value, 0, four(at(own, k * 4 * room), room))
            i, f, g, o = sums
            c = _sigmoid(f, fast) * load(before, room + unit) + _sigmoid(i, fast) * _tanh(g, fast)
            store(after, room + unit, c)
            store(after, unit, _sigmoid(o, fast) * _tanh(c, fast))
    swap_float_mode(mode)
