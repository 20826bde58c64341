"""`exposure=`: checked, aligned by label, and never broadcast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import locate, plain_labels, positions_of, show_some
from .._time.axis import TimeAxis

_MOST_VALUES = 2**27
_RANGE = 1e-100, 1e100


def aligned_exposure(
    given: Any, reference: xr.DataArray | xr.Dataset, dims: Sequence[str]
) -> xr.Variable:
    """As float64 on the reference's labels, over those of `dims` that it has. Time is the first."""
    if not isinstance(given, xr.DataArray):
        raise TypeError(
            f"exposure= takes a DataArray, but got {type(given).__name__}; convert a Series with "
            f".to_xarray(), or wrap an array as xr.DataArray(values, dims={dims[0]!r})"
        )
    if given.dtype.kind not in "biuf":
        raise TypeError(
            f"exposure= must be numbers, but has dtype {given.dtype}; divide durations by a unit, "
            "such as np.timedelta64(1, 'h')"
        )
    if not given.dims or not set(given.dims) <= set(dims):
        raise ValueError(
            f"exposure= has the dimensions {given.dims}, but they must be one or more of {(*dims,)}"
        )
    own = [dim for dim in dims if dim in given.dims]
    given = given.isel({dim: _positions(given, reference, dim, dim == dims[0]) for dim in own})
    if given.size > _MOST_VALUES:
        raise ValueError(
            f"exposure= has {given.size:,} values, but is held in memory, so the limit is "
            f"{_MOST_VALUES:,}; leave out the dimensions that it does not vary over"
        )
    values = np.array(given.transpose(*own).to_numpy(), float, order="C")
    declared = [np.ravel(given.attrs.get(key, ())) for key in ("_FillValue", "missing_value")]
    fills = [x for each in declared if each.dtype.kind in "iuf" for x in each if x]
    for wrong, rule in (
        (np.isnan(values) | np.isin(values, fills), "known everywhere"),
        (np.isinf(values) | (values < 0), "finite and not negative"),
        ((values > 0) & (values != np.clip(values, *_RANGE)), "from 1e-100 to 1e100"),
    ):
        if wrong.any():
            cell = np.unravel_index(np.argmax(wrong), values.shape)
            where = locate(given, dict(zip(own, map(int, cell), strict=True)))
            raise ValueError(
                f"exposure= must be {rule}, but is {values[cell]} at {where}; use 0 where nothing "
                "was observed"
            )
    return xr.Variable(own, values)


def _positions(
    given: xr.DataArray, reference: xr.DataArray | xr.Dataset, dim: str, is_time: bool
) -> Any:
    """Of the reference's labels among the exposure's, which may have more."""
    what = f"exposure= along {dim!r}"
    if dim not in given.coords or dim not in reference.coords:
        if given.sizes[dim] != reference.sizes[dim]:
            raise ValueError(
                f"{what} has length {given.sizes[dim]:,}, but must have {reference.sizes[dim]:,}"
            )
        return slice(None)
    ours, theirs = (TimeAxis(plain_labels(x, dim, is_time)) for x in (reference, given))
    wanted, found = ours.comparable(theirs) if is_time else (ours.index, theirs.index)
    if "timezone" in ours.labels.attrs | theirs.labels.attrs and not (ours.zone and theirs.zone):
        # With a zone on one side only, a shifted clock would match some other labels.
        exact = positions_of(wanted, found, what, "the steps")
        return slice(None) if exact is None else exact
    if found.equals(wanted):
        return slice(None)
    if not found.is_unique:
        raise ValueError(f"{what} repeats the labels {show_some(found[found.duplicated()])}")
    positions = pd.Index(found).get_indexer(wanted)
    if (positions < 0).all() and found.dtype.kind != wanted.dtype.kind:
        raise ValueError(
            f"{what} has labels of type {found.dtype}, but they must be {wanted.dtype}, such as "
            f"{show_some(wanted[:1])}; convert them with .assign_coords()"
        )
    if (positions < 0).any():
        raise ValueError(
            f"{what} lacks the labels {show_some(wanted[positions < 0])}; add them with .reindex()"
        )
    return positions


def only_marks_parts(exposure: xr.Variable, time_dim: str) -> bool:
    """Whether it is 1 but for steps covered in part: the first, the last and a rare one between."""
    if time_dim not in exposure.dims or exposure.max() != 1:
        return False
    part, steps = exposure < 1, exposure.sizes[time_dim]
    inner = part.isel({time_dim: slice(1, -1)}).sum(time_dim)
    return bool(((2 * part.sum(time_dim) <= steps) & ((inner <= 1) | (20 * inner <= steps))).all())
