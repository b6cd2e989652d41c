"""A hall made of a feedback delay network."""

from typing import ClassVar

import numpy as np

from nafx_lab.effects.classic.base import ClassicEffect, blend
from nafx_lab.effects.classic.filters import high_shelf, rc_highpass
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program

# Primes, so that the echoes of different lines seldom coincide: 23 to 102 ms at 44.1 kHz.
LINE_FRAMES = np.array(
    [1009, 1123, 1237, 1367, 1511, 1663, 1831, 2027, 2237, 2467, 2729, 3011, 3323, 3671, 4051, 4481]
)
LINES = len(LINE_FRAMES)
DIFFUSION_S = (0.005, 0.012, 0.028)
# A Hadamard matrix shares each line among all the others, and neither adds nor loses energy.
SCATTER = np.array([[(-1) ** (i & j).bit_count() for j in range(LINES)] for i in range(LINES)]) / 4


class Reverb(ClassicEffect):
    """A hall whose tail falls by 60 dB in ``decay_s``, and sooner in the treble.

    It starts ``predelay_ms`` after the dry sound and is low-passed at ``tone_hz``. ``mix`` goes
    from only dry (0) to only hall (1).

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Reverb(decay_s=3.0)(nafx.example("piano"), tail=True)
    """

    KNOBS: ClassVar = {
        "decay_s": Control("Decay (s)", 0.3, 8, 1.6),
        "predelay_ms": Control("Pre-delay (ms)", 1, 100, 12),
        "tone_hz": Control("Tone (Hz)", 1000, 12_000, 7000),
        "mix": Control("Mix", 0, 1, 0.3),
    }

    def lower(self, p: Program, x: Signal, controls: Signal) -> Signal:
        decay_s, predelay_ms, tone_hz, mix = self.knobs(p, controls)
        rate = p.sample_rate
        sent = p.filter(p.biquad(x, rc_highpass(80, rate)), "lowpass", tone_hz)
        longest = round(self.KNOBS["predelay_ms"].high * rate / 1000)
        sent = p.feedback_delay(sent, predelay_ms * (rate / 1000), 0.0, max_frames=longest)
        early = diffuse(p, p.mix(sent, np.full((LINES, 1), LINES**-0.5)))

        frames = np.round(LINE_FRAMES * rate / 44_100)
        # Every line loses the same number of decibels a second, whatever its length.
        feedback = p.db_to_gain(p.constant(-60 * frames / rate) / decay_s)
        air = high_shelf(5000, -2.5, rate)
        late = p.feedback_delay(early, frames, feedback, sos=air, matrix=SCATTER)
        # A longer tail holds more energy: scale it back, so that the decay knob keeps the level.
        keep_level = p.activation(1 - feedback * feedback, "sqrt")
        hall = p.mix((early + feedback * late) * keep_level, np.ones((1, LINES)))
        return blend(p, x, hall, mix)


def diffuse(p: Program, x: Signal) -> Signal:
    """Smear a click into thousands, so that the tail is smooth from its start."""
    shuffled = (7 * np.arange(LINES) + 3) % LINES
    uneven = (np.arange(LINES) + np.arange(LINES) * 0.618 % 1) / LINES
    signs = np.where(np.arange(LINES) % 3, 1, -1)
    for length_s in DIFFUSION_S:
        delays = np.round(uneven * length_s * p.sample_rate).astype(int)
        lines = [p.delay(line, int(n)) for line, n in zip(p.split(x), delays, strict=True)]
        x = p.mix(p.concat(*lines), SCATTER[shuffled] * signs)
    return x
