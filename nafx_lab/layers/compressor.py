"""A feed-forward compressor (Giannoulis, Massberg and Reiss 2012)."""

from typing import Any

from torch import Tensor

from nafx_lab.errors import check_choice
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs, db_to_gain
from nafx_lab.layers.smoother import TIMES, smooth

KNOBS = {
    "threshold_db": Knob(-80, 12, -24),
    "ratio": Knob(1, 30, 4, log=True),
    "knee_db": Knob(0, 36, 6),
    **TIMES,
    "makeup_db": Knob(-24, 40, 0),
}
DETECTORS = ("peak", "rms", "gain")


class Compressor(WithKnobs):
    """Above ``threshold_db``, the level grows by 1 dB for every ``ratio`` dB at the input.

    ``knee_db`` rounds that corner, and ``makeup_db`` is a gain after it. The ``detector`` says
    what ``attack_ms`` and ``release_ms`` smooth: the "peak" level, the "rms" level, or the "gain"
    itself. If ``linked``, the louder side turns both sides down.

    >>> import torch
    >>> compressor = Compressor(threshold_db=-20, ratio=4, sample_rate=8000)
    >>> round(compressor.gain_db(torch.ones(1, 1, 4000))[0, 0, -1].item(), 2)  # 20 dB over
    -15.0
    """

    def __init__(
        self, *, detector: str = "peak", linked: bool = False, sample_rate: int, **knobs: float
    ) -> None:
        check_choice("detector", detector, DETECTORS)
        super().__init__(KNOBS, knobs, sample_rate)
        self.detector, self.linked = detector, linked

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        return x * db_to_gain(self.gain_db(x, controls, **knobs))

    def gain_db(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        """The gain at every frame."""
        knob, rate = self.read(controls, **knobs), self.sample_rate
        level = x.abs().amax(1, keepdim=True) if self.linked else x.abs()
        if self.detector == "peak":
            level = smooth(level, knob.attack_ms, knob.release_ms, rate)
        elif self.detector == "rms":
            level = (smooth(level * level, knob.attack_ms, knob.release_ms, rate) + 1e-12).sqrt()
        cut_db = reduction_db(20 * level.clamp(min=1e-6).log10(), knob)
        if self.detector == "gain":
            # Hold the peaks first and smooth afterwards, or the gain would sag between crests.
            cut_db = smooth(cut_db, 0 * knob.attack_ms, knob.release_ms, rate)
            cut_db = smooth(cut_db, knob.attack_ms, knob.attack_ms, rate)
        return knob.makeup_db - cut_db


def reduction_db(level_db: Tensor, knob: Any) -> Tensor:
    """How far a steady level is turned down. In the knee, a parabola joins two straight lines."""
    into_knee_db = (level_db - (knob.threshold_db - knob.knee_db / 2)).relu()
    bent_db = into_knee_db.minimum(knob.knee_db)
    over_db = bent_db * bent_db / (2 * knob.knee_db + 1e-9) + (into_knee_db - bent_db)
    return over_db * (1 - 1 / knob.ratio)
