"""Checked pairs as training data: random crops with signal in them, and a part held out."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from nafx_lab.audio.blocks import blocks, excerpt
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.effects.effect import Control
from nafx_lab.errors import notify
from nafx_lab.training.holding_out import HELD_OUT_SHARE, Held, choose_held_out

BLOCK = 1024  # frames; levels and positions are kept by the block
ACTIVE_RANGE_DB = 45.0  # a block this far below the loud ones counts as silence
SILENCE_WEIGHT = 0.02  # silence is drawn now and then, so that the network learns to be quiet
MIN_BLOCKS_TO_HOLD_OUT = 32
MIN_CROP = 2048  # the loss's longest window


class Track:
    """One recording, less the DC offset of its recorder, with a mean and a power for each block.

    ``samples`` is its first channel. Blocks that are not ``good`` count as empty.
    """

    def __init__(self, audio: Audio, good: np.ndarray | None = None) -> None:
        self.audio, self.samples = audio, audio.samples[0]
        self.good = np.ones(-(-audio.n_frames // BLOCK), bool) if good is None else good
        self.offsets = np.zeros(audio.n_channels, np.float32)
        whole = audio.n_frames // BLOCK * BLOCK
        pieces = [p.reshape(len(p), -1, BLOCK) for p in blocks(audio.samples[:, :whole])]
        pieces += [audio.samples[:, None, whole:]] * (whole < audio.n_frames)
        self.means = np.hstack([piece.mean(2, np.float64) for piece in pieces]).T.copy()
        self.variances = self.good * np.hstack([p.var(2, np.float64).mean(0) for p in pieces])

    @property
    def offset(self) -> float:
        return float(self.offsets[0])

    @offset.setter
    def offset(self, value: float) -> None:
        self.offsets[:] = value

    @property
    def powers(self) -> np.ndarray:
        return self.variances + self.good * ((self.means - self.offsets) ** 2).mean(axis=1)

    def find_offset(self, quiet: np.ndarray, is_silence: bool) -> None:
        """An offset is there in silence, or always the same. DC that follows the playing stays."""
        offsets, overall = self.means[quiet].mean(axis=0), self.means[self.good].mean(axis=0)
        steady = np.abs(offsets - overall) < 0.25 * np.abs(offsets)
        matters = np.abs(np.where(steady, overall, offsets)) > 0.02 * self.variances.mean() ** 0.5
        self.offsets[:] = (offsets if is_silence else overall) * ((is_silence | steady) & matters)

    def cut_channels(self, start: int, stop: int) -> np.ndarray:
        """These frames (channels, frames), with silence before the beginning and after the end."""
        piece = excerpt(self.audio.samples, start, stop - start)
        piece[:, max(-start, 0) : max(len(self.samples) - start, 0)] -= self.offsets[:, None]
        return piece

    def cut(self, start: int, stop: int) -> np.ndarray:
        """The same of the first channel."""
        return self.cut_channels(start, stop)[0]


def _tell_of_offsets(tracks: list[Track]) -> None:
    if tracks := [track for track in tracks if track.offsets.any()]:
        worst = max(tracks, key=lambda track: np.abs(track.offsets).max())
        others = f" It does the same for {len(tracks) - 1} more." if len(tracks) > 1 else ""
        notify(
            f"{worst.audio.name or 'A recording'} has a DC offset of "
            f"{max(worst.offsets, key=abs):.2g}, which training leaves out.{others}"
        )


def is_active(powers: np.ndarray) -> np.ndarray:
    loud = np.quantile(powers[powers > 0], 0.98) if powers.any() else np.inf
    return np.asarray(powers > loud * 10 ** (-ACTIVE_RANGE_DB / 10))


def _fill(powers: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """1 for a block at about the usual level of the ``counted`` ones, and less for a softer one."""
    usual = powers[counted & (powers > 0)]
    return np.minimum(10 * powers / np.median(usual), 1) if len(usual) else 0 * powers


@dataclass(frozen=True)
class Batch:
    """``dry`` (n, channels, context + frames), ``wet`` (n, channels, frames), and ``knobs``.

    ``knobs`` is (n, knobs) or None. Row ``i`` of the wet begins at frame ``start[i]`` of take
    number ``take[i]``, which tells an effect that moves what time it is.
    """

    dry: Tensor
    wet: Tensor
    knobs: Tensor | None
    take: Tensor
    start: Tensor


class Take:
    """One pair. Frames in ``held_out`` are never a target, unless ``trains_on_all``.

    Frames outside the pair's good parts are neither a target nor held out. ``held`` says how
    much of it is set aside to judge by. Without ``hold_out``, that is trained on as well.
    """

    def __init__(self, pair: Pair, held: Held, hold_out: bool, max_held_out_s: float) -> None:
        self.pair, self.frames = pair, pair.dry.n_frames
        self.good = np.zeros(-(-self.frames // BLOCK), bool)
        for part in pair.parts:
            self.good[self._blocks_within(part)] = True
        self.dry, self.wet = Track(pair.dry, self.good), Track(pair.wet, self.good)
        silent = self.good & ~(is_active(self.dry.variances) | is_active(self.wet.variances))
        is_silence = silent.sum() >= 8
        softer = self.good & (self.dry.variances <= np.median(self.dry.variances[self.good]))
        for track in (self.dry, self.wet):
            track.find_offset(silent if is_silence else softer, is_silence)
        playing = is_active(self.dry.powers)
        self.active = playing | is_active(self.wet.powers)
        can_spare = held == "whole" or (held == "part" and playing.sum() >= MIN_BLOCKS_TO_HOLD_OUT)
        self.trains_on_all = not (hold_out and can_spare)
        self.only_judges = hold_out and held == "whole"
        longest = max(pair.parts, key=len)
        if held == "nothing":
            self.held_out = range(0)
        elif held == "whole" and len(longest) <= max_held_out_s * pair.dry.sample_rate:
            self.held_out = longest
        else:
            self.held_out = self._choose_held_out(playing, max_held_out_s)

    def _blocks_within(self, part: range) -> slice:
        stop = None if part.stop == self.frames else part.stop // BLOCK
        return slice(-(-part.start // BLOCK), stop)

    def _choose_held_out(self, playing: np.ndarray, longest_s: float) -> range:
        """The last stretch that is about as full of playing, and of the effect, as any."""
        blocks_per_s = self.pair.dry.sample_rate / BLOCK
        share = 1.0 if self.trains_on_all or self.only_judges else HELD_OUT_SHARE
        size = share * self.active.sum()
        fills = [_fill(self.dry.powers, playing), _fill(changes := self._changes(), self.active)]
        if (self.active & ~playing).sum() > playing.sum() / 2:
            # Sparse sounds: it takes longer to hear one of them and what the effect answers.
            size = max(size, share * self.good.sum())
        room = max(len(self.good[self._blocks_within(part)]) for part in self.pair.parts)
        size = int(np.clip(size, 1, min(max(2, longest_s * blocks_per_s), room)))

        def sums(values: np.ndarray) -> np.ndarray:
            return np.convolve(values, np.ones(size), "valid")

        is_whole = sums(self.good) > size - 0.5
        dry_fullness, effect_fullness = (is_whole * sums(fill) for fill in fills)
        if changes.any():
            has_effect = effect_fullness >= 0.3 * effect_fullness.max()
            dry_fullness = np.where(has_effect, dry_fullness + 1e-9, 0)
        first = int(np.flatnonzero(is_whole & (dry_fullness >= 0.75 * dry_fullness.max()))[-1])
        return range(first * BLOCK, min((first + size) * BLOCK, self.frames))

    def _changes(self) -> np.ndarray:
        """The power in each block of what the effect adds to the dry at the best level."""
        products = np.zeros((3, len(self.good)))
        for n in np.flatnonzero(self.good).tolist():
            x, y = (track.cut(n * BLOCK, (n + 1) * BLOCK) for track in (self.dry, self.wet))
            products[:, n] = x @ x, x @ y, y @ y
        gain = products[1].sum() / (products[0].sum() + 1e-30)
        changes = np.array([gain**2, -2 * gain, 1]) @ products
        return np.where(changes > 1e-5 * products[2], changes, 0)

    def training_parts(self) -> list[range]:
        """The stretches of frames that may be a target."""
        if self.trains_on_all or self.only_judges:
            return [] if self.only_judges else list(self.pair.parts)
        before = [range(p.start, min(p.stop, self.held_out.start)) for p in self.pair.parts]
        after = [range(max(p.start, self.held_out.stop), p.stop) for p in self.pair.parts]
        return [part for part in before + after if part]

    def start_weights(self, frames: int) -> np.ndarray:
        """For each block, how much there is to learn from a crop that is centred on it."""
        weights = np.zeros(len(self.active))
        longest = max(map(len, self.training_parts()), default=0)
        for part in self.training_parts():
            if len(part) >= min(frames, longest):
                inside = self._blocks_within(part)
                weights[inside] = np.where(self.active[inside], 1.0, SILENCE_WEIGHT)
        return weights


class Takes:
    """All the pairs of one job, at one sample rate, with the knob settings of each.

    ``start_sign`` is -1 if the effect that training goes on from is upside down against the wet.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        *,
        controls: Sequence[Control] = (),
        knobs: np.ndarray | None = None,
        shifted_by_hand: bool = False,
        start_sign: int = 1,
        hold_out: bool = True,
        seed: int = 0,
        device: torch.device | str = "cpu",
    ) -> None:
        settings = [()] * len(pairs) if knobs is None else [*map(tuple, knobs)]
        held, longest_s = choose_held_out(pairs, settings)
        self._given, self._used = pairs, [*held]
        self.takes = [Take(pairs[n], what, hold_out, longest_s) for n, what in held.items()]
        pairs, knobs = [take.pair for take in self.takes], None if knobs is None else knobs[[*held]]
        _tell_of_offsets([track for take in self.takes for track in (take.dry, take.wet)])
        self.sample_rate = pairs[0].dry.sample_rate
        self.in_channels = max(pair.dry.n_channels for pair in pairs)
        self.out_channels = max(self.in_channels, *(pair.wet.n_channels for pair in pairs))
        self.controls, self.knobs, self.device = controls, knobs, device
        self.seed, self.shifted_by_hand, self.start_sign = seed, shifted_by_hand, start_sign
        self.random = np.random.default_rng(seed)
        self.dry_rms = self._active_rms([take.dry.powers for take in self.takes])
        self.wet_rms = self._active_rms([take.wet.powers for take in self.takes])
        lengths = np.sort([len(part) for take in self.takes for part in take.training_parts()])
        self.longest_part = int(lengths[-1])
        # A crop passes over parts that are too short for it. This length loses a twentieth at most.
        self.short_part = int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 20)])
        self._first_blocks = np.cumsum([0, *(len(take.active) for take in self.takes)])
        self._chances: dict[int, np.ndarray] = {}

    @staticmethod
    def _active_rms(powers: list[np.ndarray]) -> float:
        joined = np.concatenate(powers)
        return float(np.sqrt(joined[is_active(joined)].mean()))

    @property
    def trains_on_all(self) -> bool:
        return all(take.trains_on_all for take in self.takes)

    @property
    def channels(self) -> dict[str, int]:
        """The settings of a network that fits."""
        return {"in_channels": self.in_channels, "out_channels": self.out_channels}

    @property
    def shapes(self) -> dict[str, int]:
        """The same with its controls and its sample rate."""
        return {**self.channels, "n_controls": len(self.controls), "sample_rate": self.sample_rate}

    @property
    def memory_s(self) -> float:
        """For how long the effect rings on."""
        return max(take.pair.memory_s for take in self.takes)

    def for_channels(self, in_channels: int, out_channels: int) -> Self:
        """The same takes for a network with these channels, which hears the dry as in playing."""
        other = copy.copy(self)
        other.in_channels, other.out_channels = in_channels, out_channels
        return other

    def with_controls(self, controls: Sequence[Control]) -> Self:
        """The same takes for a network whose controls are not played, and so rest at zero."""
        other = copy.copy(self)
        other.controls = controls
        return other

    def at_defaults_of(self, controls: Sequence[Control]) -> Self:
        """The same takes for a network with these controls, which no recording turned."""
        other, defaults = self.with_controls(controls), [control.default for control in controls]
        other.knobs = np.array([defaults] * len(self.takes), np.float32) if controls else None
        return other

    def record(self) -> list[dict[str, Any]]:
        """What was done to each take, for ``effect.info``."""
        whole = {n for n, take in zip(self._used, self.takes, strict=True) if take.only_judges}
        left_out = {*range(len(self._given))} - {*self._used}
        return [
            pair.record() | {"held_out": n in whole} | ({"used_s": 0.0} if n in left_out else {})
            for n, pair in enumerate(self._given)
        ]

    def fit(self, frames: int) -> int:
        """The longest crop up to ``frames`` that the audio can fill."""
        return max(min(frames, self.longest_part), min(frames, MIN_CROP))

    def batch(self, places: Sequence[tuple[int, int]], frames: int, context: int) -> Batch:
        """Crops at these (take, first frame of the target), at the recordings' own levels."""
        dry = np.empty((len(places), self.in_channels, context + frames), np.float32)
        wet = np.empty((len(places), self.out_channels, frames), np.float32)
        for row, (n, start) in enumerate(places):  # A mono take among stereo ones fills both sides.
            heard = self.takes[n].dry.cut_channels(start - context, start + frames)
            dry[row] = heard if len(heard) <= self.in_channels else heard.mean(axis=0)
            wet[row] = self.takes[n].wet.cut_channels(start, start + frames)
        numbers, starts = np.array(places, np.int64).T.copy()
        knobs = None if self.knobs is None else self._tensor(self.knobs[numbers].astype(np.float32))
        tensor = self._tensor
        return Batch(tensor(dry), tensor(wet), knobs, tensor(numbers), tensor(starts))

    def draw(self, count: int, frames: int, context: int) -> Batch:
        """``count`` random crops from outside the held-out parts."""
        if frames not in self._chances:
            weights = np.concatenate([take.start_weights(frames) for take in self.takes])
            self._chances[frames] = np.cumsum(weights) / weights.sum()
        places = []
        for block in np.searchsorted(
            self._chances[frames][:-1], self.random.random(count), "right"
        ):
            n = int(np.searchsorted(self._first_blocks, block, "right")) - 1
            first = int(block - self._first_blocks[n]) * BLOCK
            part = next(part for part in self.takes[n].training_parts() if first in part)
            start = first + int(self.random.integers(BLOCK)) - frames // 2
            places.append((n, max(part.start, min(start, part.stop - frames))))
        return self.batch(places, frames, context)

    def first(self, frames: int, context: int) -> Batch:
        """One crop from the start of the first take, after the context if there is room."""
        part = max(self.takes[0].training_parts(), key=len)
        start = max(part.start, min(context + 1, part.stop - frames))
        return self.batch([(0, start)], frames, context)

    def held_out(self, context: int) -> list[Batch]:
        """One batch for each take that judges. Every setting of the knobs has at least one."""
        return [
            self.batch([(n, take.held_out.start)], max(len(take.held_out), MIN_CROP), context)
            for n, take in self._judges()
        ]

    def _judges(self) -> list[tuple[int, Take]]:
        """Those with sound come first, as the first is listened to."""
        judges = [(n, take) for n, take in enumerate(self.takes) if take.held_out]
        return sorted(judges, key=lambda judge: judge[1].pair.silent)

    def held_out_audio(self) -> tuple[Audio, Audio]:
        """The first held-out dry and wet, to listen to."""
        take = self._judges()[0][1]
        dry, wet = (
            track.audio.with_samples(track.cut_channels(take.held_out.start, take.held_out.stop))
            for track in (take.dry, take.wet)
        )
        return dry, wet

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)
