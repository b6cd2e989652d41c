"""Measuring an impulse response by least squares, and telling its tail from its echoes."""

from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.training.recipes.chain.board import Board, mean_in
from nafx_lab.training.recipes.chain.least_squares import Work
from nafx_lab.training.recipes.chain.playing import Playing, best_gains, fft_size

LONGEST_S = 3.0
DIRECT_S = 0.012  # What comes this soon belongs to the direct sound and its filters.
LATE_S = 0.06  # Filters have stopped ringing by then.
WHITENING_S = 0.003
CLEAN = 0.01  # of the wet's power


class Response(nn.Module):
    """Convolution with ``taps``, (channels, frames)."""

    def __init__(self, taps: Tensor, sample_rate: int) -> None:
        super().__init__()
        self.taps, self.sample_rate = nn.Parameter(taps.clone()), sample_rate

    def forward(self, x: Tensor) -> Tensor:
        return convolve(x, self.taps)


def describe(response: Response) -> str:
    length_s = response.taps.shape[-1] / response.sample_rate
    length = f"{length_s:.1f} s" if length_s >= 0.1 else f"{1000 * length_s:.0f} ms"
    return f"a measured response of {length}, where knobs did not reach"


def convolve(x: Tensor, taps: Tensor) -> Tensor:
    size = fft_size(x.shape[-1] + taps.shape[-1])
    return torch.fft.irfft(torch.fft.rfft(x, size) * torch.fft.rfft(taps, size), size)[
        ..., : x.shape[-1]
    ]


def longest(playing: Playing) -> int:
    """A response may have a quarter as many taps as there are frames to measure it from."""
    limits = (
        LONGEST_S * playing.sample_rate,
        playing.dry.shape[-1],
        float(playing.training.sum()) / 4,
    )
    return max(int(min(limits)), 1)


def measure(board: Board, playing: Playing, length: int, passes: tuple[int, ...]) -> Work[Tensor]:
    """The taps that turn the board's output into the wet. ``passes`` has the steps of each pass.

    Where the playing says little, a tap is drawn towards 0: in the first pass the more the later
    it is, and then also by how small its neighbours came out.
    """
    from scipy.signal import lfilter

    x, wet = board.signals(playing.dry)[-1], playing.wet_earlier(board.latency)
    # With the colour taken out of both, the treble counts too. It is put back at the end.
    filters = [_whitener(each, playing.sample_rate) for each in (x, wet)]
    x, wet = (convolve(y, y.new_tensor(f)) for y, f in zip((x, wet), filters, strict=True))
    taps = F.pad(best_gains(playing.training * x, wet), (0, length - 1))
    size = fft_size(x.shape[-1] + length)
    spectrum = torch.fft.rfft(x, size)

    def play(taps: Tensor) -> Tensor:
        return torch.fft.irfft(spectrum * torch.fft.rfft(taps, size), size)[..., : x.shape[-1]]

    def correlate(y: Tensor) -> Tensor:
        product = torch.fft.rfft(playing.training * y, size) * spectrum.conj()
        return torch.fft.irfft(product.sum(0), size)[:, :length]

    # The playing's own spectrum, as fine as the taps can resolve it, tells each step how far to go.
    own = torch.fft.irfft(torch.fft.rfft(playing.training * x, size).abs().square().sum(0), size)
    small = fft_size(2 * length)
    window = 1 - torch.arange(length) / length
    power = (2 * torch.fft.rfft(own[:, :length] * window, small).real - own[:, :1]).clamp(min=0)

    scale = wet.square().sum() / (x.square().expand_as(wet).sum() + 1e-30)
    age = torch.arange(length) / playing.sample_rate
    fading = 4 * (-4 * age).exp() / playing.sample_rate  # It adds up to 1.
    expected = scale * (fading + 1 / (1 + age / 0.001) ** 2 / 20)
    for n, steps in enumerate(passes):
        error = wet - play(taps)
        # At first, most of the error is not noise but the response that is still to be found.
        noise = mean_in(error.square(), playing.training) * (1 if n else 0.1)
        noise += 1e-7 * float(wet.square().mean())
        if n:  # Some of the first guess stays, or a tail that came out too short would shrink on.
            tail = tail_of(taps, playing.sample_rate).square().sum(1, keepdim=True)
            expected = _envelope(taps, playing.sample_rate) + 0.05 * tail * fading
        # With little noise it can let go further, which keeps the end of a tail at its level.
        is_clean = n > 0 and noise < CLEAN * float(wet.square().mean())
        pull = noise / (expected * (30 if is_clean else 1) + 1e-30)
        shrink = (1 + pull / (own[:, :1] + 1e-30)).rsqrt()
        floor = pull.clamp(max=own[:, :1]).median() + 1e-4 * own[:, :1] + 1e-30

        def scaled(slope: Tensor, shrink: Tensor = shrink, floor: Tensor = floor) -> Tensor:
            even = torch.fft.rfft(shrink * slope, small) / (power + floor)
            return shrink * torch.fft.irfft(even, small)[:, :length]

        taps = taps + (
            yield from _conjugate_gradients(
                lambda taps, pull=pull: correlate(play(taps)) + pull * taps,  # type: ignore[misc]
                correlate(error) - pull * taps,
                scaled,
                steps,
            )
        )
    return torch.tensor(lfilter(*filters, taps.double().numpy())).float()


def measure_short(board: Board, playing: Playing, length: int) -> Tensor:
    """So few taps have an exact answer. Faint noise in the sums keeps unheard bands in check."""
    from scipy.linalg import solve_toeplitz

    size = fft_size(playing.dry.shape[-1] + length)
    sounds = board.signals(playing.dry)[-1], playing.wet_earlier(board.latency)
    x, wet = torch.broadcast_tensors(
        *(torch.fft.rfft((playing.training * y).double(), size) for y in sounds)
    )
    own, cross = (torch.fft.irfft((y * x.conj()).sum(0), size)[:, :length] for y in (x, wet))
    own[:, 0] = own[:, 0] * (1 + 1e-6) + 1e-30
    return torch.tensor(np.array([*map(solve_toeplitz, own.numpy(), cross.numpy())])).float()


def _conjugate_gradients(
    times: Callable[[Tensor], Tensor],
    wanted: Tensor,
    scaled: Callable[[Tensor], Tensor],
    steps: int,
) -> Work[Tensor]:
    """Solve ``times(answer) = wanted``. ``scaled`` is a rough inverse of ``times``."""
    answer, way, before = torch.zeros_like(wanted), torch.zeros_like(wanted), 1.0
    for _ in range(steps):
        guess = scaled(wanted)
        if not (size := float((wanted * guess).sum())) > 0:
            break
        way, before = guess + size / before * way, size
        change = times(way)
        step = size / ((way * change).sum() + 1e-30)
        answer, wanted = answer + step * way, wanted - step * change
        yield
    return answer


def _whitener(x: Tensor, sample_rate: int) -> np.ndarray:
    """The taps of a filter that makes this sound's spectrum flat, by linear prediction."""
    from scipy.linalg import solve_toeplitz

    count = round(WHITENING_S * sample_rate) + 1
    size = fft_size(x.shape[-1] + count)
    power = torch.fft.rfft(x, size).abs().square().sum((0, 1))
    lags = torch.fft.irfft(power.double(), size)[:count].numpy()
    lags *= np.exp(-2 * np.linspace(0, 1, count) ** 2)  # This smooths over the notes' partials.
    lags[0] = lags[0] * (1 + 1e-5) + 1e-30
    return np.array([1, *-solve_toeplitz(lags[:-1], lags[1:])])


def _moving_mean(values: Tensor, width: int) -> Tensor:
    from scipy.ndimage import uniform_filter1d

    return torch.from_numpy(uniform_filter1d(values.double().numpy(), max(width, 1))).abs().float()


def _envelope(taps: Tensor, sample_rate: int) -> Tensor:
    """The power to expect of each tap: that of its surroundings, or its own if it stands out."""
    near = _moving_mean(taps.square(), sample_rate // 2000)
    around = _moving_mean(taps.square() * ~_peaks(taps, sample_rate), sample_rate // 25)
    return around + near * _peaks(taps, sample_rate)


def _peaks(taps: Tensor, sample_rate: int) -> Tensor:
    """Which taps belong to the direct sound, or to an echo that stands far above the tail."""
    power = taps.square().mean(0)
    around = _moving_mean(power.sqrt(), sample_rate // 25) ** 2
    stands_out = (power > 400 * around) & (power > 1e-4 * power.max())
    width = round(DIRECT_S * sample_rate)
    stands_out[: round(0.04 * sample_rate)] = False
    stands_out[0] = True
    return _moving_mean(stands_out.float(), width).roll(width // 3) > 0.5 / width


def tail_of(taps: Tensor, sample_rate: int, from_s: float = DIRECT_S) -> Tensor:
    """The diffuse part of a response."""
    tail = taps * ~_peaks(taps, sample_rate)
    tail[:, : round(from_s * sample_rate)] = 0
    return tail


def trimmed(taps: Tensor) -> Tensor:
    """Without the end that holds next to nothing."""
    to_come = taps.square().sum(0).flip(0).cumsum(0)
    return taps[:, : max(int((to_come > 1e-6 * to_come[-1]).sum()), 1)]
