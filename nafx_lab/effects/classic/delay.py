"""An echo in the manner of a bucket-brigade pedal."""

from typing import ClassVar

import numpy as np

from nafx_lab.effects.classic.base import ClassicEffect, blend
from nafx_lab.effects.classic.filters import lowpass, rc_highpass
from nafx_lab.effects.effect import Control
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program

SLEW_S = 0.08  # Turning the time knob bends the pitch of the echoes, as a moving clock does.


class Delay(ClassicEffect):
    """Echoes ``time_ms`` apart, each darker, thinner and ``feedback`` times the one before.

    ``mix`` goes from only dry (0) to only echoes (1). Loud echoes saturate and never run away.

    >>> import nafx_lab as nafx
    >>> wet = nafx.classic.Delay(time_ms=110, feedback=0.2)(nafx.example("guitar"), tail=True)
    """

    KNOBS: ClassVar = {
        "time_ms": Control("Time (ms)", 20, 1000, 326),
        "feedback": Control("Feedback", 0, 0.95, 0.35),
        "mix": Control("Mix", 0, 1, 0.25),
    }

    def lower(self, p: Program, x: Signal, controls: Signal) -> Signal:
        time_ms, feedback, mix = self.knobs(p, controls)
        rate = p.sample_rate
        echoes = p.feedback_delay(
            x,
            p.envelope(time_ms, SLEW_S, SLEW_S) * (rate / 1000),
            feedback,
            max_frames=round(self.KNOBS["time_ms"].high * rate / 1000),
            sos=np.vstack([lowpass(3200, 0.7, rate), rc_highpass(90, rate)]),
            ceiling=0.7,
        )
        return blend(p, x, echoes, mix)
