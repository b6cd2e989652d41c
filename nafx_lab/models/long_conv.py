"""A network for reverbs and echoes: one long FFT convolution, then FiLM and a waveshaper."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.layers import FiLM, fft_convolve
from nafx_lab.layers.filters import crossfaded_convolve
from nafx_lab.settings import checked_settings

BANDS = 8
STRETCHES = (0.36, 0.6, 1.0, 1.35, 1.8)  # the controls fade between these times the decay time
TONE_TAPS = 96
HEADROOM = 2.0  # where the waveshaper flattens out; training puts the playing at an RMS of 0.1
TAP_SCALE = 0.01  # a step of the optimiser moves each of the many free taps only a little


class LongConvNet(nn.Module):
    """The kernel is octave bands of noise and free taps, each under its own decay.

    The controls stretch every decay, and drive the low, middle and high parts of the result
    into a soft clipper.

    In stereo, each side has a kernel. Their noise is a mid and a side of equal decay, whose gains
    set the width of the tail. A stereo input adds two kernels for what crosses over. These hear
    only the difference of the sides, so what a narrow dry does not teach stays at zero.

    >>> LongConvNet(memory=1000)(torch.zeros(1, 1, 2000)).shape
    torch.Size([1, 1, 906])
    """

    states_shapes = offers_film = True
    noise: Tensor
    _split: tuple[Tensor, Tensor] | None = None  # a noise, and its bands

    @checked_settings(memory=range(256, 2**25 + 1))
    def __init__(
        self,
        *,
        memory: int = 88_200,
        n_controls: int = 2,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.in_channels = in_channels
        self.out_channels = check_count("out_channels", out_channels, in_channels, 2)
        # In stereo, weights get a leading axis: for the two sides, or for each path between them.
        sides, paths = ((2,), (2 * in_channels,)) if out_channels == 2 else ((), ())
        self.memory, self.n_controls = memory, n_controls
        self.context = memory - 1 + TONE_TAPS - 1
        self.register_buffer("noise", 2 * torch.randint(2, (*sides, memory), dtype=torch.int8) - 1)
        self.taps = nn.Parameter(torch.zeros(*paths, memory))
        self.direct = nn.Parameter(torch.zeros(*paths, 1))
        self.band_log_gains = nn.Parameter(torch.zeros(*sides, BANDS))
        if sides:  # From the noise's mid and side to left and right.
            self.spread = nn.Parameter(torch.tensor([[1.0, 1.0], [1.0, -1.0]]) / 2**0.5)
        # Nepers over the whole kernel, for each band and then for the taps.
        self.log_decays = nn.Parameter(torch.full((BANDS + 1,), math.log(8.0)))
        self.tone = nn.Parameter(_three_way_split())
        self.mix = nn.Parameter(torch.ones(3))
        if n_controls:
            self.film = FiLM(n_controls, 3)
            self.film.plane_depths = 0.2, 0.1
            self.stretch = nn.Linear(n_controls, 1, bias=False)
            self.other_plane_weights = {"stretch.weight": len(STRETCHES) // 2}  # and its reach

    def bands(self) -> Tensor:
        """The noise in overlapping octaves, (..., bands, memory). They sum to the noise."""
        noise = self.noise.cpu()
        if self._split is None or not torch.equal(self._split[0], noise):
            spectrum = torch.fft.rfft(noise.float())[..., None, :]
            octave = BANDS - 1 + torch.linspace(0, 1, spectrum.shape[-1]).log2()
            shares = (1 - (octave.clamp(min=0) - torch.arange(BANDS)[:, None]).abs()).clamp(min=0)
            self._split = noise.clone(), torch.fft.irfft(spectrum * shares, self.memory)
        return self._split[1].to(self.taps)

    def envelopes(self, stretch: float = 1.0) -> Tensor:
        """(bands + 1, memory). The last tenth fades out, so that no tail ends in a step."""
        time = torch.arange(self.memory, device=self.taps.device) / self.memory
        nepers = (-self.log_decays.exp()[:, None] / stretch * time).clamp(min=-40)
        return nepers.exp() * (10 * (1 - time)).clamp(max=1)

    def kernel(self, stretch: float = 1.0) -> Tensor:
        """The impulse response before the waveshaper, with every decay ``stretch`` times longer."""
        envelopes = self.envelopes(stretch)
        gains = self.band_log_gains.exp() / self.memory**0.5
        tail = (gains[..., None, :] @ (self.bands() * envelopes[:-1]))[..., 0, :]
        if self.out_channels == 2:
            tail = F.pad(self.spread @ tail, (0, 0, 0, len(self.taps) - 2))
        tail = tail + TAP_SCALE * self.taps * envelopes[-1]
        return torch.cat([tail[..., :1] + self.direct, tail[..., 1:]], dim=-1)

    def shares(self, controls: Tensor) -> Tensor:
        """How much of each of ``STRETCHES`` is heard: (batch, stretches), summing to 1."""
        half = len(STRETCHES) // 2
        places = torch.arange(-half, half + 1, device=controls.device)
        return (1 - (self.stretch(controls).clamp(-half, half) - places).abs()).clamp(min=0)

    def feeds(self, x: Tensor) -> Tensor:
        """What the kernels hear: mono, or else left, right, and their difference for each."""
        if self.in_channels == 1:
            return x
        side = (x[:, :1] - x[:, 1:]) / 2
        return torch.cat([x, side, side], dim=1)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        if controls is None:
            y = fft_convolve(self.feeds(x), self.kernel())
        else:
            kernels = torch.stack([self.kernel(stretch) for stretch in STRETCHES])
            y = crossfaded_convolve(self.feeds(x), kernels, self.shares(controls))
        if self.in_channels == 2:
            y = y[:, :2] + y[:, 2:]
        return torch.cat([self.shaped(side, controls) for side in y.split(1, dim=1)], dim=1)

    def shaped(self, y: Tensor, controls: Tensor | None) -> Tensor:  # (batch, 1, frames)
        parts = fft_convolve(y, self.tone / HEADROOM)  # (batch, 3, frames - context)
        if self.n_controls:
            # Less the clipper's output in silence, so that no setting has DC at rest.
            rest = self.film(y.new_zeros(()), controls).tanh()
            shaped = self.film(parts, controls).tanh() - rest
        else:
            shaped = parts.tanh()
        return (HEADROOM * self.mix[:, None] * shaped).sum(1, keepdim=True)


def _three_way_split() -> Tensor:
    """Low, middle and high filters that add up to a plain wire."""
    time = torch.arange(TONE_TAPS)
    low, below_high = (torch.exp(-time / frames) for frames in (16.0, 3.0))
    low, below_high = low / low.sum(), below_high / below_high.sum()
    return torch.stack([low, below_high - low, (time == 0).float() - below_high])
