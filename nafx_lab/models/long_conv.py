"""A network for reverbs and echoes: one long FFT convolution, then FiLM and a waveshaper."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.models.film import FiLM
from nafx_lab.models.layers import fft_convolve, tanh
from nafx_lab.models.network import Network, to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

BANDS = 8
STRETCHES = (0.36, 0.6, 1.0, 1.35, 1.8)  # the controls fade between these times the decay time
TONE_TAPS = 96
HEADROOM = 2.0  # where the waveshaper flattens out; training puts the playing at an RMS of 0.1
TAP_SCALE = 0.01  # a step of the optimiser moves each of the many free taps only a little


class LongConvNet(Network):
    """The kernel is octave bands of noise and free taps, each under its own decay.

    The controls stretch every decay, and drive the low, middle and high parts of the result
    into a soft clipper.
    """

    kind = "long_conv"
    noise: Tensor

    def __init__(self, *, memory: int = 88_200, n_controls: int = 2) -> None:
        super().__init__()
        self.memory = check_count("memory", memory, low=256, high=2**25)
        self.n_controls = check_count("n_controls", n_controls, low=0, high=256)
        self.config = {"memory": self.memory, "n_controls": self.n_controls}
        self.context = memory - 1 + TONE_TAPS - 1
        self.register_buffer("noise", 2 * torch.randint(2, (memory,), dtype=torch.int8) - 1)
        self.taps = nn.Parameter(torch.zeros(memory))
        self.direct = nn.Parameter(torch.zeros(1))
        self.band_log_gains = nn.Parameter(torch.zeros(BANDS))
        # Nepers over the whole kernel, for each band and then for the taps.
        self.log_decays = nn.Parameter(torch.full((BANDS + 1,), math.log(8.0)))
        self.tone = nn.Parameter(_three_way_split())
        self.mix = nn.Parameter(torch.ones(3))
        if n_controls:
            self.film = FiLM(n_controls, 3)
            self.film.scale_spread, self.film.shift_spread = 0.2, 0.1
            self.stretch = nn.Linear(n_controls, 1, bias=False)

    @cached_property
    def _bands(self) -> Tensor:
        """The noise in overlapping octaves up to half the sample rate. They sum to the noise."""
        spectrum = torch.fft.rfft(self.noise.float().cpu())
        octave = BANDS - 1 + torch.linspace(0, 1, len(spectrum)).log2()
        shares = (1 - (octave.clamp(min=0) - torch.arange(BANDS)[:, None]).abs()).clamp(min=0)
        return torch.fft.irfft(spectrum * shares, self.memory)

    def envelopes(self, stretch: float = 1.0) -> Tensor:
        """(bands + 1, memory). The last tenth fades out, so that no tail ends in a step."""
        time = torch.arange(self.memory, device=self.taps.device) / self.memory
        nepers = (-self.log_decays.exp()[:, None] / stretch * time).clamp(min=-40)
        return nepers.exp() * (10 * (1 - time)).clamp(max=1)

    def kernel(self, stretch: float = 1.0) -> Tensor:
        """The impulse response before the waveshaper, with every decay ``stretch`` times longer."""
        envelopes = self.envelopes(stretch)
        gains = self.band_log_gains.exp() / self.memory**0.5
        tail = gains @ (self._bands.to(envelopes) * envelopes[:-1])
        tail = tail + TAP_SCALE * self.taps * envelopes[-1]
        return torch.cat([tail[:1] + self.direct, tail[1:]])

    def shares(self, controls: Tensor) -> Tensor:
        """How much of each of ``STRETCHES`` is heard: (batch, stretches), summing to 1."""
        half = len(STRETCHES) // 2
        places = torch.arange(-half, half + 1, device=controls.device)
        return (1 - (self.stretch(controls).clamp(-half, half) - places).abs()).clamp(min=0)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        if controls is None or not self.n_controls:
            kernel = self.kernel()
        else:
            shares = self.shares(controls)
            used = [n for n in range(len(STRETCHES)) if shares[:, n].any()]
            kernels = torch.stack([self.kernel(STRETCHES[n]) for n in used])
            kernel = (shares[:, used] @ kernels)[:, None]
        parts = fft_convolve(fft_convolve(x, kernel), self.tone / HEADROOM)
        if self.n_controls:
            # Less the clipper's output in silence, so that no setting has DC at rest.
            rest = self.film.scale_and_shift(controls)[1].tanh()[..., None]
            shaped = tanh(self.film(parts, controls)) - rest
        else:
            shaped = tanh(parts)
        return (HEADROOM * self.mix[:, None] * shaped).sum(1, keepdim=True)

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        stretches = STRETCHES if self.n_controls else (1.0,)
        kernels = np.stack([to_numpy(self.kernel(stretch)) for stretch in stretches])
        y = program.long_conv(x, kernels[:, None])
        if controls is not None and self.n_controls:
            half = len(STRETCHES) // 2
            place = program.clip(program.mix(controls, to_numpy(self.stretch.weight)), -half, half)
            distances = program.activation(place - np.arange(-half, half + 1.0), "abs")
            y = program.mix(y * program.maximum(1 - distances, 0), np.ones((1, len(STRETCHES))))
        parts = program.conv(y, to_numpy(self.tone.flip(-1)[:, None] / HEADROOM))
        if controls is not None and self.n_controls:
            weight, bias = (to_numpy(p)[3:] for p in self.film.adaptor.parameters())
            rest = program.activation(program.mix(controls, weight) + bias, "tanh")
            shaped = program.activation(self.film.lower(program, parts, controls), "tanh") - rest
        else:
            shaped = program.activation(parts, "tanh")
        return program.mix(shaped, to_numpy(HEADROOM * self.mix[None]))

    def plane_weights(self) -> dict[str, Tensor]:
        return {**super().plane_weights(), "stretch.weight": self.stretch.weight}

    @torch.no_grad()
    def draw_plane(self, seed: int) -> None:
        super().draw_plane(seed)
        direction = torch.randn(self.n_controls, generator=torch.Generator().manual_seed(seed + 1))
        # Every plane reaches the shortest and the longest decay, at its corners.
        self.stretch.weight.copy_(direction / direction.abs().sum() * (len(STRETCHES) // 2) / 5)


def _three_way_split() -> Tensor:
    """Low, middle and high filters that add up to a plain wire."""
    time = torch.arange(TONE_TAPS)
    low, below_high = (torch.exp(-time / frames) for frames in (16.0, 3.0))
    low, below_high = low / low.sum(), below_high / below_high.sum()
    return torch.stack([low, below_high - low, (time == 0).float() - below_high])
