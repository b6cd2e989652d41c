# mypy: allow-untyped-defs
# ruff: noqa: ANN001, ANN201
"""Functions of a vector, good to about the last bit of float32. NaN in gives NaN out."""

import math

from nafx_lab.engine.kernels.simd import (
    absolute,
    exponent,
    floor,
    fma,
    if_less,
    inline,
    nearest,
    power_of_two,
)

LN2 = math.log(2)
TANH_SCALE = 0.01719449061


@inline
def clip(x, low, high):
    x = if_less(x, low, low, x)
    return if_less(high, x, high, x)


@inline
def unscaled_tanh(x):
    """tanh(x) / TANH_SCALE: a ratio of polynomials fitted for least relative error up to 9."""
    x = clip(x, -9.0, 9.0)
    z = x * x
    above = fma(fma(fma(z + 1539.605188, z, 260732.7247), z, 9973261.139), z, 74516397.56)
    below = fma(fma(fma(z + 421.6717657, z, 33172.39279), z, 598575.4927), z, 1281271.498)
    return x * above / below


@inline
def tanh(x):
    return TANH_SCALE * unscaled_tanh(x)


@inline
def gate(half_x, gain):
    """gain * sigmoid(x) by way of tanh: quicker, but not to be trusted below 1e-7."""
    return fma(unscaled_tanh(half_x), gain * TANH_SCALE / 2, gain / 2)


@inline
def exp_plus(x, offset):
    """exp(x) + offset, added so that exp(x) - 1 stays accurate near zero."""
    x = clip(x, -87.0, 88.0)
    octaves = nearest(x * (1 / LN2))
    r = fma(octaves, 0.693359375 - LN2, fma(octaves, -0.693359375, x))
    series = fma(fma(fma(fma(fma(1 / 5040, r, 1 / 720), r, 1 / 120), r, 1 / 24), r, 1 / 6), r, 0.5)
    scale = power_of_two(if_less(-200.0, octaves, octaves, 0.0))
    return fma(scale, fma(series, r * r, r), scale + offset)


@inline
def log(x):
    x = clip(x, 1e-37, 1e37)
    octaves = exponent(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - octaves)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    return fma(octaves, LN2, s * fma(fma(fma(fma(2 / 9, z, 2 / 7), z, 2 / 5), z, 2 / 3), z, 2.0))


@inline
def sin(x):
    half_turns = nearest(x * (1 / math.pi))
    # Pi comes off in three pieces, the first two short enough to multiply without rounding.
    r = fma(half_turns, -9.67502593994140625e-4, fma(half_turns, -3.140625, x))
    r = clip(fma(half_turns, -1.509957990978376e-7, r), -1.6, 1.6)
    z = r * r
    series = fma(fma(fma(-1 / 39916800, z, 1 / 362880), z, -1 / 5040), z, 1 / 120)
    odd = half_turns - 2.0 * floor(0.5 * half_turns)
    return fma(fma(series, z, -1 / 6), z * r, r) * fma(odd, -2.0, 1.0)


@inline
def gelu(x):
    """x times the normal distribution function (Abramowitz and Stegun, 7.1.26)."""
    t = 1.0 / fma(absolute(x), 0.3275911 / math.sqrt(2), 1.0)
    series = fma(fma(fma(1.061405429, t, -1.453152027), t, 1.421413741), t, -0.284496736)
    tail = 0.5 * t * fma(series, t, 0.254829592) * exp_plus(-0.5 * x * x, 0.0)
    return x * if_less(x, 0.0, tail, 1.0 - tail)
