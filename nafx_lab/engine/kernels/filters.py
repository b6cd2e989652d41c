# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201
"""Kernels that feed back from one sample to the next. They keep their state in float64."""

from nafx_lab.engine.kernels.functions import tanh
from nafx_lab.engine.kernels.simd import LANES, as_doubles, as_ints, at, inline, splat, total


@inline
def cascade(x, sos, memory, sections):
    """One sample through second-order sections, in the transposed direct form II."""
    for section in range(sections):
        k, z = at(sos, 6 * section), at(memory, 2 * section)
        y = k[0] * x + z[0]
        z[0] = k[1] * x - k[4] * y + z[1]
        z[1] = k[2] * x - k[5] * y
        x = y
    return x


def biquad(op, frames, arrived, settling, out, a, b, c, weights, state):
    sos, sections = as_doubles(weights), op.taps
    for channel in range(op.channels):
        x, y = at(a, channel * op.a_stride), at(out, channel * op.out_stride)
        memory = at(as_doubles(state), 2 * sections * channel)
        for t in range(frames):
            y[t] = cascade(x[t] * 1.0, sos, memory, sections)


def state_variable_filter(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Two trapezoidal integrators in a loop; b is tan(pi * cutoff / rate) and c is 1 / Q."""
    mode = op.mode
    for channel in range(op.channels):
        x, y = at(a, channel * op.a_stride), at(out, channel * op.out_stride)
        tangents, dampings = at(b, channel * op.b_stride), at(c, channel * op.c_stride)
        memory = at(as_doubles(state), 2 * channel)
        first, second = memory[0], memory[1]
        for t in range(frames):
            g, damping = tangents[t] * 1.0, dampings[t] * 1.0
            high = (x[t] - (g + damping) * first - second) * (1 / (1 + g * (g + damping)))
            band = g * high + first
            low = g * band + second
            first, second = g * high + band, g * band + low
            y[t] = low if mode == 0 else high if mode == 1 else band
        memory[0], memory[1] = first, second


def envelope(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Move towards a by the fraction b when rising, and c when falling."""
    levels = as_doubles(state)
    for channel in range(op.channels):
        x, y = at(a, channel * op.a_stride), at(out, channel * op.out_stride)
        attack, release = at(b, channel * op.b_stride), at(c, channel * op.c_stride)
        level = levels[channel]
        for t in range(frames):
            level += (x[t] - level) * (attack[t] if x[t] > level else release[t])
            y[t] = level
        levels[channel] = level


@inline
def read_back(line, size, position, delay):
    """The line ``delay`` frames ago, by a cubic through the four nearest samples."""
    delay = min(delay, size - 4.0) if delay > 2.0 else 2.0
    whole = int(delay)
    d = delay - whole
    place = position - whole - 2
    value = 0.0
    for weight in (
        (d + 1) * d * (d - 1) * (1 / 6),
        (d + 1) * d * (2 - d) * 0.5,
        (d + 1) * (d - 1) * (d - 2) * 0.5,
        d * (d - 1) * (2 - d) * (1 / 6),
    ):
        value += weight * line[place + size if place < 0 else place]
        place += 1
    return value


def feedback(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Delay lines fed with a, read b frames later, and fed back by c."""
    count, size, sections = op.channels, op.size, op.taps
    ceiling, sos = as_doubles(weights)[0], at(as_doubles(weights), 1)
    matrix = at(sos, 6 * sections)
    returning = as_doubles(at(state, LANES))
    memory = at(returning, count)
    lines = at(state, LANES + count * (2 + 4 * sections))
    position = as_ints(state)[0]
    for t in range(frames):
        for i in range(count):
            echo = read_back(at(lines, i * size), size, position, b[i * op.b_stride + t] * 1.0)
            echo = cascade(echo, sos, at(memory, 2 * sections * i), sections)
            out[i * op.out_stride + t] = echo
            returning[i] = echo * c[i * op.c_stride + t]
        for i in range(count):
            value = returning[i]
            if op.mode:
                value = 0.0
                for j in range(count):
                    value += matrix[i * count + j] * returning[j]
            value += a[i * op.a_stride + t]
            if ceiling > 0:
                value = ceiling * total(tanh(splat(value / ceiling))) / LANES
            lines[i * size + position] = value
        position = position + 1 if position + 1 < size else 0
    as_ints(state)[0] = position


def echoes(op, frames, arrived, settling, out, a, b, c, weights, state):
    """Like ``feedback``, with filters that follow knobs. layers/delay_lines.py has the equations.

    c holds every line's feedback, then every line's low-pass speed, then every line's bass.
    """
    count, size, stride = op.channels, op.size, op.c_stride
    bass_speed, matrix = as_doubles(weights)[0], at(as_doubles(weights), 1)
    returning = as_doubles(at(state, LANES))
    dull, low = at(returning, count), at(returning, 2 * count)
    speed, bass = at(c, count * stride), at(c, 2 * count * stride)
    lines = at(state, LANES + 6 * count)
    position = as_ints(state)[0]
    for t in range(frames):
        for i in range(count):
            echo = read_back(at(lines, i * size), size, position, b[i * op.b_stride + t] * 1.0)
            dull[i] += speed[i * stride + t] * (echo - dull[i])
            low[i] += bass_speed * (dull[i] - low[i])
            out[i * op.out_stride + t] = dull[i]
            returning[i] = c[i * stride + t] * dull[i] + bass[i * stride + t] * low[i]
        for i in range(count):
            value = a[i * op.a_stride + t] * 1.0
            for j in range(count):
                value += matrix[i * count + j] * returning[j]
            lines[i * size + position] = value
        position = position + 1 if position + 1 < size else 0
    as_ints(state)[0] = position
