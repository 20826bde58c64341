"""Functions of floats that the standard library has only in a slower or less accurate form."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ._jit import fused, helper, inline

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


def _reinterpret(source: Any, target: Any) -> Any:
    def define(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(define)


float_from_bits = _reinterpret(types.uint64, types.float64)
bits_of_float = _reinterpret(types.float64, types.uint64)


@fused
def vector_log(x: float) -> float:
    """ln x for a normal, positive x. It has no call or branch, so loops over it vectorize."""
    # x = 2^exponent · m, with m between √½ and √2
    shifted = bits_of_float(x) + np.uint64(0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    biased = float_from_bits((shifted >> np.uint64(52)) | np.uint64(0x4330000000000000))
    exponent = biased - (2.0**52 + 1023)
    m = float_from_bits((shifted & np.uint64(2**52 - 1)) + np.uint64(0x3FE6A09E667F3BCD))
    # ln m = 2 artanh(s)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    w = z * z
    odd = 1 / 3 + w * (1 / 7 + w * (1 / 11 + w * (1 / 15 + w * (1 / 19))))
    even = 1 / 5 + w * (1 / 9 + w * (1 / 13 + w * (1 / 17)))
    return exponent * math.log(2.0) + 2.0 * s * (1.0 + z * odd + w * even)


@fused
def vector_exp(x: float) -> float:
    """e^x for |x| < 700. It has no call or branch, so loops over it vectorize."""
    # x = n ln 2 + r. Adding 1.5 · 2^52 rounds to an integer, and leaves it in the low bits.
    rounded = x * (1 / math.log(2.0)) + 1.5 * 2.0**52
    n = rounded - 1.5 * 2.0**52
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    z = r * r
    even = 1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600))))
    odd = 1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800))))
    series = 1.0 + r + z * (0.5 + r * odd + z * even)
    return float_from_bits(bits_of_float(series) + (bits_of_float(rounded) << np.uint64(52)))
