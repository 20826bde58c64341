"""From the sums of a table to a labelled sparse array."""

import contextlib
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sparse
import xarray as xr

from .. import _checks
from .._counts import origin
from .._counts.chunks import coo_from_cells
from .._counts.labels import LOCAL_ZONE
from .._counts.time_axis import find_time_dim
from . import calendars, coverage
from .bins import Bins, checked_steps, refuse_strays
from .dates import NUMBERS


class Axis(NamedTuple):
    labels: pd.Index
    positions: np.ndarray  # among them, of each of the bins
    exposure: np.ndarray | None = None
    zone: str | None = None


def time_axis(name: Hashable, bins: Bins, steps: pd.DataFrame, most: int, check_gaps: bool) -> Axis:
    """From the first step with a row to the last, or over the span that was given."""
    labels, used = bins.labels, steps.index.to_numpy()
    positions, exposure = np.arange(len(labels)), None
    if bins.inferred:
        labels, positions[used] = _own_calendar(name, bins, used)
        used = positions[used]
    if check_gaps:
        refuse_strays(name, labels, used)
    first, last = used[0], used[-1]
    if bins.span is not None:
        exposure = coverage.shares(name, labels, bins.edges, bins.span, steps)
        if bins.coarse:
            coverage.refuse_dates_of_totals(name, labels, bins.span, steps, exposure)
        first, last = np.flatnonzero(exposure)[[0, -1]]
        exposure = exposure[first : last + 1]
    elif not bins.inferred:
        coverage.warn_of_parts(name, labels, bins.edges, steps)
    checked_steps(name, labels[first], labels[last], last - first + 1, most)
    return Axis(labels[first : last + 1], positions - first, exposure, bins.zone)


def _own_calendar(name: Hashable, bins: Bins, used: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """The labels, and the position of each used bin. Here each time is a bin's own label."""
    times, steps = bins.labels[used], used[-1] - used[0] + 1
    if bins.kinds == (NUMBERS,):
        calendars.refuse_codes(name, times.to_numpy(), steps)
    if not isinstance(times, pd.DatetimeIndex) or bins.periods:
        return bins.labels, used
    if (own := calendars.monthly_axis(name, times, steps)) is None:
        return bins.labels, used
    months = np.asarray(own.year * 12 + own.month, np.int64)
    months, width = months - months[0], np.gcd.reduce(np.diff(months))
    if bins.months:
        calendars.refuse_quarters(name, own, months[-1] // width + 1)
    freq = f"{width}M{'E' if own.is_month_end.all() else 'S'}"
    labels = pd.date_range(own[0], own[-1], freq=freq, unit=own.unit)
    return pd.DatetimeIndex(labels, freq=None), months // width


def limits_of(top: Any, modes: list[Hashable]) -> dict[Hashable, int]:
    limits = top if isinstance(top, Mapping) else {} if top is None else dict.fromkeys(modes, top)
    if unknown := [name for name in limits if name not in modes]:
        raise ValueError(f"top= names {unknown[0]!r}, but the modes are {modes}")
    return {name: _checks.whole_number("top", n, 1) for name, n in limits.items()}


def commonest(totals: np.ndarray, n: int | None) -> np.ndarray:
    """The positions of the n largest, in order. Of equal ones, the first are kept."""
    return np.sort(np.argsort(-totals, kind="stable")[:n])


def labelled(
    index: np.ndarray,
    values: np.ndarray,
    coords: dict[Hashable, Any],
    exposure: np.ndarray | None,
    absent: str,
    zone: str | None,
) -> xr.DataArray:
    """Of distinct cells, with time first. A value is NaN if it is unobserved."""
    shape, time = tuple(map(len, coords.values())), next(iter(coords))
    if absent == "zero":
        index, values = index[:, values != 0], values[values != 0]
    whole = absent == "zero" and not np.isnan(values).any()
    data = coo_from_cells(index, values.astype(np.int64 if whole else float), shape)
    if absent != "zero":
        data = sparse.COO(data.coords, data.data, shape, False, True, fill_value=np.nan)
    da = xr.DataArray(data, coords, list(coords), "count")
    da = origin.marked(da, time, exposure)
    if zone:
        da.coords[time].attrs[LOCAL_ZONE] = zone
    with contextlib.suppress(ValueError):
        if find_time_dim(da, None) == time:
            return da
    da.coords[time].attrs["axis"] = "T"  # so that `fit` takes the same column as time
    return da
