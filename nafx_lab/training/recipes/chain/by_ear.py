"""Where no waveform will match, as with wobbling tape or a moving reverb, match the spectrogram.

Least squares turns down whatever it cannot predict, which leaves the sound dull and dry. The
spectral loss does not hear phase, so gradient descent on it brings those parts back.
"""

from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils import parametrize

from nafx_lab.fast.stft_loss import FFT_SIZES, crop_loss
from nafx_lab.training.recipes.chain.board import Board, mean_in
from nafx_lab.training.recipes.chain.least_squares import LEVELS, Work
from nafx_lab.training.recipes.chain.playing import Playing, fft_size
from nafx_lab.training.recipes.chain.response import Response

RMS = 0.05  # The loss hears the wet at this level.
LEAD_IN_S, CROP_S = 1.0, 1.5
KNOB_RATE, GAIN_RATE = 0.012, 0.04
BANDS, AGES = 20, 12


def spectral_loss(y: Tensor, wet: Tensor, mask: Tensor, wet_rms: float) -> Tensor:
    """Over the stretch in which ``mask`` is ever 1."""
    rows, _, frames = mask.nonzero(as_tuple=True)
    if not len(rows):
        return 0 * y.sum()
    first, last = int(frames.min()), int(frames.max())
    padding = (0, max(FFT_SIZES[-1] - (last - first), 0))
    y, wet = (
        F.pad((x * mask)[rows.unique(), :, first:last], padding) * (RMS / wet_rms)
        for x in (y.expand_as(wet), wet)
    )
    return crop_loss(y, wet, RMS)


def held_out_loss(board: Board, playing: Playing) -> float:
    wet = playing.wet_earlier(board.latency)
    return float(spectral_loss(board(playing.dry), wet, playing.held_out, wet_rms(playing)))


def at_level_of(board: Board, other: Board | None, playing: Playing) -> Board:
    """The board, with gains that make it as loud as the ``other``, or else as the wet."""
    sounds = board.signals(playing.dry)[-1], other(playing.dry) if other else playing.wet
    own, wanted = ((x * playing.training).norm(dim=(0, 2))[:, None] for x in sounds)
    board.gains = wanted / (own + 1e-30) * board.gains.sign()
    return board


def wet_rms(playing: Playing) -> float:
    return mean_in(playing.wet.square(), playing.training) ** 0.5 + 1e-20


class Shaping(nn.Module):
    """Scales a response by a few gains, spread over its frequencies and its age."""

    def __init__(self, taps: Tensor, sample_rate: int) -> None:
        super().__init__()
        length, size = taps.shape[-1], fft_size(taps.shape[-1] + 2048)
        octaves = (torch.fft.rfftfreq(size, 1 / sample_rate) + 150).log2()
        bands = torch.fft.irfft(torch.fft.rfft(taps, size)[:, None] * _hats(octaves, BANDS), size)
        self.bands = bands[..., :length].contiguous()  # (channels, BANDS, taps)
        self.ages = _hats((torch.arange(length) + 0.002 * sample_rate).log(), AGES)
        self.log_gains = nn.Parameter(torch.zeros(len(taps), BANDS, AGES))

    def forward(self, taps: Tensor) -> Tensor:
        return ((self.log_gains.exp().mT @ self.bands) * self.ages).sum(1)


def _hats(axis: Tensor, count: int) -> Tensor:
    """Triangles along ``axis`` that add up to 1."""
    place = (axis - axis[0]) / (axis[-1] - axis[0] + 1e-9) * (count - 1)
    return (1 - (place - torch.arange(count)[:, None]).abs()).clamp(min=0)


def tune(
    board: Board, playing: Playing, steps: int, seed: int, spent: Callable[[], float]
) -> Work[Board]:
    """A copy of the board after these steps, or fewer if the share of time ``spent`` reaches 1."""
    board, rate = board.edited(0, 0), playing.sample_rate
    responses = [stage for stage in board.stages if isinstance(stage, Response)]
    for stage in responses:
        parametrize.register_parametrization(stage, "taps", Shaping(stage.taps.data, rate))
    log_gains = nn.Parameter(torch.zeros_like(board.gains))
    weights = dict(board.named_parameters())
    fixed = ("time_ms", "predelay_ms", *LEVELS)
    knobs = [w for name, w in weights.items() if ".positions." in name and not name.endswith(fixed)]
    gains = [log_gains, *(w for name, w in weights.items() if name.endswith("log_gains"))]
    optimiser = torch.optim.Adam([{"params": knobs}, {"params": gains}], betas=(0.8, 0.95))
    sounds, rms = (playing.dry, playing.wet_earlier(board.latency)), wet_rms(playing)
    random = np.random.default_rng(seed)
    for step in range(steps):
        if (left := 1 - max(step / steps, spent())) <= 0:
            break
        for group, top in zip(optimiser.param_groups, (KNOB_RATE, GAIN_RATE), strict=True):
            group["lr"] = top * left
        dry, wet, mask = playing.crops(
            sounds, 1, round(LEAD_IN_S * rate), round(CROP_S * rate), random
        )
        optimiser.zero_grad()
        with torch.enable_grad():
            spectral_loss(log_gains.exp() * board(dry), wet, mask, rms).backward()
        if torch.nn.utils.clip_grad_norm_([*knobs, *gains], 10.0).isfinite():
            optimiser.step()
        for knob in knobs:
            knob.data.clamp_(0, 1)
        board.note_knobs()
        yield
    for stage in responses:
        parametrize.remove_parametrizations(stage, "taps")
    board.zero_grad()
    board.gains, board.by_ear = board.gains * log_gains.detach().exp(), True
    return board
