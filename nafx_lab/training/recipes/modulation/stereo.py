"""A stereo chorus, phaser or panner: each side is learned by itself, with its own LFO phase."""

import copy
from typing import Any

import numpy as np
import torch

from nafx_lab.models.modulation import StereoModulation
from nafx_lab.training.recipes.modulation.learning import ModulationTask
from nafx_lab.training.takes import Takes

ONE_CLOCK = 0.02  # Two LFOs that part by fewer cycles than this over a take share their rate.
SILENT = 1e-6  # the power of a side with nothing to learn, against that of the wet


class BothSides(ModulationTask):
    """Steps a mono task for each side, and joins their networks."""

    def __init__(self, takes: Takes, start: Any) -> None:
        self.takes, self.sides = takes, []
        for n in (0, 1):
            if own := copy.copy(start):
                own.network = start.network.sides[n]
            self.sides.append(ModulationTask(takes, own, side=n))
        self.gains = self.sides[0].gains
        powers = np.array([np.mean(side.recording.wet**2) for side in self.sides])
        self.shares = powers / powers.sum()
        self.heard = [s for s, share in zip(self.sides, self.shares, strict=True) if share > SILENT]
        for side in self.sides:
            side.network.filters.data *= side in self.heard
        self.network = start.network if start else self._joined()

    def pair_moves(self) -> bool:
        return any(side.pair_moves() for side in self.heard)

    def step(self, progress: float) -> float:
        going = [side for side in self.heard if not side.converged] or self.heard
        before = [side.phase for side in self.sides], self.network.config
        losses = []
        for side in going:
            side.converged = False
            losses.append(side.step(progress))
        self.network, self.converged = self._joined(), all(s.converged for s in self.heard)
        self.phase += before != ([side.phase for side in self.sides], self.network.config)
        return float(np.mean(losses))

    @torch.no_grad()
    def _joined(self) -> StereoModulation:
        # Each side chose its own latency. The one that took out more gets the difference back.
        self.shift = least = min(side.shift for side in self.heard)
        network = StereoModulation(
            sides=[side.network.config for side in self.sides],
            late=[max(side.shift - least, 0) for side in self.sides],
            leader=int(np.argmax([_movement(side) for side in self.sides])),
            in_channels=self.takes.in_channels,
        )
        for ours, side in zip(network.sides, self.sides, strict=True):
            ours.load_state_dict(side.network.state_dict())
        # With rates that differ ever so little, the sides would fall into step within the hour.
        recording = self.sides[0].recording
        take_s = len(recording.dry) / len(recording.starts) / recording.sample_rate
        for lfo in network.sides[1 - network.leader].lfos:
            for leading in network.sides[network.leader].lfos:
                if abs(faster := lfo.rate_hz - leading.rate_hz) * take_s < ONE_CLOCK:
                    lfo.phase += faster * (recording.skipped_s + take_s / 2)
                    lfo.rate_hz.copy_(leading.rate_hz)
        return network

    @property
    def dry_loss(self) -> float:  # type: ignore[override]
        return float(self.shares @ [side.dry_loss for side in self.sides])

    def held_out_loss(self) -> float:
        return float(self.shares @ [side.held_out_loss() for side in self.sides])

    def notes(self, network: Any, loss: float) -> list[str]:
        moving = [_movement(side) > 0.3 * self.held_out_loss() + 1e-3 for side in self.sides]
        if not any(moving):
            return self.heard[0].notes(network.sides[self.sides.index(self.heard[0])], np.inf)
        notes, kinds = [], []
        for n, (name, side) in enumerate(zip(("left", "right"), self.sides, strict=True)):
            said = side.notes(network.sides[n], side.error) if moving[n] else ["It stands still."]
            if said[0].startswith("It "):
                kinds.append(f"On the {name}, it{said.pop(0).removeprefix('It')}")
            notes += said
        # That one side stands still is worth saying only beside what the other one does.
        notes = kinds * any("it is" in kind for kind in kinds) + notes
        return list(dict.fromkeys(notes))


def _movement(side: ModulationTask) -> float:
    """How much of a side's power the model explains and a fixed filter does not."""
    if side.fit is None:
        return 0.0
    return float(side.fit.fixed_filter_errors()[1] - side.fit.held_out_error)
