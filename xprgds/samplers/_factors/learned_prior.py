"""A learned Dirichlet prior for one mode's factors: φ[k] ~ Dir(η), and η[i] ~ Gam(a, b).

Each label has its own η. With one for all, two seeds agree far less, on both words and events.

Every fifth sweep draws η with φ summed out, from the counts y[i, k]::

    q[k] ~ Beta(Σ η, Σ_i y[i, k])
    l[i] ~ Σ_k CRT(y[i, k], η[i])
    η[i] ~ Gam(1 + l[i], b - Σ ln q)
"""

import math
from typing import NamedTuple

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


class Lent(NamedTuple):
    """Prior counts that some entries of a mode's factors have on top of η."""

    where: tuple[np.ndarray, np.ndarray]  # labels and components
    counts: np.ndarray

    def by_component(self, K: int) -> np.ndarray:
        return np.bincount(self.where[1], self.counts, K)


def draw_eta(
    key: Key,
    counts: np.ndarray,
    eta: np.ndarray,
    a: float = SHAPE,
    b: float = 1.0,
    lent: Lent | None = None,
) -> np.ndarray:
    """Given counts[i, k], with φ summed out, so φ must be drawn next.

    q[k] ~ Beta(Σ η, Σ counts[·, k]), l[i] = Σ_k CRT(counts[i, k], η[i]), and
    η[i] ~ Gam(a + l[i], b - Σ ln q). Any `lent` counts add to η in the first two.
    """
    masses = np.full(counts.shape[1], eta.sum()) + (
        lent.by_component(counts.shape[1]) if lent else 0
    )
    tables, rate = _tables(key, counts, eta, masses, lent)
    return draw_gammas(~key, a + tables, np.full(len(eta), b + rate))


def draw_eta_of_gammas(
    key: Key,
    counts: np.ndarray,
    rates: np.ndarray,
    eta: np.ndarray,
    b: float = 1.0,
    lent: Lent | None = None,
) -> np.ndarray:
    """Likewise for factors that are gammas: η[i] ~ Gam(a + l[i], b + Σ_k ln(1 + rates[i, k]))"""
    tables, _ = _tables(key, counts, eta, np.zeros(0), lent)
    return draw_gammas(~key, SHAPE + tables, b + np.log1p(rates).sum(axis=1))


def _tables(
    key: Key, counts: np.ndarray, eta: np.ndarray, masses: np.ndarray, lent: Lent | None
) -> tuple[np.ndarray, float]:
    """l and -Σ ln q. Where counts are lent, a table is η's with the chance η / (η + those)."""
    counts = np.array(counts, np.int64, order="C", copy=True if lent else None)
    tables, totals = np.empty(len(eta)), counts.sum(axis=0)[: len(masses)]
    if lent is None:
        return tables, _draw_tables(key, counts, totals, eta, masses, tables)
    own, counts[lent.where] = counts[lent.where], 0
    rate = _draw_tables(key, counts, totals, eta, masses, tables)
    rng, labels, more = np.random.default_rng(key), lent.where[0], np.empty(len(own))
    both = eta[labels] + lent.counts
    _draw_tables(
        rng.integers(2**64, dtype=np.uint64), own[:, None].copy(), totals[:0], both, masses, more
    )
    np.add.at(tables, labels, rng.binomial(more.astype(np.int64), eta[labels] / both))
    return tables, rate


@kernel
def _draw_tables(
    key: Key,
    counts: np.ndarray,
    totals: np.ndarray,
    eta: np.ndarray,
    masses: np.ndarray,
    out: np.ndarray,
) -> float:
    """Fills in l, and returns -Σ ln q."""
    rng, rate = stream(subkey(key, -2)), 0.0
    for k in range(len(totals)):
        if totals[k] > 0:
            odds = log_gamma(rng, float(totals[k])) - log_gamma(rng, masses[k])
            rate += max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
    for i in range(len(eta)):
        rng, tables = stream(subkey(key, i)), 0
        for count in counts[i]:
            tables += count if count < 2 else crt(rng, count, eta[i])
        out[i] = tables
    return rate
