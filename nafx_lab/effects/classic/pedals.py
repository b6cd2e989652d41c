"""Three ways to clip a guitar: filter, amplify, flatten the peaks, and filter again."""

import math
from typing import ClassVar

from nafx_lab.effects.classic.base import ClassicEffect
from nafx_lab.effects.classic.filters import bell, rc_highpass, rc_lowpass
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program

OVERSAMPLING = 8  # Clipping makes harmonics far above 20 kHz, which would fold back as noise.


def lopsided_clip(p: Program, x: Signal, bias: float) -> Signal:
    """tanh off its centre. One side flattens before the other, which adds even harmonics."""
    return p.activation(x + bias, "tanh") - math.tanh(bias)


class Pedal(ClassicEffect):
    """The frame of all three: a clipping circuit, then a tone filter and a level."""

    def clipper(self, p: Program, x: Signal, gain: Signal) -> Signal:
        raise NotImplementedError

    def lower(self, p: Program, x: Signal, controls: Signal) -> Signal:
        drive_db, tone_hz, level_db = self.knobs(p, controls)
        gain = p.db_to_gain(drive_db)
        clipped = p.oversample(x, OVERSAMPLING, lambda fast: self.clipper(p, fast, gain))
        clipped = p.biquad(clipped, rc_highpass(30, p.sample_rate))  # Clipping leaves some DC.
        return p.filter(clipped, "lowpass", tone_hz, 0.5) * p.db_to_gain(level_db)


class Overdrive(Pedal):
    """Warm, and quick to clean up: the middle is softly clipped, and the clean guitar is added.

    ``drive_db`` is the gain before the clipping, ``tone_hz`` a low-pass after it, and
    ``level_db`` the volume.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Overdrive(drive_db=30)(nafx.example("guitar"))
    """

    KNOBS: ClassVar = {
        "drive_db": Control("Drive (dB)", 0, 45, 22),
        "tone_hz": Control("Tone (Hz)", 800, 8000, 3200),
        "level_db": Control("Level (dB)", -30, 6, -8),
    }

    def clipper(self, p: Program, x: Signal, gain: Signal) -> Signal:
        middle = p.biquad(x, rc_highpass(720, p.sample_rate))  # The bass stays clean and tight.
        return x + 0.3 * p.activation(middle * gain / 0.3, "tanh")


class Distortion(Pedal):
    """Hard and bright: nearly square clipping of the whole signal, with the middle scooped.

    Its knobs are ``drive_db``, ``tone_hz`` and ``level_db``, as on ``Overdrive``.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Distortion(tone_hz=3000)(nafx.example("guitar"))
    """

    KNOBS: ClassVar = {
        "drive_db": Control("Drive (dB)", 0, 55, 34),
        "tone_hz": Control("Tone (Hz)", 800, 8000, 4500),
        "level_db": Control("Level (dB)", -30, 6, -9),
    }

    def clipper(self, p: Program, x: Signal, gain: Signal) -> Signal:
        rate = p.sample_rate
        loud = p.biquad(p.biquad(x, rc_highpass(200, rate)), rc_lowpass(5000, rate)) * gain / 0.3
        # v / (1 + v^4)^(1/4) is straight for longer than tanh, and then turns sharply.
        square = loud * loud
        clipped = loud / p.activation(p.activation(1 + square * square, "sqrt"), "sqrt")
        return 0.3 * p.biquad(clipped, bell(600, -5, 0.7, rate))


class Fuzz(Pedal):
    """Thick and ragged: two lopsided stages clip everything, bass included.

    Its knobs are ``drive_db``, ``tone_hz`` and ``level_db``, as on ``Overdrive``.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Fuzz(drive_db=45)(nafx.example("bass"))
    """

    KNOBS: ClassVar = {
        "drive_db": Control("Drive (dB)", 0, 55, 40),
        "tone_hz": Control("Tone (Hz)", 800, 8000, 3500),
        "level_db": Control("Level (dB)", -30, 6, -11),
    }

    def clipper(self, p: Program, x: Signal, gain: Signal) -> Signal:
        rate = p.sample_rate
        first = lopsided_clip(p, 8 * x, 0.8)
        # The capacitor between the stages charges on loud notes, which narrows the pulses.
        coupled = p.biquad(p.biquad(first, rc_highpass(60, rate)), rc_lowpass(6000, rate))
        return 0.3 * lopsided_clip(p, coupled * gain / 2, -0.5)
