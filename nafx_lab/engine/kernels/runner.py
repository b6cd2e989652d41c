# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN003, ANN201, ANN202
"""The loop over blocks and operations, and compiling each kernel when it is first needed.

No kernel depends on a network's shape, so each is compiled once and then read from numba's
cache: beside this file, or in the user's cache folder if the package is read-only.
"""

import hashlib
import math
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numba import types

from nafx_lab.engine.graph import BLOCK, Code
from nafx_lab.engine.kernels import (
    converters,
    convolution,
    filters,
    modulation,
    pointwise,
    recurrent,
    spectral,
)
from nafx_lab.engine.kernels.simd import as_ints, at, call, inline, start_of, swap_float_mode
from nafx_lab.engine.table import OPERATION

KERNELS = {
    Code.GLIDE: pointwise.glide,
    Code.CONSTANT: pointwise.constant,
    Code.REST: pointwise.rest,
    Code.METER: pointwise.meter,
    Code.COPY: pointwise.copy,
    Code.CONV: convolution.conv,
    Code.SPECTRAL: spectral.spectral,
    Code.BIQUAD: filters.biquad,
    Code.FILTER: filters.state_variable_filter,
    Code.ENVELOPE: filters.envelope,
    Code.FEEDBACK: filters.feedback,
    Code.DITHER: converters.dither,
    Code.RESAMPLE: converters.resample,
    Code.OSCILLATOR: modulation.oscillator,
    Code.SWEEP: modulation.sweep,
    Code.ECHOES: filters.echoes,
}
KERNELS_BY_MODE = {
    Code.UNARY: pointwise.unary_kernel,
    Code.BINARY: pointwise.binary_kernel,
    Code.RECURRENT: recurrent.recurrent_kernel,
}
CLOCK, FIRST_LOOP, FIRST_FILTER = int(Code.CLOCK), int(Code.RECURRENT), int(Code.SPECTRAL)
LOUDEST = 1e4  # 80 dB over full scale: no sound is louder, and squares of it stay finite.
# Numbers too small for float32's usual form take x86 many times longer, and every fading echo
# gets there. This control word counts them as zero.
FLUSH_DENORMALS = 0x9FC0

_ROW = numba.from_dtype(OPERATION)
_KERNEL = types.void(_ROW, *[types.int64] * 3, *[types.CPointer(types.float32)] * 6)
_RUNNER = types.int64(
    _ROW[::1],
    types.int64[::1],
    types.float32[::1],
    types.float32[::1],
    types.int64[::1],
    types.int64,
    types.int64,
    types.float32[:, ::1],
    types.float32[::1],
    types.float32[::1],
    types.Array(types.float32, 2, "A", readonly=True),
    types.float32[:, ::1],
    types.boolean,
)


@inline
def all_finite(rows, channels, stride, frames):
    overflowed = False
    for channel in range(channels):
        bits = as_ints(at(rows, channel * stride))
        for t in range(frames):
            overflowed |= bits[t] & 0x7F800000 == 0x7F800000
    return not overflowed


@inline
def run_block(operations, kernels, weights, signals, counts, state, settling):
    """Returns False if NaN or infinity got into a filter's memory, where it would stay for good."""
    finite = True
    for index in range(len(operations)):
        op = operations[index]
        if op.fixed and not settling:
            continue
        frames, arrived = op.out_stride if op.fixed else counts[op.clock], counts[op.input_clock]
        out, memory = at(signals, op.out), at(state, op.state)
        if op.code == CLOCK:  # How many frames of an inner rate fall within this block?
            counts[op.clock] = 1
            if not settling:
                ahead = as_ints(memory)[0] - arrived * op.up
                counts[op.clock] = -(ahead // op.down)
                as_ints(memory)[0] = ahead + counts[op.clock] * op.down
        elif settling and op.code >= FIRST_FILTER:  # These rest at zero; see Builder.rest.
            for channel in range(op.channels):
                out[channel * op.out_stride] = 0.0
        else:
            a, b, c = at(signals, op.a), at(signals, op.b), at(signals, op.c)
            numbers = at(weights, op.weights)
            call(kernels[index], (op, frames, arrived, settling, out, a, b, c, numbers, memory))
            if op.code >= FIRST_LOOP:
                finite &= all_finite(out, op.channels, op.out_stride, frames)
    return finite


def run(table, kernels, weights, signals, counts, inlet, outlet, state, new, knobs, x, y, settling):
    """Fill y from x, lane by lane, and count the blocks that overflow.

    Given a ``new`` state, such a block is silent, and its lane starts again from that state.
    Returns -1, having changed nothing, if x is not finite.
    """
    lanes, length = len(state), x.shape[1]
    for channel in range(len(x)):
        for t in range(length):
            if not math.isfinite(x[channel, t]):
                return -1
    for control in range(len(knobs)):
        signals[control] = knobs[control]
    in_channels, out_channels = len(x) // lanes, len(y) // lanes
    numbers, scratch = start_of(weights), start_of(signals)
    overflows, limit = 0, np.float32(LOUDEST if len(new) else np.inf)
    usual_mode = swap_float_mode(FLUSH_DENORMALS)
    for lane in range(lanes):
        memory = at(start_of(state), lane * state.shape[1])
        for start in range(0, length, BLOCK):
            counts[0] = frames = min(BLOCK, length - start)
            for channel in range(in_channels):
                for t in range(frames):
                    sample = x[lane * in_channels + channel, start + t]
                    scratch[inlet + channel * BLOCK + t] = min(max(sample, -limit), limit)
            finite = run_block(table, kernels, numbers, scratch, counts, memory, np.int64(settling))
            finite &= all_finite(at(scratch, outlet), out_channels, BLOCK, frames)
            restarts = len(new) > 0 and not finite
            for channel in range(out_channels):
                target = at(start_of(y), (lane * out_channels + channel) * length + start)
                for t in range(frames):
                    target[t] = 0.0 if restarts else scratch[outlet + channel * BLOCK + t]
            if restarts:
                overflows += 1
                for word in range(len(new)):
                    memory[word] = new[word]
    swap_float_mode(usual_mode)
    return overflows


def kernel_addresses(operations: np.ndarray) -> np.ndarray:
    """The compiled function for each row of a table."""
    rows = zip(operations["code"].tolist(), operations["mode"].tolist(), strict=True)
    addresses = [
        0 if code == CLOCK else _kernel(code, mode if code in KERNELS_BY_MODE else 0).address
        for code, mode in rows
    ]
    return np.array(addresses, np.int64)


@cache
def compiled_runner():
    """``run`` without numba's search for matching types, which costs as much as a small block."""
    return compile_cached(numba.njit, _RUNNER, run, "run", nogil=True).get_overload(_RUNNER)


@cache
def _kernel(code, mode):
    function = KERNELS_BY_MODE[code](mode) if code in KERNELS_BY_MODE else KERNELS[code]
    return compile_cached(numba.cfunc, _KERNEL, function, f"{function.__name__}_{mode}")


def compile_cached(decorator, signature, function, name, **options):
    # numba notices changes only to a function's own file, so the name vouches for the others.
    function.__qualname__ = f"{name}_{_source_digest()}"
    try:
        return decorator(signature, cache=True, error_model="numpy", **options)(function)
    except (RuntimeError, OSError):  # There is nowhere to write a cache, or the disk is full.
        return decorator(signature, error_model="numpy", **options)(function)


@cache
def _source_digest():
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "graph.py", here.parent / "table.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
