"""What it would cost to merge two components, judged from their allocated counts alone.

`counts` has a column for each component, and a row for each step, then for each label of each
mode. `axes` are those groups of rows. No count is read again, so the cost is the same for any
number of non-zeros.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from .._factors.anchors import Anchors

_NEIGHBOURS = 4
_POINTS = 256  # cells drawn from each component


def likely_pairs(counts: np.ndarray, axes: Sequence[slice]) -> np.ndarray:
    """(pair, 2): each component with its nearest others. None may be empty.

    Two components make one if they are alike along all axes but one.
    """
    K, distances = counts.shape[1], []
    for rows in axes:
        # Whole numbers add up exactly in any order, so the threads of BLAS cannot show in a sample.
        roots = np.rint(2**20 * np.sqrt(counts[rows] / counts[rows].sum(axis=0)))
        distances.append(1 - roots.T @ roots / 2**40)
    apart = np.sum(distances, axis=0) ** 2 - np.square(distances).sum(axis=0)
    np.fill_diagonal(apart, np.inf)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, K - 1)]
    pairs = np.stack(np.broadcast_arrays(np.arange(K)[:, None], nearest), axis=-1)
    return np.unique(np.sort(pairs.reshape(-1, 2), axis=1), axis=0)


def spare_anchors(
    anchors: Anchors | None, counts: np.ndarray, pairs: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For pairs of some `columns`: what to add to their costs, and to those columns' sizes.

    A pair that would bury an anchor costs infinitely much, and an anchor's component is always the
    one that stays. `counts` are those of the labels, in all the columns.
    """
    if anchors is None:
        return np.zeros(len(pairs)), np.zeros(len(columns))
    allowed = anchors.may_merge(counts, columns[pairs])
    return np.where(allowed, 0, np.inf), np.where(columns < anchors.count, np.inf, 0)


def apart(
    pairs: np.ndarray, costs: np.ndarray, sizes: np.ndarray, n: int, most: float = 1e300
) -> list[tuple[int, int, int]]:
    """Up to n of the cheapest pairs that share no component, each with its larger and smaller."""
    chosen, taken = list[tuple[int, int, int]](), set[int]()
    for pair in np.argsort(costs, kind="stable").tolist():
        small, large = sorted(pairs[pair].tolist(), key=sizes.__getitem__)
        if len(chosen) < n and costs[pair] <= most and not taken & {small, large}:
            chosen.append((pair, large, small))
            taken.update((small, large))
    return chosen


def lost_fit(
    rng: np.random.Generator, counts: np.ndarray, axes: Sequence[slice], pairs: np.ndarray
) -> np.ndarray:
    """The log-likelihood that each pair's counts would lose under one component with their margins.

    That is their number times KL(pair ‖ merged). It is estimated as the mean of a term that is
    never negative, at cells drawn half from each side, so it is precise where it is small.
    """
    totals, (j, k) = counts[axes[0]].sum(axis=0), pairs.T
    share = (totals[j] / (totals[j] + totals[k]))[:, None]
    from_first = rng.random((len(pairs), _POINTS)) < share
    first, second = share, 1 - share  # their densities, over that of the merged component
    for rows in axes:
        weights = counts[rows].T / totals[:, None]
        places = np.array([_spread_evenly(rng, each) for each in weights])
        # The merged component chooses between the two afresh along each axis.
        from_first[:, _POINTS // 2 :] = rng.random((len(pairs), _POINTS // 2)) < share
        place = np.where(from_first, places[j], places[k])
        a, b = weights[j[:, None], place], weights[k[:, None], place]
        both = share * a + (1 - share) * b
        first, second = first * a / both, second * b / both
    pair = first + second
    terms = (1 - pair + xlogy(pair, pair)) / ((1 + pair) / 2)
    return (totals[j] + totals[k]) * terms.mean(axis=1)


def _spread_evenly(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    ends, targets = np.cumsum(weights), (rng.permutation(_POINTS) + 1 - rng.random()) / _POINTS
    return np.searchsorted(ends, targets * ends[-1])


def saved_complexity(
    counts: np.ndarray, axes: Sequence[slice], pairs: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """How much less each pair would pay for its factors as one component.

    A component pays its best log-likelihood less its marginal one under Dir(prior).
    """
    columns, starts = np.ascontiguousarray(counts.T), [rows.start for rows in axes]
    masses, log_norms = np.add.reduceat(prior, starts), gammaln(prior)

    def price(column: np.ndarray) -> float:
        used, total = np.flatnonzero(column), column[axes[0]].sum()
        n = column[used]
        labels = n * np.log(n / total) - gammaln(n + prior[used]) + log_norms[used]
        return labels.sum() + (gammaln(total + masses) - gammaln(masses)).sum()

    own = np.array([price(column) for column in columns])
    return own[pairs].sum(axis=1) - [price(columns[j] + columns[k]) for j, k in pairs]
