"""What the search hands to the fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nafx_lab.models.modulation import Modulation
from nafx_lab.training.recipes.modulation.lfo import Lfo, Track, in_step

LONGEST_OWN_DELAY_S = 0.04  # A vibrato's delay is its own up to here; more is latency.
ON_TIME = range(-1, 9)  # frames by which the dry sound may come through late, with no shift needed


@dataclass(frozen=True)
class Guess:
    """Its LFOs add up to a gain, a delay in frames, or the log of a cutoff in Hz."""

    sweeps: str
    stages: int
    feedback: float
    lfos: list[Lfo]
    track: Track
    explained: float  # the share of a fixed filter's error that it accounts for
    level_share: float  # how much of the movement is one of level, and not only of phase
    lag: int | None  # how many frames late the wet is; None for a delay with no dry sound in it

    @property
    def is_of_level(self) -> bool:
        """Whether it is mostly the level that moves, whatever is swept to move it."""
        return self.sweeps == "gain" or self.level_share > 0.8

    @property
    def lowest(self) -> float:
        return sum(lfo.shape.min() for lfo in self.lfos)

    @property
    def width(self) -> float:
        return sum(np.ptp(lfo.shape) for lfo in self.lfos)

    def latency(self, shift: int, sample_rate: int) -> int:
        """How much earlier the wet should be, which aligning has already moved by ``shift``.

        Aligning cannot tell an effect's moving delay from latency. Now that the sweep is known,
        the files are left as they came if that makes sense.
        """
        if self.lag is None:
            if 0 <= self.lowest + shift <= LONGEST_OWN_DELAY_S * sample_rate:
                return -shift
            return min(round(self.lowest - 0.001 * sample_rate), 0)
        if self.lag + shift in ON_TIME:
            return -shift
        # The filters can make up for a wet that is a little late, and never for one that is early.
        return 0 if 0 <= self.lag <= 0.001 * sample_rate else self.lag - 2

    def earlier(self, frames: int, sample_rate: int) -> Self:
        """The guess for a wet that is this many frames earlier."""
        lfos = [replace(f, phases=f.phases + f.rate_hz * frames / sample_rate) for f in self.lfos]
        if self.sweeps == "delay":  # One frame less: the filter after it can only add delay.
            lfos[0] = replace(lfos[0], shape=lfos[0].shape - frames - 1)
        return replace(self, lfos=lfos)

    def with_lfos_of(self, network: Modulation) -> Self:
        """The network's own sweep, at the phases that this guess's track shows."""
        unit = network.config["sample_rate"] / 1000 if network.sweeps == "delay" else 1.0
        centre, swing = (unit * x.item() for x in (network.centre, network.swing))
        rest, lfos = self.track, []
        for n, lfo in enumerate(network.lfos):
            shape = centre * (n == 0) + swing * lfo.shape.numpy(force=True).astype(float)
            lfos.append(in_step(rest, lfo.rate_hz.item(), shape))
            rest = rest.less(lfos[-1])
        feedback = 0.0 if network.sweeps == "gain" else network.swept.feedback.item()
        return replace(self, lfos=sorted(lfos, key=lambda lfo: -lfo.rate_hz), feedback=feedback)
