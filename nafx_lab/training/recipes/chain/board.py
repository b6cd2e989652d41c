"""The stages so far, as one torch module."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from nafx_lab.training.recipes.chain.playing import Playing, best_gains


class Board(nn.Module):
    """Stages in a row, and then a gain for each side.

    The wet is ``latency`` frames later still. That starts at the direct sound's ``arrival``, and
    is fitted only once it has left it. ``paths`` has each stage's knobs after every step so far.
    """

    gains: Tensor

    def __init__(self, stages: Sequence[Any] = (), latency: float = 0.0) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)
        self.latency = self.arrival = latency
        self.by_ear = False  # Is it judged by its spectrogram, rather than its waveform?
        self.checked_esr: float | None = None  # from before it heard the held-out part too
        self.measured_tail: Tensor | None = None  # the response that its reverb was read from
        self.paths: list[tuple[dict[str, float], ...]] = [() for _ in stages]
        self.register_buffer("gains", torch.ones(1, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.gains * self.signals(x)[-1]

    def signals(self, x: Tensor, first: int = 0) -> list[Tensor]:
        """The input of each stage from ``first`` on, and the output of the last."""
        heard = [x]
        for stage in list(self.stages)[first:]:
            heard.append(stage(heard[-1]))
        return heard

    def with_stages(self, stages: Sequence[Any]) -> Self:
        """Another board, with copies of these stages. Those from this one keep their path."""
        other = type(self)([copy.deepcopy(stage) for stage in stages], self.latency)
        known = dict(zip(self.stages, self.paths, strict=True))
        other.paths = [known.get(stage, ()) for stage in stages]
        other.gains, other.by_ear, other.arrival = self.gains.clone(), self.by_ear, self.arrival
        return other

    def edited(self, start: int, stop: int, *new: Any) -> Self:
        """Another board, with ``new`` in the place of the stages from ``start`` up to ``stop``."""
        stages = list(self.stages)
        return self.with_stages([*stages[:start], *new, *stages[stop:]])

    def with_latency(self, frames: float) -> Self:
        other = self.edited(0, 0)
        other.latency = frames
        return other

    def note_knobs(self) -> None:
        for n, stage in enumerate(self.stages):
            self.paths[n] += (knobs_of(stage),)

    def errors(self, playing: Playing) -> tuple[float, float]:
        """Set the gains, and give the power of the error in the training and the held-out part."""
        y, wet = self.signals(playing.dry)[-1], playing.wet_earlier(self.latency)
        self.gains = best_gains(playing.training * y, wet)
        squares = (wet - self.gains * y).square().mean(1, keepdim=True)
        training, held_out = (mean_in(squares, m) for m in (playing.training, playing.held_out))
        return training, held_out


def knobs_of(stage: Any) -> dict[str, float]:
    return stage.knobs() if hasattr(stage, "knobs") else {}


def mean_in(values: Tensor, mask: Tensor) -> float:
    return float((values * mask).mean() / (mask.mean() + 1e-30))
