# mypy: allow-untyped-defs, disable-error-code="call-arg"
# ruff: noqa: ANN001, ANN201, ANN202
"""Causal convolution from cached history: the cost does not depend on the dilation."""

from nafx_lab.engine.kernels.simd import (
    HAS_AVX512,
    LANES,
    add_products,
    as_ints,
    at,
    inline,
    load,
    store,
    zeros,
)

# A tile of outputs is summed in registers: as many channels and frames as the processor holds.
ROWS, COLUMNS = (8, 2) if HAS_AVX512 else (4, 1)
load_columns = inline(
    (lambda x, t: (load(x, t), load(x, t + LANES))) if COLUMNS == 2 else lambda x, t: (load(x, t),)
)


def _tile_of(rows):
    count = rows * COLUMNS

    @inline
    def tile(op, y, x, stride, oldest, bias, weights):
        """``rows`` output channels, from the inputs at ``x``, whose first tap is at ``oldest``."""
        inputs, taps, dilation, ring = op.inputs, op.taps, op.dilation, op.size
        sums = zeros(count)
        position = oldest
        for tap in range(taps):
            for channel in range(inputs):
                columns = load_columns(x, channel * stride + position)
                sums = add_products(
                    sums, at(weights, tap * inputs + channel), taps * inputs, columns
                )
            position += dilation
            if position >= ring:
                position -= ring
        out_stride = op.out_stride
        for index in range(count):
            row = index // COLUMNS
            store(y, row * out_stride + index % COLUMNS * LANES, sums[index] + bias[row])

    return tile


full_tile, half_tile, single_tile = _tile_of(ROWS), _tile_of(ROWS // 2), _tile_of(1)


@inline
def remember(op, frames, settling, x, history, position):
    """Write the block into each channel's ring, and into the copy of the ring's start."""
    ring, row = op.size, op.row
    for channel in range(op.inputs * op.groups):
        source, target = at(x, channel * op.a_stride), at(history, channel * row)
        if settling:
            if op.mode and source[0] != 0:
                for t in range(0, row, LANES):
                    store(target, t, source[0])
            continue
        for t in range(0, frames, LANES):
            vector = load(source, t)
            place = position + t if position + t < ring else position + t - ring
            store(target, place, vector)
            if place < row - ring - LANES:
                store(target, place + ring, vector)
            if place > ring - LANES:
                store(target, place - ring, vector)


def conv(op, frames, arrived, settling, out, a, b, c, weights, state):
    x, stride, oldest, ring = a, op.a_stride, 0, op.size
    if ring:
        x, stride, position = at(state, LANES), op.row, as_ints(state)[0]
        remember(op, frames, settling, a, x, position)
        as_ints(state)[0] = (position + frames) % ring
        oldest = (position + ring - (op.taps - 1) * op.dilation) % ring
    per_group = op.channels // op.groups
    for t in range(0, frames, COLUMNS * LANES):
        start = oldest + t - ring if oldest + t >= ring else oldest + t
        for group in range(op.groups):
            inputs = at(x, group * op.inputs * stride)
            channel, end = group * per_group, (group + 1) * per_group
            while channel < end:
                y, bias = at(out, channel * op.out_stride + t), at(weights, channel)
                taps = at(weights, op.channels + channel * op.taps * op.inputs)
                if channel + ROWS <= end:
                    full_tile(op, y, inputs, stride, start, bias, taps)
                    channel += ROWS
                elif channel + ROWS // 2 <= end:
                    half_tile(op, y, inputs, stride, start, bias, taps)
                    channel += ROWS // 2
                else:
                    single_tile(op, y, inputs, stride, start, bias, taps)
                    channel += 1
