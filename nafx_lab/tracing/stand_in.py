"""The stand-in tensor that ``forward`` is called with. It holds no samples, only their origin.

Apart from its time axis, each entry of a traced tensor is a *lane*: one channel of one recorded
signal, and an offset. Frame ``i`` of the lane is that channel at input frame ``i + offset``. So
moving, splitting and cropping only rearrange lanes. Arithmetic gathers lanes into a signal, with
a delay for each one that is ahead of time, and records an operation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.tracing.trace import MAX_OPERATIONS, Operation

SIGNAL, CHANNEL, OFFSET = range(3)  # the last axis of ``Traced.lanes``
TIMELESS = -(2**50)  # the offset of a control or a constant, which is the same at every frame
LONG = 100_000  # An axis of this size is time: the stand-in is longer, and all else is shorter.

NO_RULE = (
    "It has no streaming form here. Write it with Conv1d, Linear, recurrent cells, slices, "
    "torch.where and maths on each sample."
)
FOR_A_LOOP = (
    "For a filter or an envelope follower, use nafx.layers.Biquad or nafx.layers.Smoother; for an "
    "echo, nafx.layers.Echo; and for other feedback, nn.LSTM, nn.GRU or nn.RNN."
)

RULES: dict[Any, Callable[..., Any]] = {}  # by a torch function's name, or by one of our layers


class Unstreamable(Exception):
    """Why an operation cannot stream, and what to use instead."""

    operation = ""


def rule(*keys: Any) -> Callable[[Any], Any]:
    """Make the function below the way in which these operations are traced."""
    return lambda function: RULES.update(dict.fromkeys(keys, function)) or function


def plain(value: Any) -> Any:
    """A weight as an array. It must be known now, so it may not hang on the sound or a control."""
    if isinstance(value, Traced):
        raise Unstreamable(
            "Here it needs a fixed number, and gets one that follows the sound or a control. "
            "Let a control scale or shift the signal instead, as nafx.layers.FiLM does."
        )
    return value.numpy(force=True).copy() if isinstance(value, Tensor) else value


def walk(function: Callable[[Any], Any], value: Any) -> Any:
    """``value`` with ``function`` applied to all that lies inside its lists, tuples and dicts."""
    if isinstance(value, dict):
        return {key: walk(function, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(walk(function, x) for x in value)
    return function(value)


def traced_in(value: Any) -> list["Traced"]:
    found: list[Traced] = []
    walk(lambda x: isinstance(x, Traced) and found.append(x), value)  # type: ignore[func-returns-value]
    return found


class Recorder:
    """The operations so far. The stream's first frame is frame ``origin`` of the input."""

    def __init__(self, frames: int, origin: int, in_channels: int, n_controls: int) -> None:
        self.frames, self.origin, self.earliest_start = frames, origin, origin
        self.operations: list[Operation] = []
        self.channels = [in_channels, n_controls]  # of each signal
        self.memories = [0, TIMELESS]  # how many frames back each signal hears
        self.recurrent, self.exact_edges = False, True
        self.short_crops = 0  # how many pieces it has cut from the clip
        self.mutes: dict[int, int] = {}  # a signal with zeros before the stream, and without
        self._known: dict[Any, int] = {}

    def add(
        self, name: str, inputs: list[int], channels: int, memory: int = 0, **settings: Any
    ) -> int:
        """Record one of ``trace.OPERATIONS``, and return the number of its signal."""
        settings = {key: plain(value) for key, value in settings.items() if value is not None}
        arrays = any(isinstance(value, np.ndarray) for value in settings.values())
        key = len(self.channels) if arrays else (name, *inputs, *settings.items())
        if key not in self._known:
            if len(self.operations) >= MAX_OPERATIONS:
                raise Unstreamable(f"It has too many operations, as a long loop does. {FOR_A_LOOP}")
            self._known[key] = len(self.channels)
            self.operations.append(Operation(name, inputs, settings))
            self.channels.append(channels)
            self.memories.append(max((self.memories[n] for n in inputs), default=TIMELESS) + memory)
        return self._known[key]

    def delay(self, signal: int, frames: int) -> int:
        if not frames:
            return signal
        return self.add("delay", [signal], self.channels[signal], frames, frames=frames)

    def starts_at(self, offset: int) -> int:
        """Note that something begins at this input frame, and return its frame in the stream."""
        self.earliest_start = min(self.earliest_start, offset)
        return max(offset - self.origin, 0)

    def gather(self, lanes: np.ndarray, offset: int = TIMELESS) -> tuple[int, int]:
        """The lanes as the channels of one signal, and the offset that they then share."""
        signals, channels, offsets = lanes.reshape(-1, 3).T
        offset = max(int(offsets.max()), offset)
        delays = np.where(offsets < TIMELESS // 2, 0, offset - offsets)
        goes_on = (np.diff(signals) == 0) & (np.diff(channels) == 1) & (np.diff(delays) == 0)
        firsts, parts = [0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(signals)], []
        for first, count in zip(firsts, np.diff(firsts).tolist(), strict=False):
            signal, start = int(signals[first]), int(channels[first])
            if count != self.channels[signal]:
                signal = self.add("slice", [signal], count, start=start, stop=start + count)
            parts.append(self.delay(signal, int(delays[first])))
        while len(parts) > 1:  # in pairs, so that no channel is copied many times
            pairs = [parts[n : n + 2] for n in range(0, len(parts), 2)]
            parts = [self.add("concat", two, sum(self.channels[n] for n in two)) for two in pairs]
        return parts[0], offset

    def tensor(self, signal: int, offset: int, shape: Any, time: int | None) -> "Traced":
        """A signal as a tensor of ``shape``. One channel may stand for all."""
        sizes = without_time(shape, time)
        lanes = np.empty((int(np.prod(sizes)), 3), np.int64)
        lanes[:] = signal, 0, offset
        lanes[:, CHANNEL] = np.arange(self.channels[signal])
        return Traced.of(self, lanes.reshape(*sizes, 3), time, 0 if time is None else shape[time])

    def lift(self, value: Any, time: int | None = None) -> "Traced":
        """A number or a plain tensor as a constant signal. It may not change along ``time``."""
        if isinstance(value, Traced):
            return value
        values = torch.as_tensor(value).detach().float()
        shape = values.shape
        if time is None or not -len(shape) <= time < len(shape) or shape[time] == 1:
            time = next((axis for axis, size in enumerate(shape) if size >= LONG), None)
        if time is not None:
            first = values.narrow(time, 0, 1)
            if values.stride(time) and not (values == first).all():
                raise Unstreamable(
                    "It mixes in a tensor that is as long as the clip (noise, a ramp or a sine), "
                    "and a stream has no length. For a sweep, use an oscillator of nafx.layers."
                )
            values = first
        # The engine has no use for infinity, and a file may not hold it.
        numbers = values.flatten().clamp(-3e38, 3e38)
        return self.tensor(
            self.add("constant", [], len(numbers), values=numbers), TIMELESS, shape, time
        )


def without_time(shape: Any, time: int | None) -> list[int]:
    sizes = list(shape)
    if time is not None:
        sizes[time] = 1
    return sizes


class Traced(Tensor):
    """torch hands every call that involves one of these to ``__torch_function__``."""

    recorder: Recorder
    lanes: np.ndarray  # the tensor's shape with a time axis of 1, and then SIGNAL, CHANNEL, OFFSET
    time: int | None  # which axis is time; a tensor of controls has none
    blank: Tensor  # an ordinary tensor of the same shape, which takes no memory
    part_of: Any = None  # for some channels of another tensor, which a change in place must reach

    @staticmethod
    def of(recorder: Recorder, lanes: np.ndarray, time: int | None, frames: int) -> "Traced":
        shape = list(lanes.shape[:-1])
        if time is not None:
            time %= len(shape)
            shape[time] = frames
        blank = torch.empty(()).expand(shape)
        x = blank.as_subclass(Traced)
        x.recorder, x.lanes, x.time, x.blank = recorder, lanes, time, blank
        return x

    @property
    def shape(self) -> torch.Size:  # type: ignore[override]
        return self.blank.shape

    @property
    def ndim(self) -> int:  # type: ignore[override]
        return self.blank.ndim

    @property
    def frames(self) -> int:
        return 0 if self.time is None else self.shape[self.time]

    def is_time(self, axis: int) -> bool:
        return axis % max(self.ndim, 1) == self.time

    def shifted(self, start: int, frames: int) -> "Traced":
        """``frames`` frames from ``start`` on."""
        return Traced.of(self.recorder, self.lanes + np.array([0, 0, start]), self.time, frames)

    def through(self, name: str, channels: int, span: int = 0, **settings: Any) -> "Traced":
        """One operation on all lanes of (rows, channels, time), which uses up ``span`` frames."""
        if self.time != self.ndim - 1:
            raise Unstreamable("It must run along time, the last axis. Transpose before it.")
        signal, offset = self.recorder.gather(self.lanes)
        total = int(np.prod(self.shape[:-2])) * channels
        signal = self.recorder.add(name, [signal], total, span, **settings)
        shape = [*self.shape[:-2], channels, self.frames - span][-self.ndim :]
        return self.recorder.tensor(signal, offset + span, shape, -1)

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = dict(kwargs or {})
        name = func.__self__.__name__ if func.__name__ == "__get__" else func.__name__
        bare = name.strip("_")
        in_place = kwargs.pop("inplace", False) or (name.endswith("_") and name[0] != "_")
        if name.startswith("__i") and bare not in RULES and bare[1:] in RULES:
            bare, in_place = bare[1:], True
        try:
            if not args and "input" in kwargs:
                args = (kwargs.pop("input"),)
            if func not in RULES and bare not in RULES:
                raise Unstreamable(NO_RULE)
            function = RULES.get(func) or RULES[bare]
            wants_func = getattr(function, "wants_func", False)
            result = function(func, *args, **kwargs) if wants_func else function(*args, **kwargs)
        except Unstreamable as problem:
            problem.operation = bare  # The outermost call is the one that the student wrote.
            raise
        except Exception as error:
            refusal = Unstreamable(f"With these arguments: {NO_RULE}")
            refusal.operation = bare
            raise refusal from error
        if in_place or name == "__setitem__":
            args[0].__class__ = Traced  # It may have been a plain tensor of zeros.
            vars(args[0]).update(vars(result))
            if args[0].part_of:
                whole, index = args[0].part_of
                whole[index] = args[0]
            return args[0]
        return result


def with_func(function: Any) -> Any:
    """A rule that serves many torch functions gets the one that was called, too."""
    function.wants_func = True
    return function
