"""Totals over the known cells, under a forecast with history."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...._counts.masked_counts import MaskedCounts
from ...._posterior.view import View
from ...._terms.exposure import by_axes
from ....samplers._tensor.cells import among, cell_keys, covered
from ..mixture import Mixture
from ..totals import ByAxis, SparseRows, Totals
from .futures import Futures
from .moments import Moments

_AT_ONCE = 2**21

Columns = Callable[[Moments, np.ndarray], np.ndarray]


class FutureTotals(Totals):
    """The view has the labels of the counts, in their order.

    `columns` are the methods of `Moments` whose results are summed, side by side.
    """

    def __init__(
        self, view: View, counts: MaskedCounts, kept: list[int], columns: Sequence[Columns]
    ) -> None:
        exposure = view.exposure()
        super().__init__(counts, None if exposure is None else by_axes(exposure, view.dims), kept)
        self._view, self._columns = view, columns
        self._moments: dict[tuple[int, ...], Moments] = {}
        self._rows = max(1, _AT_ONCE // view.ds.sizes["component"])
        cells = math.prod(n for axis, n in enumerate(counts.shape) if axis not in kept)
        self.futures = Futures(view, cells)

    def _measure(self, index: ByAxis) -> np.ndarray:
        """Return the number of cells, and then the columns."""
        axes = tuple(sorted(index))
        if axes not in self._moments:
            dims = [self._view.dims[axis] for axis in axes[1:]]
            self._moments[axes] = Moments(self._view, dims, self._view.exposure())
        moments, places = self._moments[axes], np.array([index[axis] for axis in axes])
        sums = np.hstack([of(moments, places) for of in self._columns])
        cells = np.full(len(sums), self._cells_in(index))
        return np.vstack([cells, sums.T]) * ~covered(self._rules.unknown, index)

    def _lost(self, unknown: np.ndarray, held: np.ndarray) -> SparseRows:
        return SparseRows(unknown[self._kept], self._measure(dict(enumerate(unknown))))

    def expected(self, index: np.ndarray, holes: SparseRows) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each total has a known cell, and the columns over those cells."""
        sums = self.over_known(index, holes)
        return sums[0] > 0.5, np.maximum(sums[1:].T, 0)

    def searched(self) -> Iterator[tuple[np.ndarray, np.ndarray, Mixture]]:
        """Yield the index, values and distribution of the totals that have or had a count."""
        dims = [self._view.dims[axis] for axis in self._kept[1:]]
        listed = Moments(self._view, dims, None).listed()
        for box, (counted, values), holes in self.read():
            zeros = listed[:, box.holds(listed)]
            zeros = zeros[:, ~among(cell_keys(zeros, self.shape), cell_keys(counted, self.shape))]
            index, y = np.hstack([counted, zeros]), np.append(values[0], np.zeros(zeros.shape[1]))
            for start in range(0, len(y), self._rows):
                some_cells = index[:, (span := slice(start, start + self._rows))]
                known, sums = self.expected(some_cells, holes)
                mixture = self.futures.mixture(some_cells[0, known], sums[known])
                yield some_cells[:, known], y[span][known], mixture
