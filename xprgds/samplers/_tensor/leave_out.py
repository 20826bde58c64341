"""A cell's rate with its own count left out of the fit, to first order."""

from typing import NamedTuple

import numpy as np

from .._compiled.jit import kernel
from .._compiled.threads import share_rows

_SIGNIFICANT = 4.0  # squared standard deviations, before a step's other cells overrule its prior
_SLACK = 0.1  # of a cell's own counts: how far off taking them out of a fitted mean may be
_PRIOR_COUNT = 0.05  # what is left of a label that loses all its counts
_MOST_DUE = 0.2  # of a label's counts: a cell that expects more has shaped that expectation
MOST_RISE = 2.0  # of a level, or of a cell's weight, over the fitted one


class Evidence(NamedTuple):
    """What a fit's factors rest on. Counts and rates are latent ones."""

    level: np.ndarray  # (T, K): the fitted rate of a whole step
    prior_mean: np.ndarray  # (T, K): what the other steps say of it
    prior_variance: np.ndarray  # (T, K)
    reach: np.ndarray  # (T, K): the part of the step that the fit saw, times any exposure
    summed: np.ndarray  # (K,): the weight of the modes that are totalled
    phi: np.ndarray  # (Σ sizes, K), for the other modes
    label_counts: np.ndarray  # (Σ sizes, K)
    counts: np.ndarray  # (K,)


def left_out(
    evidence: Evidence, rows: np.ndarray, cell_counts: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each cell's rate, without its count and its `seen` exposure.

    `rows` has a row for each cell: its step, then its rows in `phi`.
    """
    K, moments = len(evidence.counts), np.empty((len(rows), 2))
    fitted = [np.ascontiguousarray(x, float) for x in evidence]

    def fill(part: slice) -> None:
        by_cell = [np.ascontiguousarray(x[part], float) for x in (cell_counts, seen)]
        arrays = [*fitted, *by_cell, np.empty((4, K)), moments[part]]
        _fill(np.ascontiguousarray(rows[part], np.int64), *arrays)

    share_rows(fill, len(rows), K)
    return moments[:, 0], moments[:, 1]


@kernel
def _fill(
    rows: np.ndarray,
    level: np.ndarray,
    prior_mean: np.ndarray,
    prior_variance: np.ndarray,
    reach: np.ndarray,
    summed: np.ndarray,
    phi: np.ndarray,
    label_counts: np.ndarray,
    counts: np.ndarray,
    cell_counts: np.ndarray,
    seen: np.ndarray,
    scratch: np.ndarray,
    moments: np.ndarray,
) -> None:
    """For each component: the cell's weight Π φ, the part of its count that is taken out, and the
    factors by which that changes the weight and its mean square. Then the level's gamma posterior.
    """
    K, weight, taken, kept, spread = len(counts), scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(rows)):
        t, fitted = rows[i, 0], 1e-300
        for k in range(K):
            weight[k], kept[k], spread[k] = summed[k], 1.0, 1.0
        for v in rows[i, 1:]:
            for k in range(K):
                weight[k] *= phi[v, k]
        for k in range(K):
            fitted += level[t, k] * weight[k]
        for k in range(K):
            taken[k] = cell_counts[i] * (level[t, k] * weight[k] / fitted)
        for v in rows[i, 1:]:
            for k in range(K):
                of_label, of_all = label_counts[v, k] + _PRIOR_COUNT, counts[k] + _PRIOR_COUNT
                label_left = max(of_label - taken[k], _PRIOR_COUNT)
                all_left = max(of_all - taken[k], label_left)
                due = min(seen[i] * level[t, k] * weight[k], of_label * _MOST_DUE)
                kept[k] *= label_left * (of_all - due) / ((of_label - due) * all_left)
                spread[k] *= 1.0 + 1.0 / label_left - 1.0 / all_left
        for k in range(K):
            mean, others = prior_mean[t, k], max(reach[t, k] - seen[i] * weight[k], 1e-100)
            most = max(MOST_RISE * level[t, k], mean) * others
            n = min(max(level[t, k] * reach[t, k] - taken[k], 0.0), most)
            conflict = (n - mean * others) ** 2 - _SIGNIFICANT * (n + 1) - (_SLACK * taken[k]) ** 2
            rate = mean / (prior_variance[t, k] + max(conflict, 0.0) / others**2)
            shape, rate = rate * mean + n, rate + others
            part = weight[k] * min(kept[k], MOST_RISE) / rate
            taken[k], kept[k] = (
                part * shape,
                part * part * shape * (spread[k] * (shape + 1) - shape),
            )
        moments[i, 0], moments[i, 1] = 0.0, 0.0
        for k in range(K):
            moments[i, 0] += taken[k]
            moments[i, 1] += kept[k]
