"""A feedback delay network (Jot and Chaigne 1991), behind Schroeder's all-pass diffusers."""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.layers.biquad import biquad
from nafx_lab.layers.delay_lines import delay_lines
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs, db_to_gain

KNOBS = {
    "decay_s": Knob(0.1, 20, 1.5, log=True),
    "bass_decay": Knob(0.25, 4, 1, log=True),
    "treble_decay": Knob(0.1, 1, 0.5, log=True),
    "predelay_ms": Knob(0, 250, 10),
    "low_cut_hz": Knob(10, 2000, 20, log=True),
    "tone_hz": Knob(500, 20_000, 12_000, log=True),
    "mix": Knob(0, 1, 0.3),
}
WIDTH = {"width": Knob(0, 1, 1)}
MIDDLE_HZ, TREBLE_HZ = 1000, 6000
DIFFUSERS_S, DIFFUSION = (0.0031, 0.0047, 0.0083, 0.0127), 0.65
LINES_S = np.array([0.0233, 0.0293, 0.0359, 0.0431, 0.0509, 0.0599, 0.0701, 0.0811])
# A Hadamard matrix shares each line among all the others, and neither adds nor loses energy.
SCATTER = np.array([[(-1) ** (i & j).bit_count() for j in range(8)] for i in range(8)]) / 8**0.5
MID_AND_SIDE = np.array([[1, -1, 1, 1, -1, 1, -1, -1], [1, 1, -1, 1, 1, 1, -1, 1]])


class Reverb(WithKnobs):
    """A tail that starts after ``predelay_ms``, and at 1 kHz falls by 60 dB in ``decay_s``.

    It lasts ``bass_decay`` times as long below 150 Hz, and ``treble_decay`` times at 6 kHz. It
    hears the sound from ``low_cut_hz`` to ``tone_hz``. ``mix`` goes from only dry (0) to only tail
    (1). With ``stereo`` it gives two channels, which differ as far as the knob ``width`` says.

    >>> Reverb(decay_s=2.5, stereo=True, sample_rate=16_000)(torch.zeros(1, 1, 100)).shape
    torch.Size([1, 2, 100])
    """

    def __init__(self, *, stereo: bool = False, sample_rate: int, **knobs: float) -> None:
        super().__init__(KNOBS | WIDTH if stereo else KNOBS, knobs, sample_rate)
        self.stereo = stereo

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        knob = self.read(controls, **knobs)
        if self.stereo:
            mid, side = self.tail(x.mean(1, keepdim=True), knob).split(1, dim=1)
            side = knob.width * side
            tail = torch.cat([mid + side, mid - side], 1) / (1 + knob.width**2).sqrt()
        else:
            tail = torch.cat([self.tail(each, knob)[:, :1] for each in x.split(1, dim=1)], 1)
        return (1 - knob.mix) * x + knob.mix * tail

    def tail(self, x: Tensor, knob: Any) -> Tensor:
        """Two unlike tails for one channel, each with about the energy of the sound."""
        rate = self.sample_rate
        delay = partial(delay_lines, sample_rate=rate)
        x = biquad(biquad(x, "highpass1", rate, knob.low_cut_hz), "lowpass1", rate, knob.tone_hz)
        x = delay(x, knob.predelay_ms * (rate / 1000), max_frames=math.ceil(rate / 4))
        for length_s in DIFFUSERS_S:  # Each smears a click in time, and leaves the tone as it is.
            frames = round(length_s * rate)
            x = (1 - DIFFUSION**2) * delay(x, frames, DIFFUSION, max_frames=frames) - DIFFUSION * x

        lengths = x.new_tensor(np.round(LINES_S * rate))[:, None]
        # Every line loses the same number of dB a second, whatever its length.
        loss_db = 60 * lengths / rate / knob.decay_s
        feedback, speed = damping(loss_db, loss_db / knob.treble_decay, rate)
        bass = db_to_gain(-loss_db / knob.bass_decay) - feedback
        longest = round(LINES_S[-1] * rate)
        lines = delay(x, lengths, feedback, speed, bass, matrix=SCATTER, max_frames=longest)
        # A longer tail holds more energy. Scale it back, so that the decay keeps the level.
        level = ((1 - db_to_gain(-2 * loss_db).mean(1, keepdim=True)) / 8).sqrt()
        return level * (x + x.new_tensor(MID_AND_SIDE) @ (feedback * lines))


def damping(middle_db: Tensor, treble_db: Tensor, sample_rate: int) -> tuple[Tensor, Tensor]:
    """The gain and the one-pole speed that lose so many dB at ``MIDDLE_HZ`` and ``TREBLE_HZ``.

    Their loss of power is a straight line against sin²(π f / rate), so two points settle it.
    """
    near = math.sin(math.pi * min(MIDDLE_HZ / sample_rate, 0.1)) ** 2
    far = math.sin(math.pi * min(TREBLE_HZ / sample_rate, 0.5)) ** 2
    middle, treble = db_to_gain(2 * middle_db), db_to_gain(2 * treble_db.clamp(max=100))
    slope = ((treble - middle) / (far - near)).minimum((middle - middle.sqrt()) / near)
    at_zero = middle - slope * near  # The minimum keeps this above 1, so the tail always dies.
    return at_zero.rsqrt(), 2 / (1 + (1 + slope / at_zero).sqrt())
