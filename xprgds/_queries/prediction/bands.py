"""Quantiles of counts, and the scores that rest on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._counts.chunks import mixed
from ..._counts.region import Cells
from ..predictive.base import Outlook

BAND = 0.05, 0.95
LEVELS = np.array([BAND[0], *np.arange(1, 10) / 10, BAND[1]])  # the band's ends and the deciles
SURELY_ZERO = 1 - BAND[1]  # up to this mean, all those quantiles are 0

MOST_CELLS = 2**18
_DRAWS, _LEAST_DRAWS, _MOST_DRAWS, _AT_ONCE = 2**25, 200, 2000, 2**23


def quantiles(draws: np.ndarray, levels: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the smallest draws along the first axis that have those shares at or below them."""
    ranks = np.ceil(np.asarray(levels) * len(draws) - 1e-9).astype(int).clip(1) - 1
    return np.sort(draws, axis=0)[ranks]


def losses(y: np.ndarray, at_levels: np.ndarray | None) -> np.ndarray:
    """Return twice the deciles' mean pinball loss, and whether the band misses.

    `at_levels` has the quantiles at the `LEVELS`. None stands for zeros.
    """
    if at_levels is None:
        return np.array([y, y > 0], float)
    errors, deciles = y - at_levels[1:-1], LEVELS[1:-1].reshape(-1, *[1] * y.ndim)
    pinball = np.maximum(deciles * errors, (deciles - 1) * errors)
    return np.array([2 * pinball.mean(axis=0), (y < at_levels[0]) | (y > at_levels[-1])])


class Waiting:
    """Cells whose quantiles must be drawn. That is done last, so that their order does not matter.

    Beyond `MOST_CELLS`, those with the lowest hashes stand in for the rest.
    """

    def __init__(self, axes: int, sampled: bool) -> None:
        self._index, self._values = np.empty((axes, 0), np.int64), np.empty((2, 0))
        self._n, self._sampled = 0, sampled

    def add(self, index: np.ndarray, y: np.ndarray, mu: np.ndarray) -> None:
        index, values = np.hstack([self._index, index]), np.hstack([self._values, [y, mu]])
        kept = np.argsort(mixed(index), kind="stable")[:MOST_CELLS]
        self._index, self._values, self._n = index[:, kept], values[:, kept], self._n + len(y)

    def losses(self, outlook: Outlook, seed: int) -> Iterator[tuple[Cells, np.ndarray, np.ndarray]]:
        """Yield some cells at a time, with their `losses` and their μ."""
        rng, (y, mu), n = np.random.default_rng(seed), self._values, self._index.shape[1]
        draws = int(np.clip(_DRAWS // max(n, 1), _LEAST_DRAWS, _MOST_DRAWS))
        step = max(1, _AT_ONCE // max(draws, outlook.least_draws))
        for start in range(0, n, step):
            index = self._index[:, (span := slice(start, start + step))]
            each = losses(y[span], quantiles(outlook.draw(rng, index, draws), LEVELS))
            yield Cells(index, y[span], self._sampled), each * (self._n / n), mu[span]
