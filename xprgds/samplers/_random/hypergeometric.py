"""The family of counts that holds the Bessel, the SCH and the Poisson-gamma-Poisson draw.

A member is a tuple (z, m, s, ε), and is defined by the ratio of its successive masses:

    P(n + 1) / P(n) = z (m + s n) / ((n + 1) (n + ε))

| s | distribution                                                   |
|---|----------------------------------------------------------------|
| 0 | Bessel(ν, a), with z = m = a/2 and ε = ν + 1                   |
| 1 | h in a Poisson-gamma-Poisson chain; for ε = 0, SCH(m, ζ = z)   |

The support starts at 1 if ε = 0. If s = 1, then m - ε is a whole number, and m > 0. So the ratio
falls with n, the masses are log-concave, and everything here works outwards from the mode. No
normalizer is needed, and no mass can overflow.
"""

import math

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.special import log_rising
from .streams import Key, Stream, stream, subkey, uniform

Member = tuple[float, float, float, float]


@inline
def _lowest(member: Member) -> float:
    return 0.0 if member[3] > 0.0 else 1.0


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
def _mode(member: Member) -> float:
    """The first n whose ratio is at most 1."""
    z, m, s, eps = member
    b, c = 1.0 + eps - s * z, z * m - eps  # the root of n² + b n = c
    root = math.sqrt(b * b + 4.0 * max(c, 0.0)) if abs(b) < 1e150 else abs(b)
    above = np.ceil(2.0 * c / (b + root) if b > 0.0 else (root - b) / 2.0)
    return max(above, 1.0) if c > 0.0 else _lowest(member)


@helper
def _log_rising_from(x: float, mode: float, n: float) -> float:
    """`log_rising(x + mode, n - mode)`, where for a small n that would round a tiny x away."""
    if max(n, x) < 10.0:
        return math.lgamma(x + n) - math.lgamma(x + mode) - (n - mode) * math.log(x + mode)
    return log_rising(x + mode, n - mode)


@helper
def _log_mass(member: Member, mode: float, n: float) -> float:
    """ln[P(n) / P(mode)]."""
    z, m, s, eps = member
    d = n - mode
    if d == 0.0:
        return 0.0
    top, rest = m + s * mode, _log_rising_from(m, mode, n) if s > 0.0 else 0.0
    ratio = z * top / ((mode + 1.0) * (mode + eps))
    if 1e-280 < ratio < 1e280:
        slope = math.log(ratio)
    else:
        slope = math.log(z) + math.log(top / (mode + 1.0)) - math.log(mode + eps)
    return d * slope + rest - log_rising(mode + 1.0, d) - _log_rising_from(eps, mode, n)


@helper
def _mass(member: Member, mode: float, n: float) -> float:
    """P(n) / P(mode). Near the mode, a product of ratios is cheaper than logarithms."""
    if abs(n - mode) > 24.0 or mode > 2.0**52:  # where a step of 1 would be lost
        return math.exp(_log_mass(member, mode, n))
    mass = 1.0
    while n > mode:
        n -= 1.0
        mass *= _up(member, n)
    while n < mode:
        n += 1.0
        mass *= _down(member, n)
    return mass


@inline
def hat(member: Member) -> tuple[float, float, float]:
    """The mode, and the centre and reach of Stadlober's (1989) ratio of uniforms for a Poisson.

    r(n) = z (m + s n) / (n + ε) stands where a Poisson's ratio of masses has its mean, and falls
    with n. So P(n) / P(mode) is at most that of a Poisson whose mean lies between r(mode) and
    r(mode - 1).
    """
    z, m, s, eps = member
    mode = _mode(member)
    centre = max(z * (m + s * mode) / (mode + eps), mode) + 0.5
    return mode, centre, math.sqrt(centre * (2 / math.e)) + (1.5 - math.sqrt(3 / math.e))


@inline
def draw_near_zero(rng: Stream, member: Member, first_ratio: float) -> int:
    """A draw where P(1) / P(0) is well below 1, by rejection from a geometric distribution."""
    n = 0
    while True:
        u = uniform(rng)
        if u >= first_ratio:
            return n
        n = n + 1 if u < _up(member, float(n)) else 0


@helper
def draw(rng: Stream, member: Member) -> int:
    """One draw, at a cost that does not grow with the parameters."""
    z, m, s, _ = member
    shift = int(_lowest(member))
    if shift:  # n - 1 is a member too, and has the closer hat
        member = z, m + s, s, 2.0
    mode, centre, reach = hat(member)
    if not centre < 2.0**62:
        raise OverflowError("a rate is too large for 64-bit counts")
    if centre < 1.0:
        return draw_near_zero(rng, member, _up(member, 0.0)) + shift
    while True:
        u = uniform(rng)
        n = np.floor(centre + reach * (2.0 * uniform(rng) - 1.0) / u)
        if n >= 0.0 and u * u <= _mass(member, mode, n):
            return int(n) + shift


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
        out[i] = _log_mass(member, _mode(member), n[i])


@kernel
def fill_summaries(members: np.ndarray, out: np.ndarray) -> None:
    """The mode, -ln P(mode), the mean and the variance of each row of `members`."""
    for i in range(len(out)):
        member = _member(members[i])
        (_, m, s, eps), mode = member, _mode(member)
        curvature = 1.0 / (mode + 1.0) + 1.0 / (mode + eps + 1.0) - s / (m + s * mode + 1.0)
        if not mode <= 2.0**52:  # it is normal to within rounding, and too wide to walk across
            out[i, 0], out[i, 2], out[i, 3] = mode, mode, 1.0 / curvature
            out[i, 1] = 0.5 * math.log(2.0 * math.pi / curvature)
            continue
        # Over a wide, smooth peak, every stride-th term gives the same sum to within rounding.
        stride = max(1.0, np.floor(0.125 / math.sqrt(curvature)))
        others = first = second = 0.0
        for step in (stride, -stride):
            d = step
            while mode + d >= _lowest(member):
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
