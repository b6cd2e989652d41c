"""A feedback delay."""

import math

import numpy as np
from torch import Tensor

from nafx_lab.errors import check_number
from nafx_lab.layers.delay_lines import delay_lines
from nafx_lab.layers.knobs import Knob, Setting, WithKnobs

OPEN_HZ = 20_000
CROSSED = np.array([[0.0, 1.0], [1.0, 0.0]])


class Echo(WithKnobs):
    """Echoes ``time_ms`` apart, each ``feedback`` times the last and duller above ``tone_hz``.

    ``mix`` goes from only dry (0) to only echoes (1). With ``ping_pong`` they come from the left
    and the right in turn. Gradient descent finds a time only from a fraction of a ms away.

    >>> import torch
    >>> echo = Echo(time_ms=2, feedback=0.5, mix=0.5, sample_rate=1000)
    >>> echo(torch.eye(5)[None, :1]).abs().round(decimals=3).tolist()
    [[[0.5, 0.0, 0.5, 0.0, 0.25]]]
    """

    def __init__(
        self, *, ping_pong: bool = False, max_ms: float = 2000, sample_rate: int, **knobs: float
    ) -> None:
        max_ms = check_number("max_ms", max_ms, 2, 10_000)
        ranges = {
            "time_ms": Knob(1, max_ms, min(300, max_ms)),
            "feedback": Knob(0, 0.98, 0.3),
            "tone_hz": Knob(200, OPEN_HZ, OPEN_HZ, log=True),
            "mix": Knob(0, 1, 0.3),
        }
        super().__init__(ranges, knobs, sample_rate)
        self.ping_pong, self.max_ms = ping_pong, max_ms

    def forward(self, x: Tensor, controls: Tensor | None = None, **knobs: Setting) -> Tensor:
        knob, rate = self.read(controls, **knobs), self.sample_rate
        # A one-pole low-pass, which fades out of the way at the top of its knob.
        pole = (-2 * math.pi / rate * knob.tone_hz).exp() * (1 - (knob.tone_hz / OPEN_HZ) ** 4)
        sent = x.mean(1, keepdim=True) * x.new_tensor([[1.0], [0.0]]) if self.ping_pong else x
        echoes = delay_lines(
            sent,
            knob.time_ms * (rate / 1000),
            knob.feedback,
            speed=1 - pole,
            matrix=CROSSED if self.ping_pong else np.eye(x.shape[1]),
            max_frames=math.ceil(self.max_ms * rate / 1000),
            sample_rate=rate,
        )
        return (1 - knob.mix) * x + knob.mix * echoes
