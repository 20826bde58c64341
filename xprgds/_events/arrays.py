"""From the sums of a table to a labelled sparse array."""

import contextlib
import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
import sparse
import xarray as xr

from .._counts import origin
from .._counts.chunks import coo_from_cells
from .._labels import show
from .._time.dimension import find_time_dim
from .options import Options
from .signs.lacking_rows import lacking_cells
from .signs.running_totals import differences
from .signs.totals import say_dropped, totals_among
from .sums import summed
from .timeline import Timeline

_MOST_NAN = 2**24  # for unobserved steps; beyond that, they get an exposure of 0

Modes = dict[Hashable, np.ndarray]


def without_totals(
    cells: pd.DataFrame, modes: Modes, options: Options, found_others: bool = False
) -> tuple[pd.DataFrame, Modes]:
    """Return the cells and the labels, without those that are sums of others."""
    kept_labels = {}
    for axis, (name, labels) in enumerate(modes.items(), start=1):
        totals = totals_among(
            name, labels, cells[axis].to_numpy(), cells.drop(columns=axis), options
        )
        cells, kept_labels[name] = _only(
            cells, axis, labels, np.delete(np.arange(len(labels)), totals)
        )
        say_dropped(name, labels[totals], options)
        found_others |= bool(totals)
    if options.totals == "drop" and not found_others:
        raise ValueError(
            "totals='drop' finds no label that is the sum of others. Leave it out, and drop a "
            "total by name from the result, with .drop_sel()"
        )
    return cells, kept_labels


def _only(
    cells: pd.DataFrame, axis: int, labels: np.ndarray, chosen: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    if len(chosen) == len(labels):
        return cells, labels
    places = np.full(len(labels), -1)
    places[chosen] = np.arange(len(chosen))
    cells = cells[places[cells[axis]] >= 0].copy()
    cells[axis] = places[cells[axis]]
    return cells, labels[chosen]


def with_lacking_rows(
    cells: pd.DataFrame, modes: Modes, timeline: Timeline, options: Options
) -> pd.DataFrame:
    """Refuse a table of reports in which a busy series lacks rows, unless `absent` explains them.

    If they are unobserved, so is a step that holds one beside rows that are there.
    """
    if options.absent not in (None, "unobserved"):
        return cells
    lacking = lacking_cells(cells, list(range(1, len(modes) + 1)))
    if len(lacking) and options.absent is None:
        first = lacking.iloc[0]
        series = (
            f"{name}={show(x[int(first[i])])}" for i, (name, x) in enumerate(modes.items(), 1)
        )
        raise ValueError(
            f"{', '.join(series)} has no row at {timeline.describe(int(first[0]))}, though it has "
            f"counts of about {first['count']:,.0f} around then. In all, {len(lacking):,} such "
            "rows are lacking. Pass absent='unobserved' if cells without a row were not reported, "
            "or absent='zero' if they are 0"
        )
    return pd.concat([cells, lacking.assign(count=0, blank=1)], ignore_index=True)


def counts_array(
    timeline: Timeline,
    cells: pd.DataFrame,
    modes: Modes,
    limits: dict[Hashable, int],
    options: Options,
) -> xr.DataArray:
    """Return the array of some distinct cells, whose column 0 has the timeline's moments."""
    axes, were_unknown = list(range(1, len(modes) + 1)), False
    if options.cumulative:
        were_unknown = bool(cells["count"][cells[0] == 0].any())
        cells = differences(cells, axes, options.absent == "unobserved")
    steps = timeline.steps(cells)
    unseen = steps.unobserved.copy()
    if options.cumulative:
        unseen[1:] |= steps.unobserved[:-1]  # a report adds the counts of all steps since the last
        unseen[steps.of_moments[0]] = were_unknown
    cells = cells.copy(deep=False)
    cells[0] = steps.of_moments[cells[0]]
    if len(set(steps.of_moments)) < len(steps.of_moments):
        cells = summed(cells)
    coords: dict[Hashable, pd.Index | np.ndarray] = {timeline.dim: steps.labels}
    all_cells = cells
    for axis, (name, labels) in enumerate(modes.items(), start=1):
        sizes = np.bincount(all_cells[axis], all_cells["count"], len(labels))
        largest = np.argsort(-sizes, kind="stable")[: limits.get(name)]  # of equal ones, the first
        cells, coords[name] = _only(cells, axis, labels, np.sort(largest))
    cells = cells[~unseen[cells[0]]] if unseen.any() else cells
    return _labelled(cells, coords, steps.attrs, steps.exposure, unseen, options.absent)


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
