# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201
"""Converters: to another sample rate, and to dithered whole numbers."""

import math

from numba import int32, uint32

from nafx_lab.engine.kernels.simd import LANES, as_ints, at, fma, inline, load, splat, total


def resample(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Polyphase filtering. ``position`` is the next output's time, in 1 / up of an input frame."""
    taps, up, down = op.taps, op.up, op.down
    position = as_ints(state)[0]
    whole_step, phase_step = down // up, down % up
    for channel in range(op.channels):
        x, y = at(a, channel * op.a_stride), at(out, channel * op.out_stride)
        history = at(state, LANES + channel * op.row)
        for t in range(arrived):
            history[taps + t] = x[t]
        oldest, phase = (position + up) // up, (position + up) % up
        for t in range(frames):
            sums = splat(0.0)
            for k in range(0, taps, LANES):
                sums = fma(load(weights, phase * taps + k), load(history, oldest + k), sums)
            y[t] = total(sums)
            oldest, phase = oldest + whole_step, phase + phase_step
            if phase >= up:
                oldest, phase = oldest + 1, phase - up
        for k in range(taps):
            history[k] = history[arrived + k]
    as_ints(state)[0] = position + frames * down - arrived * up


@inline
def hash32(x):
    x = uint32((x ^ (x >> uint32(16))) * uint32(0x7FEB352D))
    x = uint32((x ^ (x >> uint32(15))) * uint32(0x846CA68B))
    return uint32(x ^ (x >> uint32(16)))


def dither(op, frames, arrived, settling, out, a, b, c, weights, state):
    """The weights are the scale, and as integers: shift, low, high, the taps, the keys."""
    count, numbers = op.taps, as_ints(weights)
    scale, shift, low, high = weights[0], numbers[1], numbers[2], numbers[3]
    taps, keys = at(numbers, 4), at(numbers, 4 + count)
    sums = as_ints(at(state, LANES))
    white = at(sums, op.out_stride)
    frame = as_ints(state)[0]
    for channel in range(op.channels):
        key = uint32(keys[channel])
        for t in range(count + frames):
            bits = int32(hash32(uint32(hash32(uint32(frame + t - count)) ^ key)) & uint32(0xFFFF))
            white[t] = (bits & 255) + (bits >> 8) - 255
        for t in range(frames):
            scaled = a[t] * scale
            sums[t] = math.floor(min(max(scaled, -(2.0**30)), 2.0**30)) if scaled == scaled else 0
        for j in range(count):
            tap, earlier = taps[j], at(white, count - j)
            for t in range(frames):
                sums[t] += tap * earlier[t]
        y = at(out, channel * op.out_stride)
        for t in range(frames):
            y[t] = int32(min(max((sums[t] + (1 << shift >> 1)) >> shift, low), high))
    as_ints(state)[0] = frame + frames
