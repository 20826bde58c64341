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


class Regression:
    """Weighted least squares, for the coefficient of `x` beside the columns of `others`."""

    def __init__(self, x: np.ndarray, others: np.ndarray, weights: np.ndarray) -> None:
        self.design = np.column_stack([x, others])
        self._roots = np.sqrt(weights)
        self._basis = _basis(others * self._roots[:, None])
        self._x = self._unexplained(x[:, None])[:, 0]
        self.spare_rows = len(x) - self._basis.shape[1] - 1
        self.is_determined = self._x @ self._x > 1e-10 * (weights @ x**2)

    def _unexplained(self, columns: np.ndarray) -> np.ndarray:
        """What `others` leave of them, times the roots of the weights."""
        scaled = columns * self._roots[:, None]
        return scaled - self._basis @ (self._basis.T @ scaled)

    @property
    def contrast(self) -> np.ndarray:
        """The coefficient is this times the shares."""
        return self._x * self._roots / (self._x @ self._x)

    def standard_error(self, y: np.ndarray) -> np.ndarray:
        """HC2, which holds where the rows differ in variance."""
        return self._fits(self._x[:, None], self._unexplained(y))[1][0]

    def _fits(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(column of x, column of y): coefficients and errors. Both are `_unexplained`."""
        length = np.maximum((x**2).sum(axis=0), 1e-300)
        slopes = x.T @ y / length[:, None]
        leverage = (self._basis**2).sum(axis=1)[:, None] + x**2 / length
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
        shuffles = int(np.clip(_SHUFFLED_ROWS // len(y), *_SHUFFLES))
        x, left, results = self._x / self._roots, self._unexplained(y), []
        step = max(1, _AT_ONCE // max(y.shape))
        for first in range(0, shuffles, step):
            shuffled = np.tile(x, (min(step, shuffles - first), 1))
            shuffled[:, rows] = rng.permuted(shuffled[:, rows], axis=1)
            results.append(np.divide(*self._fits(self._unexplained(shuffled.T), left)))
        null, effect = np.concatenate(results), self.contrast @ y
        # With few rows the real grouping recurs among the shuffles, and must not beat itself.
        error = np.sqrt(self.standard_error(y) ** 2 + extra) * (1 + 1e-6)
        lower, upper = np.quantile(null, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        beyond = np.minimum(
            *((side * null >= side * effect / error).sum(axis=0) for side in (1, -1))
        )
        beyond[abs(effect) <= ROUNDING] = shuffles
        return Interval(
            effect - np.maximum(upper * error, ROUNDING),
            effect - np.minimum(lower * error, -ROUNDING),
            np.minimum(2 * (beyond + 1) / (shuffles + 1), 1),
        )


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal, for what the columns span."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > 1e-9 * lengths[0]]
