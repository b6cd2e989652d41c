# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201
"""One size of a partitioned convolution: ``taps`` pieces of ``size`` taps, applied by FFT.

A complex array is ``size`` real parts followed by ``size`` imaginary parts.
``layouts.partitions`` makes the tables and the pieces' spectra.
"""

from nafx_lab.engine.kernels.simd import LANES, as_ints, at, fma, inline, load, splat, store


@inline
def get(z, size, index):
    return load(z, index), load(z, size + index)


@inline
def put(z, size, index, value):
    store(z, index, value[0])
    store(z, size + index, value[1])


@inline
def times(a, b):
    return a[0] * b[0] - a[1] * b[1], fma(a[0], b[1], a[1] * b[0])


@inline
def times_conjugate(a, b):
    return fma(a[0], b[0], a[1] * b[1]), a[1] * b[0] - a[0] * b[1]


@inline
def dft16(real, imaginary, size, matrix):
    """The FFT's last four stages, within each vector, as one small matrix product."""
    for start in range(0, size, LANES):
        re = im = splat(0.0)
        for k in range(LANES):
            x = splat(real[start + k]), splat(imaginary[start + k])
            term = times(x, get(matrix, LANES * LANES, k * LANES))
            re, im = re + term[0], im + term[1]
        store(real, start, re)
        store(imaginary, start, im)


@inline
def forward(z, size, twiddles, matrix):
    half = size // 2
    while half >= LANES:
        for start in range(0, size, 2 * half):
            for j in range(0, half, LANES):
                u, v = get(z, size, start + j), get(z, size, start + j + half)
                turned = times((u[0] - v[0], u[1] - v[1]), get(twiddles, size, half + j))
                put(z, size, start + j, (u[0] + v[0], u[1] + v[1]))
                put(z, size, start + j + half, turned)
        half //= 2
    dft16(z, at(z, size), size, matrix)


@inline
def inverse(z, size, twiddles, matrix):
    dft16(at(z, size), z, size, matrix)  # Swapping real and imaginary parts inverts a DFT.
    half = LANES
    while half < size:
        for start in range(0, size, 2 * half):
            for j in range(0, half, LANES):
                u = get(z, size, start + j)
                v = times_conjugate(get(z, size, start + j + half), get(twiddles, size, half + j))
                put(z, size, start + j, (u[0] + v[0], u[1] + v[1]))
                put(z, size, start + j + half, (u[0] - v[0], u[1] - v[1]))
        half *= 2


@inline
def add_piece(op, piece, newest, spectra, past, outputs):
    """Add one piece of every kernel, times the input from ``piece`` blocks ago, to the sums."""
    size, count = op.size, op.taps
    for o in range(op.channels):
        sums = at(outputs, 4 * size * o)
        for i in range(op.inputs):
            kernel = at(spectra, 2 * size * ((o * op.inputs + i) * count + piece))
            x = at(past, 2 * size * (i * count + (newest + count - piece) % count))
            for j in range(0, size, LANES):
                old, term = get(sums, size, j), times(get(x, size, j), get(kernel, size, j))
                put(sums, size, j, (old[0] + term[0], old[1] + term[1]))


def spectral(op, frames, arrived, settling, out, a, b, c, weights, state):
    size, count = op.size, op.taps
    twist, twiddles, matrix = weights, at(weights, 2 * size), at(weights, 4 * size)
    spectra = at(matrix, 2 * LANES * LANES)
    gathered = at(state, LANES)
    past = at(gathered, op.inputs * size)
    outputs = at(past, 2 * size * op.inputs * count)  # Each: complex sums, ready sound, overlap.
    counters = as_ints(state)
    filled, newest, pieces_done = counters[0], counters[1], counters[2]
    t = 0
    while t < frames:
        run = min(frames - t, size - filled)
        for i in range(op.inputs):
            x, target = at(a, i * op.a_stride + t), at(gathered, i * size + filled)
            for j in range(run):
                target[j] = x[j]
        for o in range(op.channels):
            ready, y = at(outputs, (4 * o + 2) * size + filled), at(out, o * op.out_stride + t)
            for j in range(run):
                y[j] = ready[j]
        t, filled = t + run, filled + run
        if filled == size:
            for i in range(op.inputs):
                z = at(past, 2 * size * (i * count + newest))
                for j in range(0, size, LANES):
                    samples, turn = load(gathered, i * size + j), get(twist, size, j)
                    put(z, size, j, (samples * turn[0], samples * turn[1]))
                forward(z, size, twiddles, matrix)
        # Only piece 0 needs the newest input. Doing the others meanwhile keeps the load even.
        while pieces_done < count * filled // size:
            add_piece(op, count - 1 - pieces_done, newest, spectra, past, outputs)
            pieces_done += 1
        if filled == size:
            for o in range(op.channels):
                sums, sound = at(outputs, 4 * size * o), at(outputs, (4 * o + 2) * size)
                inverse(sums, size, twiddles, matrix)
                for j in range(0, size, LANES):
                    now, later = times_conjugate(get(sums, size, j), get(twist, size, j))
                    put(sound, size, j, (now + load(sound, size + j), later))
                    put(sums, size, j, (splat(0.0), splat(0.0)))
            filled, newest, pieces_done = 0, (newest + 1) % count, 0
    counters[0], counters[1], counters[2] = filled, newest, pieces_done
