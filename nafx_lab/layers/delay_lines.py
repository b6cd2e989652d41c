"""Delay lines that feed each other: one makes an echo, and eight make a reverb."""

import math

import numpy as np
from torch import Tensor

from nafx_lab.layers.filters import one_operation
from nafx_lab.layers.knobs import Setting

BASS_HZ = 150.0
ALONE = np.ones((1, 1))


def delay_lines(
    x: Tensor,
    frames: Setting,
    feedback: Setting = 0.0,
    speed: Setting = 1.0,
    bass: Setting = 0.0,
    *,
    matrix: np.ndarray = ALONE,
    max_frames: int,
    sample_rate: int,
) -> Tensor:
    """What comes out of each line. All arguments broadcast to (..., lines, time). At each frame::

    echo = line[t - frames]                      at least 2, and read between frames by a cubic
    y += speed * (echo - y)                      a low-pass, which a speed of 1 leaves open
    low += bass_speed * (y - low)                what lies below BASS_HZ
    line[t] = x + matrix @ (feedback * y + bass * low)
    """
    bass_speed = 1 - math.exp(-2 * math.pi * BASS_HZ / sample_rate)
    return circulate(x, frames, feedback, speed, bass, matrix, bass_speed, max_frames)


@one_operation
def circulate(
    x: Tensor,
    frames: Setting,
    feedback: Setting,
    speed: Setting,
    bass: Setting,
    matrix: np.ndarray,
    bass_speed: float,
    max_frames: int,
) -> Tensor:
    from nafx_lab.fast import recursions  # numba is slow to import

    return recursions.circulate(x, (frames, feedback, speed, bass), matrix, bass_speed)
