"""Knobs in real units, which are weights unless the controls turn them."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, check_choice, check_count, check_number

Setting = Tensor | float


@dataclass(frozen=True)
class Knob:
    """A range, and where the knob stands if nobody says. On a ``log`` knob, octaves are equal."""

    low: float
    high: float
    default: float
    log: bool = False

    def position(self, value: float) -> float:
        """How far it is turned, from 0 to 1."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, position: Any) -> Any:
        if self.log:
            return self.low * (self.high / self.low) ** position
        return self.low + (self.high - self.low) * position


class WithKnobs(nn.Module):
    """A module whose weights are the positions of knobs, so that one learning rate suits them all.

    ``forward(x)`` plays with the weights. ``forward(x, controls)`` takes every knob from the
    controls, in the order of ``controls()``. ``forward(x, ratio=controls[:, 0])`` takes only those
    that are named. Such a setting may also be a number, or be shaped like ``x`` and so move.
    """

    def __init__(self, ranges: dict[str, Knob], given: dict[str, float], sample_rate: int) -> None:
        super().__init__()
        self.ranges, self.sample_rate = ranges, check_count("sample_rate", sample_rate, 1000)
        self._check_names(given)
        self.positions = nn.ParameterDict()
        for name, knob in ranges.items():
            value = check_number(name, given.get(name, knob.default), knob.low, knob.high)
            self.positions[name] = nn.Parameter(torch.tensor(knob.position(value)))

    def knobs(self) -> dict[str, float]:
        """Where each knob stands, in its own unit."""
        values = {name: float(f"{value.item():.6g}") for name, value in vars(self.read()).items()}
        return {name: min(max(values[name], k.low), k.high) for name, k in self.ranges.items()}

    @torch.no_grad()
    def turn(self, **values: float) -> Self:
        """Set some knobs, each as near to its value as it goes."""
        self._check_names(values)
        for name, value in values.items():
            knob = self.ranges[name]
            self.positions[name].fill_(knob.position(min(max(value, knob.low), knob.high)))
        return self

    def controls(self) -> dict[str, tuple[float, float, float]]:
        """Every knob's range and value, for ``nafx.from_module(module, controls=...)``."""
        values = self.knobs()
        return {name: (knob.low, knob.high, values[name]) for name, knob in self.ranges.items()}

    def read(self, controls: Tensor | None = None, **given: Setting) -> Any:
        """All knobs as attributes, each within its range and ready to broadcast with the sound."""
        self._check_names(given)
        if controls is not None:
            if controls.shape[-1] != len(self.ranges):
                raise NafxError(
                    f"{type(self).__name__} has {len(self.ranges)} knobs, and got "
                    f"{controls.shape[-1]} controls. Name those to turn: "
                    f"{next(iter(self.ranges))}=controls[:, 0]."
                )
            given = dict(zip(self.ranges, controls.unbind(-1), strict=True)) | given
        weights = torch.stack([self.positions[name] for name in self.ranges])
        positions, values = _bounced(weights).reshape(-1, 1, 1, 1), {}
        for (name, knob), position in zip(self.ranges.items(), positions, strict=True):
            if name in given:  # Its weight gets a gradient of 0, and so does not look forgotten.
                value = (given[name] + 0 * position.sum()).clamp(knob.low, knob.high)
            else:
                value = knob.value(position)
            values[name] = value if value.ndim == 3 else value.reshape(-1, 1, 1)
        return SimpleNamespace(**values)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value:.3g}" for name, value in self.knobs().items())

    def _check_names(self, given: dict[str, Any]) -> None:
        for name in given:
            check_choice(f"A knob of {type(self).__name__}", name, self.ranges)


def _bounced(position: Tensor) -> Tensor:
    """Past either end, a knob turns back. Clamped, it would lose its gradient and stick there."""
    position = position.where(position >= 0, -position) % 2
    return position.where(position <= 1, 2 - position)


def db_to_gain(level_db: Tensor) -> Tensor:
    return (level_db * (math.log(10) / 20)).exp()
