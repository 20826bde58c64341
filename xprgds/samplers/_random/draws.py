"""Single draws from the standard distributions, exact from tiny to huge parameters.

NumPy's generators cannot be used inside kernels: they hold shared state, and cannot be keyed by
position at a tolerable cost.
"""

import math

import numpy as np

from .._compiled.jit import helper, inline, kernel, kernel_with_gil
from .._compiled.pointers import keep_rolled
from .._compiled.simd import count_bits
from .._compiled.special import TINY, log_rising, stirling_error
from .streams import Key, Stream, bits, stream, subkey, uniform

CUT = 2.0
"""Where the hat of a gamma with a small shape changes its form."""


def _ziggurat() -> np.ndarray:
    """The right edges of 256 layers of equal area under exp(-x²/2), from the base up."""
    tail = 3.6541528853610088
    height = math.exp(-0.5 * tail * tail)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / height, tail]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2.0 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)
_LOG_FACTORIALS = np.array([math.lgamma(n + 1) for n in range(1024)])


@inline
def normal(rng: Stream) -> float:
    """Standard normal, by the ziggurat of Marsaglia and Tsang (2000)."""
    while True:
        word = bits(rng)
        layer = np.int64(word & np.uint64(255))
        x = (np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                beyond = -math.log(uniform(rng)) / _EDGES[1]
                if beyond * beyond < -2.0 * math.log(uniform(rng)):
                    return math.copysign(_EDGES[1] + beyond, x)
        height = _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x


@inline
def quick_trial(shape: float, x: float, u: float) -> float:
    """The trial of `large_gamma` for a normal and a uniform, if a bound accepts it, and else 0.

    The log of the chance to accept is -3d ∫ t³ / (1 + t) dt, from 0 to s.
    """
    d = shape - 1 / 3
    s, square = x / math.sqrt(9.0 * d), x * x
    sure = (1.0 - u) * 108.0 * d * min(1.0, 1.0 + s) > square * square
    return d * (1.0 + s) ** 3 if sure else 0.0


@helper
def full_trial(shape: float, x: float, u: float) -> float:
    """Likewise, with the paper's test, rearranged so that nothing cancels at a huge shape."""
    d = shape - 1 / 3
    s = x / math.sqrt(9.0 * d)
    if s > -1.0 and math.log(u) < 0.5 * x * x + d * (3.0 * (math.log1p(s) - s) - s * s * (3.0 + s)):
        return d * (1.0 + s) ** 3
    return 0.0


@helper
def large_gamma(rng: Stream, shape: float) -> float:
    """Gam(shape, 1) for shape ≥ 1 (Marsaglia and Tsang 2000)."""
    while True:
        x, u = normal(rng), uniform(rng)
        value = quick_trial(shape, x, u) or full_trial(shape, x, u)
        if value > 0.0:
            return value


@helper
def try_gamma_tail(rng: Stream, shape: float) -> float:
    """The trial of `log_small_gamma` beyond the cut. Returns 0 if it is rejected."""
    x = CUT - math.log(uniform(rng))
    return x if math.log(uniform(rng)) <= (shape - 1.0) * math.log(x / CUT) else 0.0


@helper
def log_small_gamma(rng: Stream, shape: float) -> float:
    """ln Gam(shape, 1) for shape < 1 (Ahrens and Dieter 1974).

    The hat is a power of x up to the cut, and an exponential beyond it.
    """
    while True:
        p = uniform(rng) * (1.0 + shape * (math.exp(-CUT) / CUT))
        if p <= 1.0:
            log_x = math.log(p) / shape + math.log(CUT)
            if log_x < -40.0 or uniform(rng) <= math.exp(-math.exp(log_x)):
                return log_x
        else:
            x = try_gamma_tail(rng, shape)
            if x > 0.0:
                return math.log(x)


@helper
def log_gamma(rng: Stream, shape: float) -> float:
    """ln Gam(shape, 1) for shape > 0, which cannot underflow."""
    if shape < 1.0:
        return log_small_gamma(rng, shape)
    return math.log(large_gamma(rng, shape))


@helper
def gamma(rng: Stream, shape: float, rate: float) -> float:
    """Gam(shape, rate): exactly 0 if the shape is 0, and at least `TINY` otherwise."""
    if shape >= 1.0:
        return max(large_gamma(rng, shape) / rate, TINY)
    if shape > 0.0:
        return max(math.exp(max(log_small_gamma(rng, shape) - math.log(rate), -700.0)), TINY)
    return 0.0


@helper
def poisson(rng: Stream, mean: float) -> int:
    """Pois(mean): by inversion below 10, else by Hörmann's (1993) transformed rejection."""
    if mean < 10.0:
        while True:
            u = uniform(rng)
            if u < 1.0 - mean:
                return 0
            mass = math.exp(-mean)
            for n in range(100):
                if u < mass:
                    return n
                u -= mass
                mass *= mean / (n + 1)
    if not mean < 2.0**62:
        raise OverflowError("a Poisson rate is too large for 64-bit counts")
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    sure = 0.9277 - 3.6224 / (b - 2.0)
    while True:
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2.0 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= sure:
            return int(k)
        if k < 0.0 or (edge < 0.013 and v > edge):
            continue
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if k < len(_LOG_FACTORIALS):
            log_mass = k * math.log(mean) - mean - _LOG_FACTORIALS[int(k)]
        else:
            hat *= math.sqrt(2.0 * math.pi * mean)
            log_mass = -stirling_error(mean) - log_rising(mean, k + 1.0 - mean)
        if math.log(hat) <= log_mass:
            return int(k)


@inline
def _binomial_by_digits(rng: Stream, n: int, p: float) -> int:
    """Bin(n, p) for p ≤ ½, by comparing n uniforms with p one binary digit at a time.

    At each digit, half of those that agreed with p so far differ from it. If its digit is 1, they
    are below it.
    """
    digits, successes = np.uint64(np.int64(p * 2.0**63)), 0
    while n > 0:
        differing = count_bits(bits(rng) >> np.uint64(-n & 63))
        for _ in range((n - 1) >> 6):
            keep_rolled()
            differing += count_bits(bits(rng))
        digits <<= np.uint64(1)
        successes += differing * np.int64(digits >> np.uint64(63))
        n -= differing
    return successes


@helper
def _rare_binomial(rng: Stream, n: int, p: float) -> int:
    """Bin(n, p) for p ≤ ½. A large n takes inversion, or Hörmann's (1993) BTRS."""
    if n <= 512 and n * p > 0.1:
        return _binomial_by_digits(rng, n, p)
    odds = p / (1.0 - p)
    if n * p < 10.0:
        while True:
            u = uniform(rng)
            if u < 1.0 - n * p:
                return 0
            mass = math.exp(n * math.log1p(-p))
            for j in range(min(n, 100) + 1):
                if u < mass:
                    return j
                u -= mass
                mass *= odds * (n - j) / (j + 1)
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a = 0.0248 * b + 0.01 * p - 0.0873
    sure = 0.92 - 4.2 / b
    while True:
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2.0 * a / edge + b) * u + n * p + 0.5)
        if k < 0.0 or k > n:
            continue
        if edge >= 0.07 and v <= sure:
            return int(k)
        mode = np.floor((n + 1) * p)
        below, above, d = mode + 1.0, n - mode + 1.0, k - mode
        log_mass = d * math.log(odds * above / below) - log_rising(below, d) - log_rising(above, -d)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= log_mass:
            return int(k)


@inline
def binomial(rng: Stream, n: int, this: float, other: float) -> int:
    """Bin(n, this / (this + other)). Two weights stay precise where a chance near 1 cannot."""
    rare = _rare_binomial(rng, n, min(this, other) / (this + other))
    return rare if this <= other else n - rare


@kernel_with_gil
def draw_gamma(key: Key, shape: float, rate: float) -> float:
    """One Gam(shape, rate)."""
    return gamma(stream(key), shape, rate)


@kernel
def _fill_gammas(key: Key, shape: np.ndarray, rate: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = gamma(stream(subkey(key, i)), shape[i], rate[i])


def draw_gammas(key: Key, shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Independent Gam(shape[i], rate[i]), for two float vectors of one length."""
    out = np.empty(len(shape))
    _fill_gammas(key, shape, rate, out)
    return out
