# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201, ANN202
"""The forward and backward pass of a WaveNet's layers on one crop, 16 frames to a vector.

Signals are (channels, row), with room after the last frame. Matrices are (in, out), and ``taps``
holds one for every tap of every layer. ``stream[n]`` is the input of layer n, and ``shaped[n]``
what comes out of its activation: a leaky ReLU with the slope ``leak``, or tanh if that is 0.
"""

from nafx_lab.engine.kernels.functions import tanh
from nafx_lab.engine.kernels.simd import (
    HAS_AVX512,
    LANES,
    ROWS,
    add_products,
    at,
    fma,
    if_less,
    inline,
    load,
    splat,
    start_of,
    store,
    total,
    zeros,
)

TILE = 512  # frames that stay in the cache from one operation to the next
TWO_ROWS, SOURCES = 2 * ROWS, 4 if HAS_AVX512 else 1  # as the registers allow


@inline
def add_filtered(out, x, row, matrices, channels, taps, step, frames):
    """``out[:, t] += matrices[k].T @ x[:, t + k * step]``, for every tap k."""
    in_pairs = frames // (2 * LANES) * 2 * LANES if HAS_AVX512 else 0
    for t in range(0, in_pairs, 2 * LANES):  # With the registers for it, two share each weight.
        for first in range(0, channels, ROWS):
            sums = zeros(TWO_ROWS)
            weights = at(matrices, first)
            for k in range(taps):
                source = at(x, t + k * step)
                for _ in range(channels):
                    sums = add_products(sums, weights, 1, (load(source, 0), load(source, LANES)))
                    weights, source = at(weights, channels), at(source, row)
            for n in range(TWO_ROWS):
                place = (first + n // 2) * row + t + n % 2 * LANES
                store(out, place, load(out, place) + sums[n])
    for t in range(in_pairs, frames, LANES):
        for first in range(0, channels, ROWS):
            sums = zeros(ROWS)
            weights = at(matrices, first)
            for k in range(taps):
                source = at(x, t + k * step)
                for _ in range(channels):
                    sums = add_products(sums, weights, 1, (load(source, 0),))
                    weights, source = at(weights, channels), at(source, row)
            for n in range(ROWS):
                place = (first + n) * row + t
                store(out, place, load(out, place) + sums[n])


@inline
def _add_four(sums, value, slopes):
    a, b, c, d = sums
    p, q, r, s = slopes
    return fma(value, p, a), fma(value, q, b), fma(value, r, c), fma(value, s, d)


@inline
def add_outer(matrices, x, slope, row, channels, taps, step, frames):
    """The gradient of ``add_filtered``'s matrices, from that of its output."""
    for first in range(0, channels, 4):
        p, q = at(slope, first * row), at(slope, (first + 1) * row)
        r, s = at(slope, (first + 2) * row), at(slope, (first + 3) * row)
        for i in range(0, channels, SOURCES):
            for k in range(taps):
                source = at(x, i * row + k * step)
                a = b = c = d = zeros(4)
                for t in range(0, frames, LANES):
                    slopes = load(p, t), load(q, t), load(r, t), load(s, t)
                    a = _add_four(a, load(source, t), slopes)
                    if SOURCES > 1:
                        b = _add_four(b, load(source, row + t), slopes)
                        c = _add_four(c, load(source, 2 * row + t), slopes)
                        d = _add_four(d, load(source, 3 * row + t), slopes)
                for j in range(SOURCES):
                    sums = at(matrices, (k * channels + i + j) * channels + first)
                    for n in range(4):
                        sums[n] += total((a, b, c, d)[j][n])


def forward(layout, leak, frames, audio, weights, stream, shaped, found):
    """``layout[n]`` is a layer's number of taps and its dilation. ``found`` sums the layers."""
    first, taps, bias, mixin, mix, mix_bias = weights
    _, channels, row = stream.shape
    for c in range(channels):
        for t in range(0, frames, LANES):
            store(start_of(stream[0, c]), t, first[c] * load(start_of(audio), t))
    found[:] = 0
    start = tap = 0
    for n in range(len(layout)):
        n_taps, dilation = layout[n]
        span = (n_taps - 1) * dilation
        start += span
        for tile in range(start, frames, TILE):
            count, x = min(TILE, frames - tile), at(start_of(audio), tile)
            v, z = at(start_of(stream[n]), tile), at(start_of(shaped[n]), tile)
            out, summed = at(start_of(stream[n + 1]), tile), at(start_of(found), tile)
            for c in range(channels):
                for t in range(0, count, LANES):
                    store(z, c * row + t, fma(mixin[n, c], load(x, t), bias[n, c]))
            add_filtered(
                z, at(v, -span), row, start_of(taps[tap]), channels, n_taps, dilation, count
            )
            for c in range(channels):
                offset = mix_bias[n, c]
                for t in range(c * row, c * row + count, LANES):
                    value = load(z, t)
                    value = if_less(value, 0.0, leak * value, value) if leak else tanh(value)
                    store(z, t, value)
                    store(summed, t, load(summed, t) + value)
                    store(out, t, load(v, t) + offset)
            add_filtered(out, z, row, start_of(mix[n]), channels, 1, 0, count)
        tap += n_taps


def backward(layout, leak, frames, audio, turned, stream, shaped, gradients, slopes):
    """``slopes`` gets the gradient of each of ``forward``'s weights, and ``turned`` is transposed.

    ``gradients`` are those of ``found``, of a layer's output and of its activation's input. The
    last two start as zeros, and all three are zero beyond the last frame.
    """
    d_first, d_taps, d_bias, d_mixin, d_mix, d_mix_bias = slopes
    taps, mix = turned
    _, channels, row = stream.shape
    start, tap = ((layout[:, 0] - 1) * layout[:, 1]).sum(), len(taps)
    for n in range(len(layout) - 1, -1, -1):
        n_taps, dilation = layout[n]
        span, tap = (n_taps - 1) * dilation, tap - n_taps
        for tile in range(start, frames, TILE):
            count, x = min(TILE, frames - tile), at(start_of(audio), tile)
            v, z = at(start_of(stream[n]), tile), at(start_of(shaped[n]), tile)
            from_head = at(start_of(gradients[0]), tile)
            down, p = at(start_of(gradients[1]), tile), at(start_of(gradients[2]), tile)
            add_outer(start_of(d_mix[n]), z, down, row, channels, 1, 0, count)
            for c in range(channels):
                for t in range(c * row, c * row + count, LANES):
                    store(p, t, load(from_head, t))
            add_filtered(p, down, row, start_of(mix[n]), channels, 1, 0, count)
            for c in range(channels):
                bias = mixin = mix_bias = splat(0.0)
                for t in range(0, count, LANES):
                    value, slope = load(z, c * row + t), load(p, c * row + t)
                    if leak:
                        slope = if_less(0.0, value, slope, leak * slope)
                    else:
                        slope = slope * (1.0 - value * value)
                    store(p, c * row + t, slope)
                    bias, mixin = bias + slope, fma(load(x, t), slope, mixin)
                    mix_bias = mix_bias + load(down, c * row + t)
                d_bias[n, c] += total(bias)
                d_mixin[n, c] += total(mixin)
                d_mix_bias[n, c] += total(mix_bias)
            add_outer(
                start_of(d_taps[tap]), at(v, -span), p, row, channels, n_taps, dilation, count
            )
        # The gradient of this layer's output becomes that of its input.
        start -= span
        down, p = at(start_of(gradients[1]), start), at(start_of(gradients[2]), start + span)
        add_filtered(down, p, row, start_of(taps[tap]), channels, n_taps, -dilation, frames - start)
    for c in range(channels):
        found = splat(0.0)
        for t in range(0, frames, LANES):
            found = fma(load(start_of(audio), t), load(start_of(gradients[1, c]), t), found)
        d_first[c] = total(found)
