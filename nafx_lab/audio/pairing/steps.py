"""Find where a measurement steps from one value to another, apart from what else moves it."""

from typing import NamedTuple

import numpy as np

MOST_ROUNDS = 6
NEAR = 20  # Readings on each side of a step, whose scatter it must stand clear of.
PLAIN = 6  # A step of this many times the scatter needs no other proof.


class Fit(NamedTuple):
    """``values = causes @ weights + steps + rest``. Step ``n`` sets in at reading ``edges[n]``."""

    weights: np.ndarray
    edges: list[int]
    sizes: np.ndarray
    rest: np.ndarray


def scatter(values: np.ndarray) -> float:
    """A standard deviation about zero that a few wild values do not change."""
    return 1.48 * float(np.median(np.abs(values)))


def fit(values: np.ndarray, causes: np.ndarray, edges: list[int]) -> Fit:
    """Least squares, repeated with less and less trust in the readings that fit worst."""
    design, trust = _with_steps(causes, edges), np.ones(len(values))
    for _ in range(4):
        weights = np.linalg.lstsq(design * trust[:, None], values * trust, rcond=1e-7)[0]
        rest = values - design @ weights
        trust = 1 / np.hypot(1, rest / (2 * scatter(rest) + 1e-9))
    return Fit(weights[: causes.shape[1]], edges, weights[causes.shape[1] :], rest)


def fit_steps(
    values: np.ndarray,
    causes: np.ndarray,
    known: list[int],
    *,
    smallest: float,
    clearance: float,
    shortest: int,
) -> Fit:
    """Fit ``values`` by the columns of ``causes``, ``known`` steps, and any others beyond doubt.

    A step is at least ``smallest``, and ``clearance`` times the scatter that is left. It lasts
    for ``shortest`` readings or more. A slow wave cut into steps clears up to 4.2, so one that
    is not ``PLAIN`` must also be sudden, half as large again, and twice as long.
    """
    found = fit(values, causes, known)
    for _ in range(MOST_ROUNDS if len(values) > 2 * (causes.shape[1] + shortest) else 0):
        lengths = np.unique(np.geomspace(shortest, len(values), 16).astype(int))
        stretch = _best_stretch(values, causes, found.edges, lengths)
        new = sorted({*found.edges, *stretch} - {*known})
        for n in range(len(new)):  # Each edge is placed again, now that the others are known.
            new[n] = _best_stretch(values, causes, known + new[:n] + new[n + 1 :], lengths[-1:])[0]
        new = sorted({*new} - {*known})
        while True:
            trial = fit(values, causes, sorted(known + new))
            margins = _margins(trial, smallest, clearance, shortest)
            if not new or margins[weakest := min(new, key=margins.__getitem__)] >= 1:
                break
            new.remove(weakest)
        if len(trial.edges) <= len(found.edges):
            break
        found = trial
    return found


def _with_steps(causes: np.ndarray, edges: list[int]) -> np.ndarray:
    return np.column_stack([causes, np.arange(len(causes))[:, None] >= np.array(edges, int)])


def _best_stretch(
    values: np.ndarray, causes: np.ndarray, edges: list[int], lengths: np.ndarray
) -> list[int]:
    """The edges of the stretch whose own offset would explain the most."""
    basis = np.linalg.qr(_with_steps(causes, edges))[0]
    rest = values - basis @ (basis.T @ values)
    # Running sums give every stretch's correlation with the rest, and with the causes.
    sums = np.cumsum(np.pad(np.column_stack([rest, basis]), [(1, 0), (0, 0)]), axis=0)
    starts, best = np.arange(1, len(values)), (-1.0, 0, 0)
    for length in lengths:
        stops = np.minimum(starts + length, len(values))
        inside = sums[stops] - sums[starts]
        explained = inside[:, 0] ** 2 / (stops - starts - (inside[:, 1:] ** 2).sum(axis=1) + 1e-3)
        n = explained.argmax()
        best = max(best, (explained[n], int(starts[n]), int(stops[n])))
    return [edge for edge in best[1:] if edge < len(values)]


def _margins(found: Fit, smallest: float, clearance: float, shortest: int) -> dict[int, float]:
    """For each step, its size over the least that would be believed."""
    bounds = [0, *found.edges, len(found.rest)]
    margins = {}
    for n, (edge, size) in enumerate(zip(found.edges, found.sizes, strict=True)):
        sides = (
            found.rest[max(edge - NEAR, bounds[n]) : edge],
            found.rest[edge : min(edge + NEAR, bounds[n + 2])],
        )
        noise = max(scatter(found.rest), *map(scatter, sides))
        margin = abs(size) / max(smallest, clearance * noise)
        length = min(map(len, sides))
        is_sure = length >= shortest
        if margin >= 1 and abs(size) < PLAIN * noise:
            at_once = size + np.median(sides[1][:3]) - np.median(sides[0][-3:])
            is_sure = length >= 2 * shortest and abs(size) > 1.5 * smallest and at_once / size > 0.7
        margins[edge] = margin if is_sure else min(margin, 1) / 2
    return margins
