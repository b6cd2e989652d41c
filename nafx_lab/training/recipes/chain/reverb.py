"""Reading a reverb's knobs from a measured response.

No few knobs give another reverb's waveform, so they are fitted to how its energy dies away in
each octave.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab.audio.clip import Audio
from nafx_lab.layers import Reverb
from nafx_lab.layers.reverb import MIDDLE_HZ
from nafx_lab.measure.decay import energy_decay
from nafx_lab.training.recipes.chain.least_squares import Descent, Work
from nafx_lab.training.recipes.chain.response import tail_of

OCTAVES_HZ = 125 * 2 ** torch.arange(7.0)
WEIGHTS = torch.tensor([0.3, 0.5, 1, 3, 1, 0.5, 0.3])  # decay_s is the time at 1 kHz
FRAME_S = 0.04
DEPTH_DB = 30.0  # A measured tail is trusted this far below its top.
FITTED = ("decay_s", "bass_decay", "treble_decay", "low_cut_hz", "tone_hz")


def energies(taps: Tensor, sample_rate: int) -> Tensor:
    """(octaves, frames) of a response (channels, taps)."""
    size = round(FRAME_S * sample_rate)
    frames = F.pad(taps, (size, 2 * size)).unfold(-1, 2 * size, size)
    power = torch.fft.rfft(frames * torch.hann_window(2 * size).sqrt()).abs().square().mean(0)
    octaves = (torch.fft.rfftfreq(2 * size, 1 / sample_rate) / OCTAVES_HZ[:, None]).log2()
    return (octaves.abs() <= 0.5).float() @ power.T + 1e-30


def read(taps: Tensor, sample_rate: int) -> Work[tuple[Reverb, float, Tensor]]:
    """The nearest reverb; by how many dB its energies miss; and the gains that it then needs."""
    tail, stereo = tail_of(taps, sample_rate), len(taps) == 2
    wanted = energies(tail, sample_rate)
    wanted_db = 10 * wanted.log10()
    weights = (wanted_db > wanted_db.amax(1, keepdim=True) - DEPTH_DB) * WEIGHTS[:, None]
    floor = wanted[:, -wanted.shape[1] // 4 : -2].mean(1, keepdim=True)
    weights *= wanted >= (3 * floor).minimum(wanted.amax(1, keepdim=True) / 4)
    weights *= (0.75 * sample_rate > 2**0.5 * OCTAVES_HZ)[:, None]
    weights *= torch.arange(wanted.shape[1]) >= wanted[3].argmax()
    weights[:, max(round(0.8 * wanted.shape[1]), 2) :] = 0
    weights /= weights.sum() + 1e-30

    grown = tail.square().sum(0).cumsum(0)
    onset_ms = 1000 * int((grown < 0.005 * grown[-1]).sum()) / sample_rate
    reverb = Reverb(stereo=stereo, mix=1, sample_rate=sample_rate)
    reverb.turn(
        predelay_ms=onset_ms - 5, decay_s=4 * int((grown < 0.97 * grown[-1]).sum()) / sample_rate
    )
    if stereo:
        mid, side = (tail[0] + tail[1]).norm(), (tail[0] - tail[1]).norm()
        reverb.turn(width=float(side / (mid + 1e-30)))
    click = torch.eye(1, taps.shape[-1])[None]

    def misses_db(positions: np.ndarray) -> Tensor:
        for name, position in zip(FITTED, positions, strict=True):
            reverb.positions[name].data.fill_(position)
        return wanted_db - 10 * energies(reverb(click)[0], sample_rate).log10()

    def residual(positions: np.ndarray) -> Tensor:
        misses = misses_db(positions)
        return ((misses - (weights * misses).sum()) * weights.sqrt()).flatten()

    start = np.array([reverb.positions[name].item() for name in FITTED])
    descent = Descent(residual, start, np.full(len(FITTED), 0.005))
    for _ in range(8):
        if not descent.settled:
            descent.step()
            yield
    misses_db(descent.positions)
    # Many tails bend, so the time that is reported is the usual one: by Schroeder's method.
    fitted_s, measured_s = reverb.knobs()["decay_s"], _decay_s(tail, sample_rate)
    if measured_s and 0.7 < measured_s / fitted_s < 1.4:
        reverb.turn(decay_s=measured_s)
    # The level is that of the octaves where instruments are loud, and so the response is surest.
    wet = (wanted[1:5].sum() / energies(reverb(click)[0], sample_rate)[1:5].sum()).sqrt()
    dry = _direct_gains(taps - tail, sample_rate)
    mix = float(wet / (wet + dry.abs().mean() + 1e-30))
    gains = (
        dry / (1 - mix)
        if mix < 0.9
        else (wet / mix * dry.sum().sign().add(0.5).sign()).expand_as(dry)
    )
    return reverb.turn(mix=mix), math.sqrt(descent.error * weights.numel()), gains


def _decay_s(tail: Tensor, sample_rate: int) -> float | None:
    from scipy.signal import butter, sosfilt

    edges = np.minimum(MIDDLE_HZ * 2 ** np.array([-0.5, 0.5]) / sample_rate, [0.2, 0.4])
    octave = sosfilt(butter(3, edges, "bandpass", fs=1, output="sos"), tail.numpy())
    return energy_decay(Audio(octave, sample_rate)).t60_s


def _direct_gains(direct: Tensor, sample_rate: int) -> Tensor:
    """(channels, 1): the mean response from 200 Hz to 2 kHz."""
    spectrum = torch.fft.rfft(direct[:, : sample_rate // 50], sample_rate // 10)[:, 20:200]
    return (spectrum.abs().mean(1) * spectrum.real.sum(1).sign())[:, None]


def describe(reverb: Reverb) -> str:
    knobs = reverb.knobs()
    return f"a reverb of {knobs['decay_s']:.1f} s at {100 * knobs['mix']:.0f} % wet"
