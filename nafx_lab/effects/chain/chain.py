"""A pedalboard: effects in a row, with their levels looked after."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.cabinet import Cabinet
from nafx_lab.effects.chain.calibration import (
    WARM_UP_S,
    Calibration,
    calibrate,
    trial_of,
    usual_playing,
)
from nafx_lab.effects.chain.safety import limit
from nafx_lab.effects.chain.stage import (
    OPEN_HZ,
    STAGE_KNOBS,
    Knobs,
    Stage,
    knob_values,
    lower_wet,
    lowpass,
    with_channels,
)
from nafx_lab.effects.effect import Control, Effect, Saved
from nafx_lab.effects.file import MAX_NESTING
from nafx_lab.effects.rendering import render
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream, fit_channels
from nafx_lab.errors import NafxError, check_count, check_number
from nafx_lab.measure.levels import SILENCE_DB, active_level_db

OUTPUT_KNOBS = {
    "tone_hz": Control("Tone (Hz)", 50.0, OPEN_HZ),
    "tone_q": Control("Tone Q", 0.1, 1.0),
    "master_db": Control("Master (dB)", -60.0, 24.0),
}
SWITCHES = ("auto_drive", "match_loudness", "dc_block", "limiter")
DC_BLOCKER_HZ = 35.0


class Chain(Effect):
    """Effects in a row, then a 35 Hz DC blocker, a tone low-pass, a master level and a limiter.

    ``stages`` are effects, or ``Stage``s for more settings. With ``auto_drive`` each is fed the
    level that it was trained at, and with ``match_loudness`` its output is as loud as its input.
    Both are steady gains, which a clip gets measured on itself. A stream cannot know what will
    come, so ``stream()`` expects a guitar at the level that the first trained stage was made for.
    ``calibrated(audio)`` measures the gains on ``audio``, and keeps them for clips and streams.

    A chain does not change: ``replace`` and ``with_controls`` give a new one. Its controls are
    its effects' own, then each stage's low-pass, gain, blend and level, then tone, Q and master.

    >>> import nafx_lab as nafx
    >>> board = nafx.Chain([nafx.classic.Fuzz(), nafx.classic.Reverb()], tone_hz=6000)
    >>> dry = nafx.example("guitar")
    >>> abs(nafx.measure.loudness(board(dry)) - nafx.measure.loudness(dry)) < 3
    True
    """

    kind = "chain"

    def __init__(
        self,
        stages: Iterable[Effect | Stage] = (),
        *,
        auto_drive: bool = True,
        match_loudness: bool = True,
        dc_block: bool = True,
        tone_hz: float = OPEN_HZ,
        tone_q: float = 0.707,
        master_db: float = 0.0,
        limiter: bool = True,
        sample_rate: int | None = None,
        name: str = "Pedalboard",
    ) -> None:
        if not isinstance(stages, Iterable):
            raise NafxError("A Chain takes a list of effects: nafx.Chain([first, second]).")
        self.stages = tuple(s if isinstance(s, Stage) else Stage(s) for s in stages)
        depths = (s.effect._depth if isinstance(s.effect, Chain) else 1 for s in self.stages)
        self._depth: int = 1 + max(depths, default=0)
        if self._depth > MAX_NESTING:
            raise NafxError(f"Effects nest at most {MAX_NESTING} deep. Put them in one chain.")
        self.auto_drive, self.match_loudness = bool(auto_drive), bool(match_loudness)
        self.dc_block, self.limiter = bool(dc_block), bool(limiter)
        self.tone_hz, self.tone_q, self.master_db = tone_hz, tone_q, master_db
        self._chosen_rate = sample_rate and check_count("sample_rate", sample_rate, 1000, 768_000)
        self._calibration: Calibration | None = None
        knobs = self._all_knobs()
        self._places = list(knobs)
        rates = Counter(s.effect.sample_rate for s in self.stages if type(s.effect) is not Cabinet)
        rate = self._chosen_rate or max(rates, key=rates.__getitem__, default=44_100)
        super().__init__(sample_rate=rate, name=name, controls=list(knobs.values()))
        effects = [stage.effect for stage in self.stages if not stage.bypass]
        self.in_channels = max((effect.in_channels for effect in effects), default=1)
        widths = [e.out_channels for e in effects if max(e.in_channels, e.out_channels) > 1]
        self.out_channels = widths[-1] if widths else 1

    @property
    def parameter_count(self) -> int:
        return sum(stage.effect.parameter_count for stage in self.stages)

    def __len__(self) -> int:
        return len(self.stages)

    def __bool__(self) -> bool:
        return True  # An empty board is still an effect.

    def control_index(self, stage: int | None, knob: int | str) -> int:
        """Where a knob is among ``controls``: ``(0, "gain_db")``, ``(None, "master_db")``, or
        ``(2, 0)`` for the first control of the third stage's effect."""
        if (stage, knob) not in self._places:
            raise NafxError(f"{self.name} has no knob {knob!r} on stage {stage!r} (from 0).")
        return self._places.index((stage, knob))

    def replace(self, **changes: Any) -> Self:
        """A new chain with some keywords changed, such as ``stages=board.stages[::-1]``."""
        chain = type(self)(**{"stages": self.stages, **self._settings(), **changes})
        if self._calibration and changes.keys() <= {*OUTPUT_KNOBS, "limiter", "name"}:
            chain._calibration = self._calibration
        return chain

    def with_controls(self, controls: Sequence[float] | Mapping[str, float]) -> Self:
        """A new chain whose knobs stand at ``controls``."""
        checked = self.control_values(controls)
        if isinstance(controls, Mapping):
            controls = [float(str(value)) for value in checked]
        values = dict(zip(self._places, map(float, controls), strict=True))
        stages = [
            replace(
                stage,
                controls=[values[n, k] for k in range(len(stage.effect.controls))],
                **{key: values[n, key] for key in STAGE_KNOBS},  # type: ignore[arg-type]
            )
            for n, stage in enumerate(self.stages)
        ]
        chain = self.replace(stages=stages, **{key: values[None, key] for key in OUTPUT_KNOBS})
        if self._is_calibrated:
            chain._calibration = self._calibration
        return chain

    def calibrated(self, audio: AudioLike) -> Self:
        """A new chain whose drives and loudness gains are set for ``audio``, and then stay put."""
        audio = as_audio(audio)
        if active_level_db(audio) <= SILENCE_DB:
            raise NafxError(f"{audio.name or 'The audio'} is silent. Calibrate on some playing.")
        stages, found = self._calibrate(*trial_of(audio), prepare=with_steady_gains)
        chain = self.replace(stages=stages)
        chain._calibration, chain.input_level_db = found, self.input_level_db
        return chain

    def __call__(
        self, audio: AudioLike, controls: Sequence[float] | None = None, *, tail: bool = False
    ) -> Audio:
        """Play ``audio`` with gains that are measured on it, unless the chain is calibrated."""
        audio = as_audio(audio)
        chain, values = self._steady(audio, controls), self.control_values(controls).tolist()
        return super(Chain, chain).__call__(audio, values, tail=tail)

    def taps(self, audio: AudioLike, controls: Sequence[float] | None = None) -> dict[str, Audio]:
        """The sound at "Input", after every stage (such as "1. Fuzz") and at "Output"."""
        audio, values = as_audio(audio), self.control_values(controls)
        chain = self._steady(audio, controls)
        p = Program(self.sample_rate, self.in_channels, len(values))
        points = dict(chain._lower_taps(p, p.input, p.controls, chain.gains_db()))
        together = p.concat(*points.values())
        fed = fit_channels(audio.samples, self.in_channels, self.out_channels)
        lanes = np.split(fed, len(fed) // self.in_channels)
        heard = np.stack(
            [render(Stream(p, together, values), audio.with_samples(x)).samples for x in lanes]
        )
        parts = np.split(heard, np.cumsum([x.channels for x in points.values()]), axis=1)
        return {
            label: Audio(np.concatenate(part), audio.sample_rate, name=label)
            for label, part in zip(points, parts, strict=False)
        }

    def summary(self) -> list[str]:
        """A line for each stage and one for the output: all that is done to the sound."""
        lines, found = [], self._gains()
        for n, stage in enumerate(self.stages):
            effect, notes = stage.effect, []
            if effect.sample_rate != self.sample_rate:
                notes.append(f"at {effect.sample_rate} Hz, resampled")
            if self.auto_drive and effect.input_level_db is not None:
                notes.append(f"driven at {effect.input_level_db:.0f} dBFS, as it was trained")
            if self.match_loudness:
                how = "by" if found.fixed else "on each clip, and in a stream by"
                notes.append(f"loudness matched {how} {found.makeup_db[n]:+.0f} dB")
            told = "bypassed" if stage.bypass else "; ".join(notes) or "as it is"
            lines.append(f"{self._label(n)}: {told}")
        output = [f"{DC_BLOCKER_HZ:g} Hz DC blocker"] if self.dc_block else []
        output += [f"tone {self.tone_hz:.0f} Hz"] if self.tone_hz < OPEN_HZ else []
        output += [f"master {self.master_db:+.0f} dB"] + (["limiter"] if self.limiter else [])
        return [*lines, f"Output at {self.sample_rate} Hz: {', '.join(output)}"]

    def gains_db(self) -> list[float]:
        """What a stream plays with: each stage's drive, and then each stage's make-up gain."""
        found = self._gains()
        return [*found.drive_db, *found.makeup_db]

    def __repr__(self) -> str:
        names = ", ".join(stage.effect.name + " (bypassed)" * stage.bypass for stage in self.stages)
        return f"Chain({self.name!r}, {self.sample_rate} Hz: {names or 'empty'})"

    # The signal path

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        for label, signal in self._lower_taps(program, x, controls, self.gains_db()):
            if controls is program.controls:  # A chain inside another shows no meters.
                program.meter(signal, label)
        return signal

    def _lower_taps(
        self, p: Program, x: Signal, controls: Signal, gains_db: Sequence[Signal | float]
    ) -> Iterator[tuple[str, Signal]]:
        knobs = self._split(p, controls)
        drive_db, makeup_db = gains_db[: len(self)], gains_db[len(self) :]
        yield "Input", x
        for n, stage in enumerate(self.stages):
            if not stage.bypass:
                wet = lower_wet(p, stage, x, knobs[n], drive_db[n], makeup_db[n], self.dc_block)
                dry, blend = with_channels(p, x, wet.channels), p.clip(knobs[n]["blend"], 0, 1)
                x = (blend * wet + (1 - blend) * dry) * p.db_to_gain(knobs[n]["level_db"])
            yield self._label(n), x
        if self.dc_block:
            p.warm_up(WARM_UP_S)
            x = p.filter(x, "highpass", DC_BLOCKER_HZ)
        x = lowpass(p, x, knobs[None]["tone_hz"], knobs[None]["tone_q"])
        x = x * p.db_to_gain(knobs[None]["master_db"])
        yield "Output", limit(p, x) if self.limiter else x

    def _split(self, p: Program, controls: Signal) -> dict[int | None, Knobs]:
        knobs: dict[int | None, Knobs] = {}
        for (stage, key), signal in zip(self._places, p.split(controls), strict=True):
            knobs.setdefault(stage, {})[key] = signal
        return knobs

    # Bookkeeping

    @property
    def _is_calibrated(self) -> bool:
        return bool(self._calibration and self._calibration.fixed)

    def _keep_gains_of(self, other: "Chain") -> None:
        """Take over a calibration that still fits: one that measured the stages that play here."""
        same = [stage.effect for stage in self.stages] == [stage.effect for stage in other.stages]
        same &= all(getattr(self, key) == getattr(other, key) for key in SWITCHES[:3])
        pairs = zip(self.stages, other.stages, strict=False)
        if (
            same
            and other._is_calibrated
            and all(new.bypass or not old.bypass for new, old in pairs)
        ):
            self._calibration = other._calibration

    def _steady(self, audio: Audio, controls: Sequence[float] | None) -> Self:
        """This chain with the gains that ``audio`` gets at ``controls``."""
        nested = any(isinstance(stage.effect, Chain) for stage in self.stages)
        automatic = self.auto_drive or self.match_loudness or nested
        if self._is_calibrated or not automatic or not SILENCE_DB < active_level_db(audio) < np.inf:
            return self
        values = self.control_values(controls).tolist()
        for n, ((_, key), knob) in enumerate(zip(self._places, self.controls, strict=True)):
            if isinstance(key, str):  # A Stage refuses what lies beyond its knobs.
                values[n] = min(max(values[n], knob.low), knob.high)
        return (self if controls is None else self.with_controls(values)).calibrated(audio)

    def _gains(self) -> Calibration:
        if self._calibration is None:
            found = Calibration([0.0] * len(self), [0.0] * len(self), fixed=False)
            if self.auto_drive or self.match_loudness:
                found = replace(self._calibrate(usual_playing(self.stages))[1], fixed=False)
            self._calibration = found
        return self._calibration

    def _calibrate(
        self, audio: Audio, pushed_db: float = 0.0, **options: Any
    ) -> tuple[list[Stage], Calibration]:
        fed = fit_channels(audio.samples[:2], self.in_channels, self.out_channels)
        return calibrate(
            self.stages,
            audio.with_samples(fed).resample(self.sample_rate),
            auto_drive=self.auto_drive,
            match_loudness=self.match_loudness,
            dc_block=self.dc_block,
            pushed_db=pushed_db,
            **options,
        )

    def _label(self, n: int) -> str:
        return f"{n + 1}. {self.stages[n].effect.name}"

    def _all_knobs(self) -> dict[tuple[int | None, int | str], Control]:
        knobs: dict[tuple[int | None, int | str], Control] = {}
        for kind in (int, str):  # The effects' own come first, so that a control map shows those.
            for n, stage in enumerate(self.stages):
                for key, knob in stage.knobs().items():
                    if isinstance(key, kind):
                        knobs[n, key] = replace(knob, name=f"{self._label(n)}: {knob.name}")
        for key, value in knob_values(self, OUTPUT_KNOBS).items():
            knobs[None, key] = replace(OUTPUT_KNOBS[key], default=value)
        return knobs

    def _settings(self) -> dict[str, Any]:
        switches = {key: getattr(self, key) for key in SWITCHES}
        knobs = knob_values(self, OUTPUT_KNOBS)
        return {**switches, **knobs, "sample_rate": self._chosen_rate, "name": self.name}

    def to_saved(self) -> Saved:
        keys = ("controls", "bypass", *STAGE_KNOBS)
        config = {
            "stages": [{key: getattr(stage, key) for key in keys} for stage in self.stages],
            "settings": self._settings(),
            "calibration": asdict(self._gains()),
        }
        return Saved(config, {}, [stage.effect for stage in self.stages])

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        pairs = zip(saved.parts, saved.config["stages"], strict=True)
        chain = cls([Stage(effect, **knobs) for effect, knobs in pairs], **saved.config["settings"])
        found = saved.config["calibration"]
        drive_db, makeup_db = (
            [check_number(key, gain) for gain, _ in zip(found[key], chain.stages, strict=True)]
            for key in ("drive_db", "makeup_db")
        )
        chain._calibration = Calibration(drive_db, makeup_db, bool(found["fixed"]))
        return chain


def with_steady_gains(
    effect: Effect, audio: Audio, controls: Sequence[float] | None = None
) -> Effect:
    """An effect whose stream sounds like ``effect(audio, controls)``, for players and exports.

    A chain gets its gains measured on ``audio``. Any other effect is that already.
    """
    return effect._steady(audio, controls) if isinstance(effect, Chain) else effect
