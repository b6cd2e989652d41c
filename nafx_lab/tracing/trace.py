"""What tracing makes and a file holds: a list of streaming operations with their weights."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from nafx_lab.engine.graph import Binary, Signal
from nafx_lab.engine.limits import MAX_CHANNELS, check_words, longest_memory, work_of
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxError, check_choice, check_count

AUDIO, CONTROLS = 0, 1  # the first two signals; each operation then adds one
MAX_FRAMES = 2**25
MAX_OPERATIONS = 50_000
MAX_MEMORY_S, MAX_PARAMETERS = 30, 10_000_000  # as in settings.py, which needs torch
MAX_STAGES = 64  # all-pass stages or second-order sections in one operation
# A file pays for work with weights: a network multiplies by each about once a frame. This is how
# many multiplications a frame it may ask for beyond that, which is already far from real time.
FREE_WORK = 1_000_000
COUNTS = {"start", "stop", "frames", "max_frames", "dilation", "groups", "stages", "sample_rate"}


def _moving_averages(p: Program, x: Signal, poles: np.ndarray, frames: int) -> Signal:
    times_s = (1 / (1 - poles) - 0.5) / p.sample_rate
    return p.envelope(x - p.delay(x, frames) * poles**frames, times_s, times_s)


def _start(p: Program, frames: int) -> Signal:
    """0 before this frame of the stream, and 1 from then on."""
    taps = np.array([[[1.0, 0.0] if frames else [0.0, 1.0]]])
    return p.conv(p.constant(1.0), taps, dilation=max(frames, 1), settled=False)


# Operations that files of version 2 cannot hold. An older reader then asks to be upgraded.
SINCE_VERSION_3 = {"state_variable", "follow", "delay_lines"}
# These names, with their keywords, are part of the file format. A file can ask for no other.
OPERATIONS: dict[str, Callable[..., Signal]] = {
    "constant": lambda p, values: p.constant(values),
    "unary": lambda p, x, function: p.activation(x, function),
    "binary": lambda p, a, b, function: p.binary(Binary[function.upper()], a, b),
    "slice": Program.slice,
    "concat": Program.concat,
    "delay": Program.delay,
    "conv": Program.conv,
    "long_conv": Program.long_conv,
    "lstm": Program.lstm,
    "gru": Program.gru,
    "rnn": Program.rnn,
    "biquad": Program.biquad,
    "feedback_delay": Program.feedback_delay,
    "state_variable": Program.state_variable,
    "follow": Program.follow,
    "delay_lines": Program.delay_lines,
    "oscillator": Program.oscillator,
    "sweep": Program.sweep,
    "moving_averages": _moving_averages,
    "start": _start,
    "end": lambda p, x, frames: x,  # A stream never ends. For a clip, see ``Trace.lower``.
}


class Operation(NamedTuple):
    name: str
    inputs: list[int]  # signals, by number
    settings: dict[str, Any]  # arrays, whole numbers and names

    def lower(self, p: Program, signals: list[Signal]) -> Signal:
        given = [signals[n] for n in self.inputs]
        if not all(signal.channels for signal in given):
            raise ValueError(f"The operation {self.name} is given no channels.")
        return OPERATIONS[self.name](p, *given, **self.settings)


@dataclass
class Trace:
    """A module's computation, with no trace of its code. All times are in frames."""

    in_channels: int
    out_channels: int
    n_controls: int
    output: int
    past: int  # how far back it hears, feedback apart
    future: int  # how far ahead it hears, which is a stream's latency
    warm_up: int  # silence that plays first, for layers that begin before the sound does
    recurrent: bool
    exact_edges: bool  # False if it pads with anything but a constant, which no stream can
    operations: list[Operation] = field(default_factory=list)

    def lower(self, p: Program, x: Signal, controls: Signal, ended: Signal | None = None) -> Signal:
        """Write it into a program. ``ended`` turns to 1 after a clip, for padding at its end."""
        signals = [x, controls]
        for operation in self.operations:
            signals.append(operation.lower(p, signals))
            if operation.name == "end" and ended is not None:
                signals[-1] *= 1 - p.delay(ended, operation.settings["frames"])
        p.warm_up(self.warm_up / p.sample_rate)
        y = signals[self.output]
        if y.latency is None:  # It ignores the sound.
            y = y + 0 * p.slice(x, 0, 1)
        return replace(y, latency=(y.latency or 0.0) + self.future)

    def to_saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """JSON values, and the arrays by ``"operation.keyword"``."""
        operations: list[Any] = []
        arrays: dict[str, np.ndarray] = {}
        for n, (name, inputs, settings) in enumerate(self.operations):
            own = {k: v for k, v in settings.items() if isinstance(v, np.ndarray)}
            arrays |= {f"{n}.{key}": array for key, array in own.items()}
            operations.append([name, inputs, {k: v for k, v in settings.items() if k not in own}])
        return {**vars(self), "operations": operations}, arrays

    @classmethod
    def from_saved(
        cls, config: dict[str, Any], arrays: dict[str, np.ndarray], sample_rate: int
    ) -> Self:
        """Every count is checked, since the engine trusts the sizes that it is given."""
        trace = cls(**{**config, "operations": []})
        for each in fields(cls):
            if each.type is int:
                check_count(each.name, getattr(trace, each.name), 0, MAX_FRAMES)
        check_count("in_channels", trace.in_channels, high=2)
        check_count("n_controls", trace.n_controls, 0, 256)
        check_count("The number of operations", len(config["operations"]), 0, MAX_OPERATIONS)
        for n, (name, inputs, settings) in enumerate(config["operations"]):
            check_choice("An operation", name, OPERATIONS)
            check_count(f"The number of inputs of {name}", len(inputs), 0, 4)
            for signal in inputs:
                check_count(f"An input of {name}", signal, 0, CONTROLS + n)
            for key, value in settings.items():
                if key in COUNTS or not isinstance(value, str | bool):
                    most = MAX_STAGES if key == "stages" else MAX_FRAMES
                    check_count(key, value, int(key in ("dilation", "groups")), most)
            trace.operations.append(Operation(name, inputs, dict(settings)))
        for key, array in arrays.items():
            number, keyword = key.split(".")
            if not array.size or not array.ndim:
                raise NafxError(f"Its array {key} is empty.")
            if keyword in COUNTS or (keyword == "sos" and array.size > 6 * MAX_STAGES):
                raise NafxError(f"Its array {key} holds more numbers than that setting takes.")
            trace.operations[int(number)].settings[keyword] = array
        weights = sum(array.size for array in arrays.values())
        trace._check_cost(sample_rate, check_count("The number of weights", weights, 0, 2**24))
        return trace

    def _check_cost(self, sample_rate: int, weights: int) -> None:
        """Go by what the operations do, since a file may claim anything about itself."""
        p = Program(sample_rate, self.in_channels, self.n_controls)
        signals, work, words = [p.input, p.controls], 0, 0
        for operation in self.operations:
            done = len(p.steps)
            signals.append(operation.lower(p, signals))
            for step in p.steps[done:]:
                work, words = work + work_of(step), words + step.state_size
            check_words(words)
            if work > FREE_WORK + 4 * weights or signals[-1].channels > MAX_CHANNELS:
                raise NafxError("It asks for far more work than any network of its size needs.")
        check_choice("out_channels", signals[self.output].channels, [self.out_channels])
        ends = [op.settings["frames"] for op in self.operations if op.name == "end"]
        lag = longest_memory(p.steps) - self.future
        frames = max(lag, self.past, self.future, self.warm_up, *ends)
        if frames > MAX_MEMORY_S * sample_rate:
            raise NafxError(
                f"It remembers {frames / sample_rate:,.0f} s of sound, and the limit is "
                f"{MAX_MEMORY_S} s."
            )
