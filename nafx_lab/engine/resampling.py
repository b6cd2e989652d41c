"""The low-pass filters behind changes of sample rate, cut into one row for each phase."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

HALF_WIDTH = 32  # Frames, at the lower rate, to either side of the centre.
CUTOFF = 0.48  # Of the lower rate: at 44.1 kHz, flat to 19 kHz with no aliases below 21 kHz.
KAISER_BETA = 9.0  # About 90 dB of rejection.


def half_width(ratio: Fraction) -> float:
    """Input frames that the filter reaches to either side when the rate grows by ``ratio``."""
    return HALF_WIDTH / min(1.0, float(ratio))


def linear_phase(ratio: Fraction, delay: float | None = None) -> tuple[np.ndarray, float]:
    """A windowed sinc as [phases, taps], and its delay in input frames (at least its half)."""
    half = half_width(ratio)
    delay = half if delay is None else delay
    ages = (
        np.arange(math.ceil(delay + half)) + np.arange(ratio.numerator)[:, None] / ratio.numerator
    )
    inside = np.clip(1 - ((ages - delay) / half) ** 2, 0, None)
    window = np.i0(KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    phases = np.sinc(2 * CUTOFF * (ages - delay) * HALF_WIDTH / half) * window
    return phases / phases.sum(axis=1, keepdims=True), delay


def minimum_phase(factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The filters up to ``factor`` times the rate and down again, each as early as can be."""
    length = 32 * factor
    times = (np.arange(length) - (length - 1) / 2) / factor
    symmetric = np.sinc(2 * 0.47 * times) * np.kaiser(length, 8.0)
    # Folding the cepstrum onto positive times keeps the magnitude and removes the delay.
    size = 256 * length
    cepstrum = np.fft.irfft(np.log(np.abs(np.fft.rfft(symmetric, size)) + 1e-7))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    early = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:length]
    early /= early.sum()
    return factor * early.reshape(-1, factor).T, early[None]
