"""Quantiles of the drawn counts, a chunk of cells at a time."""

import math
from functools import partial

import numpy as np
import xarray as xr

from ... import _checks
from ..._posterior.schema import DRAW
from . import bands

DIM = "quantile"


def checked_levels(q: object) -> np.ndarray:
    levels = np.asarray(q)
    if levels.dtype.kind not in "iuf" or levels.ndim > 1 or not levels.size:
        raise TypeError(f"q must be a number or a list of them, such as [0.05, 0.95], but is {q!r}")
    for level in levels.ravel().tolist():
        _checks.real_number("q", level, 0, 1)
    return levels.astype(float)


def _of_block(levels: np.ndarray, axes: int, block: np.ndarray) -> np.ndarray:
    """Return a block's quantiles. Its last axes are those of the draws."""
    cells = block.shape[: block.ndim - axes]
    draws = block.reshape(*cells, math.prod(block.shape[len(cells) :]))
    return np.moveaxis(bands.quantiles(np.moveaxis(draws, -1, 0), levels), 0, -1)


def quantiles(counts: xr.DataArray, levels: np.ndarray) -> xr.DataArray:
    if DIM in {*counts.dims, *counts.coords}:
        raise ValueError(f"the name {DIM!r} is taken by a dimension or coordinate; rename that")
    draws = [dim for dim in DRAW if dim in counts.dims]
    result: xr.DataArray = xr.apply_ufunc(
        partial(_of_block, np.ravel(levels), len(draws)),
        counts.chunk(dict.fromkeys(draws, -1)),
        input_core_dims=[draws],
        output_core_dims=[[DIM]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {DIM: levels.size}, "meta": np.empty(0, np.int64)},
        keep_attrs=True,
    )
    result = result.assign_coords({DIM: np.ravel(levels)}).transpose(DIM, ...)
    return result if levels.ndim else result.isel({DIM: 0})
