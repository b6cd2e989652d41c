"""Dither: a little noise, added before rounding, that turns distortion into a steady hiss.

The noise at a sample is a hash of the seed, the channel and the sample's number, and all sums
are in integers. So it is the same however the audio is split, in NumPy, the browser and C.
"""

from functools import cache

import numpy as np

from nafx_lab.audio.blocks import BLOCK
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.errors import check_choice, check_count

FRACTION_BITS = 18  # Signal and noise meet in units of 2**-18 of a step.
CUTOFF_HZ = 17_000.0
TAP_COUNT = 20
WHITE_PEAK = 256


def hash32(h: np.ndarray) -> np.ndarray:
    """Scramble 32-bit numbers, so that neighbours have nothing in common."""
    h = (h ^ (h >> 16)) * np.uint32(0x7FEB352D)
    h = (h ^ (h >> 15)) * np.uint32(0x846CA68B)
    return h ^ (h >> 16)


def channel_keys(seed: int, channels: int) -> np.ndarray:
    return hash32((seed * 0x9E3779B9 % 2**32 + 1 + np.arange(channels)).astype(np.uint32))


@cache
def high_pass_taps(sample_rate: int) -> tuple[int, ...]:
    """The paper's shaping: noise of ±2 steps through a second-order Butterworth at 17 kHz.

    Its response has died away after 20 samples, so those stand in for the filter. Below
    44.1 kHz the cutoff moves down with the rate.
    """
    from scipy.signal import butter, lfilter, unit_impulse

    filters = butter(2, CUTOFF_HZ, "highpass", fs=max(sample_rate, 44_100))
    response = lfilter(*filters, unit_impulse(TAP_COUNT))
    return tuple(round(tap * 2 * 2**FRACTION_BITS / WHITE_PEAK) for tap in response)


def dither_noise(
    taps: tuple[int, ...], channels: int, seed: int, start: int, frames: int
) -> np.ndarray:
    """Filtered triangular noise (channels, frames) from sample ``start``, in 2**-18 steps."""
    noise = np.zeros((channels, frames), np.int32)
    if taps:
        numbers = np.arange(start - len(taps), start + frames).astype(np.uint32)
        bits = hash32(hash32(numbers) ^ channel_keys(seed, channels)[:, None])
        # The sum of two dice is triangular.
        white = ((bits & 255) + (bits >> 8 & 255)).astype(np.int32) - 255
        for delay, tap in enumerate(taps):
            noise += tap * white[:, len(taps) - delay :][:, :frames]
    return noise


def quantise(audio: AudioLike, bits: int = 8, *, dither: str | None = None, seed: int = 0) -> Audio:
    """Round audio to ``bits`` bits, and return it at its own level.

    ``dither`` is None, ``"white"`` (triangular, ±1 step) or ``"high-passed"`` (the paper's).

    >>> import nafx_lab as nafx
    >>> np.unique(quantise(nafx.signals.sine(level_db=0), bits=2).samples).tolist()
    [-1.0, -0.5, 0.0, 0.5]
    """
    audio = as_audio(audio)
    check_choice("dither", dither, (None, "white", "high-passed"))
    check_count("seed", seed, low=0)
    steps = 2 ** (check_count("bits", bits, high=24) - 1)
    taps: tuple[int, ...] = ()
    if dither is not None:
        white = (2**FRACTION_BITS // WHITE_PEAK,)
        taps = white if dither == "white" else high_pass_taps(audio.sample_rate)
    result = np.empty_like(audio.samples)
    for start in range(0, audio.n_frames, BLOCK):
        x = audio.samples[:, start : start + BLOCK].astype(np.float64) * steps
        x += dither_noise(taps, len(x), seed, start, x.shape[1]) / 2**FRACTION_BITS
        result[:, start : start + BLOCK] = np.floor(x + 0.5).clip(-steps, steps - 1) / steps
    return audio.with_samples(result)
