"""The last step for a capture so exact, or so touchy, that even a tuned file adds to its error.

tuning.py fits each unit alone. Here all weights move together, to lessen the error of the output
itself, so that one unit's ripple can cancel another's. The fast functions give the error. The
exact ones, whose slopes are all but the same, give its gradient.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import minimize

from nafx_lab.fast import fused_recurrent
from nafx_lab.formats.model_files.nam.cells import CHUNK, Lstm

STEP = 1e-4  # of the output's RMS: about what one step should change


def polished(lstm: Lstm, x: np.ndarray, wanted: np.ndarray) -> Lstm:
    """For an LSTM of one layer. L-BFGS, in axes along which a step changes the sound equally."""
    whole = len(x) // CHUNK * CHUNK
    x, wanted, size = x[:whole], wanted[:whole], STEP * wanted.std()
    chunks = (
        (s[0].copy(), np.hstack([u, s[:-1, 0]])[::23]) for ((u, s),) in lstm.states(x, fast=True)
    )
    starts, heard = map(np.stack, zip(*chunks, strict=True))
    heard = np.pad(
        heard.reshape(-1, heard.shape[-1]).astype(float), [(0, 0), (0, 1)], constant_values=1
    )
    rows, units = _even_axes(heard, 1e-7), _even_axes(heard[:, 1:], 1e-7)
    # How strongly each gate's sum reaches the output shows in the gradients of random errors.
    noises = np.random.default_rng(0).standard_normal((3, whole), np.float32)
    reach = np.vstack([rows.T @ slope for slope, _ in _gradients(lstm, x, starts, noises)])
    columns = _even_axes(reach / np.sqrt(fused_recurrent.CROPS * CHUNK), 1e-4)

    def moved(steps: np.ndarray) -> Lstm:
        of_gates, of_head = np.split(size * steps, [-len(units)])
        layer = lstm.layers[0] + rows @ of_gates.reshape(len(rows), -1) @ columns.T
        return replace(lstm, layers=[layer.astype(np.float32)], head=lstm.head + units @ of_head)

    def loss_and_gradient(steps: np.ndarray) -> tuple[float, np.ndarray]:
        now = moved(steps)
        error = np.nan_to_num(now.play(x, fast=True) - wanted, nan=1.0) / size
        of_gates, of_head = map(sum, zip(*_gradients(now, x, starts, error[None]), strict=True))
        gradient = np.append(rows.T @ of_gates @ columns, units.T @ of_head) / whole
        return float(np.mean(error**2)) / 2, gradient

    first = np.zeros(lstm.layers[0].size + len(units))
    passes = 10 if len(units) <= 64 else 4  # A larger one is slower, and needs fewer.
    options = {"maxfun": passes, "maxiter": passes, "maxls": 3, "ftol": 0, "gtol": 0}
    return moved(minimize(loss_and_gradient, first, jac=True, method="L-BFGS-B", options=options).x)


def _even_axes(samples: np.ndarray, floor: float) -> np.ndarray:
    """The matrix that makes the columns of ``samples`` uncorrelated, and of a power of 1."""
    powers, axes = np.linalg.eigh(samples.T @ samples / len(samples))
    return axes / np.sqrt(np.maximum(powers, 0) + floor * powers.max() + 1e-30)


def _gradients(
    lstm: Lstm, x: np.ndarray, starts: np.ndarray, errors: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Of the layer and the head, for each few chunks of ``x`` and each row of ``errors``."""
    weights, head = (
        torch.tensor(w, dtype=torch.float32, requires_grad=True) for w in (*lstm.layers, lstm.head)
    )
    pieces, errors = x.reshape(-1, CHUNK, 1), errors.reshape(len(errors), -1, CHUNK)
    for first in range(0, len(pieces), fused_recurrent.CROPS):
        some = slice(first, first + fused_recurrent.CROPS)
        state = torch.tensor(starts[some]).transpose(0, 1)[:, None]
        with torch.enable_grad():
            parts = [weights[:1].T, weights[1:-1].T, weights[-1], 0 * weights[-1].detach()]
            # torch's own arguments: biases, one layer, no dropout, one way, and batches first
            settings = True, 1, 0.0, False, False, True
            found = fused_recurrent.lstm(torch.tensor(pieces[some]), state, parts, *settings)
            assert found is not None
            y = found[0] @ head[:-1] + head[-1]
        for error in torch.tensor(errors[:, some], dtype=torch.float32):
            slopes = torch.autograd.grad(y, [weights, head], error, retain_graph=True)
            yield slopes[0].double().numpy(), slopes[1].double().numpy()
