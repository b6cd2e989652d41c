"""The fixed filters of the classic effects, as second-order sections for ``Program.biquad``."""

import numpy as np


def section(above: list[float], below: list[float], corner_hz: float, rate: float) -> np.ndarray:
    """A ratio of polynomials in s (highest power first, corner at s = j), made digital."""
    k = 1 / np.tan(np.pi * corner_hz / rate)
    # The bilinear transform puts k (1 - 1/z) / (1 + 1/z) in place of s.
    first_order = [[k, -k, 0], [1, 1, 0]]
    second_order = [[k * k, -2 * k * k, k * k], [k, 0, -k], [1, 2, 1]]
    b, a = np.array([above, below]) @ np.array(first_order if len(below) == 2 else second_order)
    return np.concatenate([b, a])[None] / a[0]


def rc_lowpass(corner_hz: float, rate: float) -> np.ndarray:
    """A resistor and a capacitor: 6 dB less for each octave above the corner."""
    return section([0, 1], [1, 1], corner_hz, rate)


def rc_highpass(corner_hz: float, rate: float) -> np.ndarray:
    """A coupling capacitor: no DC, and 6 dB less for each octave below the corner."""
    return section([1, 0], [1, 1], corner_hz, rate)


def high_shelf(corner_hz: float, gain_db: float, rate: float) -> np.ndarray:
    return section([10 ** (gain_db / 20), 1], [1, 1], corner_hz, rate)


def lowpass(corner_hz: float, q: float, rate: float) -> np.ndarray:
    return section([0, 0, 1], [1, 1 / q, 1], corner_hz, rate)


def highpass(corner_hz: float, q: float, rate: float) -> np.ndarray:
    return section([1, 0, 0], [1, 1 / q, 1], corner_hz, rate)


def bandpass(centre_hz: float, q: float, rate: float) -> np.ndarray:
    return section([0, 1 / q, 0], [1, 1 / q, 1], centre_hz, rate)


def bell(centre_hz: float, gain_db: float, q: float, rate: float) -> np.ndarray:
    root = 10 ** (gain_db / 40)
    return section([1, root / q, 1], [1, 1 / (root * q), 1], centre_hz, rate)
