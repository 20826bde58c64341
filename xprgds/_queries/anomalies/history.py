"""Totals over the known cells, under a forecast with history."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from ..._counts.masks import Mask
from ..._counts.scan import Rules
from ..._posterior.view import View
from ..._terms.exposure import by_axes
from ...samplers._tensor.cells import among, cell_keys, covered
from ..prediction import history, laws
from .totals import Sums, Totals

_AT_ONCE = 2**21


class HistoryTotals(Totals):
    """The view has the labels of the counts, in their order."""

    def __init__(
        self, view: View, da: xr.DataArray, rules: Rules, masks: list[Mask], kept: list[int]
    ) -> None:
        exposure, unknown = view.exposure(), [x for x in masks if x.kind == "observed"]
        by_cell = None if exposure is None else by_axes(exposure, view.dims)
        super().__init__(da, rules, unknown, by_cell, [], kept)
        self._view, self._sums = view, dict[tuple[int, ...], history.Moments]()
        self._rows = max(1, _AT_ONCE // view.ds.sizes["component"])
        cells = math.prod(n for axis, n in enumerate(rules.shape) if axis not in kept)
        self.futures = history.Futures(view, cells)

    def _sums_over(self, axes: tuple[int, ...]) -> history.Moments:
        if axes not in self._sums:
            dims = [self._view.dims[axis] for axis in axes[1:]]
            self._sums[axes] = history.Moments(self._view, dims, self._view.exposure())
        return self._sums[axes]

    def _measure(self, index: dict[int, np.ndarray], rates: np.ndarray | None = None) -> np.ndarray:
        """The number of cells, and then the columns of `history.Moments`."""
        axes, shape = tuple(sorted(index)), self._rules.shape
        sums = self._sums_over(axes).at(np.array([index[axis] for axis in axes]))
        cells = float(math.prod(n for axis, n in enumerate(shape) if axis not in index))
        return np.vstack([np.full(len(sums), cells), sums.T]) * ~covered(self._unknown, index)

    def expected(self, index: np.ndarray, holes: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Whether each total has a known cell, and the `history.Moments` over those cells."""
        sums = self._over_known(index, holes)
        return sums[0] > 0.5, np.maximum(sums[1:].T, 0)

    def searched(self) -> Iterator[tuple[np.ndarray, np.ndarray, "Tails"]]:
        """The totals that have a count, or have had one: their index, values and distribution."""
        dims = [self._view.dims[axis] for axis in self._kept[1:]]
        listed = history.Moments(self._view, dims, None).listed()
        for box, (found, values), holes in self.read():
            zeros = listed[:, box.holds(listed)]
            zeros = zeros[:, ~among(cell_keys(zeros, self.shape), cell_keys(found, self.shape))]
            index, y = np.hstack([found, zeros]), np.append(values[0], np.zeros(zeros.shape[1]))
            for start in range(0, len(y), self._rows):
                own = index[:, (span := slice(start, start + self._rows))]
                known, sums = self.expected(own, holes)
                mixture = self.futures.mixture(own[0, known], sums[known])
                yield own[:, known], y[span][known], Tails(mixture)


class Tails:
    """As `Predictive`, for a mixture of the levels of noise."""

    def __init__(self, mixture: history.Mixture) -> None:
        self._mixture = mixture

    def at(self, cells: np.ndarray) -> "Tails":
        law, mean = self._mixture
        return Tails(history.Mixture(law.at(np.s_[:, cells]), mean[cells]))

    def mean(self) -> np.ndarray:
        return self._mixture.mean

    def least_log_tail(self, y: np.ndarray) -> np.ndarray:
        return special.logsumexp(self._mixture.law.log_mass(y), 0, laws.SHARES[:, None])

    def log_tail(self, y: np.ndarray) -> np.ndarray:
        """Where a tail rounds to 0, its first mass stands for it."""
        law = self._mixture.law
        tail = np.minimum(laws.SHARES @ law.tail(y, True), laws.SHARES @ law.tail(y + 1, False))
        far = self.least_log_tail(y)
        return np.minimum(np.where(tail > 1e-250, np.log(np.maximum(tail, 1e-250)), far), 0)
