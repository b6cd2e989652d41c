"""A valve amplifier and its loudspeaker."""

from typing import ClassVar

import numpy as np

from nafx_lab.effects.classic import filters
from nafx_lab.effects.classic.base import ClassicEffect
from nafx_lab.effects.classic.pedals import OVERSAMPLING, lopsided_clip
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program


class Amplifier(ClassicEffect):
    """From clean to crunch: two preamplifier stages, tone controls, a power stage and a cabinet.

    ``drive_db`` is the gain into the first stage and ``level_db`` the volume. ``bass_db``,
    ``middle_db`` and ``treble_db`` act below 200 Hz, around 700 Hz and above 2.5 kHz.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Amplifier(drive_db=6, treble_db=4)(nafx.example("guitar"))
    """

    KNOBS: ClassVar = {
        "drive_db": Control("Drive (dB)", 0, 40, 20),
        "bass_db": Control("Bass (dB)", -12, 12, 0),
        "middle_db": Control("Middle (dB)", -12, 12, 0),
        "treble_db": Control("Treble (dB)", -12, 12, 0),
        "level_db": Control("Level (dB)", -30, 6, -9),
    }

    def lower(self, p: Program, x: Signal, controls: Signal) -> Signal:
        drive, bass, middle, treble, level = map(p.db_to_gain, self.knobs(p, controls))

        def valves(x: Signal) -> Signal:
            rate = p.sample_rate
            for gain, bias in ((drive, 0.3), (2.0, -0.4)):
                x = lopsided_clip(p, p.biquad(x, filters.rc_highpass(70, rate)) * gain, bias)
                x = p.biquad(x, filters.rc_lowpass(8000, rate))
            x = p.biquad(x, filters.rc_highpass(20, rate))
            x = x + (bass - 1) * p.biquad(x, filters.rc_lowpass(200, rate))
            x = x + (middle - 1) * p.biquad(x, filters.bandpass(700, 0.7, rate))
            x = x + (treble - 1) * p.biquad(x, filters.rc_highpass(2500, rate))
            # The supply sags under load and recovers slowly, so held chords swell back.
            supply = 1 / (1 + 0.4 * p.envelope(p.activation(x, "abs"), 0.01, 0.08))
            return 0.4 * supply * p.activation(x / supply, "tanh")

        return p.biquad(p.oversample(x, OVERSAMPLING, valves), cabinet(p.sample_rate)) * level


def cabinet(rate: float) -> np.ndarray:
    """A 12-inch speaker: a thump at 90 Hz, a dip, a peak at 2.4 kHz and little above 5 kHz."""
    return np.vstack(
        [
            filters.highpass(90, 1.2, rate),
            filters.bell(450, -4, 0.8, rate),
            filters.bell(2400, 5, 1.2, rate),
            filters.lowpass(4800, 1.1, rate),
            filters.lowpass(5500, 0.6, rate),
        ]
    )
