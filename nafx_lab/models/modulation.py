"""A grey-box model of tremolos, vibratos, choruses, flangers and phasers.

It has the parts of such a pedal, and learns their values. The idea follows Carson, Wright and
Bilbao, "Gradient-based optimisation of modulation effects" (arXiv:2601.04867).

    x ─┬──────────────────────────────── filter ─┬─ colour ─ y
       └─ gain, delay or all-pass ────── filter ─┘
                    ↑ LFO
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.layers import AllPass, Oscillator, VariableDelay, fft_convolve
from nafx_lab.settings import checked_settings

CONTROLS = ("rate_hz", "depth", "phase", "feedback", "mix")  # It takes the first ``n_controls``.
# What is swept, with the centre and the swing that it starts with: a gain, ms, or the log of Hz.
SWEEPS = {"gain": (0.75, 0.25), "delay": (3.0, 2.0), "all-pass": (math.log(700), 1.0)}
# A filter's first taps are free. Later ones lie on straight lines between ever fewer knots.
KNOTS = np.rint([*range(16), *np.geomspace(16, 4096, 24)]).astype(int)
# The colour starts as these bends, for sound at an RMS of 1, all turned down to nothing.
SLOPES = np.array([0.15, 0.3, 0.6, 1.2, 0.3, 0.3, 0.6, 0.6])
BIASES = np.array([0.0, 0.0, 0.0, 0.0, 1.0, -1.0, 0.7, -0.7])


class Modulation(nn.Module):
    """An LFO sweeps a "gain", a "delay" or "all-pass" ``stages``, between fixed filters.

    With two ``lfos``, their waves add up. Without controls, it plays as it has learned.

    >>> Modulation(sweeps="all-pass", sample_rate=48_000)(torch.zeros(1, 1, 100)).shape
    torch.Size([1, 1, 100])
    """

    states_shapes, context = True, 0
    spare_weights = ("lfos.0.rate_hz", "lfos.1.rate_hz", "swept.feedback")  # if a knob sets them
    lines: Tensor
    config: dict[str, Any]

    @checked_settings(
        sweeps=SWEEPS,
        stages=range(1, 65),
        lfos=range(1, 3),
        n_controls=range(len(CONTROLS) + 1),
        sample_rate=range(1000, 768_001),
    )
    def __init__(
        self,
        *,
        sweeps: str = "delay",
        stages: int = 4,
        lfos: int = 1,
        n_controls: int = 0,
        sample_rate: int = 44_100,
    ) -> None:
        super().__init__()
        self.sweeps, self.n_controls = sweeps, n_controls
        self.lfos: Any = nn.ModuleList(Oscillator(sample_rate=sample_rate) for _ in range(lfos))
        self.centre, self.swing = (nn.Parameter(torch.tensor([x])) for x in SWEEPS[sweeps])
        if sweeps == "delay":
            self.swept: Any = VariableDelay(max_ms=250, sample_rate=sample_rate)
        elif sweeps == "all-pass":
            self.swept = AllPass(stages, sample_rate=sample_rate)
        self.filters = nn.Parameter(torch.zeros(3, len(KNOTS) - 1))
        self.filters.data[:2, 0] = 0.5
        lines = [np.interp(np.arange(KNOTS[-1]), KNOTS, knot) for knot in np.eye(len(KNOTS))[:-1]]
        self.register_buffer("lines", torch.tensor(np.array(lines, np.float32)), persistent=False)
        self.slopes, self.biases = (
            nn.Parameter(torch.tensor(x).float()[:, None]) for x in (SLOPES, BIASES)
        )
        self.colour = nn.Parameter(torch.zeros(1, len(SLOPES)))

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:  # (batch, 1, frames)
        columns = () if controls is None else controls.split(1, dim=1)
        knobs = dict(zip(CONTROLS, columns, strict=False))
        lfo = self.lfo(x, *columns[:3])
        if self.sweeps == "gain":
            moved = x * self.setting(lfo)
        else:
            moved = self.swept(x, self.setting(lfo), knobs.get("feedback"))
        if "mix" in knobs:  # At a half, both paths are as loud as they were learned.
            mix = knobs["mix"][..., None]
            x, moved = x * (2 - 2 * mix).clamp(0, 1), moved * (2 * mix).clamp(0, 1)
        # The third path lets the tone change a little along the sweep, as a circuit's does.
        paths = F.pad(torch.cat([x, moved, moved * lfo], dim=1), (KNOTS[-1] - 1, 0))
        y = fft_convolve(paths, self.filters @ self.lines).sum(dim=1, keepdim=True)
        return y + self.colour @ ((self.slopes * y + self.biases).tanh() - self.biases.tanh())

    def lfo(self, x: Tensor, rate_hz: Any = None, depth: Any = None, phase: Any = 0.0) -> Tensor:
        """The wave, from about -1 to 1. A ``phase`` of 1 is one cycle of the slowest LFO."""
        rates_hz = torch.cat([each.rate_hz for each in self.lfos]).detach()
        wave: Any = 0
        for oscillator, own_hz in zip(self.lfos, rates_hz, strict=True):
            # The rate knob is the first LFO's. Any other keeps its ratio to that.
            turned_hz = None if rate_hz is None else rate_hz * (own_hz / rates_hz[0])
            wave = wave + oscillator(x, turned_hz, phase * (own_hz / rates_hz.min()))
        return wave if depth is None else wave * depth[..., None]

    def setting(self, lfo: Tensor) -> Tensor:
        """The gain, the delay in ms or the cutoff in Hz."""
        value = self.centre + self.swing * lfo
        return value.exp() if self.sweeps == "all-pass" else value


class StereoModulation(nn.Module):
    """A ``Modulation`` for each side, and so an LFO with a phase of its own.

    ``sides`` holds their settings, and ``late`` a fixed delay for each, in frames. The knobs are
    those of side number ``leader``. The other side's rate and feedback move along with them.
    """

    states_shapes, context, out_channels = True, 0, 2

    @checked_settings(sides=range(2, 3), late=range(2, 3), leader=range(2))
    def __init__(
        self,
        *,
        sides: Sequence[dict[str, Any]] = ({}, {}),
        late: Sequence[int] = (0, 0),
        leader: int = 0,
        in_channels: int = 1,
    ) -> None:
        super().__init__()
        self.sides: Any = nn.ModuleList(Modulation(**settings) for settings in sides)
        self.late = [check_count("late", frames, 0, 2**20) for frames in late]
        self.leader, self.in_channels = leader, in_channels
        self.n_controls = self.sides[leader].n_controls

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        inputs, outputs = x.expand(-1, 2, -1).split(1, dim=1), []
        for side, late, own in zip(self.sides, self.late, inputs, strict=True):
            y = side(own, None if controls is None else self.knobs_for(side, controls))
            outputs.append(F.pad(y, (late, 0))[..., : x.shape[-1]])
        return torch.cat(outputs, dim=1)

    def knobs_for(self, side: Modulation, controls: Tensor) -> Tensor:
        leader, knobs = self.sides[self.leader], list(controls.split(1, dim=1))
        knobs[0] = knobs[0] * (side.lfos[0].rate_hz / leader.lfos[0].rate_hz).detach()
        if len(knobs) > 3 and "gain" not in (side.sweeps, leader.sweeps):
            knobs[3] = knobs[3] + (side.swept.feedback - leader.swept.feedback)
        return torch.cat(knobs, dim=1)


def standing_still(*, sample_rate: int, in_channels: int = 1, out_channels: int = 1) -> Modulation:
    """What a search for the movement starts from, on each side."""
    network = Modulation(sweeps="gain", n_controls=3, sample_rate=sample_rate)
    network.swing.data[:] = 0
    return network


def sides_of(network: Any) -> list[Modulation]:
    """The one or two modulation models in a network. Any other network has none."""
    if isinstance(network, StereoModulation):
        return list(network.sides)
    return [network] if isinstance(network, Modulation) else []
