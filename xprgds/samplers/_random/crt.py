"""The Chinese restaurant table distribution."""

import math

import numpy as np

from .._compiled.jit import helper, inline
from .._compiled.pointers import keep_rolled, pointer
from .._compiled.simd import WIDE, convert, count_bits, less_bits, load_wide, reinterpret
from .draws import binomial, normal
from .streams import Key, Stream, bits, subkeys, uniform

_ONE_BY_ONE = 256
_POSITIONS = np.arange(WIDE, dtype=np.float32)
_MANY_TRIALS = 1024
_RARELY = 64  # trials for each failure, at least
LEAST_WEIGHT, LEAST_VARIANCE = 16.0, 150.0  # for `tables_at`


@inline
def _trials(key: Key, first: int, n: int, a: float) -> int:
    """The successes among n trials from `first` on, in float32. Each takes 31 random bits."""
    successes, weight = 0, np.float32(min(max(a, 1e-30), 1e20))
    for done in range(0, n, WIDE):
        keep_rolled()
        uniforms = convert(reinterpret(subkeys(key, done), np.int32) >> 1, np.float32) + 0.5
        others = load_wide(pointer(_POSITIONS), 0) + np.float32(first + done)
        won = less_bits(uniforms * (others + weight), weight * np.float32(2**31))
        successes += count_bits(won & (1 << min(n - done, WIDE)) - 1)
    return successes


@inline
def _sum_of_powers(n: float, a: float, r: int, integral: float, last: float) -> float:
    """Σ (a / (a + i))^r by Euler and Maclaurin, from its integral and its term at i = n."""
    total, near, far = integral + 0.5 * (1.0 - last), 1.0 / a, 1.0 / (a + n)
    here, there = r * near, r * far * last
    for weight in 1 / 12, -1 / 720, 1 / 30240, -1 / 1209600:
        total += weight * (here - there)
        here, there = here * near**2 * (r + 1) * (r + 2), there * far**2 * (r + 1) * (r + 2)
        r += 2
    return total


@helper
def cumulants(n: float, a: float) -> tuple[float, float, float, float, float, float]:
    """The first six, where `a` is `LEAST_WEIGHT` or more."""
    p, q = a / (a + n), a * n / (a + n)
    s1 = _sum_of_powers(n, a, 1, a * math.log1p(n / a), p)
    s2 = _sum_of_powers(n, a, 2, q, p**2)
    s3 = _sum_of_powers(n, a, 3, q * (1 + p) / 2, p**3)
    s4 = _sum_of_powers(n, a, 4, q * (1 + p + p**2) / 3, p**4)
    s5 = _sum_of_powers(n, a, 5, q * (1 + p + p**2 + p**3) / 4, p**5)
    s6 = _sum_of_powers(n, a, 6, q * (1 + p + p**2 + p**3 + p**4) / 5, p**6)
    return (
        s1,
        s1 - s2,
        s1 - 3 * s2 + 2 * s3,
        s1 - 7 * s2 + 12 * s3 - 6 * s4,
        s1 - 15 * s2 + 50 * s3 - 60 * s4 + 24 * s5,
        s1 - 31 * s2 + 180 * s3 - 390 * s4 + 360 * s5 - 120 * s6,
    )


@helper
def tables_at(z: float, k: tuple[float, float, float, float, float, float]) -> float:
    """The quantile at a normal deviate, before rounding, given the `cumulants`.

    This is the expansion of Cornish and Fisher, with Sheppard's corrections for the rounding. From
    `LEAST_VARIANCE` on, its total variation from the true law is below float32's rounding, 2^-24.
    """
    variance = k[1] - 1 / 12
    sd = math.sqrt(variance)
    g1, g2 = k[2] / (variance * sd), (k[3] + 1 / 120) / variance**2
    g3, g4 = k[4] / (variance**2 * sd), (k[5] - 1 / 252) / variance**3
    h2 = z * z - 1  # Hermite's polynomials
    h3 = z * h2 - 2 * z
    h4 = z * h3 - 3 * h2
    h5 = z * h4 - 4 * h3
    w = z + g1 * h2 / 6 + g2 * h3 / 24 - g1**2 * (2 * h3 + z) / 36
    w += g3 * h4 / 120 - g1 * g2 * (h4 + h2) / 24 + g1**3 * (12 * h4 + 19 * h2) / 324
    w += g4 * h5 / 720 - g2**2 * (3 * h5 + 6 * h3 + 2 * z) / 384 - g1 * g3 * (2 * h5 + 3 * h3) / 180
    w += g1**2 * g2 * (14 * h5 + 37 * h3 + 8 * z) / 288
    w -= g1**4 * (252 * h5 + 832 * h3 + 227 * z) / 7776
    return k[0] + sd * w


@inline
def _failures(rng: Stream, n: int, a: float) -> int:
    """Where they are rare: by skipping ahead to candidates, and thinning those."""
    most, failures, i = n / (a + n), 0, 0.0
    per_log = 1.0 / math.log1p(-most)
    while True:
        i += 1.0 + np.floor(math.log(uniform(rng)) * per_log)
        if i >= n:
            return failures
        failures += uniform(rng) * most * (a + i) < i


@helper
def crt(rng: Stream, n: int, a: float) -> int:
    """The successes among n trials with chances a / (a + i), i = 0..n-1. The first is certain.

    Many trials with a wide spread take one quantile. Otherwise the cost follows the number of
    failures if those are rare, and is O(ln n) if the successes are.
    """
    if n > _MANY_TRIALS and a >= LEAST_WEIGHT:
        k = cumulants(float(n), min(a, 1e100))
        if k[1] >= LEAST_VARIANCE and k[1] > 1e-9 * n:  # the second, so that it is not rounding
            return max(1, min(n, int(tables_at(normal(rng), k) + 0.5)))
        if a > _RARELY * n:
            return n - _failures(rng, n, min(a, 1e100))
    return _in_blocks(rng, n, a)


@inline
def _in_blocks(rng: Stream, n: int, a: float) -> int:
    """Beyond the first few, trials go in blocks over which the chance barely falls.

    Every trial of a block gets the block's least chance through one binomial draw. The small excess
    of each over that is drawn by skipping ahead to candidates and thinning them.
    """
    tables, i = min(n, 1), 1
    while i < n:
        length = min(n - i, 4 * i)
        if length >= _ONE_BY_ONE:
            length = int(min(length, math.sqrt(8.0 * i * (1.0 + i / max(a, 1e-100)))))
        if length < _ONE_BY_ONE:
            tables += _trials(bits(rng), i, min(_ONE_BY_ONE, n - i), a)
            i += _ONE_BY_ONE
            continue
        last = i + length - 1
        # P(trial j succeeds | it fails at the least chance) = a (last - j) / (last (a + j))
        most = a / (a + i) * (last - i) / last
        extra, j = 0, i - 1.0
        while most > 0.0:
            j += 1.0 + np.floor(math.log(uniform(rng)) / math.log1p(-most))
            if j >= last:
                break
            extra += uniform(rng) * most < a / (a + j) * (last - j) / last
        tables += extra + binomial(rng, length - extra, a, float(last))
        i += length
    return tables
