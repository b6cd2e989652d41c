# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201, ANN202
"""A swept delay or all-pass chain inside a feedback loop, and its gradients, compiled by numba.

Each sample depends on the one before, which would take torch a Python loop over frames. With
``y`` the output of the swept element, and two one-pole filters in the loop::

    low[t] = low[t - 1] + alpha * (y[t - 1] - low[t - 1])
    mean[t] = mean[t - 1] + beta * (low[t] - mean[t - 1])
    y[t] = element(x + feedback * (low - mean), sweep)[t]

With no ``stages`` the element is a delay of ``sweep`` frames. Otherwise it is that many
first-order all-pass filters, and ``sweep`` is g / (1 + g) with g = tan(pi * cutoff / rate).
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from nafx_lab.fast.compiling import compiled


@numba.njit(inline="always")
def cubic_taps(delay):
    """The newest of four frames to read, their weights, and the weights' slopes by the delay."""
    if not delay >= 1.0:  # A cubic would need the future here, so draw a straight line.
        d = delay if delay > 0.0 else 0.0
        return 0, (1 - d, d, 0.0, 0.0), (-1.0, 1.0, 0.0, 0.0)
    whole = int(min(delay, 2.0**30))
    d = delay - whole
    a, b, c = d + 1, d - 1, d - 2
    weights = (-d * b * c / 6, a * b * c / 2, -a * d * c / 2, a * d * b / 6)
    square = 3 * d * d
    slopes = (6 * d - square - 2) / 6, (square - 4 * d - 1) / 2, (2 * d - square + 2) / 2
    return whole - 1, weights, (*slopes, (square - 1) / 6)


@compiled
def play(x, sweep, feedback, alpha, beta, stages, trace):
    """``y``. A ``trace`` of (frames, 3 + stages) keeps what the gradients need; it may be empty."""
    y, line, states = np.empty(len(x)), np.empty(len(x)), np.zeros(stages)
    keep, out, low, mean = len(trace) > 0, 0.0, 0.0, 0.0
    for t in range(len(x)):
        low += alpha * (out - low)
        mean += beta * (low - mean)
        # The tiny constant keeps a fading loop clear of the slow, subnormal numbers.
        line[t] = out = x[t] + feedback[t] * (low - mean) + 1e-30
        if keep:
            trace[t, 0], trace[t, 1], trace[t, 2] = low, mean, out
        if stages == 0:
            newest, weights, _ = cubic_taps(sweep[t] * 1.0)
            out = 0.0
            for k in range(min(4, t - newest + 1)):
                out += weights[k] * line[t - newest - k]
        for k in range(stages):
            gap = out - states[k]
            if keep:
                trace[t, 3 + k] = gap
            step = 2 * sweep[t] * gap
            out = states[k] - gap + step  # Twice the low-pass, less the input.
            states[k] += step
        y[t] = out
    return y


@compiled
def _play_backwards(grad_y, y, sweep, feedback, alpha, beta, stages, trace):
    """The chain rule through ``play``, from the last frame to the first."""
    grads = np.zeros((3, len(y)))
    grad_x, grad_sweep, grad_feedback = grads[0], grads[1], grads[2]
    grad_states = np.zeros(stages)
    grad_low = grad_mean = grad_alpha = grad_beta = from_loop = 0.0
    for t in range(len(y) - 1, -1, -1):
        grad = grad_y[t] + from_loop
        if stages == 0:
            newest, weights, slopes = cubic_taps(sweep[t] * 1.0)
            for k in range(min(4, t - newest + 1)):
                grad_x[t - newest - k] += weights[k] * grad
                grad_sweep[t] += slopes[k] * trace[t - newest - k, 2] * grad
        else:
            for k in range(stages - 1, -1, -1):
                grad_step = grad + grad_states[k]
                grad_sweep[t] += 2 * trace[t, 3 + k] * grad_step
                grad_gap = 2 * sweep[t] * grad_step - grad
                grad_states[k] += grad - grad_gap
                grad = grad_gap
            grad_x[t] = grad
        low, mean = trace[t, 0], trace[t, 1]
        grad_feedback[t] = grad_x[t] * (low - mean)
        grad_mean -= grad_x[t] * feedback[t]
        grad_low += grad_x[t] * feedback[t] + beta * grad_mean
        grad_beta += grad_mean * (low - (trace[t - 1, 1] if t else 0.0))
        grad_alpha += grad_low * (y[t - 1] - trace[t - 1, 0] if t else 0.0)
        from_loop = alpha * grad_low
        grad_low, grad_mean = (1 - alpha) * grad_low, (1 - beta) * grad_mean
    return grads, grad_alpha, grad_beta


class _Swept(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, signals: Tensor, poles: Tensor, stages: int) -> Tensor:
        rows = signals.detach().cpu().double().numpy()
        ctx.settings = (*poles.tolist(), stages)
        kept = rows.shape[-1] if any(ctx.needs_input_grad) else 0
        ctx.rows, ctx.traces = rows, np.empty((len(rows), kept, 3 + stages))
        pairs = zip(rows, ctx.traces, strict=True)
        ctx.y = np.stack([play(*row, *ctx.settings, trace) for row, trace in pairs])
        return torch.tensor(ctx.y).to(signals)

    @staticmethod
    def backward(ctx: Any, grad_y: Tensor) -> tuple[Tensor, Tensor, None]:
        grads = grad_y.cpu().double().contiguous().numpy()
        found = [
            _play_backwards(grad, y, row[1], row[2], *ctx.settings, trace)
            for grad, y, row, trace in zip(grads, ctx.y, ctx.rows, ctx.traces, strict=True)
        ]
        signals = torch.from_numpy(np.stack([each[0] for each in found]))
        poles = torch.from_numpy(np.sum([each[1:] for each in found], axis=0))
        return signals.to(grad_y), poles.to(grad_y), None


def swept(x: Tensor, sweep: Tensor, feedback: Tensor, poles: Tensor, stages: int) -> Tensor:
    """``play`` along the last axis of three tensors that broadcast; ``poles`` is alpha, beta."""
    signals = torch.stack(torch.broadcast_tensors(x, sweep.to(x), feedback.to(x)), dim=-2)
    y = _Swept.apply(signals.reshape(-1, 3, signals.shape[-1]).contiguous(), poles.to(x), stages)
    return y.reshape(signals[..., 0, :].shape)
