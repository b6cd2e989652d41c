"""Activation functions by name, written in the few that the executors know."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from nafx_lab.engine.graph import Binary, Operand, Signal, Unary

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program

SELU_SCALE, SELU_ALPHA = 1.0507009873554805, 1.6732632423543772
RRELU_SLOPE = (1 / 8 + 1 / 3) / 2  # Outside training, torch uses the middle of the random range.


def _softplus(p: Program, x: Signal) -> Signal:
    small = p.unary(Unary.EXP, -p.unary(Unary.ABS, x))
    # The last term puts back what rounding took from 1 + small, so quiet outputs stay accurate.
    total = 1 + small
    return p.maximum(x, 0) + p.unary(Unary.LOG, total) + (small - (total - 1)) / total


def _softmax(p: Program, x: Signal) -> Signal:
    largest, *others = p.split(x)
    for channel in others:
        largest = p.maximum(largest, channel)
    powers = p.unary(Unary.EXP, x - largest)
    return powers / p.mix(powers, np.ones((1, x.channels)))


def _fast_tanh(p: Program, x: Signal) -> Signal:
    """The approximation that Neural Amp Modeler calls Fasttanh."""
    size, square = p.unary(Unary.ABS, x), x * x
    above = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    below = (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size)
    return x * above / (2.44506634652299 + below)


def _built_in(function: Unary) -> Callable[[Program, Signal], Signal]:
    return lambda p, x: p.unary(function, x)


ACTIVATIONS: dict[str, Callable[[Program, Signal], Signal]] = {
    # tanh, sigmoid, elu, gelu, sin, exp, log, sqrt, abs, floor and round (halves to even)
    **{function.name.lower(): _built_in(function) for function in Unary},
    "linear": lambda p, x: x,
    "relu": lambda p, x: p.maximum(x, 0),
    "rrelu": lambda p, x: p.binary(Binary.PRELU, x, RRELU_SLOPE),
    "selu": lambda p, x: SELU_SCALE * p.binary(Binary.PRELU, p.unary(Unary.ELU, x), SELU_ALPHA),
    "softplus": _softplus,
    "softshrink": lambda p, x: x - p.clip(x, -0.5, 0.5),
    "sin30": lambda p, x: p.unary(Unary.SIN, 30 * x),
    "hardtanh": lambda p, x: p.clip(x, -1, 1),
    "fasttanh": _fast_tanh,
    "silu": lambda p, x: x * p.unary(Unary.SIGMOID, x),
    "softsign": lambda p, x: x / (1 + p.unary(Unary.ABS, x)),
    "hardswish": lambda p, x: x * p.clip(x + 3, 0, 6) / 6,
    "softmax": _softmax,
}


def apply_activation(p: Program, x: Signal, name: str, slope: Operand | None) -> Signal:
    """Apply one of ``ACTIVATIONS``, or "leaky_relu" or "prelu" with a slope (0.01 if None)."""
    if name in ("leaky_relu", "prelu"):
        return p.binary(Binary.PRELU, x, 0.01 if slope is None else slope)
    if name not in ACTIVATIONS:
        raise ValueError(f"No activation is called {name!r}. Choose from {sorted(ACTIVATIONS)}.")
    return ACTIVATIONS[name](p, x)
