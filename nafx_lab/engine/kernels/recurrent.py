# mypy: allow-untyped-defs
# ruff: noqa: ANN
"""LSTM, GRU and plain recurrent cells, 16 units at a time."""

from nafx_lab.engine.graph import Cell
from nafx_lab.engine.kernels.functions import gate, tanh
from nafx_lab.engine.kernels.simd import (
    HAS_AVX512,
    LANES,
    add_products,
    at,
    fma,
    inline,
    load,
    store,
    zeros,
)

RUN = 4 * LANES  # The weights from one source to the four gates of 16 units.


@inline
def four(pointer, index):
    p = at(pointer, index)
    return load(p, 0), load(p, LANES), load(p, 2 * LANES), load(p, 3 * LANES)


@inline
def lstm(gates, h, cell):
    i, f, g, o = gates
    memory = fma(gate(f), load(cell, 0), gate(i) * tanh(g))
    store(cell, 0, memory)
    return gate(o) * tanh(memory)


@inline
def gru(gates, h, cell):
    r, z, from_input, from_hidden = gates
    new = tanh(fma(gate(r), from_hidden, from_input))
    return fma(gate(z), h - new, new)


@inline
def rnn(gates, h, cell):
    return tanh(gates[0])


def recurrent_kernel(mode):
    update = {Cell.LSTM: lstm, Cell.GRU: gru, Cell.RNN: rnn}[mode]

    def recurrent(op, frames, arrived, settling, out, a, b, c, weights, state):
        hidden, padded, inputs = op.channels, op.size, op.inputs
        in_stride, out_stride = op.a_stride, op.out_stride
        h, cell, gates = state, at(state, padded), at(state, 2 * padded)
        if settling:
            for unit in range(0, 2 * padded, LANES):
                store(state, unit, load(weights, unit))
            for unit in range(hidden):
                out[unit * out_stride] = h[unit]
            return
        # With registers to spare, odd and even units go into separate sums, which halves the wait.
        paired = hidden - hidden % 2 if HAS_AVX512 else 0
        for t in range(frames):
            for unit in range(0, padded, LANES):
                w = at(weights, 2 * padded + 4 * unit * (1 + hidden + inputs))
                even, odd = four(w, 0), zeros(4)
                for i in range(inputs):
                    x = at(a, i * in_stride + t)
                    even = add_products(even, x, 0, four(w, (1 + hidden + i) * RUN))
                for j in range(0, paired, 2):
                    even = add_products(even, at(h, j), 0, four(w, (1 + j) * RUN))
                    odd = add_products(odd, at(h, j + 1), 0, four(w, (2 + j) * RUN))
                for j in range(paired, hidden):
                    even = add_products(even, at(h, j), 0, four(w, (1 + j) * RUN))
                for k in range(4):
                    store(gates, 4 * unit + k * LANES, even[k] + odd[k])
            for unit in range(0, padded, LANES):
                store(h, unit, update(four(gates, 4 * unit), load(h, unit), at(cell, unit)))
            for unit in range(hidden):
                out[unit * out_stride + t] = h[unit]

    return recurrent
