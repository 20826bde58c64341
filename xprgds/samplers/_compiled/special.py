"""Functions of floats that the standard library has only in a slower or less accurate form."""

import math

import numpy as np

from .jit import helper, inline
from .simd import Vector, convert, reinterpret, where_less

TINY = 1e-300
"""The floor of every positive draw, so that only a shape of 0 gives an exact 0."""

LOG_TINY = math.log(TINY)

_LN2_HIGH = 0.693359375  # it has few bits, so its small multiples are exact
_LN2_LOW = math.log(2.0) - _LN2_HIGH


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
def clip(x: Vector, low: float, high: float) -> Vector:
    x = where_less(low, x, x, low)
    return where_less(x, high, x, high)


@inline
def vector_log32(x: Vector, less_one: Vector) -> Vector:
    """ln x, for normal, positive float32. Near 1 it is as precise as `less_one`, which is x - 1."""
    shifted = reinterpret(x, np.int32) + (0x3F800000 - 0x3F3504F3)
    exponent = convert(shifted >> 23, np.float32) - 127.0
    f = reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32) - 1.0
    f = where_less(exponent * exponent, 0.5, less_one, f)
    s = f / (f + 2.0)
    z = s * s
    return exponent * math.log(2.0) + s * (
        2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9))))
    )


@inline
def fractions32(words: Vector) -> Vector:
    """31 bits of each int32, as a float32 above 0 and at most 1."""
    return (convert(words >> 1, np.float32) + 0.5) * 2.0**-31


@inline
def log_fractions32(words: Vector) -> Vector:
    """The logarithms of `fractions32`, with all 31 bits at either end."""
    return vector_log32(fractions32(words), 0.0 - fractions32(words ^ -1))


@inline
def sine_and_cosine32(x: Vector) -> tuple[Vector, Vector]:
    """For |x| ≤ π/2."""
    z = x * x
    sine = 1 / 5040 - z * (1 / 362880 - z * (1 / 39916800))
    cosine = 1 / 720 - z * (1 / 40320 - z * (1 / 3628800 - z * (1 / 479001600)))
    return (
        x * (1.0 - z * (1 / 6 - z * (1 / 120 - z * sine))),
        1.0 - z * (0.5 - z * (1 / 24 - z * cosine)),
    )


@inline
def split_exp32(x: Vector) -> tuple[Vector, Vector]:
    """e^x as a float32 near 1, and the power of 2 that multiplies it."""
    # x = n ln 2 + r. Adding 1.5 · 2^23 rounds to an integer, and leaves it in the low bits.
    rounded = x * (1 / math.log(2.0)) + 1.5 * 2.0**23
    n = rounded - 1.5 * 2.0**23
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    rest = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040))))
    return 1.0 + r * (1.0 + r * (0.5 + r * rest)), reinterpret(rounded, np.int32) - 0x4B400000


@inline
def times_power_of_two(x: Vector, power: Vector) -> Vector:
    """x · 2^power as float64, for a float32 near 1 and |power| < 1,000."""
    bits = reinterpret(convert(x, np.float64), np.int64)
    return _from_bits(bits + (convert(power, np.int64) << 52))
