"""A feed-forward compressor with a soft knee: ``layers.Compressor``, with a pedal's knobs."""

from functools import cache
from typing import ClassVar

from nafx_lab.effects.classic.base import ClassicEffect
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.tracing.trace import Trace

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
        threshold_db, ratio, *others = self.knobs(p, controls)
        knobs = p.concat(threshold_db, ratio, p.constant(KNEE_DB, controls.clock), *others)
        return _traced(self.sample_rate).lower(p, x, knobs)


@cache
def _traced(sample_rate: int) -> Trace:
    from nafx_lab import layers  # torch is slow to import
    from nafx_lab.tracing.tracer import record

    module = layers.Compressor(detector="gain", sample_rate=sample_rate)
    return record(lambda: module, "Compressor", 1, len(module.ranges), context=0)
