"""Finding the cells that a zero would be most surprising in, without a visit to the others."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...._counts.chunks import Box
from .expectation import Expectation

_AT_ONCE = 2**20


class Ceilings:
    """Factors of a bound on each cell's rate `without_own`, averaged over the chains.

    The chance of a 0 is at least exp(-rate) in each chain, and so also at the chains' mean rate.
    Both searches go axis by axis, and judge a row by the largest factors that can follow it.
    """

    def __init__(self, chains: Sequence[Expectation]) -> None:
        self._rows = [np.hstack(x) for x in zip(*(c.ceilings() for c in chains), strict=True)]
        self._rows[0] /= len(chains)

    def _in(self, box: Box) -> tuple[list[np.ndarray], np.ndarray]:
        rows = [row[span] for row, span in zip(self._rows, box.slices, strict=True)]
        largest = [np.ones(rows[0].shape[1]), *(x.max(axis=0) for x in rows[:0:-1])]
        return rows, np.cumprod(largest, axis=0)[::-1]

    def above(self, box: Box, least: Callable[[], float]) -> Iterator[np.ndarray]:
        """Yield the cells of a box whose bound is `least()` or more."""
        rows, ahead = self._in(box)

        def descend(index: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
            axis, row = len(index), rows[len(index)]
            step = max(1, _AT_ONCE // len(row))
            for first in range(0, len(weights), step):
                i, j = np.nonzero(weights[first : first + step] * ahead[axis] @ row.T >= least())
                size = _AT_ONCE // (4 if axis + 1 == len(rows) else weights.shape[1])
                for part in range(0, len(i), size):
                    a, b = first + i[part : part + size], j[part : part + size]
                    longer = np.vstack([index[:, a], box.start[axis] + b])
                    yield from (
                        [longer]
                        if len(longer) == len(rows)
                        else descend(longer, weights[a] * row[b])
                    )

        return descend(np.empty((0, 1), np.int64), np.ones((1, ahead.shape[1])))

    def highest(self, box: Box, n: int) -> np.ndarray:
        """Return up to n cells of a box, from among those with the highest bounds."""
        rows, ahead = self._in(box)
        index, weights = np.empty((0, 1), np.int64), np.ones((1, ahead.shape[1]))
        for axis, row in enumerate(rows):
            bounds, last = (weights * ahead[axis] @ row.T).ravel(), axis + 1 == len(rows)
            room = n if last else -(-max(n, _AT_ONCE // 4) // len(rows[axis + 1]))
            kept = min(n, room, len(bounds))
            i, j = np.divmod(np.argpartition(-bounds, kept - 1)[:kept], len(row))
            index = np.vstack([index[:, i], box.start[axis] + j])
            weights = weights if last else weights[i] * row[j]
        return index
