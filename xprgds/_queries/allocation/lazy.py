"""`allocate`: a Dask graph that reads each piece of the counts once, and merges what it finds."""

import math
import uuid
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import dask
import dask.array
import numpy as np
import sparse
import xarray as xr
from dask.delayed import Delayed

from ..._arguments import Dims, as_list
from ..._counts import origin
from ..._counts.chunks import Box, column
from ..._counts.counts import check_array, naming_cells, value_rules
from ..._counts.listing import Rules, listings
from ..._counts.pieces import Piece, cut
from ..._labels import Labels
from ..._posterior import new_labels
from ..._posterior.view import View
from ...samplers._tensor.cells import cell_keys
from ..grouping import Groups, groups_of
from ..summaries.components import one_chain
from .sources import Parts, Sources, distinct

_MOST_DENSE = 2**26  # values of a result
_MERGED_AT_ONCE = 8
_FINER = 8  # times as many pieces as a fit reads, where a cell becomes K values


class Allocation:
    """Some counts under one chain. Axes are numbered with time first."""

    def __init__(self, view: View, counts: object, chain: int | None) -> None:
        self.chain, mode = one_chain(view, chain), view.settings.documents
        self.dims = list(dict.fromkeys([*view.dims, *([mode] if mode else [])]))
        check_array(da := new_labels.over_own_dims(view, counts, self.dims))
        self.da, self._sources = da, Sources(self.chain, da, self.dims)
        self._rules = value_rules(da, self.dims, origin.nan_meaning(da, view.settings.nan))
        self._shared = dask.delayed(self._sources, f"sources-{uuid.uuid4().hex}", traverse=False)

    def groups(self, groupby: object) -> Groups | None:
        """A name may be that of a coordinate of the counts, or of the posterior."""
        if isinstance(groupby, str) and groupby not in self.da.coords:
            groupby = self.chain.ds.coords.get(groupby, groupby)
        return groups_of(groupby, self.da, self.dims)

    def parts(self, kept: Sequence[str], groups: Groups | None = None) -> Parts:
        """Return the non-zero totals over all but some dimensions, in memory."""
        result = _Result(self, kept, groups)
        tasks = [task for _, task in self._tasks(result)]
        return _merged(result.shape, tasks).compute()

    def lazy(self, sum_over: Dims, groupby: object) -> xr.DataArray:
        summed, groups, dims = as_list(sum_over), self.groups(groupby), self.da.dims
        if not set(summed) <= set(dims) - {groups.dim if groups else None}:
            raise ValueError(
                f"sum_over must name some of {dims} that are not grouped, but is {sum_over!r}"
            )
        result = _Result(self, [str(dim) for dim in dims if dim not in summed], groups)
        K = self.chain.ds.sizes["component"]
        by_box: dict[Box, list[Delayed]] = defaultdict(list)
        for box, task in self._tasks(result):
            by_box[box].append(task)
        is_dense = math.prod(result.shape) * K <= _MOST_DENSE
        empty = np.empty((0,) * (len(result.shape) + 1))
        meta = empty if is_dense else sparse.COO.from_numpy(empty)
        starts = [sorted({box.start[i] for box in by_box}) for i in range(len(result.shape))]
        blocks = np.empty([*map(len, starts), 1], object)
        for box, tasks in by_box.items():
            chunk = dask.delayed(partial(_chunk, box, is_dense))(_merged(result.shape, tasks))
            place = (*(x.index(start) for x, start in zip(starts, box.start, strict=True)), 0)
            blocks[place] = dask.array.from_delayed(chunk, (*box.shape, K), meta=meta)
        coords = {
            name: x.variable
            for name, x in self.da.coords.items()
            if x.dims and {*x.dims} <= {*result.kept} - {groups.dim if groups else None}
        }
        coords |= {"component": self.chain.ds["component"].variable}
        coords |= {groups.name: xr.Variable([groups.name], groups.labels)} if groups else {}
        names = [groups.name if groups and dim == groups.dim else dim for dim in result.kept]
        data = dask.array.block(blocks.tolist())
        return xr.DataArray(data, coords, [*names, "component"], "count")

    def _tasks(self, result: "_Result") -> list[tuple[Box, Delayed]]:
        """Return the parts of each set of pieces that are shared together, with their box."""
        together: dict[Box, list[Piece]] = defaultdict(list)
        finer = _FINER if len(result.kept) == len(self.dims) else 1
        for piece in cut(self.da.variable, skip_zeros=False, finer=finer):
            box = piece.box.transpose(self._rules.order)
            together[box.transpose(self._sources.whole_axes)].append(piece)
        listing = partial(
            _listed, self._rules, self.dims, Labels(self.da.dims, dict(self.da.indexes))
        )
        sharing = dask.delayed(
            partial(_shared, result), f"share-{uuid.uuid4().hex}", traverse=False
        )
        return [
            (
                result.box_of(self._sources.whole_axes, box),
                sharing(self._shared, *(piece.task(listing) for piece in pieces)),
            )
            for box, pieces in together.items()
        ]


class _Result:
    """Where the cells of the counts go in a result."""

    def __init__(self, allocation: Allocation, kept: Sequence[str], groups: Groups | None) -> None:
        self.kept, self._axes = kept, [allocation.dims.index(dim) for dim in kept]
        self._grouped = {kept.index(groups.dim): groups.codes} if groups else {}
        sizes = dict(allocation.da.sizes) | ({groups.dim: len(groups.labels)} if groups else {})
        self.shape = tuple(sizes[dim] for dim in kept)

    def index_of(self, index: np.ndarray) -> np.ndarray:
        index = index[self._axes]
        for place, codes in self._grouped.items():
            index[place] = codes[index[place]]
        return index

    def box_of(self, axes: Sequence[int], box: Box) -> Box:
        """Return the part of the result that a box along some axes adds to."""
        spans = dict(zip(axes, zip(box.start, box.shape, strict=True), strict=True))
        own = [
            (0, size) if place in self._grouped else spans.get(axis, (0, size))
            for place, (axis, size) in enumerate(zip(self._axes, self.shape, strict=True))
        ]
        return Box(tuple(start for start, _ in own), tuple(size for _, size in own))


def _listed(
    rules: Rules, dims: list[str], labels: Labels, box: Box, chunk: object
) -> list[tuple[np.ndarray, np.ndarray]]:
    with naming_cells(labels, dims):
        return [(listing.places, listing.counts) for listing in listings(rules, box, chunk)]


def _shared(result: _Result, sources: Sources, *pieces: list[tuple[np.ndarray, ...]]) -> Parts:
    index, counts = (np.hstack(x) for x in zip(*(x for each in pieces for x in each), strict=True))
    cells, targets = distinct(result.index_of(index), result.shape)
    return Parts(cells, sources.shared(index, counts, targets, cells.shape[1]))


def _merged(shape: tuple[int, ...], tasks: list[Delayed]) -> Delayed:
    merging = dask.delayed(partial(Parts.merged, shape))
    while len(tasks) > 1:
        starts = range(0, len(tasks), _MERGED_AT_ONCE)
        tasks = [merging(*tasks[first : first + _MERGED_AT_ONCE]) for first in starts]
    return tasks[0]


def _chunk(box: Box, is_dense: bool, parts: Parts) -> np.ndarray | sparse.COO:
    index, (n, K) = parts.places - column(box.start), parts.values.shape
    if is_dense:
        values = np.zeros((math.prod(box.shape), K))
        values[cell_keys(index, box.shape) if box.shape else slice(n)] = parts.values
        return values.reshape(*box.shape, K)
    components = np.tile(np.arange(K, dtype=np.int32), n)
    coords = np.vstack([np.repeat(index.astype(np.int32), K, axis=1), components])
    return sparse.COO(coords, parts.values.ravel(), (*box.shape, K), False, sorted=True)
