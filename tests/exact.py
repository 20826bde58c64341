"""The distributions of the paper, from their formulas, in mpmath."""

import mpmath as mp
import numpy as np

mp.mp.dps = 40


def _log_factorial(n):
    return mp.loggamma(mp.mpf(n) + 1)


def log_sch_weight(h, m, zeta):
    h = int(h)
    factorials = _log_factorial(h - 1) + _log_factorial(h) + _log_factorial(m)
    return _log_factorial(h + m - 1) - factorials + (h - 1) * mp.log(zeta)


def log_bessel_weight(n, nu, a):
    n, nu = int(n), mp.mpf(nu)
    return (2 * n + nu) * mp.log(mp.mpf(a) / 2) - _log_factorial(n) - mp.loggamma(n + nu + 1)


def log_chain_weight(h, eps, c1, c2, c3, m):
    """ln P(h, m) in a Poisson-gamma-Poisson chain, less a constant: Poisson × negative binomial."""
    h, c2 = int(h), mp.mpf(c2)
    shape = h + mp.mpf(eps)
    prior = h * mp.log(c1) - _log_factorial(h)
    if shape == 0:
        return prior if m == 0 else -mp.inf
    return prior + mp.loggamma(shape + m) - mp.loggamma(shape) + shape * mp.log(c2 / (c2 + c3))


def normalized(log_weight, centre, spread, least=0):
    """Support and log masses over a window, which must reach far into both tails."""
    support = np.arange(max(least, int(centre - 9 * spread) - 30), int(centre + 9 * spread) + 30)
    logs = [log_weight(n) for n in support]
    total = mp.log(mp.fsum(mp.exp(x) for x in logs))
    logs = np.array([float(x - total) for x in logs])
    assert logs[-1] < -30
    assert support[0] == least or logs[0] < -30
    return support, logs
