# mypy: allow-untyped-defs, disable-error-code="call-arg"
# ruff: noqa: ANN001, ANN201, ANN202
"""Kernels that work sample by sample: arithmetic, activations, constants, controls, meters."""

from nafx_lab.engine.graph import Binary, Unary
from nafx_lab.engine.kernels import functions as f
from nafx_lab.engine.kernels import simd
from nafx_lab.engine.kernels.simd import LANES, at, if_less, inline, load, store

UNARY = {
    Unary.TANH: lambda x: f.tanh(x),
    Unary.SIGMOID: lambda x: 1.0 / f.exp_plus(0.0 - x, 1.0),
    Unary.ELU: lambda x: if_less(0.0, x, x, f.exp_plus(x, -1.0)),
    Unary.GELU: lambda x: f.gelu(x),
    Unary.SIN: lambda x: f.sin(x),
    Unary.EXP: lambda x: f.exp_plus(x, 0.0),
    Unary.LOG: lambda x: f.log(x),
    Unary.SQRT: lambda x: simd.sqrt(if_less(x, 0.0, 0.0, x)),
    Unary.ABS: lambda x: simd.absolute(x),
    Unary.FLOOR: lambda x: simd.floor(x),
    Unary.ROUND: lambda x: simd.nearest(x),
}
BINARY = {
    Binary.ADD: lambda a, b: a + b,
    Binary.SUBTRACT: lambda a, b: a - b,
    Binary.MULTIPLY: lambda a, b: a * b,
    Binary.DIVIDE: lambda a, b: a / b,
    Binary.MINIMUM: lambda a, b: if_less(b, a, b, a),
    Binary.MAXIMUM: lambda a, b: if_less(a, b, b, a),
    Binary.PRELU: lambda a, slope: if_less(a, 0.0, a * slope, a),
}


def unary_kernel(mode):
    function = inline(UNARY[mode])

    def unary(op, frames, arrived, settling, out, a, b, c, weights, state):
        for channel in range(op.channels):
            x, y = at(a, channel * op.a_stride), at(out, channel * op.out_stride)
            for t in range(0, frames, LANES):
                store(y, t, function(load(x, t)))

    return unary


def binary_kernel(mode):
    function = inline(BINARY[mode])

    def binary(op, frames, arrived, settling, out, a, b, c, weights, state):
        for channel in range(op.channels):
            left, right = at(a, channel * op.a_stride), at(b, channel * op.b_stride)
            y = at(out, channel * op.out_stride)
            for t in range(0, frames, LANES):
                store(y, t, function(load(left, t), load(right, t)))

    return binary


def constant(op, frames, arrived, settling, out, a, b, c, weights, state):
    for channel in range(op.channels):
        y, value = at(out, channel * op.out_stride), weights[channel]
        for t in range(0, frames, LANES):
            store(y, t, value)


def rest(op, frames, arrived, settling, out, a, b, c, weights, state):
    for channel in range(op.channels):
        y, value = at(out, channel * op.out_stride), a[channel * op.a_stride]
        for t in range(0, frames, LANES):
            store(y, t, value)


def copy(op, frames, arrived, settling, out, a, b, c, weights, state):
    """The ``inputs`` channels of a, then those of b."""
    for channel in range(op.channels):
        later = channel - op.inputs
        x = at(a, channel * op.a_stride) if later < 0 else at(b, later * op.b_stride)
        y = at(out, channel * op.out_stride)
        for t in range(0, frames, LANES):
            store(y, t, load(x, t))


def glide(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Move each control in a straight line to its value in ``a``, over ``size`` frames."""
    for control in range(op.channels):
        y, memory = at(out, control * op.out_stride), at(state, 4 * control)
        target, step, frames_left = memory[0], memory[1], memory[2]
        if a[control] != target and not settling:
            step = (a[control] - (target - step * frames_left)) / op.size
            frames_left = op.size
        target = a[control]
        for t in range(0, frames, LANES):
            store(y, t, target)
        for t in range(min(frames, int(frames_left))):
            y[t] = target - step * (frames_left - 1 - t)
        memory[0], memory[1], memory[2] = target, step, max(frames_left - frames, 0)


def meter(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Keep the mean power and the peak, both fading over ``size`` frames."""
    energy, peak = 0.0, 0.0
    for channel in range(op.inputs):
        x = at(a, channel * op.a_stride)
        for t in range(frames):
            energy += x[t] * x[t]
            peak = max(peak, abs(x[t]))
    state[0] = (state[0] * op.size + energy / op.inputs) / (op.size + frames)
    state[1] = max(state[1] * op.size / (op.size + frames), peak)
