"""A network for short effects, built like a compressor: a side chain sets a gain, a TCN colours.

A plain TCN has to discover how to measure loudness from single samples, and distorts while it
tries. Given the level at several speeds, a network learns a clean compressor in seconds.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.layers import Envelope, FiLM
from nafx_lab.models.tcn import TCN
from nafx_lab.settings import checked_settings

FOLLOWERS = 8
FASTEST_FRAMES = 20
# Training puts the playing at an RMS of 0.1. These map its log level to about -2 to 1.
LEVEL_FLOOR, LEVEL_SCALE, LEVEL_SHIFT = 1e-3, 0.5, 1.5


class SidechainNet(nn.Module):
    """Envelope followers, two layers with FiLM that turn them into a gain, then a short TCN.

    With a stereo input, both sides follow one law, and ``link`` learns which level each obeys.

    >>> SidechainNet(memory=1000).context
    1343
    """

    states_shapes = offers_film = True

    @checked_settings()
    def __init__(
        self,
        *,
        memory: int = 32_768,
        channels: int = 16,
        layers: int = 3,
        kernel_size: int = 9,
        dilation_growth: int = 6,
        n_controls: int = 2,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.in_channels = in_channels
        self.out_channels = check_count("out_channels", out_channels, in_channels, 2)
        self.envelope = Envelope(np.geomspace(FASTEST_FRAMES, memory / 4, FOLLOWERS), memory)
        self.colour = TCN(
            layers=layers,
            channels=channels,
            kernel_size=kernel_size,
            dilation_growth=dilation_growth,
            n_controls=n_controls,
            in_channels=in_channels,
            out_channels=out_channels,
        )
        self.hidden: Any = nn.ModuleList(nn.Conv1d(n, channels, 1) for n in (FOLLOWERS, channels))
        self.films: Any = nn.ModuleList(FiLM(n_controls, channels) for _ in range(2) if n_controls)
        self.log_gain = nn.Conv1d(channels, 1, 1)
        if in_channels == 2:
            self.link = nn.Parameter(torch.zeros(3, FOLLOWERS, 1))
        self.n_controls, self.context = n_controls, memory - 1 + self.colour.context
        film: Any
        for film in self.films:
            film.plane_depths = 0.4, 0.3
        for block in self.colour.blocks if n_controls else ():
            block.film.plane_depths = 0.5, 0.02  # shifts as large as the paper's would be mostly DC

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        gain = torch.cat([self.gain(level, controls) for level in self.levels(x)], dim=1)
        return self.colour(gain * x[..., -gain.shape[-1] :], controls)

    def levels(self, x: Tensor) -> list[Tensor]:
        """For each side, a mix of its own level, the other side's and the louder one's."""
        if self.in_channels == 1:
            return [self.envelope(x)]
        left, right = x.abs().split(1, dim=1)
        left, right, louder = map(self.envelope, (left, right, torch.maximum(left, right)))
        own, other, both = self.link.softmax(dim=0)
        return [own * a + other * b + both * louder for a, b in ((left, right), (right, left))]

    def gain(self, level: Tensor, controls: Tensor | None) -> Tensor:
        h = (level + LEVEL_FLOOR).log() * LEVEL_SCALE + LEVEL_SHIFT
        for n, layer in enumerate(self.hidden):
            h = (self.films[n](layer(h), controls) if self.films else layer(h)).tanh()
        return self.log_gain(h).exp()  # (batch, 1, frames - memory + 1)
