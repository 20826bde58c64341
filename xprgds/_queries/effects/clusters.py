"""The interval of a regression's coefficient, where whole clusters of rows are the evidence."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from .regression import ROUNDING, Interval, Regression, by_null, shuffles_of

Statistic = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a number for each cluster to the coefficients and their variances."""


def by_clusters(fit: Regression, y: np.ndarray, codes: np.ndarray, extra: np.ndarray) -> Interval:
    """Return all that either of two tests allows. `extra` is added to the variance.

    Random signs hold where the clusters differ in variance, but take the shares for symmetric.
    Shuffles hold where those are skewed, but take the clusters for alike.
    """
    adding = sparse.csr_array((np.ones(len(y)), (codes, np.arange(len(y)))))
    n, doses = adding.shape[0], _doses(fit, codes)
    flipped, shuffled = _with_signs(fit, y, adding), _with_doses(fit, y, adding, doses[codes])
    effect, variance = flipped(np.ones(n))
    error = np.sqrt(variance + extra)
    rng, draws = np.random.default_rng(0), range(shuffles_of(n * y.shape[1]))
    nulls = (
        (flipped(rng.choice([-1.0, 1.0], n)) for _ in draws),
        (shuffled(rng.permutation(doses)) for _ in draws),
    )
    lows, highs, p_values = zip(
        *(by_null(effect, error, np.array([b / np.sqrt(v) for b, v in null])) for null in nulls),
        strict=True,
    )
    return Interval(np.minimum(*lows), np.maximum(*highs), np.maximum(*p_values))


def _with_signs(fit: Regression, y: np.ndarray, adding: sparse.csr_array) -> Statistic:
    """The regression after each cluster's residuals are multiplied by a sign.

    That is the wild cluster bootstrap (Cameron, Gelbach and Miller 2008), which holds with a
    dozen clusters. The residuals are those without `x`, as the null hypothesis has them.
    """
    length, left = np.linalg.norm(fit.x), fit.unexplained(y)
    columns = np.column_stack([fit.x / length, fit.basis]).T
    sums = np.array([adding @ (column[:, None] * left) for column in columns]) / length
    overlaps = adding @ (columns[0] * columns).T  # (cluster, column)

    def statistic(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = signs @ sums
        scores = signs[:, None] * sums[0] - overlaps @ coefficients
        return coefficients[0], (scores**2).sum(axis=0) + ROUNDING**2

    return statistic


def _doses(fit: Regression, codes: np.ndarray) -> np.ndarray:
    """Return each cluster's highest `x`, or its lowest if that varies more, less their mean."""
    grouped = pd.Series(fit.design[:, 0]).groupby(codes)
    doses = max(grouped.max().to_numpy(), grouped.min().to_numpy(), key=np.var)
    return doses - np.average(doses[codes], 0, fit.roots**2)


def _with_doses(
    fit: Regression, y: np.ndarray, adding: sparse.csr_array, doses: np.ndarray
) -> Statistic:
    """The same kind of comparison, after the clusters are given other doses.

    The coefficient sets a slope on the doses in some rows against that in the others: after a
    date against before it, say. If `x` is the same within each cluster, there are no others.
    """
    pulls, parts = fit.contrast * doses, []
    for rows in pulls > 0, pulls < 0:
        if rows.any():
            weights = rows * fit.roots**2
            sums = adding @ (weights[:, None] * (y - np.average(y, 0, weights)))
            parts.append((pulls[rows].sum(), adding @ weights, sums))

    def statistic(doses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effect, scores = np.zeros(y.shape[1]), np.zeros((len(doses), y.shape[1]))
        for pull, weights, sums in parts:
            x = doses - weights @ doses / weights.sum()
            contrast = x / (weights @ x**2 + ROUNDING)
            slopes = contrast @ sums
            effect += pull * slopes
            scores += pull * contrast[:, None] * (sums - np.outer(weights * x, slopes))
        return effect, (scores**2).sum(axis=0) + ROUNDING**2

    return statistic
