"""The one kind of effect that every player, plot, map and chain takes."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.rendering import (
    MAX_TAIL_S,
    Process,
    excess_level,
    gather,
    play_through,
    until_quiet,
)
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream, check_controls, fit_channels
from nafx_lab.errors import NafxError, check_choice, notify
from nafx_lab.measure.levels import active_level_db

FAR_ABOVE_DB = 18.0  # Beyond this, even the peaks of the training audio are usually left behind.


@dataclass(frozen=True)
class Control:
    """A knob, with the range that its slider shows."""

    name: str
    low: float = -5.0
    high: float = 5.0
    default: float = 0.0


@dataclass
class Saved:
    """An effect as a file holds it: JSON settings, arrays, and the effects inside it."""

    config: dict[str, Any]
    arrays: dict[str, np.ndarray]
    parts: Sequence["Effect"] = ()


class Effect:
    """Audio in, audio out: ``effect(audio, controls)`` for a clip, ``effect.stream()`` live.

    A mono effect plays each channel with a memory of its own. A stereo effect hears mono on both
    sides, and a mono-to-stereo effect hears the mean of the channels.

    >>> import nafx_lab as nafx
    >>> effect = nafx.random_effect(seed=1)
    >>> effect(nafx.signals.sine(220, seconds=0.5)).duration_s
    0.5
    """

    kind: str  # its key in effects/file.py
    module: Any = None  # a copy of its torch module, if it has one, that sounds as the effect does
    why_not_live = ""  # for a module that plays only whole clips
    in_channels = 1
    out_channels = 1
    _told_of_level = False
    _renders = 1  # how many renders make up the job; see _for_renders

    def __init__(self, *, sample_rate: int, name: str, controls: Sequence[Control] = ()) -> None:
        self.sample_rate = sample_rate
        self.name = name
        self.controls = tuple(controls)
        self.input_level_db: float | None = None  # RMS dBFS of the playing that it was made for
        self.info: dict[str, Any] = {}  # notes that JSON can hold, saved with the effect

    @property
    def receptive_field(self) -> int | None:
        """How many input samples reach one output sample. None if the effect is recurrent."""
        return None

    @property
    def parameter_count(self) -> int:
        return len(self.controls)

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        """Write the effect as streaming operations."""
        raise NotImplementedError

    def to_saved(self) -> Saved:
        """All but the rate, name, controls, level and notes, which the file keeps itself."""
        raise NotImplementedError

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        raise NotImplementedError

    def control_values(
        self, controls: Sequence[float] | Mapping[str, float] | np.ndarray | None
    ) -> np.ndarray:
        """Checked values for the controls, given in order or by name, or else their defaults."""
        if controls is None or isinstance(controls, Mapping):
            given = controls or {}
            for name in given:
                check_choice(f"A control of {self.name}", name, [c.name for c in self.controls])
            controls = [given.get(control.name, control.default) for control in self.controls]
        return check_controls(controls, len(self.controls))

    def with_controls(self, controls: Sequence[float] | Mapping[str, float]) -> Self:
        """A copy whose controls stand at these values by default, also once saved or exported.

        >>> import nafx_lab as nafx
        >>> nafx.classic.Tremolo().with_controls({"Depth": 0.9}).controls[1].default
        0.9
        """
        twin = copy.copy(self)
        values = [float(str(value)) for value in self.control_values(controls)]  # not 0.89999998
        pairs = zip(self.controls, values, strict=True)
        twin.controls = tuple(replace(control, default=value) for control, value in pairs)
        twin.info = copy.deepcopy(self.info)
        return twin

    def program(self, sample_rate: int | None = None) -> tuple[Program, Signal]:
        """The effect as a streaming program of its own, and that program's output.

        At another ``sample_rate`` than the effect's, it resamples on the way in and out.
        """
        p = Program(sample_rate or self.sample_rate, self.in_channels, len(self.controls))
        return p, p.at_rate(p.input, self.sample_rate, lambda x: self.lower(p, x, p.controls))

    def stream(self) -> Stream:
        """Start playing: ``stream.process(block, controls)`` answers blocks of any size.

        Blocks are NumPy arrays of (channels, frames) at ``sample_rate``.

        >>> import nafx_lab as nafx
        >>> stream = nafx.random_effect(seed=1).stream()
        >>> stream.process(np.zeros((2, 64))).shape
        (2, 64)
        """
        return _WatchedStream(self)

    def __call__(
        self, audio: AudioLike, controls: Sequence[float] | None = None, *, tail: bool = False
    ) -> Audio:
        """The effect's own output, at the rate and length of ``audio``.

        ``tail=True`` lets it ring out: for the receptive field, or, if the effect is recurrent,
        until it has fallen by 80 dB (30 s at most).
        """
        audio, values = as_audio(audio), self.control_values(controls)
        if audio.sample_rate != self.sample_rate:
            notify(
                f"{self.name} runs at {self.sample_rate} Hz, so the audio is resampled "
                f"from {audio.sample_rate} Hz and back."
            )
        self._check_level(audio)
        samples = self._render(audio, values, tail)
        if self._renders == 1:  # Nobody listens to the renders of a map.
            self._tell_if_deafening(self._past_range(values), samples)
        return audio.with_samples(samples)

    def _past_range(self, values: np.ndarray) -> str:
        """The first control that is outside its range, in words. Usually nothing."""
        for control, value in zip(self.controls, values.tolist(), strict=True):
            low, high = control.low, control.high
            slack = 1e-6 * (high - low)  # of rounding to 32 bits
            if not low - slack <= value <= high + slack:
                return f"{control.name} at {value:g}, outside its range of {low:g} to {high:g}"
        return ""

    def _tell_if_deafening(self, setting: str, samples: np.ndarray) -> bool:
        """Give a notice if a control that is past its range has made the sound far too loud."""
        if hazard := setting and excess_level(samples):
            notify(f"{self.name} {hazard} with {setting}. Turn it back before you listen.")
        return bool(hazard)

    def _check_level(self, audio: Audio) -> None:
        """Say, once, if the audio is far louder than what the effect was trained on."""
        if self.input_level_db is None or self._told_of_level:
            return
        excess_db = active_level_db(audio) - self.input_level_db
        if FAR_ABOVE_DB < excess_db < np.inf:
            self._told_of_level = True
            notify(
                f"{audio.name or 'The audio'} is {excess_db:.0f} dB louder than what {self.name} "
                "was trained on, so it may not sound as it should. Turn it down with "
                f"audio.gain({-excess_db:.0f}), or play it through nafx.Chain([effect])."
            )

    def _render(self, audio: Audio, controls: np.ndarray, tail: bool) -> np.ndarray:
        fed = len(fit_channels(audio.samples[:, :0], self.in_channels, self.out_channels))
        field = self.receptive_field
        tail_s = MAX_TAIL_S if field is None else (field - 1) / self.sample_rate
        extra = round(tail_s * audio.sample_rate) if tail else 0
        process, latency = self._renderer(controls, audio.duration_s + extra / audio.sample_rate)
        chunks = play_through(process, audio, self.sample_rate, latency=latency, extra_frames=extra)
        if tail and field is None:
            longest_gap_s = self.program()[0].longest_gap_s
            chunks = until_quiet(chunks, audio.n_frames, round(longest_gap_s * audio.sample_rate))
        channels = fed // self.in_channels * self.out_channels
        return gather(chunks, channels, audio.n_frames + extra)

    def _for_renders(self, count: int) -> Self:
        """A copy for one job of many renders, which share a program and the wait to compile it."""
        twin = copy.copy(self)
        twin.program = cache(self.program)  # type: ignore[method-assign]
        twin._renders = count
        return twin

    def _renderer(self, controls: np.ndarray, seconds: float) -> tuple[Process, int]:
        """What plays a clip of this length the quickest, chunk after chunk, and its latency."""
        stream = Stream(*self.program(), controls)
        return stream.process, stream.latency_samples

    def __repr__(self) -> str:
        knobs = ", ".join(control.name for control in self.controls) or "none"
        return (
            f"{type(self).__name__}({self.name!r}, {self.sample_rate} Hz, "
            f"{self.parameter_count:,} parameters, controls: {knobs})"
        )


class _WatchedStream(Stream):
    """An effect's stream, which says once if a control past its range makes it deafening."""

    def __init__(self, effect: Effect) -> None:
        super().__init__(*effect.program(), effect.control_values(None), live=True)
        self._effect, self._told = effect, False
        self._setting = effect._past_range(self._controls)

    def process(self, block: ArrayLike, controls: ArrayLike | None = None) -> np.ndarray:
        y = super().process(block, controls)
        if controls is not None:
            self._setting = self._effect._past_range(self._controls)
        if self._setting and not self._told:
            self._told = self._effect._tell_if_deafening(self._setting, y)
        return y


def check_effect(effect: Any) -> Effect:
    """Refuse what is not an effect, such as a torch module or a training widget's None."""
    if not isinstance(effect, Effect):
        raise NafxError(
            f"This needs an effect, not {type(effect).__name__}. Train one first, load one with "
            "nafx.load_effect(path), or make one of a torch module with nafx.from_module."
        )
    return effect
