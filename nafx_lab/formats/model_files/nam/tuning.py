"""Correct an LSTM for NAM's plugin, which plays every tanh and sigmoid by a fast approximation.

That is off by less than 0.001, but an LSTM feeds its errors back and they grow. So the weights
are moved, by least squares, until one step with the fast functions lands where one step with the
exact ones does. Each unit is a small problem of its own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nafx_lab.formats.model_files.nam.cells import Lstm
from nafx_lab.layers.activations import fast_tanh

EVERY = 41  # Neighbouring frames say much the same, so only one in so many is fitted.
ROUNDS = 3
RIDGE = 1e-10  # keeps a weight where it is, if the playing says nothing about it
LARGEST = 128  # units. The work grows as the cube of their number.


def tuned(lstm: Lstm, x: np.ndarray, silence: np.ndarray) -> Lstm:
    """The LSTM that, with the fast functions, plays ``x`` as this one does with the exact ones."""
    heard: list[list[np.ndarray]] = [[] for _ in lstm.layers]
    cells: list[list[np.ndarray]] = [[] for _ in lstm.layers]
    y = []
    for chunk in lstm.states(x, fast=False):
        for n, (signal, states) in enumerate(chunk):
            h, c = states[:-1:EVERY].swapaxes(0, 1)
            heard[n].append(np.hstack([signal[::EVERY], h, np.ones((len(h), 1))]))
            cells[n].append(c.astype(float))
        y.append(states[1:, 0] @ lstm.head[:-1] + lstm.head[-1])
    layers = [
        _fit_layer(weights, np.vstack(z), np.vstack(c))
        for weights, z, c in zip(lstm.layers, heard, cells, strict=True)
    ]
    new = replace(lstm, layers=layers)
    *_, last = new.states(silence, fast=True)
    new = replace(new, start=np.stack([states[-1] for _, states in last]))
    return replace(new, head=_fit_head(new, x, y))


def _fit_layer(weights: np.ndarray, heard: np.ndarray, c: np.ndarray) -> np.ndarray:
    by_unit = weights.astype(float).reshape(len(weights), 4, -1).T.copy()  # (units, 4, heard)
    for own, old_c in zip(by_unit, c.T, strict=True):
        _fit_unit(own, heard, old_c)
    return by_unit.T.reshape(weights.shape).astype(np.float32)


def _fit_unit(weights: np.ndarray, heard: np.ndarray, old_c: np.ndarray) -> None:
    """The gates i, f and g must give the same c, and the gate o the same h."""
    i, f, g, o = weights @ heard.T
    i, f, g, o = _sigmoid(i), _sigmoid(f), np.tanh(g), _sigmoid(o)
    c = f * old_c + i * g
    h, fast_c = o * np.tanh(c), fast_tanh(c)

    def c_error(i: np.ndarray, f: np.ndarray, g: np.ndarray) -> np.ndarray:
        return _fast_sigmoid(f) * old_c + _fast_sigmoid(i) * fast_tanh(g) - c

    weights[:3] = _least_squares(c_error, weights[:3], heard)
    weights[3:] = _least_squares(lambda o: _fast_sigmoid(o) * fast_c - h, weights[3:], heard)


def _least_squares(
    error: Callable[..., np.ndarray], weights: np.ndarray, heard: np.ndarray
) -> np.ndarray:
    """Gauss-Newton on ``error(*sums)``. The weights move so little that one Jacobian will do."""
    sums = weights @ heard.T
    now, nudge = error(*sums), 1e-6
    slopes = [(error(*(sums + nudge * row[:, None])) - now) / nudge for row in np.eye(len(sums))]
    jacobian = np.hstack([slope[:, None] * heard for slope in slopes])
    curvature = cho_factor(jacobian.T @ jacobian + RIDGE * len(heard) * np.eye(weights.size))
    for _ in range(ROUNDS):
        step = cho_solve(curvature, jacobian.T @ now).reshape(weights.shape)
        for share in (1, 0.5, 0.25, 0.1):  # as much of the step as helps
            moved = weights - share * step
            then = error(*(moved @ heard.T))
            if then @ then < now @ now:
                weights, now = moved, then
                break
    return weights


def _fit_head(lstm: Lstm, x: np.ndarray, y: list[np.ndarray]) -> np.ndarray:
    """What is left over, as far as a new mix of the units can take it away."""
    curvature, slope = np.zeros((len(lstm.head),) * 2), np.zeros(len(lstm.head))
    for heard, wanted in zip(lstm.features(x, fast=True), y, strict=True):
        curvature += heard.T @ heard
        slope += heard.T @ (heard @ lstm.head - wanted)
    ridge = np.diag(1e-7 * np.diag(curvature) + 1e-12)
    return (lstm.head - np.linalg.solve(curvature + ridge, slope)).astype(np.float32)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(x / 2)


def _fast_sigmoid(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * fast_tanh(x / 2)
