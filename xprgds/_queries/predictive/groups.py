"""Sums over groups of labels, as one selection for each group."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ... import _checks
from ..._arguments import Dims, Indexers, as_list
from ..._posterior.view import View
from ..grouping import as_array, groups_of
from .base import Selection

PLACE = "<place>"  # a coordinate by which the labels of a group are selected

Select = Callable[[View, Indexers, Dims], Selection]


class GroupedSelection:
    def __init__(
        self, view: View, select: Select, cells: Indexers, sum_over: Dims, groupby: object
    ) -> None:
        on = next(iter(as_array("groupby", groupby, view.ds, view.dims).dims), None)
        own = {dim: labels for dim, labels in cells.items() if dim == on}
        if on in view.ds.dims:
            numbered = {PLACE: (on, np.arange(view.ds.sizes[on]))}
            view = View(view.ds.assign_coords(numbered).set_xindex(PLACE))
        selected = view.select(own).ds
        groups = groups_of(groupby, view.ds if on not in selected.coords else selected, view.dims)
        assert groups is not None
        if groups.dim in (summed := as_list(sum_over)) or selected[PLACE].dims != (on,):
            raise ValueError(f"{on!r} is grouped, so it cannot also be summed or selected away")
        places, others = selected[PLACE].values, {k: x for k, x in cells.items() if k != on}
        codes = groups.codes if on in selected.coords else groups.codes[places]
        self._groups, self._dims = groups, view.dims
        self._share_documents = on not in (view.time_dim, view.settings.documents)
        self._present = np.unique(codes)
        self._selections = [
            select(view, {**others, PLACE: places[codes == code]}, [*summed, on])
            for code in self._present
        ]

    def _joined(self, arrays: list[xr.DataArray]) -> xr.DataArray:
        """The groups stand where their dimension stood."""
        name, labels = self._groups.name, self._groups.labels[self._present]
        joined = xr.concat(arrays, labels.rename(name), coords="minimal", compat="override")
        later = self._dims[self._dims.index(self._groups.dim) + 1 :]
        first = [dim for dim in arrays[0].dims if dim not in (*later, "component")]
        return joined.transpose(*first, name, ...)

    def rate(self) -> xr.DataArray:
        return self._joined([each.rate() for each in self._selections])

    def contributions(self) -> xr.DataArray:
        return self._joined([each.contributions() for each in self._selections])

    def predict(self, seed: int | None, documents_seed: int | None = None) -> xr.DataArray:
        seed = _checks.seed_or_random(seed)
        seeds = np.random.SeedSequence(seed).generate_state(len(self._selections), np.uint64)
        shared = seed if self._share_documents else None
        drawn = [
            x.predict(int(own), shared) for x, own in zip(self._selections, seeds, strict=True)
        ]
        return self._joined(drawn).assign_attrs(seed=str(seed))
