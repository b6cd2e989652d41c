"""The bookkeeping under ``Program``: recording steps, and keeping rates and delays in line."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from nafx_lab.engine import resampling
from nafx_lab.engine.graph import (
    GROUP,
    PAD,
    Binary,
    Clock,
    Code,
    Operand,
    Signal,
    Step,
    Unary,
    round_up,
)
from nafx_lab.errors import NafxError

MAX_RATE_RATIO = 100
GLIDE_S = 0.02  # A control takes this long to reach a new value: no zipper noise, no felt lag.


class Builder:
    """Records steps in the order in which they will run."""

    def __init__(self, sample_rate: float, in_channels: int = 1, control_count: int = 0) -> None:
        self.clocks = [Clock(0, sample_rate)]
        self.clock = self.clocks[0]
        self.steps: list[Step] = []
        self._known: dict[tuple, Step] = {}
        self.meter_labels: list[str] = []
        self.warm_up_s = 0.0
        self.tables: dict[tuple, Any] = {}  # A control map plays one program hundreds of times.
        self.input = replace(self.emit(Code.INPUT, in_channels), latency=0.0)
        glide_frames = max(1, round(GLIDE_S * sample_rate))
        self.controls = self.emit(
            Code.GLIDE, control_count, state_size=4 * control_count, size=glide_frames
        )

    @property
    def sample_rate(self) -> float:
        """The rate being built at, which differs inside ``at_rate`` and ``oversample``."""
        return self.clock.sample_rate

    @property
    def longest_gap_s(self) -> float:
        """A bound on how long the output can be silent while sound is still on its way."""
        gap_s = 0.1
        for step in self.steps:
            if step.code in (Code.CONV, Code.FEEDBACK, Code.SPECTRAL, Code.SWEEP, Code.ECHOES):
                pieces = step.fields["taps"] if step.code == Code.SPECTRAL else 1
                gap_s += pieces * step.fields["size"] / step.clock.sample_rate
        return gap_s

    def emit(
        self,
        code: Code,
        channels: int,
        sources: Sequence[Signal] = (),
        *,
        weights: np.ndarray | None = None,
        state_size: int = 0,
        clock: Clock | None = None,
        **fields: int,
    ) -> Signal:
        """Record one step. ``state_size`` counts 4-byte words, which all start at zero.

        The same small step on the same signals is recorded once, however often it is asked for.
        """
        clock = clock or (sources[0].clock if sources else self.clock)
        step = new = Step(code, clock, channels, tuple(sources), weights, state_size, fields)
        if code != Code.METER and (weights is None or weights.size <= 64):
            reads = [(s.step, s.first_channel, s.channels) for s in sources]
            numbers = None if weights is None else weights.tobytes()
            step = self._known.setdefault(
                (code, clock, channels, numbers, *reads, *fields.items()), new
            )
        if step is new:
            self.steps.append(step)
        latency = max((s.latency for s in sources if s.latency is not None), default=None)
        return Signal(self, step, 0, channels, latency)

    def constant(self, values: float | np.ndarray, clock: Clock | None = None) -> Signal:
        """A signal that holds one number for each channel."""
        numbers = np.asarray(values, np.float32).reshape(-1)
        return self.emit(Code.CONSTANT, len(numbers), weights=numbers, clock=clock)

    def unary(self, function: Unary, x: Signal) -> Signal:
        return self.emit(Code.UNARY, x.channels, [x], mode=function)

    def binary(self, function: Binary, a: Operand, b: Operand) -> Signal:
        sources = self.together(a, b)
        return self.emit(Code.BINARY, shared_channels(sources), sources, mode=function)

    def conv(
        self,
        x: Signal,
        weight: np.ndarray,
        bias: np.ndarray | None = None,
        dilation: int = 1,
        groups: int = 1,
        settled: bool = True,
    ) -> Signal:
        """Causal convolution; ``weight`` is [out, in / groups, taps], the last tap the newest."""
        outputs, inputs, taps = np.shape(weight)
        if inputs * groups != x.channels or outputs % groups:
            raise ValueError(
                f"A weight of shape {np.shape(weight)} in {groups} groups "
                f"does not fit {x.channels} channels."
            )
        bias = np.zeros(outputs) if bias is None else np.reshape(bias, outputs)
        weights = np.concatenate([bias, np.transpose(weight, (0, 2, 1)).reshape(-1)])
        # Each input channel has a ring of past samples, followed by a copy of the ring's start
        # so that a block can be read in one piece. An odd row length spreads rows over the cache.
        ring = round_up((taps - 1) * dilation + x.clock.capacity, PAD) if taps > 1 else 0
        row = ring + x.clock.capacity + GROUP if ring else 0
        return self.emit(
            Code.CONV,
            outputs,
            [x],
            weights=weights.astype(np.float32),
            state_size=GROUP + x.channels * row,
            inputs=inputs,
            taps=taps,
            dilation=dilation,
            groups=groups,
            size=ring,
            row=row,
            mode=settled,
        )

    def delay(self, x: Signal, frames: int, settled: bool = True) -> Signal:
        """``x`` a whole number of frames later."""
        if frames == 0:
            return x
        oldest_tap = np.tile([1.0, 0.0], (x.channels, 1, 1))
        return self.conv(x, oldest_tap, dilation=frames, groups=x.channels, settled=settled)

    def rest(self, x: Signal, clock: Clock | None = None) -> Signal:
        """The constant that ``x`` holds before any sound comes.

        A filter starts as if that constant had always played by filtering ``x - rest``.
        """
        held = self.emit(Code.REST, x.channels, [x], clock=clock)
        return replace(held, latency=None)

    def together(self, *operands: Operand) -> list[Signal]:
        """The operands as signals on one clock, with the earlier ones delayed to match."""
        signals = [x for x in operands if isinstance(x, Signal)]
        sounds = [x for x in signals if x.latency is not None]
        clock = max((x.clock for x in sounds or signals), key=lambda c: c.index, default=self.clock)
        if any(x.clock is not clock for x in sounds):
            raise ValueError("Sounds at different sample rates cannot be combined.")
        latest = max((x.latency or 0.0 for x in sounds), default=0.0)

        def in_line(x: Operand) -> Signal:
            if not isinstance(x, Signal):
                return self.constant(x, clock)
            if x.latency is None:
                return self._held(x, clock)
            return replace(self.delay(x, round(latest - x.latency)), latency=latest)

        return [in_line(x) for x in operands]

    def at_rate(self, x: Signal, sample_rate: float, build: Callable[[Signal], Signal]) -> Signal:
        """Resample ``x``, apply ``build`` at ``sample_rate``, and resample its result back.

        The filters keep the waveform's shape and cost a whole number of frames of latency.
        """
        if not 1 / MAX_RATE_RATIO <= sample_rate / x.sample_rate <= MAX_RATE_RATIO:
            raise NafxError(
                f"{sample_rate:g} Hz and {x.sample_rate:g} Hz are too far apart to play together. "
                "Check the effect's sample rate."
            )
        ratio = Fraction(sample_rate / x.sample_rate).limit_denominator(1000)
        if ratio == 1:
            return build(x)
        there, delay_there = resampling.linear_phase(ratio)
        inner = self._resample(x, self._new_clock(x.clock, ratio), there)
        latency = ((x.latency or 0.0) + delay_there) * float(ratio)
        y = self._build_on(replace(inner, latency=latency), build)
        # Stretch the way back a little, so that the whole trip takes whole frames.
        inner_latency = y.latency or latency
        total = math.ceil((inner_latency + resampling.half_width(1 / ratio)) / ratio - 1e-6)
        back, _ = resampling.linear_phase(1 / ratio, delay=float(total * ratio) - inner_latency)
        return replace(self._resample(y, x.clock, back), latency=float(total))

    def oversample(self, x: Signal, factor: int, build: Callable[[Signal], Signal]) -> Signal:
        """Apply ``build`` at ``factor`` times the rate, so that a waveshaper aliases less.

        The filters are minimum-phase, like an analogue circuit's: they add no latency, but they
        turn the phase a little, so mix in any clean signal inside ``build``.
        """
        if factor == 1:
            return build(x)
        up, down = resampling.minimum_phase(factor)
        inner = self._resample(x, self._new_clock(x.clock, Fraction(factor)), up)
        return self._resample(self._build_on(inner, build), x.clock, down)

    def _new_clock(self, parent: Clock, ratio: Fraction) -> Clock:
        clock = Clock(len(self.clocks), float(parent.sample_rate * ratio), parent, ratio)
        self.clocks.append(clock)
        self.emit(
            Code.CLOCK,
            0,
            clock=clock,
            state_size=1,
            input_clock=parent.index,
            up=ratio.numerator,
            down=ratio.denominator,
        )
        return clock

    def _build_on(self, x: Signal, build: Callable[[Signal], Signal]) -> Signal:
        outer, self.clock = self.clock, x.clock
        try:
            return build(x)
        finally:
            self.clock = outer

    def _held(self, control: Signal, clock: Clock) -> Signal:
        """A control carried to a clock inside its own, each value held until the next."""
        if control.clock is clock:
            return control
        if clock.parent is None:
            raise ValueError("A control made at an inner sample rate cannot be used outside it.")
        newest = np.ones((clock.ratio.numerator, 1))
        return self._resample(self._held(control, clock.parent), clock, newest)

    def _resample(self, x: Signal, clock: Clock, phases: np.ndarray) -> Signal:
        """To a neighbouring clock. ``phases[p, k]`` meets the sample ``k`` before the newest."""
        ratio = clock.ratio if clock.parent is x.clock else 1 / x.clock.ratio
        taps = round_up(phases.shape[1], GROUP)
        oldest_first = np.pad(phases, [(0, 0), (0, taps - phases.shape[1])])[:, ::-1]
        row = taps + x.clock.capacity
        moved = self.emit(
            Code.RESAMPLE,
            x.channels,
            [x - self.rest(x)],
            clock=clock,
            weights=oldest_first.astype(np.float32),
            state_size=GROUP + x.channels * row,
            taps=taps,
            row=row,
            up=ratio.numerator,
            down=ratio.denominator,
        )
        return moved + self.rest(x, clock)


def shared_channels(signals: Sequence[Signal]) -> int:
    """The channel count of an operation on signals that have that many channels, or one."""
    counts = {x.channels for x in signals}
    if len(counts - {1}) > 1:
        raise ValueError(f"Signals of {sorted(counts)} channels cannot be combined.")
    return max(counts)
