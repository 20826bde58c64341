"""Regressing shares on a covariate, where each row is one piece of evidence."""

from typing import NamedTuple

import numpy as np

LEVEL = 0.9
ROUNDING = 1e-12  # of a share: a standard error is never smaller

_SHUFFLES = 499, 4999  # the least and the most
_SHUFFLED_ROWS = 10**8  # in all the shuffles, which sets their number between those
_AT_ONCE = 2**20


class Interval(NamedTuple):
    """For each column of the shares."""

    low: np.ndarray
    high: np.ndarray
    p_value: np.ndarray


class Estimate(NamedTuple):
    """For each column of the shares. `base` is the share that the effect starts from."""

    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray
    base: np.ndarray
    p_value: np.ndarray


class Regression:
    """Weighted least squares, for the coefficient of `x` beside the columns of `others`."""

    def __init__(self, x: np.ndarray, others: np.ndarray, weights: np.ndarray) -> None:
        self.design = np.column_stack([x, others])
        self.roots = np.sqrt(weights)
        self.basis = basis(others * self.roots[:, None])
        self.x = self.unexplained(x[:, None])[:, 0]
        self.spare_rows = len(x) - self.basis.shape[1] - 1
        self.is_determined = self.x @ self.x > 1e-10 * (weights @ x**2)

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        """What `others` leave of them, times the roots of the weights."""
        scaled = columns * self.roots[:, None]
        return scaled - self.basis @ (self.basis.T @ scaled)

    @property
    def contrast(self) -> np.ndarray:
        """The coefficient is this times the shares."""
        return self.x * self.roots / (self.x @ self.x)

    def standard_error(self, y: np.ndarray) -> np.ndarray:
        """HC2, which holds where the rows differ in variance."""
        return self._fits(self.x[:, None], self.unexplained(y))[1][0]

    def _fits(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(column of x, column of y): coefficients and errors. Both are `unexplained`."""
        length = np.maximum((x**2).sum(axis=0), 1e-300)
        slopes = x.T @ y / length[:, None]
        leverage = (self.basis**2).sum(axis=1)[:, None] + x**2 / length
        pull = (x / length) ** 2 / np.maximum(1 - leverage, 1e-8)
        # Σ pull · (y - slope · x)², multiplied out so that no residual has to be formed.
        variance = pull.T @ y**2 - 2 * slopes * ((pull * x).T @ y)
        variance += slopes**2 * (pull * x**2).sum(axis=0)[:, None]
        return slopes, np.sqrt(np.maximum(variance, ROUNDING**2))

    def by_shuffling(self, y: np.ndarray, compared: np.ndarray, extra: np.ndarray) -> Interval:
        """From the t statistics of `x` shuffled among the `compared` rows.

        Shares are skewed, and a small group that misses their tail looks falsely certain. So
        Student's distribution would find far too much. `extra` is added to the variance.
        """
        rng, rows = np.random.default_rng(0), np.flatnonzero(compared)
        x, left, results = self.x / self.roots, self.unexplained(y), []
        shuffles, step = shuffles_of(len(y)), max(1, _AT_ONCE // max(y.shape))
        for first in range(0, shuffles, step):
            shuffled = np.tile(x, (min(step, shuffles - first), 1))
            shuffled[:, rows] = rng.permuted(shuffled[:, rows], axis=1)
            results.append(np.divide(*self._fits(self.unexplained(shuffled.T), left)))
        error = np.sqrt(self.standard_error(y) ** 2 + extra)
        return by_null(self.contrast @ y, error, np.concatenate(results))


def shuffles_of(rows: int) -> int:
    return int(np.clip(_SHUFFLED_ROWS // rows, *_SHUFFLES))


def by_null(effect: np.ndarray, error: np.ndarray, null: np.ndarray) -> Interval:
    """Return the interval, given draws of the t statistic where there is no effect."""
    # With few rows the real grouping recurs among the draws, and must not beat itself.
    error = error * (1 + 1e-6)
    lower, upper = np.quantile(null, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    beyond = np.minimum(*((side * null >= side * effect / error).sum(axis=0) for side in (1, -1)))
    beyond[abs(effect) <= ROUNDING] = len(null)
    return Interval(
        effect - np.maximum(upper * error, ROUNDING),
        effect - np.minimum(lower * error, -ROUNDING),
        np.minimum(2 * (beyond + 1) / (len(null) + 1), 1),
    )


def basis(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the same."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > 1e-9 * lengths.max(initial=0)]
