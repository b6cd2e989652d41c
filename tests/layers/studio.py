"""Each studio layer with all its knobs live, and a module as a student would write it."""

from functools import partial
from typing import ClassVar

import numpy as np
import torch

import nafx_lab as nafx
from nafx_lab import layers

RATE = 16_000
NOISE = 0.3 * np.random.default_rng(0).standard_normal((2, 6000), np.float32)
NOISE *= np.geomspace(1, 1e-3, 1500, dtype=np.float32).repeat(4)

MODULES = {
    name: partial(build, sample_rate=RATE)
    for name, build in {
        "biquad": partial(layers.Biquad, "lowshelf", gain_db=5),
        "smoother": layers.Smoother,
        "equaliser": partial(layers.Equaliser, lowpass_frequency_hz=5000),
        "compressor": layers.Compressor,
        "linked compressor": partial(layers.Compressor, detector="rms", linked=True),
        "drive": layers.Drive,
        "echo": partial(layers.Echo, time_ms=31.3, max_ms=100),
        "ping-pong": partial(layers.Echo, time_ms=20, max_ms=100, ping_pong=True),
        "reverb": layers.Reverb,
        "stereo reverb": partial(layers.Reverb, stereo=True),
    }.items()
}


class ChannelStrip(torch.nn.Module):
    CONTROLS: ClassVar = {"gain_db": (-12, 12), "threshold_db": (-50, 0)}

    def __init__(self, frequency_hz=1000, ratio=2):
        super().__init__()
        self.peak = layers.Biquad("peak", frequency_hz=frequency_hz, sample_rate=RATE)
        self.compressor = layers.Compressor(ratio=ratio, sample_rate=RATE)

    def forward(self, x, controls):
        x = self.peak(x, gain_db=controls[:, 0])
        return self.compressor(x, threshold_db=controls[:, 1])


def turned(module):
    """A setting with every knob somewhere else than at its default."""
    return [knob.value(0.42) for knob in module.ranges.values()]


def effect_of(module):
    channels = 2 if getattr(module, "linked", False) else None
    return nafx.from_module(module, sample_rate=RATE, controls=module.controls(), channels=channels)


@torch.no_grad()
def forward(module, x, controls=None):
    knobs = [] if controls is None else [torch.tensor([controls], dtype=torch.float32)]
    return module(torch.tensor(x, dtype=torch.float32)[None], *knobs)[0].numpy()
