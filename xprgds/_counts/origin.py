"""What an array that xprgds made from a table carries with it, for `fit` to act on."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._checks import warn

_MARK = "xprgds"
_NO_NAN = "xprgds_had_no_nan"  # an encoding, which joining keeps and masking drops


def marked(da: xr.DataArray, time_dim: Hashable, exposure: np.ndarray | None) -> xr.DataArray:
    """Of a new sparse array. Its NaN is meant, which `fit` doubts unless there is a 0 too."""
    if exposure is not None:
        name = "exposure"
        while name in da.dims:
            name += "_"
        da = da.assign_coords({name: (time_dim, exposure, {_MARK: "exposure"})})
    if da.dtype.kind != "f":
        return without_nan(da)
    if np.isnan(da.data.fill_value) or da.data.nnz == math.prod(da.shape):
        da.attrs[_MARK] = "NaN is unobserved"
    return da


def without_nan(da: xr.DataArray) -> xr.DataArray:
    da.encoding[_NO_NAN] = True
    return da


def nan_meaning(da: xr.DataArray, nan: str) -> str:
    return "missing" if nan == "auto" and da.attrs.get(_MARK) == "NaN is unobserved" else nan


def warn_if_joined(da: xr.DataArray) -> None:
    """For an array in which NaN hides parts of steps."""
    if da.encoding.get(_NO_NAN):
        warn(
            "these counts had no NaN until they were joined or reindexed, so a label that one "
            "batch lacks is now taken as unobserved there. If its count was 0, join with "
            "fill_value=0 or pass nan='zero'; if it was unobserved, pass nan='missing'"
        )


def split_exposure(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The array without the coordinate that `span=` gave it, and that coordinate."""
    names = [name for name, x in da.coords.items() if x.attrs.get(_MARK) == "exposure"]
    if not names or (da[names[0]] == 1).all():
        return da.drop_vars(names) if names else da, None
    return da.drop_vars(names), da[names[0]].reset_coords(drop=True)


def with_text_dims(x: Any) -> Any:
    """A table without a header numbers its columns, but files name dimensions by text."""
    if isinstance(x, list | tuple):
        return [with_text_dims(each) for each in x]
    numbered = (
        [d for d in x.dims if isinstance(d, int | np.integer)]
        if isinstance(x, xr.DataArray)
        else []
    )
    return x.rename({dim: str(dim) for dim in numbered}) if numbered else x
