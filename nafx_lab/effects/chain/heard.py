"""What a player does around an effect, for its clips and downloads. worklet.js does it live."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.chain import safety
from nafx_lab.effects.chain.calibration import WARM_UP_S
from nafx_lab.effects.chain.stage import apply, with_channels
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxWarning
from nafx_lab.measure.levels import loudness, peak_db, remove_dc

WIDTH_SPAN = 0.05  # at full width each side's controls move by this much of their range
MOST_BOOST_DB = 60.0  # as in web/sound/listening.js
# The player's own knobs, at rest.
PLAYER_KNOBS = {
    "input_gain_db": Control("Input gain (dB)", -24.0, 24.0, 0.0),
    "mix": Control("Mix", 0.0, 1.0, 1.0),
    "width": Control("Stereo width", 0.0, 1.0, 0.0),
}


def render(
    effect: Effect,
    source: Audio,
    *,
    controls: Sequence[float],
    input_gain_db: float = 0.0,
    mix: float = 1.0,
    width: float = 0.0,
    tail: bool = False,
) -> Audio:
    """With the defaults this is ``effect(source, controls)``.

    Width plays the two sides at slightly different controls. A mix below 1 blends the dry sound
    with the effect at the dry's loudness, as an effect 40 dB louder would drown it.
    """
    driven = source.gain(input_gain_db)
    if width and _can_widen(effect):
        low, high = np.array([(knob.low, knob.high) for knob in effect.controls]).T
        ends = np.minimum(low, controls), np.maximum(high, controls)
        sides = []
        for channel, sign in ((0, 1), (source.n_channels - 1, -1)):
            moved = np.clip(controls + sign * width * WIDTH_SPAN * (high - low), *ends)
            sides.append(effect(driven.channel(channel), moved.tolist(), tail=tail).samples[0])
        wet = source.with_samples([_padded(side, max(map(len, sides))) for side in sides])
    else:
        wet = effect(driven, controls, tail=tail)
    if mix == 1 or not np.isfinite(wet.samples).all():
        return wet
    matched = without_dc(wet).gain(matching_db(wet, source))
    return wet.with_samples(
        mix * matched.samples + (1 - mix) * _padded(source.samples, wet.n_frames)
    )


def without_dc(audio: Audio) -> Audio:
    """Through the player's first-order high-pass at 10 Hz."""
    return remove_dc(audio, 10.0, order=1)


def matching_db(audio: Audio, reference: Audio) -> float:
    """The steady gain that makes ``audio`` as loud as ``reference``. Silence gets none."""
    levels_db = []
    for clip in map(without_dc, (reference, audio)):
        if not clip.samples.any():
            return 0.0
        with warnings.catch_warnings(action="ignore", category=NafxWarning):  # of a short clip
            at_full_scale = loudness(clip.gain(-peak_db(clip)))  # far above the meter's gate
        # Mono fills both speakers.
        levels_db.append(at_full_scale + peak_db(clip) - 10 * np.log10(clip.n_channels))
    return float(min(levels_db[0] - levels_db[1], MOST_BOOST_DB))


def player_knobs(effect: Effect) -> dict[str, Control]:
    """The player's knobs, under names that none of the effect's own has."""
    taken = {control.name.lower() for control in effect.controls}
    return {
        key: replace(knob, name=f"Player {knob.name.lower()}")
        if knob.name.lower() in taken
        else knob
        for key, knob in PLAYER_KNOBS.items()
    }


class AsHeard(Effect):
    """An effect with the player around it: its knobs, DC removal, its levels and a limiter.

    ``wet_db`` is the gain on the effect before the mix, and ``output_db`` the gain after it. Each
    of the player's knobs that has been ``turned`` becomes a further control.
    """

    def __init__(
        self, effect: Effect, turned: dict[str, float], wet_db: float, output_db: float
    ) -> None:
        self._effect, self._wet_db, self._output_db = effect, wet_db, output_db
        self._turned = [key for key in turned if key != "width" or _can_widen(effect)]
        knobs = [replace(player_knobs(effect)[key], default=turned[key]) for key in self._turned]
        super().__init__(
            sample_rate=effect.sample_rate, name=effect.name, controls=[*effect.controls, *knobs]
        )
        self.in_channels, self.out_channels = effect.in_channels, effect.out_channels
        if "width" in self._turned or ("mix" in turned and self.in_channels != self.out_channels):
            self.in_channels = self.out_channels = 2

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        p, effect, count = program, self._effect, len(self._effect.controls)
        knobs = {key: p.constant(knob.default) for key, knob in PLAYER_KNOBS.items()}
        knobs |= {
            key: p.slice(controls, count + n, count + n + 1) for n, key in enumerate(self._turned)
        }
        own, driven = p.slice(controls, 0, count), x * p.db_to_gain(knobs["input_gain_db"])
        if "width" in self._turned:
            sides = zip(p.split(driven), (1, -1), strict=True)
            wet = p.concat(
                *(apply(p, effect, s, self._moved(p, own, n * knobs["width"])) for s, n in sides)
            )
        else:
            wet = with_channels(p, apply(p, effect, driven, own), self.out_channels)
        p.warm_up(WARM_UP_S)
        wet = safety.remove_dc(p, safety.without_nan(p, wet, 1e30)) * 10 ** (self._wet_db / 20)
        mixed = knobs["mix"] * wet + (1 - knobs["mix"]) * with_channels(p, x, wet.channels)
        return safety.limit(p, mixed * 10 ** (self._output_db / 20))

    def _moved(self, p: Program, controls: Signal, width: Signal) -> Signal:
        moved = []
        for value, knob in zip(p.split(controls), self._effect.controls, strict=True):
            shifted = value + width * (WIDTH_SPAN * (knob.high - knob.low))
            low, high = p.minimum(value, knob.low), p.maximum(value, knob.high)
            moved.append(p.minimum(p.maximum(shifted, low), high))
        return p.concat(*moved)


def _can_widen(effect: Effect) -> bool:
    return bool(effect.controls) and effect.in_channels == effect.out_channels == 1


def _padded(samples: np.ndarray, n_frames: int) -> np.ndarray:
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, n_frames - samples.shape[-1])])
