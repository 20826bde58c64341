"""What it would cost to merge two components, judged from their allocated counts alone.

`counts` has a column for each component, and a row for each step, then for each label of each
mode. `axes` are those groups of rows. No count is read again, so the cost is the same for any
number of non-zeros.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

_NEIGHBOURS = 4
_POINTS = 256  # cells drawn from each component


def affinities(a: np.ndarray, b: np.ndarray, axes: Sequence[slice]) -> np.ndarray:
    """Return Σ √(p q) along each axis, between each column of `a` and each of `b`."""

    def roots(rows: np.ndarray) -> np.ndarray:
        # Whole numbers add up exactly in any order, so the threads of BLAS cannot show in a sample.
        return np.rint(2**20 * np.sqrt(rows / np.maximum(rows.sum(axis=0), 1e-300)))

    return np.array([roots(a[rows]).T @ roots(b[rows]) / 2**40 for rows in axes])


def likely_pairs(counts: np.ndarray, axes: Sequence[slice], anchored: int = 0) -> np.ndarray:
    """Return (pair, 2): each component with its nearest others, but no two of the first `anchored`.

    Two components make one if they are alike along all axes but one.
    """
    K, distances = counts.shape[1], 1 - affinities(counts, counts, axes)
    apart = distances.sum(axis=0) ** 2 - np.square(distances).sum(axis=0)
    np.fill_diagonal(apart, np.inf)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, K - 1)]
    pairs = np.stack(np.broadcast_arrays(np.arange(K)[:, None], nearest), axis=-1)
    pairs = np.unique(np.sort(pairs.reshape(-1, 2), axis=1), axis=0)
    return pairs[pairs[:, 1] >= anchored]


def apart(pairs: np.ndarray, costs: np.ndarray, sizes: np.ndarray) -> list[tuple[int, int]]:
    """Return pairs that share no component, from the cheapest up, each with its larger first."""
    chosen, taken = list[tuple[int, int]](), set[int]()
    for pair in pairs[np.argsort(costs, kind="stable")].tolist():
        if taken.isdisjoint(pair):
            smaller, larger = sorted(pair, key=sizes.__getitem__)
            chosen.append((larger, smaller))
            taken.update(pair)
    return chosen


def lost_fit(
    rng: np.random.Generator, counts: np.ndarray, axes: Sequence[slice], pairs: np.ndarray
) -> np.ndarray:
    """Return the log-likelihood that each pair's counts would lose if the two were merged.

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
