"""The family of counts that holds the Bessel, the SCH and the Poisson-gamma-Poisson draw.

A member is a tuple (z, m, s, ε), and is defined by the ratio of its successive masses:

    P(n + 1) / P(n) = z (m + s n) / ((n + 1) (n + ε))

| s  | distribution                                                              |
|----|---------------------------------------------------------------------------|
| 0  | Bessel(ν, a), with z = m = a/2 and ε = ν + 1                              |
| 1  | SCH(m, ζ), with z = ζ and ε = 0                                           |
| -1 | the part j ≤ m of h that the counts force, in a Poisson-gamma-Poisson chain |

The support starts at 1 if ε = 0. The ratio falls with n, so the masses are log-concave, and
everything here works outwards from the mode. No normalizer is needed, and nothing can overflow.
"""

import math

import numpy as np

from ._draws import gamma, poisson
from ._jit import helper, inline, kernel
from ._special import log_rising
from ._streams import Key, Stream, stream, subkey, uniform

Member = tuple[float, float, float, float]


@inline
def _support(member: Member) -> tuple[float, float]:
    _, m, s, eps = member
    return (0.0 if eps > 0.0 else 1.0), (m if s < 0.0 else math.inf)


@inline
def _up(member: Member, n: float) -> float:
    """P(n + 1) / P(n)."""
    z, m, s, eps = member
    return z * (m + s * n) / ((n + 1.0) * (n + eps))


@inline
def _down(member: Member, n: float) -> float:
    """P(n - 1) / P(n)."""
    z, m, s, eps = member
    return n * (n - 1.0 + eps) / (z * (m + s * (n - 1.0)))


@inline
def _mode_and_spread(member: Member) -> tuple[float, float]:
    """The first n whose ratio is at most 1, and a rough standard deviation."""
    z, m, s, eps = member
    low, high = _support(member)
    b, c = 1.0 + eps - s * z, z * m - eps  # the root of n² + b n = c
    mode = low
    if c > 0.0:
        root = math.sqrt(b * b + 4.0 * c) if abs(b) < 1e150 else abs(b)
        mode = np.ceil(2.0 * c / (b + root) if b > 0.0 else (root - b) / 2.0)
        mode = min(max(mode, low), high)
    curvature = 1.0 / (mode + 1.0) + 1.0 / (mode + eps + 1.0) - s / (m + s * mode + 1.0)
    return mode, 1.0 / math.sqrt(curvature)


@helper
def _log_mass(member: Member, mode: float, n: float) -> float:
    """ln[P(n) / P(mode)]."""
    z, m, s, eps = member
    d = n - mode
    if d == 0.0:
        return 0.0
    if s == 0.0:
        top, rest = m, 0.0
    elif s > 0.0:
        top, rest = m + mode, log_rising(m + mode, d)
    else:
        top, rest = m - mode + 1.0, -log_rising(m - mode + 1.0, -d)
    ratio = z * top / ((mode + 1.0) * (mode + eps))
    if 1e-280 < ratio < 1e280:
        slope = math.log(ratio)
    else:
        slope = math.log(z) + math.log(top / (mode + 1.0)) - math.log(mode + eps)
    if n < 10.0:  # here (mode + ε) + d would round a tiny ε away
        shifted = math.lgamma(n + eps) - math.lgamma(mode + eps) - d * math.log(mode + eps)
    else:
        shifted = log_rising(mode + eps, d)
    return d * slope + rest - log_rising(mode + 1.0, d) - shifted


@helper
def _mass(member: Member, mode: float, n: float) -> float:
    """P(n) / P(mode). Near the mode, a product of ratios is cheaper than logarithms."""
    if abs(n - mode) > 24.0:
        return math.exp(_log_mass(member, mode, n))
    mass = 1.0
    while n > mode:
        n -= 1.0
        mass *= _up(member, n)
    while n < mode:
        n += 1.0
        mass *= _down(member, n)
    return mass


@helper
def draw(rng: Stream, member: Member) -> int:
    """One draw, at a cost that does not grow with the parameters.

    By rejection from a hat that is flat near the mode, with a geometric tail on each side.
    """
    low, high = _support(member)
    if low == high or member[0] == 0.0:
        return int(low)
    mode, spread = _mode_and_spread(member)
    reach = max(1.0, np.floor(spread + 0.7))
    left, right = max(mode - reach, low - 1.0), min(mode + reach, high + 1.0)
    flat = right - left - 1.0
    left_mass = left_ratio = right_mass = right_ratio = 0.0
    if left >= low:
        left_mass = _mass(member, mode, left)
        left_ratio = _down(member, left) if left > low else 0.0
    if right <= high:
        right_mass = _mass(member, mode, right)
        right_ratio = _up(member, right)
    left_tail, right_tail = left_mass / (1.0 - left_ratio), right_mass / (1.0 - right_ratio)
    while True:
        u = uniform(rng) * (flat + left_tail + right_tail)
        if u < flat:
            n, hat = left + 1.0 + np.floor(u), 1.0
        else:
            leftwards = u < flat + left_tail
            n, hat, ratio = (
                (left, left_mass, left_ratio) if leftwards else (right, right_mass, right_ratio)
            )
            v = uniform(rng)
            if v < ratio:
                log_ratio = math.log(ratio)
                steps = np.floor(math.log(v) / log_ratio)
                n += -steps if leftwards else steps
                hat *= math.exp(steps * log_ratio)
        if low <= n <= high and uniform(rng) * hat < _mass(member, mode, n):
            return int(n)


@helper
def poisson_gamma_poisson(
    rng: Stream, eps: float, c1: float, c2: float, c3: float, m: int
) -> tuple[int, float]:
    """(h, θ) given m, where h ~ Pois(c1), θ ~ Gam(ε + h, c2) and m ~ Pois(c3 θ).

    With ζ = c1 c2 / (c2 + c3) and θ integrated out, h = j + Pois(ζ), where
    P(j) ∝ ζ^j / (j! Γ(ε + j) (m - j)!). Then θ ~ Gam(ε + h + m, c2 + c3).
    """
    zeta = c1 * (c2 / (c2 + c3))
    h = poisson(rng, zeta)
    if m > 0:
        h += draw(rng, (zeta, float(m), -1.0, eps))
    return h, gamma(rng, eps + h + m, c2 + c3)


@kernel
def fill_poisson_gamma_poisson(
    key: Key,
    eps: float,
    c1: np.ndarray,
    c2: float,
    c3: np.ndarray,
    m: np.ndarray,
    h: np.ndarray,
    theta: np.ndarray,
) -> None:
    """Independent draws of `poisson_gamma_poisson`, into the vectors `h` and `theta`."""
    for k in range(len(h)):
        h[k], theta[k] = poisson_gamma_poisson(stream(subkey(key, k)), eps, c1[k], c2, c3[k], m[k])


@inline
def _member(row: np.ndarray) -> Member:
    return row[0], row[1], row[2], row[3]


@kernel
def fill_draws(key: Key, members: np.ndarray, out: np.ndarray) -> None:
    """One draw for each row of `members`."""
    for i in range(len(out)):
        out[i] = draw(stream(subkey(key, i)), _member(members[i]))


@kernel
def fill_log_masses(members: np.ndarray, n: np.ndarray, out: np.ndarray) -> None:
    """ln[P(n) / P(mode)] for each row of `members`."""
    for i in range(len(out)):
        member = _member(members[i])
        out[i] = _log_mass(member, _mode_and_spread(member)[0], n[i])


@kernel
def fill_summaries(members: np.ndarray, out: np.ndarray) -> None:
    """The mode, -ln P(mode), the mean and the variance of each row of `members`."""
    for i in range(len(out)):
        member = _member(members[i])
        low, high = _support(member)
        mode, spread = _mode_and_spread(member)
        # Over a wide, smooth peak, every stride-th term gives the same sum to within rounding.
        stride = max(1.0, np.floor(spread / 8.0))
        others = first = second = 0.0
        for step in (stride, -stride):
            d = step
            while low <= mode + d <= high:
                mass = _mass(member, mode, mode + d)
                others += mass
                first += d * mass
                second += d * d * mass
                if mass <= 1e-22 * others:
                    break
                d += step
        shift = first / (1.0 + others)
        out[i, 0] = mode
        out[i, 1] = math.log1p(others) + math.log(stride)
        out[i, 2] = mode + shift
        out[i, 3] = second / (1.0 + others) - shift * shift
