"""exp and log in plain arithmetic, which compiles to vector instructions as libm's cannot.

Both are accurate to a few units in the last place.
"""

from typing import Any

from gridloop.blocks.kernels.lanes import as_bits, as_float, where

CERTAIN = 1e200  # larger log ratios are cut to this, so that their sums stay finite
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n times the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338 << 48
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)


def decay(a: float) -> Any:
    """exp(-a) for a >= 0. Beyond 700 it stays at exp(-700)."""
    x = -where(a > 700.0, 700.0, a)
    shifted = x * 1.4426950408889634 + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series for |r| < 0.35, grouped so that its terms need not wait for each other.
    low = r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = 1 + (low + r4 * (middle + r4 * (high + r4 * (1 / 479001600))))
    return series * as_float(((as_bits(shifted) + 1023) & 2047) << 52)


def logarithm(x: float) -> Any:
    """log(x) for a positive x that is not subnormal."""
    bits = as_bits(x)
    exponent = (bits - _ROOT_HALF) >> 52
    m = as_float(bits - (exponent << 52))  # from sqrt(1/2) to sqrt(2)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = 1 / 3 + z * (1 / 5) + z2 * (1 / 7 + z * (1 / 9))
    high = 1 / 11 + z * (1 / 13) + z2 * (1 / 15 + z * (1 / 17)) + z4 * (1 / 19)
    n = as_float(exponent + _ROUNDER_BITS) - _ROUNDER
    return n * _LN2_HIGH + (2 * s + (2 * s * z * (low + z4 * high) + n * _LN2_LOW))
