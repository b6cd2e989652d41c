"""What a program is made of: signals, the steps that compute them, and their clocks."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from typing import Protocol, TypeAlias

import numpy as np

BLOCK = 128  # Frames that the executors work on at a time: small enough to stay in the cache.
PAD = 32  # Kernels work in whole vectors, so every row has room up to a multiple of this.
GROUP = 16  # Recurrent units, resampling taps and spectra are laid out in runs of this many.

# The numbers below are shared with c/engine.h, which lists the same names in the same order.
Code = IntEnum(
    "Code",
    "INPUT CLOCK GLIDE METER CONSTANT REST COPY UNARY BINARY CONV RECURRENT "
    "SPECTRAL BIQUAD FILTER ENVELOPE FEEDBACK DITHER RESAMPLE OSCILLATOR SWEEP ECHOES",
    start=0,
)
Unary = IntEnum("Unary", "TANH SIGMOID ELU GELU SIN EXP LOG SQRT ABS FLOOR ROUND", start=0)
Binary = IntEnum("Binary", "ADD SUBTRACT MULTIPLY DIVIDE MINIMUM MAXIMUM PRELU", start=0)
Cell = IntEnum("Cell", "LSTM GRU RNN RELU", start=0)


def round_up(count: int, multiple: int) -> int:
    """The first multiple of ``multiple`` that is at least ``count``."""
    return -(-count // multiple) * multiple


@dataclass(frozen=True, eq=False)
class Clock:
    """A sample rate inside a program: ``ratio`` frames for each frame of ``parent``."""

    index: int
    sample_rate: float
    parent: Clock | None = None
    ratio: Fraction = Fraction(1)

    @property
    def capacity(self) -> int:
        """The length of a row that holds one block at this rate."""
        if self.parent is None:
            return BLOCK
        return round_up(math.ceil(self.parent.capacity * self.ratio), PAD)


@dataclass(eq=False)
class Step:
    """One operation, before it is given addresses. ``fields`` are columns of the table."""

    code: Code
    clock: Clock
    channels: int
    sources: tuple[Signal, ...] = ()
    weights: np.ndarray | None = None
    state_size: int = 0
    fields: dict[str, int] = field(default_factory=dict)


class Arithmetic(Protocol):
    """All that a signal needs of its program: somewhere to record ``a + b`` and the like."""

    def binary(self, function: Binary, a: Operand, b: Operand) -> Signal: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """A handle on some channels of a step's output.

    ``+ - * /`` work between signals, numbers and per-channel arrays, and a one-channel operand
    is shared by all channels of the other.
    """

    program: Arithmetic
    step: Step
    first_channel: int
    channels: int
    latency: float | None  # Frames of delay from resampling. None: a control, not sound.

    __array_ufunc__ = None  # So that ``array * signal`` comes here rather than to NumPy.

    @property
    def clock(self) -> Clock:
        return self.step.clock

    @property
    def sample_rate(self) -> float:
        return self.clock.sample_rate

    def __add__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.ADD, self, other)

    def __sub__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.MULTIPLY, self, other)

    def __truediv__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.DIVIDE, self, other)

    def __rtruediv__(self, other: Operand) -> Signal:
        return self.program.binary(Binary.DIVIDE, other, self)

    def __neg__(self) -> Signal:
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


Operand: TypeAlias = Signal | float | np.ndarray
