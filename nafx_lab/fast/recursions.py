# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN202
"""The loops over frames behind ``Biquad``, ``Smoother``, ``Echo`` and ``Reverb``, by numba.

The equations are in layers/. Each loop has a second that runs the chain rule through it, from
the last frame to the first. Both work on one row: ``x`` and ``y`` are (lines, frames), and
``settings`` is (count, lines, frames), or (count, lines, 1) if none of them moves. ``kept`` holds
what the gradients need, and is empty if nobody wants them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.fast.compiling import compiled
from nafx_lab.fast.sweeps import cubic_taps

TINY = 1e-30  # keeps a fading loop clear of the slow, subnormal numbers


def _filter(x, settings, y, kept):
    s1 = s2 = g = k = high = band = low = scale = 0.0
    for t in range(x.shape[1]):
        if t < settings.shape[2]:
            g, k, high, band, low = settings[:, 0, t].astype(np.float64)
            scale = 1 / (1 + g * (g + k))
        highpass = (x[0, t] + TINY - s2 - (g + k) * s1) * scale
        bandpass = s1 + g * highpass
        lowpass = s2 + g * s1 + g * g * highpass
        s1, s2 = s1 + 2 * g * highpass, s2 + 2 * g * s1 + 2 * g * g * highpass
        y[0, t] = high * highpass + band * bandpass + low * lowpass
        if kept.size:
            kept[0, 0, t], kept[1, 0, t], kept[2, 0, t] = highpass, bandpass, lowpass


def _filter_backwards(x, settings, y, kept, grad_y, grad_x, grads):
    grad_s1 = grad_s2 = 0.0
    for t in range(x.shape[1] - 1, -1, -1):
        n, grad = min(t, settings.shape[2] - 1), grad_y[0, t] + TINY
        g, k = settings[0, 0, n] * 1.0, settings[1, 0, n] * 1.0
        highpass, bandpass, lowpass = kept[0, 0, t], kept[1, 0, t], kept[2, 0, t]
        grad_low = settings[4, 0, n] * grad + 2 * grad_s2
        grad_band = settings[3, 0, n] * grad + 2 * grad_s1 + g * grad_low
        grad_in = (settings[2, 0, n] * grad + g * grad_band) * (1 / (1 + g * (g + k)))
        grad_s1, grad_s2 = grad_band - grad_s1 - (g + k) * grad_in, grad_low - grad_s2 - grad_in
        grad_x[0, t] = grad_in
        grads[0, 0, n] += (grad_low - grad_in) * bandpass + (
            grad_band - (g + k) * grad_in
        ) * highpass
        grads[1, 0, n] -= grad_in * bandpass
        grads[2, 0, n] += grad * highpass
        grads[3, 0, n] += grad * bandpass
        grads[4, 0, n] += grad * lowpass


def _follow(x, settings, y, kept):
    level = 0.0
    for t in range(x.shape[1]):
        n = min(t, settings.shape[2] - 1)
        gap = x[0, t] + TINY - level
        level += gap * (settings[0, 0, n] if gap > 0 else settings[1, 0, n])
        y[0, t] = level
        if kept.size:
            kept[0, 0, t] = gap


def _follow_backwards(x, settings, y, kept, grad_y, grad_x, grads):
    grad = 0.0
    for t in range(x.shape[1] - 1, -1, -1):
        n, which = min(t, settings.shape[2] - 1), 0 if kept[0, 0, t] > 0 else 1
        grad += grad_y[0, t] + TINY
        grads[which, 0, n] += grad * kept[0, 0, t]
        grad_x[0, t] = grad * settings[which, 0, n]
        grad *= 1.0 - settings[which, 0, n]


def _circulate(x, settings, y, kept, matrix, bass_speed):
    lines, frames = x.shape
    line = kept[0] if kept.size else np.empty_like(x)
    dull, low, returning = np.zeros(lines), np.zeros(lines), np.zeros(lines)
    newest, weights = np.zeros(lines, np.int64), np.zeros((lines, 4))
    for t in range(frames):
        n = min(t, settings.shape[2] - 1)
        for i in range(lines):
            if n == t:
                newest[i], weights[i], _ = cubic_taps(max(settings[0, i, t] * 1.0, 2.0))
            echo = TINY
            for tap in range(min(4, t - newest[i] + 1)):
                echo += weights[i, tap] * line[i, t - newest[i] - tap]
            if kept.size:
                kept[1, i, t] = echo - dull[i]
            dull[i] += settings[2, i, n] * (echo - dull[i])
            low[i] += bass_speed * (dull[i] - low[i])
            y[i, t] = dull[i]
            returning[i] = settings[1, i, n] * dull[i] + settings[3, i, n] * low[i]
            if kept.size:
                kept[2, i, t] = low[i]
        for i in range(lines):
            value = x[i, t] * 1.0
            for j in range(lines):
                value += matrix[i, j] * returning[j]
            line[i, t] = value


def _circulate_backwards(x, settings, y, kept, grad_y, grad_x, grads, matrix, bass_speed):
    """What is written to a line has the same gradient as ``x``, so ``grad_x`` gathers it."""
    lines, frames = x.shape
    grad_dull, grad_low = np.zeros(lines), np.zeros(lines)
    for t in range(frames - 1, -1, -1):
        n = min(t, settings.shape[2] - 1)
        for i in range(lines):
            grad_returning = TINY
            for j in range(lines):
                grad_returning += matrix[j, i] * grad_x[j, t]
            grad_low[i] = (1 - bass_speed) * grad_low[i] + settings[3, i, n] * grad_returning
            grad = grad_dull[i] + grad_y[i, t] + settings[1, i, n] * grad_returning
            grad += bass_speed * grad_low[i]
            grads[1, i, n] += grad_returning * y[i, t]
            grads[2, i, n] += grad * kept[1, i, t]
            grads[3, i, n] += grad_returning * kept[2, i, t]
            grad_echo = settings[2, i, n] * grad
            grad_dull[i] = grad - grad_echo
            newest, weights, slopes = cubic_taps(max(settings[0, i, n] * 1.0, 2.0))
            for tap in range(min(4, t - newest + 1)):
                grad_x[i, t - newest - tap] += weights[tap] * grad_echo
                if settings[0, i, n] >= 2:
                    grads[0, i, n] += slopes[tap] * kept[0, i, t - newest - tap] * grad_echo


class _Recursion(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, settings: Tensor, loops: Any, fixed: Any) -> Tensor:
        rows, knobs = (each.detach().float().cpu().contiguous().numpy() for each in (x, settings))
        y = np.empty_like(rows)
        kept = np.empty((len(rows), 3 * any(ctx.needs_input_grad), *rows.shape[1:]), np.float32)
        for row in zip(rows, knobs, y, kept, strict=True):
            compiled(loops[0])(*row, *fixed)
        ctx.loops, ctx.fixed = loops, fixed
        ctx.arrays = (rows.copy(), knobs, y.copy(), kept) if kept.size else ()
        return torch.from_numpy(y).to(x)

    @staticmethod
    def backward(ctx: Any, grad_y: Tensor) -> tuple[Tensor, Tensor, None, None]:
        grad_x, grads = np.zeros(ctx.arrays[0].shape), np.zeros(ctx.arrays[1].shape)
        given = grad_y.float().cpu().contiguous().numpy()
        for row in zip(*ctx.arrays, given, grad_x, grads, strict=True):
            compiled(ctx.loops[1])(*row, *ctx.fixed)
        return torch.from_numpy(grad_x).to(grad_y), torch.from_numpy(grads).to(grad_y), None, None


def _run(loops: Any, lines: int, x: Tensor, settings: Sequence[Any], *fixed: Any) -> Tensor:
    """Broadcast all to (..., lines, frames), and play each row."""
    knobs = torch.broadcast_tensors(*(torch.as_tensor(each).to(x) for each in settings))
    *rows, frames = shape = np.broadcast_shapes(x.shape, knobs[0].shape, (lines, 1))
    moves = knobs[0].shape[-1] if knobs[0].ndim else 1
    stacked = [knob.expand(*rows, moves).reshape(-1, lines, moves) for knob in knobs]
    x = x.expand(shape).reshape(len(stacked[0]), lines, frames)
    if not torch.is_grad_enabled():
        x, stacked = x.detach(), [knob.detach() for knob in stacked]
    return _Recursion.apply(x, torch.stack(stacked, dim=1), loops, fixed).reshape(shape)


def state_variable(x: Tensor, *settings: Tensor | float) -> Tensor:
    return _run((_filter, _filter_backwards), 1, x, settings)


def follow(x: Tensor, rising: Tensor, falling: Tensor) -> Tensor:
    return _run((_follow, _follow_backwards), 1, x, (rising, falling))


def circulate(x: Tensor, settings: Sequence[Any], matrix: np.ndarray, bass_speed: float) -> Tensor:
    return _run((_circulate, _circulate_backwards), len(matrix), x, settings, matrix, bass_speed)
