"""Every module of the zoo and a seeded run of composed ones, each beside its own ``forward``."""

import warnings
from functools import cache

import numpy as np
import torch

import nafx_lab as nafx
from tests.tracing import composed, zoo

RATE = 48_000
CASES = [*zoo.ZOO, *range(40)]
LONG_MEMORIES = {"reverb_from_weights", "echo_by_assignment"}


class Case:
    def __init__(self, name):
        frames = 12_000 if name in LONG_MEMORIES else 5200
        with warnings.catch_warnings(action="ignore"):  # torch's, about old ways and odd padding
            warnings.simplefilter("error", nafx.NafxWarning)
            module, n_controls, channels = (zoo if name in zoo.ZOO else composed).build(name)
            names = [f"knob {n}" for n in range(n_controls)]
            self.effect = nafx.from_module(module, sample_rate=RATE, controls=names)
            random = np.random.default_rng(7)
            self.x = 0.3 * random.standard_normal((channels, frames), np.float32)
            self.controls = random.random(n_controls, np.float32).tolist()
            self.expected = forward(module, self.x, self.controls)

    def assert_whole(self, got):
        assert np.ptp(self.expected) > 0
        tolerance = 1e-4 * np.abs(self.expected).max()
        np.testing.assert_allclose(got, self.expected, rtol=0, atol=tolerance)

    def assert_streamed(self, got, latency):
        """The frames that a late stream still owes are taken as right."""
        assert latency < 1000
        self.assert_whole(np.hstack([got[:, latency:], self.expected[:, got.shape[1] - latency :]]))


@torch.no_grad()
def forward(module, x, controls=()):
    """With as much silence before the clip as makes the answer as long as it."""
    x, knobs = torch.from_numpy(x)[None], [torch.tensor([controls])] if controls else []
    y = module.eval()(x, *knobs)
    if (missing := x.shape[-1] - y.shape[-1]) > 0:
        y = module(torch.nn.functional.pad(x, (missing, 0)), *knobs)
    return y[0, :, : x.shape[-1]].numpy()


case = cache(Case)
