"""Cells so far above all others that they are a typing error, or a code such as 999,999.

One of them can double every rate under the negative binomial, whose cells share one dispersion.

So `fit` looks for a count of 500 or more that is over 30 times the next largest, and for up to
1,000 such cells if they have at most three different values. It lets them be if they add under 5%
to the total, or if they are the usual counts of one large series.
"""

import numpy as np

from ..._counts.counts import Counts
from ..._labels import locate
from ...samplers._tensor.cells import Pass

_LEAST_COUNT, _LEAST_GAP = 500, 30  # a count, and how many times the next largest it must be
_LEAST_WEIGHT = 0.05  # of all other counts; less does no harm
_MOST_CELLS, _MOST_VALUES = 1000, 3


class _Largest:
    """Cells, from the largest count down."""

    def __init__(self, cells: np.ndarray) -> None:
        self.cells = cells[np.lexsort([*cells.T[-2::-1], -cells[:, -1]])[: _MOST_CELLS + 1]]

    def __add__(self, other: "_Largest") -> "_Largest":
        return _Largest(np.vstack([self.cells, other.cells]))


class LargestCells(Pass):
    """Those that matter for `among`: smaller counts are far enough below any gross one."""

    def __init__(self, axes: int) -> None:
        self._columns = axes + 1

    def zero(self) -> _Largest:
        return _Largest(np.empty((0, self._columns), np.int64))

    def add(self, cells: np.ndarray, total: _Largest) -> _Largest:
        full = len(total.cells) > _MOST_CELLS
        least = total.cells[-1, -1] + 1 if full else _LEAST_COUNT // _LEAST_GAP
        return total + _Largest(cells[cells[:, -1] >= least].astype(np.int64))


def could_be_any(step_totals: np.ndarray) -> bool:
    return step_totals.max() >= _LEAST_COUNT


def among(largest: _Largest, total: int, steps: int) -> np.ndarray:
    """Return the gross cells. A series that is high at most steps is just a large one."""
    counts = np.append(largest.cells[:, -1], 0)[: _MOST_CELLS + 1]
    gaps = (counts[:-1] >= _LEAST_COUNT) & (counts[:-1] >= _LEAST_GAP * counts[1:])
    for n in np.flatnonzero(gaps)[::-1] + 1:
        cells, weight = largest.cells[:n], counts[:n].sum()
        in_one_series = np.unique(cells[:, 1:-1], axis=0, return_counts=True)[1].max()
        if (
            len(np.unique(counts[:n])) <= _MOST_VALUES
            and 4 * in_one_series <= steps
            and 0 < _LEAST_WEIGHT * (total - weight) <= weight
        ):
            return cells
    return largest.cells[:0]


def in_words(cells: np.ndarray, counts: Counts) -> str:
    where = locate(counts.da, dict(zip(counts.dims, cells[0, :-1].tolist(), strict=True)))
    others = f", as are {len(cells) - 1:,} more" if len(cells) > 1 else ""
    return (
        f"The count {cells[0, -1]:,} at {where} is over {_LEAST_GAP} times as large as all the "
        f"rest{others}. Such a cell would distort every other rate, so it is taken as unobserved. "
        "To fit it all the same, pass as_given='gross cells'."
    )
