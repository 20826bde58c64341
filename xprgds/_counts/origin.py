"""What an array that xprgds made carries with it, for `fit` to act on."""

import math
import re
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._labels import MARK, is_storable

_STORED_AS = "stored_as"
_RECORDED = "recorded"
_NO_NAN = "xprgds_had_no_nan"  # an encoding, which joining keeps and masking drops


def marked(da: xr.DataArray, time_dim: Hashable, exposure: np.ndarray | None) -> xr.DataArray:
    """Of a new sparse array. Its NaN is meant, which `fit` doubts unless there is a 0 too."""
    if exposure is not None:
        name = "exposure"
        while name in da.dims:
            name += "_"
        da = da.assign_coords({name: (time_dim, exposure, {MARK: "exposure"})})
    for dim in da.dims:
        if not is_storable(str(dim)):
            name = re.sub(r"^\W+|[/\\\x00-\x1f\x7f]", "_", str(dim).strip()).replace("__", "_")
            da[dim].attrs[_STORED_AS] = name[:48].strip() or "label"
    if da.dtype.kind != "f":
        return without_nan(da)
    if np.isnan(da.data.fill_value) or da.data.nnz == math.prod(da.shape):
        da.attrs[MARK] = "NaN is unobserved"
    return da


def without_nan(da: xr.DataArray) -> xr.DataArray:
    da.encoding[_NO_NAN] = True
    return da


def with_documents(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    da[dim].attrs[MARK] = "documents"
    return da


def has_documents(da: xr.DataArray, dim: Hashable) -> bool:
    return da[dim].attrs.get(MARK) == "documents"


def nan_meaning(da: xr.DataArray, nan: str) -> str:
    return "missing" if nan == "auto" and da.attrs.get(MARK) == "NaN is unobserved" else nan


def refuse_if_joined(da: xr.DataArray) -> None:
    """Refuse an array in which NaN hides parts of steps, if it had none when it was made."""
    if da.encoding.get(_NO_NAN):
        raise ValueError(
            "these counts had no NaN until they were joined or reindexed, which fills in NaN for a "
            "label that one batch lacks. If its count was 0, join with fill_value=0 or pass "
            "nan='zero'; if it was unobserved, pass nan='missing'"
        )


def split_covered(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The array without the coordinate that `span=` gave it, and that: each step's share."""
    names = [name for name, x in da.coords.items() if x.attrs.get(MARK) == "exposure"]
    if not names or (da[names[0]] == 1).all():
        return da.drop_vars(names) if names else da, None
    return da.drop_vars(names), da[names[0]].reset_coords(drop=True)


def is_share(coord: xr.DataArray) -> bool:
    """Return whether a coordinate says how much of each step the counts cover."""
    return coord.attrs.get(MARK) in ("exposure", _RECORDED)


def with_recorded(da: xr.DataArray, time_dim: Hashable, steps: np.ndarray) -> xr.DataArray:
    """Return the array with a coordinate that is False at the steps that are unobserved."""
    name = _RECORDED
    while name in da.dims or name in da.coords:
        name += "_"
    return da.assign_coords({name: (time_dim, steps, {MARK: _RECORDED})})


def recorded(x: xr.DataArray | xr.Dataset) -> list[xr.Variable]:
    """Return those coordinates, as `observed` masks."""
    marked = (c.variable for c in x.coords.values() if c.attrs.get(MARK) == _RECORDED)
    return [xr.Variable(c.dims, c.values != 0) for c in marked if c.ndim]


def storable_names(da: xr.DataArray) -> dict[Hashable, str]:
    """For dimensions whose names no file could hold, since they were those of a table's columns."""
    names = {}
    for dim in da.dims:
        name = str(dim) if isinstance(dim, int | np.integer) else dim
        if not is_storable(name) and dim in da.coords:
            name = da[dim].attrs.get(_STORED_AS, name)
        if isinstance(name, str) and (name := unicodedata.normalize("NFC", name)) not in da.dims:
            names[dim] = name
    return names


def renamed(x: Any, names: Mapping[Hashable, str]) -> Any:
    """An array, or each of a list of them. Anything else is left for its own check."""
    if isinstance(x, list | tuple):
        return [renamed(each, names) for each in x]
    relevant = {dim: names[dim] for dim in getattr(x, "dims", ()) if dim in names}
    return x.rename(relevant) if relevant and isinstance(x, xr.DataArray) else x
