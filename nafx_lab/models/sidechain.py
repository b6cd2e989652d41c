"""A network for short effects, built like a compressor: a side chain sets a gain, a TCN colours.

A plain TCN has to discover how to measure loudness from single samples, and distorts while it
tries. Given the level at several speeds, a network learns a clean compressor in seconds.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.models.film import FiLM
from nafx_lab.models.layers import conv1d, tanh
from nafx_lab.models.network import Network, lower_conv
from nafx_lab.models.tcn import TCN

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

FOLLOWERS = 8
FASTEST_FRAMES = 20
# Training puts the playing at an RMS of 0.1. These map its log level to about -2 to 1.
LEVEL_FLOOR, LEVEL_SCALE, LEVEL_SHIFT = 1e-3, 0.5, 1.5


class SidechainNet(Network):
    """Envelope followers, two layers with FiLM that turn them into a gain, then a short TCN."""

    kind = "sidechain"

    def __init__(
        self,
        *,
        memory: int = 32_768,
        channels: int = 16,
        layers: int = 3,
        kernel_size: int = 9,
        dilation_growth: int = 6,
        n_controls: int = 2,
    ) -> None:
        super().__init__()
        self.memory = check_count("memory", memory, low=4 * FASTEST_FRAMES, high=2**25)
        self.colour = TCN(
            layers=layers,
            channels=channels,
            kernel_size=kernel_size,
            dilation_growth=dilation_growth,
            n_controls=n_controls,
        )
        self.config = {"memory": self.memory, **self.colour.config}
        self.n_controls = n_controls
        self.context = memory - 1 + self.colour.context
        self.hidden: Any = nn.ModuleList(nn.Conv1d(n, channels, 1) for n in (FOLLOWERS, channels))
        self.films: Any = nn.ModuleList(
            FiLM(n_controls, channels) for _ in self.hidden if n_controls
        )
        self.log_gain = nn.Conv1d(channels, 1, 1)
        self.time_constants = np.geomspace(FASTEST_FRAMES, memory / 4, FOLLOWERS)  # frames
        self.poles = 1 - 1 / (self.time_constants + 0.5)
        film: Any
        for film in self.films:
            film.scale_spread, film.shift_spread = 0.4, 0.3
        for block in self.colour.blocks:
            if block.film is not None:  # offsets as large as the paper's would be mostly DC
                block.film.scale_spread, block.film.shift_spread = 0.5, 0.02

    def envelopes(self, x: Tensor) -> Tensor:
        """One-pole averages of ``|x|`` over exactly the last ``memory`` frames, unpadded."""
        level = x.detach().abs().cpu().numpy().astype(np.float64)[:, 0]
        first, newer, older = (
            level[:, : self.memory],
            level[:, self.memory :],
            level[:, : -self.memory],
        )
        result = np.empty((len(level), newer.shape[1] + 1, FOLLOWERS), np.float32)
        for n, pole in enumerate(self.poles):
            reach = min(self.memory, int(20 * self.time_constants[n]))  # the rest is under 1e-8
            weights = np.exp(np.log(pole) * np.arange(reach - 1, -1, -1))
            start = (1 - pole) * np.einsum("ij,j->i", first[:, -reach:], weights)[:, None]
            # Taking out what is ``memory`` frames old gives the network a finite past.
            change = newer - pole**self.memory * older
            result[:, :1, n] = start
            result[:, 1:, n] = lfilter([1 - pole], [1, -pole], change, zi=pole * start)[0]
        return torch.from_numpy(result).to(x).mT

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        h = (self.envelopes(x) + LEVEL_FLOOR).log() * LEVEL_SCALE + LEVEL_SHIFT
        for n, conv in enumerate(self.hidden):
            if self.n_controls:
                h = tanh(self.films[n].after(conv, h, controls))
            else:
                h = tanh(conv1d(h, conv.weight, conv.bias))
        gain = conv1d(h, self.log_gain.weight, self.log_gain.bias).exp()
        return self.colour(gain * x[..., self.memory - 1 :], controls)

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        level = program.activation(x, "abs")
        change = level - program.delay(level, self.memory) * self.poles**self.memory
        times_s = self.time_constants / program.sample_rate
        envelopes = program.envelope(change, times_s, times_s)
        h = program.activation(envelopes + LEVEL_FLOOR, "log") * LEVEL_SCALE + LEVEL_SHIFT
        for n, conv in enumerate(self.hidden):
            h = lower_conv(program, h, conv)
            if self.n_controls:
                h = self.films[n].lower(program, h, controls)
            h = program.activation(h, "tanh")
        gain = program.activation(lower_conv(program, h, self.log_gain), "exp")
        return self.colour.lower(program, gain * x, controls)
