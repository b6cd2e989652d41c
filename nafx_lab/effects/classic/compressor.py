"""A feed-forward compressor with a soft knee."""

from typing import ClassVar

from nafx_lab.effects.classic.base import ClassicEffect
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program

KNEE_DB = 6.0


class Compressor(ClassicEffect):
    """Turns loud moments down, so that the quiet ones come forward.

    Above ``threshold_db``, peaks grow by 1 dB for every ``ratio`` dB at the input. ``attack_ms``
    and ``release_ms`` are the time constants of the gain, and ``makeup_db`` restores the level.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Compressor(threshold_db=-36, ratio=8)(nafx.example("drums"))
    """

    KNOBS: ClassVar = {
        "threshold_db": Control("Threshold (dB)", -60, 0, -30),
        "ratio": Control("Ratio", 1, 20, 4),
        "attack_ms": Control("Attack (ms)", 0.1, 100, 3),
        "release_ms": Control("Release (ms)", 10, 1000, 80),
        "makeup_db": Control("Make-up (dB)", 0, 30, 8),
    }

    def lower(self, p: Program, x: Signal, controls: Signal) -> Signal:
        threshold_db, ratio, attack_ms, release_ms, makeup_db = self.knobs(p, controls)
        over_db = p.gain_to_db(p.activation(x, "abs")) - threshold_db
        # Within the knee, a parabola joins "do nothing" to the straight line above it.
        in_knee_db = p.clip(over_db + KNEE_DB / 2, 0, KNEE_DB)
        excess_db = in_knee_db * in_knee_db / (2 * KNEE_DB) + p.maximum(over_db - KNEE_DB / 2, 0)
        wanted_db = excess_db * (1 - 1 / ratio)
        # Hold the peaks first and smooth afterwards, or the gain would sag between wave crests.
        held_db = p.envelope(wanted_db, 0.0, release_ms / 1000)
        reduction_db = p.envelope(held_db, attack_ms / 1000, attack_ms / 1000)
        return x * p.db_to_gain(makeup_db - reduction_db)
