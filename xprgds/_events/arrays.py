"""From the sums of a table to a labelled sparse array."""

import contextlib
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import sparse
import xarray as xr

from .. import _checks
from .._counts import origin
from .._counts.chunks import coo_from_cells
from .._labels import LOCAL_ZONE, MARK
from .._time.axis import REPORTS, TimeAxis
from .._time.dimension import find_time_dim
from .._time.parsing import NUMBERS
from . import calendars, coverage, doubts, sums
from .bins import Bins, checked_steps, refuse_strays
from .options import MOST_STEPS, Options

_MOST_NAN = 2**24  # for unobserved steps; beyond that, they get an exposure of 0


class _Steps(NamedTuple):
    labels: pd.Index
    positions: np.ndarray  # among them, of each of the bins
    exposure: np.ndarray | None


def _kept_steps(name: Hashable, bins: Bins, steps: pd.DataFrame, options: Options) -> _Steps:
    """From the first step with a row to the last, or over the span that was given."""
    labels, used = bins.labels, steps.index.to_numpy()
    positions, exposure = np.arange(len(labels)), None
    if options.freq is None:  # so each time is a bin's own label
        if bins.kinds == (NUMBERS,):
            calendars.refuse_codes(name, labels[used].to_numpy(), np.ptp(used) + 1)
        if isinstance(labels, pd.DatetimeIndex) and not bins.periods:
            labels, positions[used] = calendars.by_months(name, labels, used, bins.months)
        used = positions[used]
    if options.max_steps is None:
        refuse_strays(name, labels, used)
    first, last = used[0], used[-1]
    if bins.span is not None:
        exposure = coverage.shares(name, labels, bins.edges, bins.span, steps)
        if bins.coarse:
            coverage.refuse_dates_of_totals(name, labels, bins.span, steps, exposure)
        first, last = np.flatnonzero(exposure)[[0, -1]]
        exposure = exposure[first : last + 1]
    elif not (options.freq is None or options.by_reports):
        coverage.warn_of_parts(name, labels, bins.edges, steps)
    most = options.max_steps or MOST_STEPS
    checked_steps(name, labels[first], labels[last], last - first + 1, most)
    return _Steps(labels[first : last + 1], positions - first, exposure)


def counts_array(
    dim: Hashable,
    bins: Bins,
    cells: pd.DataFrame,
    steps: pd.DataFrame,
    modes: dict[Hashable, np.ndarray],
    limits: dict[Hashable, int],
    options: Options,
) -> xr.DataArray:
    """`cells` are distinct, and like `steps` as in `Sums`. Their codes are places among `modes`."""
    kept_steps, axes = _kept_steps(dim, bins, steps, options), list(range(1, len(modes) + 1))
    attrs = {LOCAL_ZONE: bins.zone} if bins.zone else {}
    attrs |= {MARK: REPORTS} if options.by_reports else {}
    time = xr.Dataset(coords={"time": kept_steps.labels})["time"].assign_attrs(attrs)
    cells, dropped = _without_totals(cells, modes, options.totals)
    unseen = np.full(len(kept_steps.labels), options.absent not in (None, "zero"))
    unseen[used := kept_steps.positions[steps.index]] = False
    if options.cumulative:
        unseen[1:] |= unseen[:-1]  # what a report adds is that of all the steps since the last
        unseen[used[0]] = cells["count"][cells[0] == steps["first"].iloc[0]].any()
        cells = sums.differences(cells, options.absent == "unobserved")
        cells[0] = bins.steps_of(cells[0].to_numpy())
        cells = sums.summed(cells)
    elif options.cumulative is None:
        doubts.warn_of_running_totals(cells, axes)
    cells[0] = kept_steps.positions[cells[0]]
    if options.absent is None:
        totals = np.bincount(cells[0], cells["count"], len(unseen))
        by_step = steps.set_axis(used).assign(count=totals[used])
        single = options.span is None and steps["first"].equals(steps["last"])
        axis = TimeAxis.of(time.rename(time=str(dim)), str(dim))
        doubts.warn_of_empty_steps(axis, by_step, single)
    coords: dict[Hashable, pd.Index | np.ndarray] = {dim: kept_steps.labels}
    for axis_number, (name, labels) in zip(axes, modes.items(), strict=True):
        sizes = np.bincount(cells[axis_number], cells["count"], len(labels))
        order = np.argsort(-sizes, kind="stable")  # of equal ones, the first are kept
        chosen = np.sort(order[order != dropped.get(name, -1)][: limits.get(name)])
        coords[name], places = labels[chosen], np.full(len(labels), -1)
        places[chosen] = np.arange(len(chosen))
        cells[axis_number] = places[cells[axis_number]]
    kept = (cells[axes].to_numpy() >= 0).all(axis=1) & ~unseen[cells[0]]
    return _labelled(cells[kept], coords, attrs, kept_steps.exposure, unseen, options.absent)


def _without_totals(
    cells: pd.DataFrame, modes: dict[Hashable, np.ndarray], totals: str | None
) -> tuple[pd.DataFrame, dict[Hashable, int]]:
    """And the position of each mode's total, if it is to be dropped."""
    keys, dropped = list(range(len(modes) + 1)), {}
    for axis, (name, labels) in enumerate(modes.items(), start=1) if totals != "keep" else ():
        if (found := doubts.total_label(cells, keys, axis, labels)) is not None and totals:
            cells, dropped[name] = cells[cells[axis] != found].copy(), found
        elif found is not None:
            doubts.warn_of_total(name, labels[found])
    if totals == "drop" and not dropped:
        _checks.warn(
            "totals='drop' found no label that is the sum of the others; drop one by name from the "
            "result, with .drop_sel()"
        )
    return cells, dropped


def _labelled(
    cells: pd.DataFrame,
    coords: dict[Hashable, pd.Index | np.ndarray],
    attrs: dict[str, str],
    exposure: np.ndarray | None,
    unseen: np.ndarray,
    absent: str | None,
) -> xr.DataArray:
    shape, time = tuple(map(len, coords.values())), next(iter(coords))
    index = cells[list(range(len(shape)))].to_numpy(np.int64).T
    values = np.where(cells["blank"] > 0, np.nan, cells["count"])
    if absent != "unobserved":
        index, values = index[:, values != 0], values[values != 0]
        if (n := int(unseen.sum())) * math.prod(shape[1:]) > _MOST_NAN:
            exposure = ~unseen * (1.0 if exposure is None else exposure)
        elif n:
            unknown = np.indices((n, *shape[1:])).reshape(len(shape), -1)
            unknown[0] = np.flatnonzero(unseen)[unknown[0]]
            index, values = np.hstack([index, unknown]), np.append(values, unknown[0] * np.nan)
    whole = absent != "unobserved" and not np.isnan(values).any()
    data = coo_from_cells(index, values.astype(np.int64 if whole else float), shape)
    if absent == "unobserved":
        data = sparse.COO(data.coords, data.data, shape, False, True, fill_value=np.nan)
    # xarray would pass an array of text through Arrow, which refuses what is not valid Unicode.
    coords = {
        k: pd.Index(x, object) if x.dtype == object and isinstance(x, np.ndarray) else x
        for k, x in coords.items()
    }
    try:
        da = xr.DataArray(data, coords, list(coords), "count")
    except TypeError:  # some versions of xarray name a dimension only by text
        time, coords = str(time), {str(name): labels for name, labels in coords.items()}
        da = xr.DataArray(data, coords, list(coords), "count")
    da = origin.marked(da, time, exposure)
    da.coords[time].attrs |= attrs
    with contextlib.suppress(ValueError):
        if find_time_dim(da, None) == time:
            return da
    da.coords[time].attrs["axis"] = "T"  # so that `fit` takes the same column as time
    return da
