"""How orderly a control map is: does each control act like a knob?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nafx_lab.tables import Table


@dataclass(frozen=True)
class AxisOrder:
    """What one control does to a map's measure. A figure that cannot be had is NaN."""

    control: str
    rank_correlation: float  # Spearman's, over the whole map: ±1 if this control alone sorts it.
    low: float  # The least and the most along this control, averaged over the other's settings.
    high: float
    cross_talk: float  # The other control's range over this one's.

    @property
    def range(self) -> float:
        """How far the control moves the measure, in the measure's unit."""
        return self.high - self.low


class Orderliness(Table):
    """One `AxisOrder` for each axis of a map: ``report[0].rank_correlation``."""

    def __init__(self, label: str, names: Sequence[str], values: np.ndarray) -> None:
        self.label = label
        extents = [_extent(values, axis) for axis in range(values.ndim)]
        ranges = [high - low for low, high in extents]
        self.axes = tuple(
            AxisOrder(
                name,
                _rank_correlation(values, axis),
                *extents[axis],
                _ratio(ranges[1 - axis], ranges[axis]) if values.ndim == 2 else math.nan,
            )
            for axis, name in enumerate(names)
        )

    def __getitem__(self, axis: int) -> AxisOrder:
        return self.axes[axis]

    def __len__(self) -> int:
        return len(self.axes)

    def _cells(self) -> list[list[str]]:
        def shown(value: float, style: str) -> str:
            return "n/a" if math.isnan(value) else format(value, style)

        rows = [
            [
                axis.control,
                shown(axis.rank_correlation, "+.2f"),
                f"{shown(axis.low, '.4g')} to {shown(axis.high, '.4g')}",
                shown(axis.range, ".4g"),
                shown(axis.cross_talk, ".2f"),
            ]
            for axis in self.axes
        ]
        return [["Control", "Rank correlation", self.label, "Range", "Cross-talk"], *rows]


def _rank_correlation(values: np.ndarray, axis: int) -> float:
    from scipy.stats import spearmanr

    known = np.isfinite(values)
    positions, measures = np.indices(values.shape)[axis][known], values[known]
    if len(set(positions)) < 2 or len(set(measures)) < 2:
        return math.nan
    return float(spearmanr(positions, measures).statistic)


def _extent(values: np.ndarray, axis: int) -> tuple[float, float]:
    lines = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    lines = lines[np.isfinite(lines).sum(axis=1) >= 2]
    if not len(lines):
        return math.nan, math.nan
    return float(np.nanmin(lines, axis=1).mean()), float(np.nanmax(lines, axis=1).mean())


def _ratio(other: float, own: float) -> float:
    return other / own if own else math.inf if other > 0 else math.nan
