"""Levenberg and Marquardt's method, which turns a few knobs to their best in a few steps.

Gradient descent knows only which way is down. This also measures how the error curves, by
nudging each knob in turn, and so jumps most of the way to the bottom.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np
import torch
from torch import Tensor

from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.playing import Playing, best_gains

T = TypeVar("T")
Work: TypeAlias = Generator[None, None, T]  # It pauses often, so that a run can stop it.

NUDGE = 5e-4  # of a knob's travel
NUDGE_FRAMES = 0.1  # for a delay
LATENCY_SPAN = 32  # frames that the latency's "knob" covers
LONGEST_STEP = 0.25
LEVELS = ("makeup_db", "level_db")  # These stay put, as later knobs and gains do their job.


class Descent:
    """Minimises the squares of ``residual(positions)``, for positions from 0 to 1."""

    def __init__(
        self, residual: Callable[[np.ndarray], Tensor], positions: np.ndarray, nudges: np.ndarray
    ) -> None:
        self.residual, self.positions, self.nudges = residual, positions, nudges
        self.damping, self.settled = 1e-2, not len(positions)
        self.error = _power(residual(positions))

    def step(self) -> None:
        here, now = self.positions, self.residual(self.positions)
        slopes = torch.empty(len(here), len(now))
        for n in reversed(range(len(here))):  # Last first, as earlier stages need not play again.
            nudge = self.nudges[n] * (1 if here[n] < 0.5 else -1)
            slopes[n] = (self.residual(here + nudge * np.eye(len(here))[n]) - now) / nudge
        pieces = zip(slopes.split(16_384, 1), now.split(16_384), strict=True)
        products = sum(a.double() @ torch.vstack([a, b]).double().T for a, b in pieces)
        curvature, downhill = np.asarray(products)[:, :-1], -np.asarray(products)[:, -1]
        free = ~(((here <= 0) & (downhill < 0)) | ((here >= 1) & (downhill > 0)))
        curvature, before = curvature[free][:, free], self.error
        # A knob that does next to nothing must not be flung to its end.
        scale = np.diag(curvature.diagonal() + 0.3 * before * len(now) + 1e-30)
        for _ in range(6):
            move = np.zeros(len(here))
            move[free] = np.linalg.solve(curvature + self.damping * scale, downhill[free])
            there = np.clip(here + move / max(1, np.abs(move).max() / LONGEST_STEP), 0, 1)
            if (error := _power(self.residual(there))) < before:
                self.positions, self.error = there, error
                self.damping = max(self.damping / 8, 1e-7)
                break
            self.damping *= 8
        self.settled = self.error > 0.997 * before


def _power(residual: Tensor) -> float:
    return float(residual.square().mean().nan_to_num(np.inf))


class Trial:
    """A board whose free knobs, and latency, are being turned to fit ``playing``."""

    def __init__(self, board: Board, playing: Playing, latency: bool = True) -> None:
        self.board, self.playing = board, playing
        latency = latency and board.latency != board.arrival
        self.knobs = [
            (n, name, position)
            for n, stage in enumerate(board.stages)
            for name, position in getattr(stage, "positions", {}).items()
            if name not in LEVELS
        ]
        self.first_latency = board.latency
        self.heard, self.played_at = [playing.dry], np.full(len(self.knobs), np.nan)
        positions = [position.item() for *_, position in self.knobs] + [0.5] * latency
        nudges = [_nudge(board.stages[n], name) for n, name, _ in self.knobs]
        nudges += [NUDGE_FRAMES / LATENCY_SPAN] * latency
        self.descent = Descent(self._residual, np.array(positions), np.array(nudges))
        board.note_knobs()

    @property
    def error(self) -> float:
        return self.descent.error

    def refine(self, steps: int) -> Work[Board]:
        for _ in range(steps):
            if self.descent.settled:
                break
            self.descent.step()
            self._turn(self.descent.positions)
            self.board.note_knobs()
            yield
        return self.board

    def _turn(self, positions: np.ndarray) -> None:
        for (*_, position), value in zip(self.knobs, positions, strict=False):
            position.data.fill_(value)
        if len(positions) > len(self.knobs):
            self.board.latency = self.first_latency + LATENCY_SPAN * float(positions[-1] - 0.5)

    def _residual(self, positions: np.ndarray) -> Tensor:
        self._turn(positions)
        own, playing = positions[: len(self.knobs)], self.playing
        turned = [self.knobs[k][0] for k in np.flatnonzero(own != self.played_at)]
        first = min([len(self.heard) - 1, *turned])
        self.heard[first:] = self.board.signals(self.heard[first], first)
        self.played_at = own
        y = playing.training * self.heard[-1]
        wet = playing.training * playing.wet_earlier(self.board.latency)
        return wet.addcmul_(y, -best_gains(y, wet)).flatten()


def _nudge(stage: Any, name: str) -> float:
    if name == "time_ms":
        return NUDGE_FRAMES / (stage.max_ms * stage.sample_rate / 1000)
    return NUDGE


def race(trials: list[Trial], floor: float) -> Work[list[Trial]]:
    """Give every trial a few steps, and more and more to fewer and fewer. The best come first."""
    for steps, kept in ((1, 8), (1, 4), (3, 2), (6, 2)):
        for trial in trials:
            yield from trial.refine(steps)
            if trial.error < floor:
                return [trial]
        trials = sorted(trials, key=lambda trial: trial.error)[:kept]
        trials = [trial for trial in trials if trial.error <= 10 * trials[0].error]
    return trials
