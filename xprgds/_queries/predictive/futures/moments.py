"""The means and variances of cells and of their sums, under a forecast with history."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ...._posterior import hidden
from ...._posterior.view import View
from ....samplers._tensor.cells import cell_keys
from .layout import (
    AXIS,
    CELL,
    DISPERSION,
    INDEX,
    MEAN,
    RATE,
    REST_DISPERSION,
    mode_dims,
    position_name,
    values_of,
    variable_of,
)

_AT_ONCE = 2**20
_RATIO = 8  # of the dispersions that start two classes
CLASSES = 9  # above the first


def _add_rows(sums: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """Add the values to these rows of the sums. The rows must ascend."""
    n, first, stop = len(rows), rows[0], rows[-1] + 1
    adding = sparse.csc_array((np.ones(n), rows - first, np.arange(n + 1)), (stop - first, n))
    sums[first:stop] += adding @ values


class Moments:
    """Of single cells or totals: each component's part of the mean, and then their own variance.

    The totals are over all modes but those on the `kept` dimensions. `weights` multiply cells, and
    vary over no other dimension but time.
    """

    def __init__(
        self,
        view: View,
        kept: Sequence[Hashable],
        weights: xr.Variable | None,
        left_out: Sequence[pd.DataFrame] = (),
    ) -> None:
        dim, on = view.time_dim, mode_dims(view)
        self._rates = values_of(view, RATE, dim, "component")
        self._rest = values_of(view, REST_DISPERSION, dim)
        self._mean, self._dispersion = (values_of(view, x, dim, CELL) for x in (MEAN, DISPERSION))
        self._weights = None if weights is None else weights.set_dims([dim, *kept]).values
        self.shape = (len(self._rates), *(view.ds.sizes[x] for x in kept))
        self.width = self._rates.shape[1] + 1
        # Modes that were selected point by point share a dimension, and are taken as one.
        groups = list(dict.fromkeys([*((x,) for x in kept), *on]))
        listed = pd.DataFrame(values_of(view, INDEX, AXIS, CELL).T).assign(cell=lambda x: x.index)
        self._phi: list[np.ndarray] = []
        for number, dims in enumerate(groups):
            modes = {a: mode for a, mode in enumerate(view.modes) if on[a] == dims}
            phi = [values_of(view, f"phi_{mode}", *dims, "component") for mode in modes.values()]
            self._phi.append(np.ascontiguousarray(np.atleast_2d(reduce(np.multiply, phi))))
            positions = {a: np.ravel(variable_of(view, position_name(x))) for a, x in modes.items()}
            places = {f"place {number}": np.arange(len(self._phi[-1]))}
            listed = listed.merge(pd.DataFrame(positions | places))
        self._summed = dict(enumerate(self._phi[len(kept) :], 1 + len(kept)))
        self._in_all = math.prod((x.sum(axis=0) for x in self._summed.values()), start=1.0)
        axes = [dim, *(dims[0] if dims else None for dims in groups)]
        self._hidden = hidden.as_sets(left_out, axes, [self.shape[0], *map(len, self._phi)])
        index = listed[[f"place {number}" for number in range(len(groups))]].to_numpy(np.int64).T
        shown = ~self._hidden.covers(np.vstack([0 * index[:1], index]))
        index, listed = index[:, shown], listed[shown]
        keys = self._keys_of(np.vstack([index[:1], index[: len(kept)]]))
        order = np.argsort(keys, kind="stable")
        self._keys, self._index = keys[order], index[:, order]
        self._cells = listed["cell"].to_numpy()[order]

    def _keys_of(self, index: np.ndarray) -> np.ndarray:
        return cell_keys(np.vstack([0 * index[:1], index[1:]]), (1, *self.shape[1:]))

    def listed(self) -> np.ndarray:
        """Return the index of the totals that have a listed cell, at every step."""
        distinct = self._index[: len(self.shape) - 1, np.unique(self._keys, return_index=True)[1]]
        steps = np.repeat(np.arange(self.shape[0]), distinct.shape[1])
        return np.vstack([steps, np.tile(distinct, self.shape[0])])

    def _weights_at(self, index: np.ndarray) -> np.ndarray:
        if self._weights is None:
            return np.ones(index.shape[1])
        return np.broadcast_to(self._weights, self.shape)[tuple(index)].astype(float)

    def _product(self, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return (n, width), with the last column left to fill."""
        product = np.ones((len(steps), self.width))
        product[:, :-1] = self._rates[steps]
        for phi, labels in zip(self._phi, places, strict=False):
            product[:, :-1] *= phi[labels]
        return product

    def unlisted(self, index: np.ndarray) -> np.ndarray:
        """Return what `at` would give if no cell were listed."""
        sums = self._product(index[0], index[1:]) * self._weights_at(index)[:, None]
        if self._hidden:
            sums[:, :-1] *= self._hidden.visible_at(dict(enumerate(index)), self._summed)
        else:
            sums[:, :-1] *= self._in_all
        sums[:, -1] = sums[:, :-1].sum(axis=1) * self._rest[index[0]]
        return sums

    def _entries(self, index: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some totals' rows in the index, each as often as it has listed cells, and those."""
        keys = self._keys_of(index)
        first, stop = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        ends, step = np.cumsum(stop - first), max(1, _AT_ONCE // self.width)
        for start in range(0, ends.max(initial=0), step):
            pairs = np.arange(start, min(start + step, ends[-1]))
            rows = np.searchsorted(ends, pairs, "right")
            yield rows, stop[rows] - (ends[rows] - pairs)

    def at(self, index: np.ndarray) -> np.ndarray:
        """Return (total, width), for an index over time and the kept dimensions."""
        sums, weights = self.unlisted(index), self._weights_at(index)
        for rows, entries in self._entries(index):
            steps = index[0, rows]
            parts, where = (
                self._product(steps, self._index[:, entries]),
                (steps, self._cells[entries]),
            )
            rate, mean = parts[:, :-1].sum(axis=1), self._mean[where] * (weights[rows] > 0)
            parts[:, :-1] *= (mean / rate - weights[rows])[:, None]
            parts[:, -1] = mean * self._dispersion[where] - weights[rows] * rate * self._rest[steps]
            _add_rows(sums, rows, parts)
        return np.maximum(sums, 0)

    def noisy(self, index: np.ndarray) -> np.ndarray:
        """Return the means and then the variances of the totals' noisy cells, class by class.

        Counts add up to a negative binomial only if their dispersions are alike. So a total is
        drawn in classes, or else one wild cell could take all the others down to 0 with it.
        """
        sums, is_known = np.zeros((index.shape[1], 2, CLASSES + 1)), self._weights_at(index) > 0
        for rows, entries in self._entries(index):
            where = index[0, rows], self._cells[entries]
            mean, dispersion = self._mean[where] * is_known[rows], self._dispersion[where]
            classes = np.digitize(dispersion, float(_RATIO) ** np.arange(1, CLASSES + 1))
            np.add.at(sums[:, 0], (rows, classes), mean)
            np.add.at(sums[:, 1], (rows, classes), mean * dispersion)
        return sums[:, :, 1:].reshape(len(sums), 2 * CLASSES)

    def over(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Return (step, total, width) at places on the first kept dimensions, summing others."""
        return self._over(places, self.at, self.width)

    def noisy_over(self, places: Sequence[np.ndarray]) -> np.ndarray:
        return self._over(places, self.noisy, 2 * CLASSES)

    def _over(
        self, places: Sequence[np.ndarray], at: Callable[[np.ndarray], np.ndarray], width: int
    ) -> np.ndarray:
        shape = (self.shape[0], *map(len, places), *self.shape[1 + len(places) :])
        totals, step = math.prod(shape[: 1 + len(places)]), max(1, _AT_ONCE // self.width)
        sums, size = np.zeros((totals, width)), math.prod(shape)
        for start in range(0, size, step):
            flat = np.arange(start, min(start + step, size))
            index = np.array(np.unravel_index(flat, shape))
            for axis, labels in enumerate(places, 1):
                index[axis] = labels[index[axis]]
            _add_rows(sums, flat // (size // totals), at(index))
        return sums.reshape(shape[0], math.prod(map(len, places)), width)
