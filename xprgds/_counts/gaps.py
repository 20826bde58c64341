"""`gaps_as`: counts with the steps that their time labels lack. Nothing is loaded or made dense."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import sparse
import xarray as xr

from .. import _checks
from .._labels import LOCAL_ZONE, MARK
from .._time.axis import REPORTS, TimeAxis
from .._time.checks import check_labels, gaps, whole_grid
from .._time.dimension import find_time_dim
from . import origin
from .chunks import Listed, as_chunk, coo_from_cells
from .counts import check_array


def gaps_as(da: xr.DataArray, meaning: str, time_dim: Hashable | None) -> xr.DataArray:
    _checks.choice("meaning", meaning, ["unobserved", "zero", "skipped"])
    check_array(da)
    dim = find_time_dim(da, time_dim)
    check_labels(da, dim)
    axis = TimeAxis.of(da, dim)
    grid = None if meaning == "skipped" or axis.marks else whole_grid(axis)
    lacks_steps = grid is not None and len(grid[0]) > len(axis)  # if only a calendar's holidays
    if not (lacks_steps or gaps(axis).any()):
        return da
    if meaning == "skipped":
        marked = da.copy(deep=False)
        marked[dim].attrs = da[dim].attrs | {MARK: REPORTS}
        return marked
    if grid is None:
        raise ValueError(
            f"the labels along {dim!r} lie on no even grid of dates or numbers, so they do not "
            "tell which steps are missing; add those with .reindex(), or use gaps_as('skipped')"
        )
    times, places = grid
    whole = xr.DataArray(
        _spread_array(da, dim, places, meaning),
        _spread_coords(da, dim, times, places),
        da.dims,
        da.name,
        da.attrs,
    )
    whole.encoding = da.encoding
    if meaning == "zero":
        return whole
    return origin.with_recorded(whole, dim, np.isin(np.arange(len(times)), places))


def _spread_coords(
    da: xr.DataArray, dim: Hashable, times: pd.Index, places: np.ndarray
) -> xr.Coordinates:
    """Return the coordinates on all steps. Others than the labels are NaN at the added ones."""
    index, attrs = da.indexes[dim], dict(da[dim].attrs)
    if isinstance(index, pd.PeriodIndex):
        times = times.to_period(index.freq)
    if getattr(times, "tz", None):  # which the labels now have themselves
        attrs = {name: x for name, x in attrs.items() if name not in ("timezone", LOCAL_ZONE)}
    whole = {name: x.dtype.type(1) for name, x in da.coords.items() if origin.is_share(x)}
    numbered = da.coords.to_dataset().assign_coords({dim: places})
    spread = numbered.reindex({dim: np.arange(len(times))}, fill_value=whole)
    return spread.assign_coords({dim: (dim, times.rename(None), attrs)}).coords


def _spread_array(da: xr.DataArray, dim: Hashable, places: np.ndarray, meaning: str) -> Any:
    """Return the values with each step at its place. Lazy chunks get no longer than they were."""
    spread = partial(_spread, axis=(axis := da.dims.index(dim)), meaning=meaning)
    if isinstance(da.variable._data, np.ndarray | sparse.SparseArray):
        return spread(da.data, places=places, length=places[-1] + 1)
    data = (da if da.chunks else da.chunk("auto")).data
    firsts = places[np.cumsum([0, *data.chunks[axis][:-1]])]
    ends = [*firsts[1:], places[-1] + 1]
    parts, longest = [], max(data.chunks[axis])
    for first, end in zip(firsts, ends, strict=True):
        for start in range(first, end, longest):
            length = int(min(longest, end - start))
            present = slice(*np.searchsorted(places, [start, start + length]))
            part = data[(slice(None),) * axis + (present,)].rechunk({axis: -1})
            chunks = (*part.chunks[:axis], (length,), *part.chunks[axis + 1 :])
            function = partial(spread, places=places[present] - start, length=length)
            parts.append(part.map_blocks(function, chunks=chunks, meta=data._meta))
    return dask.array.concatenate(parts, axis)


def _spread(data: Any, axis: int, places: np.ndarray, length: int, meaning: str) -> Any:
    """Return a dense or sparse chunk of this length, with zeros between its own steps."""
    chunk = as_chunk(data, range(data.ndim))
    shape = (*chunk.shape[:axis], int(length), *chunk.shape[axis + 1 :])
    if not isinstance(chunk, Listed):
        whole = np.zeros(shape, chunk.dtype)
        whole[(slice(None),) * axis + (places,)] = chunk
        return whole
    if meaning == "zero" and chunk.fill != 0:
        raise ValueError(
            f"a sparse array with the fill value {chunk.fill} cannot take steps of zeros; use "
            ".fillna(0) first"
        )
    index = chunk.cells.copy()
    index[axis] = places[index[axis]]
    return sparse.COO(coo_from_cells(index, chunk.values, shape), fill_value=chunk.fill)
