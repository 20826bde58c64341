"""Functions of floats that the standard library has only in a slower or less accurate form."""

import math

import numpy as np

from ._jit import helper, inline
from ._simd import Vector, reinterpret, where_less

TINY = 1e-300
"""The floor of every positive draw, so that only a shape of 0 gives an exact 0."""

LOG_TINY = math.log(TINY)

_LN2_HIGH = 0.6931471803691238  # its last 21 bits are 0, so its small multiples are exact
_LN2_LOW = 1.9082149292705877e-10


@inline
def stirling_error(x: float) -> float:
    """ln Γ(x) - [(x - ½) ln x - x + ½ ln 2π], for x ≥ 10."""
    r = 1.0 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))


@helper
def log_rising(x: float, d: float) -> float:
    """ln Γ(x + d) - ln Γ(x) - d ln x, without the cancellation that ruins it at large x."""
    end = x + d
    if min(x, end) < 10.0:
        return math.lgamma(end) - math.lgamma(x) - d * math.log(x)
    return (end - 0.5) * math.log1p(d / x) - d + stirling_error(end) - stirling_error(x)


@inline
def _from_bits(bits: Vector) -> Vector:
    return reinterpret(bits, np.float64)


@inline
def fractions(words: Vector) -> Vector:
    """The low 52 bits of each, as a number strictly between 0 and 1."""
    return _from_bits(words & (2**52 - 1) | 1023 << 52) - (1 - 2.0**-53)


@inline
def vector_log(x: Vector) -> Vector:
    """ln x, for normal, positive float64."""
    # x = 2^exponent · m, with m between √½ and √2
    shifted = reinterpret(x, np.uint64) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    exponent = _from_bits(shifted >> 52 | 0x4330000000000000) - (2.0**52 + 1023)
    m = _from_bits((shifted & (2**52 - 1)) + 0x3FE6A09E667F3BCD)
    # ln m = 2 artanh(s)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    w = z * z
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    return exponent * math.log(2.0) + s * (2.0 + z * odd + w * even)


@inline
def vector_exp(x: Vector) -> Vector:
    """e^x, for float64 with |x| < 700."""
    # x = n ln 2 + r. Adding 1.5 · 2^52 rounds to an integer, and leaves it in the low bits.
    rounded = x * (1 / math.log(2.0)) + 1.5 * 2.0**52
    n = rounded - 1.5 * 2.0**52
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    z = r * r
    even = 1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600))))
    odd = 1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800))))
    series = 1.0 + r + z * (0.5 + r * odd + z * even)
    return _from_bits(reinterpret(series, np.uint64) + (reinterpret(rounded, np.uint64) << 52))


@inline
def clip(x: Vector, low: float, high: float) -> Vector:
    x = where_less(low, x, x, low)
    return where_less(x, high, x, high)
