"""Finding the time dimension."""

import re
from collections.abc import Hashable

import pandas as pd
import xarray as xr

_TIME_NAME = re.compile(
    r"(t|(time_?)?(step|bin|stamp)s?|times|date(time)?s?|(year|quarter|month|week|day|hour|minute"
    r"|second|period)s?|(t|time)_\w+)",
    re.IGNORECASE,
)
_DATE_KINDS = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}


def find_time_dim(da: xr.DataArray, time_dim: Hashable | None) -> Hashable:
    if time_dim is not None:
        if time_dim not in da.dims:
            raise ValueError(f"time_dim={time_dim!r} is not one of the dimensions {da.dims}")
        return time_dim
    for candidates in (
        [dim for dim in da.dims if dim in da.coords and da.coords[dim].attrs.get("axis") == "T"],
        [dim for dim in da.dims if str(dim).lower() == "time"],
        [dim for dim in da.dims if dim in da.indexes and _is_date_like(da.indexes[dim])],
        [dim for dim in da.dims if is_time_name(dim)],
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    raise ValueError(
        f"cannot tell which of the dimensions {tuple(candidates) or da.dims} is time; "
        "name it with time_dim="
    )


def is_time_name(name: Hashable) -> bool:
    return str(name).lower() == "time" or bool(_TIME_NAME.fullmatch(str(name)))


def _is_date_like(index: pd.Index) -> bool:
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    return isinstance(index, xr.CFTimeIndex) or index.inferred_type in _DATE_KINDS
