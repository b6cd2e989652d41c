"""The takes as rows of equal length, each played from its own start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab.training.takes import Take, Takes

MAX_SAMPLES = 1_100_000  # A few knobs need no more: 23 s of mono at 48 kHz.
LEAD_IN_S = 3.0  # A row cut from the middle of a take is not scored until its echoes have built up.
LAGRANGE_TAPS = 8
CLEAR = 12.0  # sigmas


@dataclass(frozen=True)
class Playing:
    """``dry`` and ``wet`` are (rows, channels, frames). The masks have one channel of 0 and 1."""

    dry: Tensor
    wet: Tensor
    training: Tensor
    held_out: Tensor
    sample_rate: int
    moves: bool = False  # Does the effect vary with time, as wobbling tape does?

    @classmethod
    def of(cls, takes: Takes, shifts: list[int]) -> Self:
        """Each wet is moved earlier by its shift. Of many takes, an even spread is kept."""
        room = MAX_SAMPLES // takes.out_channels
        usual = int(np.median([take.frames for take in takes.takes]))
        count = max(room // min(usual, 10 * takes.sample_rate), 2)
        judges = [n for n, take in enumerate(takes.takes) if take.only_judges]
        others = [n for n, take in enumerate(takes.takes) if not take.only_judges]
        judges = _spread(judges, max(count // 8, 1))
        chosen = [*_spread(others, count - len(judges)), *judges]
        frames = min(max(takes.takes[n].frames for n in chosen), room // len(chosen))
        rows = [_row(takes.takes[n], shifts[n], frames) for n in chosen]
        widths = takes.in_channels, takes.out_channels, 1, 1
        dry, wet, training, held_out = (
            torch.stack([torch.from_numpy(row[k]).expand(width, -1) for row in rows])
            for k, width in enumerate(widths)
        )
        return cls(
            dry,
            wet,
            training,
            training if takes.trains_on_all or not held_out.any() else held_out,
            takes.sample_rate,
            any(take.pair.time_varying for take in takes.takes),
        )

    def excerpt(self, seconds: float) -> Self:
        """The first rows, or the start of the first, with about this much playing to train on."""
        heard = (self.training * self.wet).square().mean(1)
        size = min(1024, heard.shape[-1])
        powers = F.avg_pool1d(heard, size, ceil_mode=True)
        played = (powers > 0.01 * powers.mean()).flatten().cumsum(0) * size
        blocks = int((played < seconds * self.sample_rate).sum()) + 1
        rows, frames = math.ceil(blocks / powers.shape[1]), blocks * size
        parts = (x[:rows, :, :frames] for x in (self.dry, self.wet, self.training, self.held_out))
        return type(self)(*(x.contiguous() for x in parts), self.sample_rate)  # type: ignore[call-arg, arg-type]

    def crops(
        self,
        sounds: Sequence[Tensor],
        count: int,
        lead_in: int,
        frames: int,
        random: np.random.Generator,
    ) -> list[Tensor]:
        """The same random stretches of each of ``sounds``, and a mask of the frames to train on."""
        length = self.dry.shape[-1]
        places = self._places[random.integers(len(self._places), size=count)].tolist()
        starts = [(row, min(max(t - frames // 2, 0), max(length - frames, 0))) for row, t in places]
        cuts = [
            torch.stack([F.pad(x[row], (lead_in - t, t + frames - length)) for row, t in starts])
            for x in (*sounds, self.training)
        ]
        cuts[-1][..., :lead_in] = 0
        return cuts

    @cached_property
    def _places(self) -> Tensor:
        return self.training[:, 0, ::256].nonzero() * torch.tensor([1, 256])

    def without(self, tail: Tensor) -> Self:
        return replace(self, wet=self.wet - tail)

    def wet_earlier(self, frames: float) -> Tensor:
        if frames not in self._shifted:
            self._shifted.clear()
            self._shifted[frames] = later(self.wet, -frames)
        return self._shifted[frames]

    @cached_property
    def _shifted(self) -> dict[float, Tensor]:
        return {}


def _spread(numbers: list[int], count: int) -> list[int]:
    places = np.linspace(0, len(numbers) - 1, min(count, len(numbers)))
    return [numbers[round(place)] for place in places]


def _row(take: Take, shift: int, frames: int) -> list[np.ndarray]:
    stop = min(max(take.held_out.stop, frames), take.frames)
    start = max(stop - frames, 0)
    first = start + min(round(LEAD_IN_S * take.pair.dry.sample_rate), frames // 3) if start else 0
    # The last few frames are left out, as a finer shift reads past them.
    first, last = max(first, -shift), min(stop, take.frames - shift) - 4 * LAGRANGE_TAPS
    masks = np.zeros((2, 1, frames), np.float32)
    for mask, parts in zip(masks, (take.training_parts(), [take.held_out]), strict=True):
        for part in parts:
            mask[:, max(part.start, first) - start : max(min(part.stop, last) - start, 0)] = 1
    wet = take.wet.cut_channels(start + shift, start + shift + frames)
    return [take.dry.cut_channels(start, start + frames), wet, *masks]


def delay_taps(frames: float, first: int) -> np.ndarray:
    """A fractional delay by Lagrange's polynomial, as the taps from lag ``first`` on."""
    lags = first + np.arange(LAGRANGE_TAPS)
    return np.array([np.prod([(frames - m) / (n - m) for m in lags if m != n]) for n in lags])


def later(x: Tensor, frames: float) -> Tensor:
    """``x`` delayed by any number of frames, or advanced."""
    if frames == round(frames):
        return F.pad(x, (round(frames), -round(frames)))
    first = math.floor(frames) - LAGRANGE_TAPS // 2 + 1
    y = torch.zeros_like(x)
    for lag, tap in enumerate(delay_taps(frames, first), first):
        y.add_(F.pad(x, (lag, -lag)), alpha=float(tap))
    return y


def best_gains(y: Tensor, wet: Tensor) -> Tensor:
    """For each channel of the wet, the gain (channels, 1) that brings ``y`` nearest to it."""
    return ((y * wet).sum((0, 2)) / ((y * y).sum((0, 2)) + 1e-30))[:, None]


def fft_size(frames: int) -> int:
    from scipy.fft import next_fast_len

    return int(next_fast_len(frames, real=True))


def arrivals(x: Tensor, y: Tensor, reach: int) -> np.ndarray:
    """How clearly ``y`` holds a copy of ``x`` at each lag from -reach to reach, in sigmas.

    Dividing their spectra gives every frequency a vote, and is not fooled by playing in tempo.
    """
    size = fft_size(x.shape[-1] + reach)
    above, below = (torch.fft.rfft(each.mean(1), size) for each in (y, x))
    cross = (above * below.conj()).sum(0)
    x_power, y_power = (torch.view_as_real(s).square().sum((0, 2)) for s in (below, above))
    x_colour, y_colour = (_smoothed(power) for power in (x_power, y_power))
    votes = cross * (x_colour / y_colour).sqrt() / (x_power + 0.3 * x_colour)
    lags = torch.fft.irfft(votes, size).roll(reach)[: 2 * reach + 1].numpy()
    return lags / (1.48 * np.median(np.abs(lags)) + 1e-30)


def _smoothed(power: Tensor) -> Tensor:
    width = max(len(power) // 500, 1)
    coarse = F.avg_pool1d(power[None, None], width, ceil_mode=True)
    return F.interpolate(coarse, len(power), mode="linear")[0, 0] + 1e-7 * coarse.max() + 1e-30


def lined_up(takes: Takes) -> tuple[Playing, list[int], int]:
    """The rows; the shift that each take got here; and the lag of the direct sound in them.

    A pair is aligned by its clearest arrival, which may be an echo or the start of a reverb. If
    the dry also arrives sooner, or most takes were left as recorded, that is undone.
    """
    given = [take.pair.record()["shift_samples"] for take in takes.takes]
    unsure = [take.pair.alignment.confidence < 0.5 for take in takes.takes]
    as_recorded = np.mean(np.equal(given, 0)) > 0.5
    shifts = [-n if doubt and as_recorded else 0 for n, doubt in zip(given, unsure, strict=True)]
    playing, near = Playing.of(takes, shifts), max(takes.sample_rate // 2000, 8)
    moved = 0 if takes.shifted_by_hand else int(np.median(given))
    reach = min(abs(moved) + takes.sample_rate // 4, 2 * takes.sample_rate, playing.dry.shape[-1])
    clarity = np.abs(arrivals(playing.dry, playing.wet, reach))
    if abs(moved) > near and (lag := _direct_sound(playing, clarity, moved)):
        shifts, clarity = [shift + lag for shift in shifts], np.roll(clarity, -lag)
        playing = Playing.of(takes, shifts)
    around = clarity[max(reach - near, 0) : reach + near + 1]
    is_clear = around.max() > CLEAR and not all(unsure)
    return playing, shifts, int(around.argmax()) - len(around) // 2 if is_clear else 0


def _direct_sound(playing: Playing, clarity: np.ndarray, moved: int) -> int:
    """The lag of a clear arrival where the files began, or between there and here. Else 0."""
    reach = len(clarity) // 2
    lags = np.arange(-reach, reach + 1)
    # Playing that repeats leaves ghosts of each arrival, which it also leaves against itself.
    ghosts = np.abs(arrivals(playing.dry, playing.dry, reach))
    is_clear = clarity > np.maximum(clarity.max() * (0.1 + 3 * ghosts / ghosts.max()), CLEAR)
    if is_clear[np.abs(lags + moved) <= 2].any():
        return -moved
    sooner = is_clear & (lags > -moved) & (lags < -playing.sample_rate // 80)
    return int(lags[np.argmax(clarity * sooner)]) if sooner.any() else 0
