"""A learned Dirichlet prior for one mode's factors: φ[k] ~ Dir(η), and η[i] ~ Gam(a, b)."""

import math

import numpy as np

from .._compiled.jit import kernel
from .._random.crt import crt
from .._random.draws import draw_gammas, log_gamma
from .._random.streams import Key, stream, subkey

SHAPE = 1.0
_ENOUGH_COUNTS, _HIGHEST_RATE = 100, 10.0
START = 0.3
_EVERY = 5  # sweeps between two draws


def rate_for(labels: int, counts: int) -> float:
    """b, which is 1 unless a mode has many labels with few counts each.

    Then the prior's one count for each label would outweigh a component's own, and make it a copy
    of the label frequencies.
    """
    enough = labels * min(labels, _ENOUGH_COUNTS)
    return round(float(np.clip((enough / counts) ** 2, 1, _HIGHEST_RATE)), 2)


def is_due(sweep: int) -> bool:
    return sweep % _EVERY == 1


def draw_eta(
    key: Key, counts: np.ndarray, eta: np.ndarray, a: float = SHAPE, b: float = 1.0
) -> np.ndarray:
    """Given counts[i, k], with φ summed out, so φ must be drawn next.

    q[k] ~ Beta(Σ η, Σ counts[·, k]), l[i] = Σ_k CRT(counts[i, k], η[i]), and
    η[i] ~ Gam(a + l[i], b - Σ ln q).
    """
    counts = np.ascontiguousarray(counts, np.int64)
    tables = np.empty(len(eta))
    rate = _draw_tables(key, counts, counts.sum(axis=0), eta, eta.sum(), tables)
    return draw_gammas(~key, a + tables, np.full(len(eta), b + rate))


def draw_eta_of_gammas(
    key: Key, counts: np.ndarray, rates: np.ndarray, eta: np.ndarray, b: float = 1.0
) -> np.ndarray:
    """Likewise for factors that are gammas: η[i] ~ Gam(a + l[i], b + Σ_k ln(1 + rates[i, k]))"""
    tables = np.empty(len(eta))
    _draw_tables(
        key, np.ascontiguousarray(counts, np.int64), np.zeros(0, np.int64), eta, 0.0, tables
    )
    return draw_gammas(~key, SHAPE + tables, b + np.log1p(rates).sum(axis=1))


@kernel
def _draw_tables(
    key: Key, counts: np.ndarray, totals: np.ndarray, eta: np.ndarray, mass: float, out: np.ndarray
) -> float:
    """Fills in l, and returns -Σ ln q."""
    rng, rate = stream(subkey(key, -2)), 0.0
    for total in totals:
        if total > 0:
            odds = log_gamma(rng, float(total)) - log_gamma(rng, mass)
            rate += max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
    for i in range(len(eta)):
        rng, tables = stream(subkey(key, i)), 0
        for count in counts[i]:
            tables += count if count < 2 else crt(rng, count, eta[i])
        out[i] = tables
    return rate
