"""Cutting an array of any backing into pieces that tasks can load one at a time."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import dask
import dask.array
import numpy as np
import sparse
import xarray as xr
from dask.delayed import Delayed

from . import zarr_source
from .chunks import Box, Listed, Shape, box_at, column, grow, tile

_DENSE_CELLS = 2**22
_SPARSE_CELLS = 2**19

T = TypeVar("T")
Grid = tuple[tuple[int, ...], ...]  # the sizes of the pieces along each axis, as Dask has them
Source = Delayed | Callable[[], object]


class Piece(NamedTuple):
    box: Box
    sources: tuple[Source, ...]  # the same box of each array that is read together

    def task(self, function: Callable[..., object]) -> Delayed:
        """`function(box, *chunks)` as a Dask task."""
        loaders = [None if isinstance(source, Delayed) else source for source in self.sources]
        upstream = [source for source in self.sources if isinstance(source, Delayed)]
        call = dask.delayed(
            partial(_call, function, self.box, loaders), name=_name(), traverse=False
        )
        return call(*upstream, dask_key_name=_name())


def _name() -> str:
    return f"xprgds-read-{uuid.uuid4().hex}"


def _call(
    function: Callable[..., T],
    box: Box,
    loaders: Sequence[Callable[[], object] | None],
    *upstream: object,
) -> T:
    computed = iter(upstream)
    return function(box, *(next(computed) if load is None else load() for load in loaders))


def _held(chunk: T) -> T:
    return chunk


def _load(variable: xr.Variable, box: Box) -> np.ndarray:
    return variable[box.slices].values  # sliced here, since a lazy variable keeps what it loads


def cut(
    variable: xr.Variable,
    companions: Sequence[xr.Variable] = (),
    skip_zeros: bool = True,
    skip_nan: bool = False,
    finer: int = 1,
) -> list[Piece]:
    """Pieces that cover a variable, each with the same box of its companions.

    Without companions, unwritten Zarr chunks are left out if they read as 0, or as NaN under
    `skip_nan`. Unless Dask has cut it, pieces are so many times `finer` than usual.
    """
    variable = zarr_source.without_dask(variable)
    if skip_zeros and not companions and (boxes := _written_boxes(variable, skip_nan)) is not None:
        return [Piece(box, (partial(_load, variable, box),)) for box in boxes]
    variables = [_as_coo(v) for v in (variable, *map(zarr_source.without_dask, companions))]
    # Sparse arrays can be cut anywhere, so a dense companion decides.
    deciding = next((v for v in variables if not isinstance(v._data, sparse.COO)), variables[0])
    grid = grid_of(deciding, finer)
    sources = zip(*(_sources(v, grid) for v in variables), strict=True)
    return [Piece(box, source) for box, source in zip(boxes_of(grid), sources, strict=True)]


def _as_coo(variable: xr.Variable) -> xr.Variable:
    if isinstance(variable._data, sparse.SparseArray):
        return xr.Variable(variable.dims, variable.data.asformat("coo"))
    return variable


def boxes_of(grid: Grid) -> list[Box]:
    starts = [itertools.accumulate(sizes[:-1], initial=0) for sizes in grid]
    return list(map(Box, itertools.product(*starts), itertools.product(*grid)))


def grid_of(variable: xr.Variable, finer: int = 1) -> Grid:
    data, shape = variable._data, variable.shape
    if isinstance(data, dask.array.Array):
        return data.chunks
    if isinstance(data, sparse.COO):
        cells = max(1, _SPARSE_CELLS // finer)
        edges = np.unique([0, *data.coords[0, cells::cells].tolist(), shape[0]])
        return (tuple(np.diff(edges).tolist()), *((size,) for size in shape[1:]))
    stored = {} if isinstance(data, np.ndarray) else variable.encoding.get("preferred_chunks", {})
    grain = tuple(int(np.max(stored.get(dim, 1))) for dim in variable.dims)
    return dask.array.core.normalize_chunks(grow(shape, _DENSE_CELLS // finer, grain), shape)


def _sources(variable: xr.Variable, grid: Grid) -> list[Source]:
    data = variable._data
    if isinstance(data, dask.array.Array):
        # Unoptimized, since fusing the graph would repeat work that chunks share.
        return list(data.rechunk(grid).to_delayed(optimize_graph=False).ravel())
    if isinstance(data, np.ndarray):
        return [partial(_held, data[box.slices]) for box in boxes_of(grid)]
    if isinstance(data, sparse.COO):
        return [partial(_held, _part(data, box)) for box in boxes_of(grid)]
    return [partial(_load, variable, box) for box in boxes_of(grid)]


def _part(coo: sparse.COO, box: Box) -> Listed:
    # Slicing the COO itself would compile sparse's kernels, and ravel the indices.
    a, b = np.searchsorted(coo.coords[0], [box.start[0], box.start[0] + box.shape[0]])
    index, values = coo.coords[:, a:b].astype(np.int64), coo.data[a:b]
    if box.shape[1:] != coo.shape[1:]:
        inside = box.holds(index)
        index, values = index[:, inside], values[inside]
    index -= column(box.start)
    return Listed(
        index.astype(np.min_scalar_type(max(box.shape))), values, coo.fill_value, box.shape
    )


def _written_boxes(variable: xr.Variable, skip_nan: bool) -> list[Box] | None:
    array, whole = zarr_source.zarr_behind(variable._data)
    written = zarr_source.written_chunks(array) if array is not None and whole else None
    if written is None:
        return None
    fill = variable[zarr_source.first_unwritten(written)].values
    if not (fill == 0 or (skip_nan and np.isnan(fill))):
        return None
    shape: Shape = variable.shape
    if 2 * len(written.chunks) > math.prod(written.grid_shape):  # worth reading in larger boxes
        step = grow(shape, _DENSE_CELLS, written.chunk_shape)
        if step != written.chunk_shape:
            return list(tile(shape, step))
    return [box_at(position, written.chunk_shape, shape) for position in written.chunks]
