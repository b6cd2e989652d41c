"""An engineer's bench tests for any effect: what it makes of a steady tone, and its cost."""

import copy
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nafx_lab.audio.blocks import to_db
from nafx_lab.audio.clip import Audio
from nafx_lab.effects.effect import Effect, check_effect
from nafx_lab.errors import check_number
from nafx_lab.explore.responses import RECURRENT_RING_S

BLOCK = 512
TONE_FRAMES = 8192
MAP_TONE_HZ = 220.0
# The last frames are dropped, because an effect that resamples fades out there.
_SETTLED = slice(-TONE_FRAMES - 256, -256)


@dataclass(frozen=True)
class ToneTest:
    """A whole number of a sine's cycles, and what a settled effect makes of them.

    That number is odd and the length a power of two. So each harmonic falls on one bin of the
    spectrum, and no harmonic that folds back from above half the rate lands on another.
    """

    dry: np.ndarray
    wet: np.ndarray
    cycles: int
    sample_rate: int

    @property
    def frequencies_hz(self) -> np.ndarray:
        """The frequency of each bin."""
        return np.fft.rfftfreq(len(self.wet), 1 / self.sample_rate)

    @property
    def powers(self) -> np.ndarray:
        """The power in each bin, DC left out. A full-scale sine has 1."""
        wet = self.wet.astype(np.float64)
        return np.abs(np.fft.rfft(wet - wet.mean()) * 2 / len(wet)) ** 2

    @property
    def harmonic_bins(self) -> np.ndarray:
        """The bins of the tone and of its multiples."""
        return np.arange(self.cycles, len(self.wet) // 2 + 1, self.cycles)

    @property
    def distortion(self) -> float:
        """Total harmonic distortion: the overtones' amplitude over the fundamental's."""
        fundamental, *overtones = self.powers[self.harmonic_bins]
        return float(np.sqrt(sum(overtones) / fundamental)) if fundamental else float("nan")

    @property
    def aliasing_db(self) -> float:
        """All that is not a harmonic, relative to the harmonics."""
        powers = self.powers
        in_tune = powers[self.harmonic_bins].sum()
        out_of_tune = np.delete(powers, self.harmonic_bins).sum()
        return float(to_db(out_of_tune / in_tune)) if in_tune else math.nan


def tone_for(effect: Effect, frequency_hz: float = MAP_TONE_HZ, level_db: float = -12.0) -> Audio:
    """A sine, close to this frequency, that lasts until the effect's memory is full of it."""
    rate, memory = effect.sample_rate, effect.receptive_field
    settling = round(RECURRENT_RING_S * rate) if memory is None else memory
    phase = 2 * np.pi * _cycles(frequency_hz, rate) * np.arange(TONE_FRAMES) / TONE_FRAMES
    period = 10 ** (level_db / 20) * np.sin(phase)
    return Audio(np.resize(period, settling + TONE_FRAMES + 512), rate)


def distortion_db(answer: Audio) -> float:
    """The overtones in an effect's answer to ``tone_for``, in dB against the tone."""
    wet, rate = answer.samples[0, _SETTLED], answer.sample_rate
    return float(to_db(ToneTest(wet, wet, _cycles(MAP_TONE_HZ, rate), rate).distortion ** 2, -100))


def _cycles(frequency_hz: float, sample_rate: int) -> int:
    return 2 * int(frequency_hz * TONE_FRAMES / sample_rate / 2) + 1


def tone_test(
    effect: Effect,
    controls: Sequence[float] | None = None,
    *,
    frequency_hz: float = 220.0,
    level_db: float = -12.0,
) -> ToneTest:
    """Play a sine, close to this frequency, until the effect's memory is full of it."""
    rate = check_effect(effect).sample_rate
    check_number("frequency_hz", frequency_hz, rate / TONE_FRAMES, 0.49 * rate)
    check_number("level_db", level_db, -200, 60)
    tone = tone_for(effect, frequency_hz, level_db)
    effect = copy.copy(effect)
    effect.input_level_db = None  # A test bench may overdrive it on purpose, with no notice.
    dry, wet = (audio.samples[0, _SETTLED] for audio in (tone, effect(tone, controls)))
    return ToneTest(dry, wet, _cycles(frequency_hz, rate), rate)


def processor_load(effect: Effect, seconds: float = 0.02) -> float:
    """The share of one core that streaming the effect takes. Above 1 it cannot keep up."""
    stream = effect.stream()
    block = np.full((effect.in_channels, BLOCK), 0.1, np.float32)
    stream.process(block)
    quickest_s, deadline = math.inf, time.perf_counter() + seconds
    while (start := time.perf_counter()) < deadline or quickest_s == math.inf:
        stream.process(block)
        quickest_s = min(quickest_s, time.perf_counter() - start)
    return quickest_s * effect.sample_rate / BLOCK
