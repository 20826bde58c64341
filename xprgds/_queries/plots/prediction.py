"""The picture of data, fit and forecast."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ... import _checks
from ..._arguments import Indexers, Rho
from ..._counts.missing import Missing
from ..._posterior import kept_masks
from ..._posterior.new_labels import aligned_counts, over_own_dims, places_in
from ..._posterior.view import View
from ..._time.axis import TimeAxis
from ..prediction.forecast import forecast
from ..predictive import predictive_of
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 2**24


def _hiding(view: View, kind: str, selection: Indexers) -> list[xr.Variable]:
    """Each mask over the selected cells, as True where it hides."""
    found = []
    for mask in kept_masks.from_coords(view.ds, kind):
        dims = mask.variable.dims
        whole = xr.DataArray(
            mask.variable, {d: view.ds[d].variable for d in dims if d in view.ds.coords}
        )
        selected = whole.sel({dim: labels for dim, labels in selection.items() if dim in dims})
        found.append(selected.variable == mask.hides)
    return found


def _whole_steps(view: View, masks: list[xr.Variable]) -> np.ndarray:
    steps = np.zeros(view.ds.sizes[view.time_dim], bool)
    for mask in masks:
        steps |= mask.all([dim for dim in mask.dims if dim != view.time_dim]).to_numpy()
    return steps


def _totals(
    view: View, data: xr.DataArray, unknown: list[xr.Variable]
) -> tuple[np.ndarray, xr.Variable | None]:
    """The data's total at each step, NaN if unknown; and which cells it has, if not all."""
    dim = view.time_dim
    rest = [d for d in data.dims if d != dim]
    if (missing := Missing.of(data)) and missing.as_stored:
        data = data.where(~missing.among(data))
    if view.settings.nan == "zero":
        data = data.fillna(0)
    has_nan = view.origin.nan_cells or (view.origin.is_forecast and data.isnull().any().to_numpy())
    if not rest or not (has_nan or any(set(mask.dims) - {dim} for mask in unknown)):
        totals = data.astype(float).sum(rest, skipna=False).to_numpy()
        return np.where(_whole_steps(view, unknown), np.nan, totals), None
    if data.size > _MOST_CELLS:
        raise ValueError(f"unknown cells cannot be left out of {data.size:,} cells; select fewer")
    values = data.variable.as_numpy()
    known = values.notnull()
    for mask in unknown:
        known = known & ~mask.as_numpy()
    return values.where(known).sum(rest, min_count=1).values, known


def _series(
    view: View, selection: Indexers, rest: list[Hashable], rho: Rho, known: xr.Variable | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean total at each step, and drawn totals as (chain, sample, step)."""
    cells = predictive_of(view, rho).select(selection, rest if known is None else (), "keep")
    rate, drawn = cells.rate().variable, cells.predict(0).variable
    if known is not None:
        rate, drawn = (x.where(known, 0).sum(rest) for x in (rate, drawn))
    return rate.mean(["chain", "sample"]).values, drawn.values


def _future(view: View, steps: int, rho: Rho) -> tuple[View, pd.Index]:
    """A forecast, and how to label its steps. Text that cannot be continued gets +1, +2, …"""
    axis = view.axis.following(steps)
    named = axis is not None and view.axis.index.inferred_type != "string"
    axis = axis or TimeAxis(xr.Variable(view.time_dim, np.full(steps, "")))
    labels = axis.index if named else pd.Index([f"+{step + 1}" for step in range(steps)])
    return View(forecast(view, steps, axis, rho, 0, {})), labels


def _fan(
    ax: Axes, x: np.ndarray, mean: np.ndarray, drawn: np.ndarray, name: str, colour: str
) -> None:
    for levels in ([0.05, 0.95], [0.25, 0.75]):
        band = np.quantile(drawn.reshape(-1, len(x)), levels, axis=0)
        if len(x) > 1:
            ax.fill_between(x, *band, color=colour, alpha=0.2, lw=0)
        else:
            ax.vlines(x, *band, color=colour, alpha=0.2, lw=8)
    label = f"{name}, with 50% and 90% bands"
    ax.plot(x, mean, "-" if len(x) > 1 else "_", color=colour, lw=1.2, label=label)


def _rings(ax: Axes, x: np.ndarray, y: np.ndarray, label: str) -> None:
    ax.plot(x, y, "o", color=axes.COLOURS[1], mfc="none", ms=5, label=label)


def _draw_forecast(
    view: View, da: xr.DataArray, selection: Indexers, rho: Rho, ax: Axes | None
) -> Axes:
    """Beside counts at any steps: before the forecast, within it or after it."""
    dim, fitted_steps = view.time_dim, view.axis.index
    if dim not in da.coords:
        da = da.assign_coords({dim: np.arange(da.sizes[dim])})
    theirs, places = TimeAxis.of(da, dim), places_in(view, da, dim)
    blank = View(view.ds.drop_dims(dim).assign_coords({dim: theirs.labels}))
    data = aligned_counts(blank, da).sel(selection)
    rest = [d for d in data.dims if d != dim]
    y, known = _totals(blank, data, _hiding(view, "observed", selection))
    mean, drawn = _series(view, selection, rest, rho, None if known is None else known.any(dim))
    before = np.argmax(np.append(places >= 0, True))
    index = (
        theirs.index[:before]
        .append(fitted_steps)
        .append(theirs.index[before:][places[before:] < 0])
    )
    ax = axes.given_or_new(ax, 9, 3.6)
    x = axes.time_axis(ax, index)
    ahead = x[before : before + len(fitted_steps)]
    _fan(ax, ahead, mean, drawn, "forecast", axes.COLOURS[2])
    outside = np.delete(x, np.s_[before : before + len(fitted_steps)])
    ax.plot(outside, y[places < 0], ".", color="black", ms=3, label="data")
    if places.max() >= 0:
        _rings(ax, ahead[places[places >= 0]], y[places >= 0], "what happened")
    return _finish(ax, f"Data and forecast for {axes.cells_in_words(selection)}", dim)


def draw_prediction(
    view: View,
    da: xr.DataArray,
    selection: Indexers,
    steps: int | None,
    rho: Rho,
    ax: Axes | None,
) -> Axes:
    if not set(selection) <= set(view.modes):
        raise ValueError(
            f"select by {tuple(view.modes)}, not by {tuple(selection)}; zoom with ax.set_xlim"
        )
    dim, index = view.time_dim, view.ds.get_index(view.time_dim)
    needed, da = view.inputs_needed(), over_own_dims(view, da)
    usual_steps = 0 if needed or view.origin.is_forecast else max(2, len(index) // 10)
    steps = usual_steps if steps is None else _checks.whole_number("steps", steps, 0)
    if steps and view.origin.is_forecast:
        raise ValueError("this picture shows the forecast that it is asked of; leave out steps=")
    if steps and needed:
        raise ValueError(
            f"this picture has no forecast for a fit that had {needed[0]}, as it cannot know the "
            f"future; leave out steps=, and plot posterior.prgds.forecast(steps, {needed[0]}...)"
        )
    if view.origin.is_forecast:
        return _draw_forecast(view, da, selection, rho, ax)
    data = aligned_counts(view, da).sel(selection)
    rest = [d for d in data.dims if d != dim]
    y, known = _totals(view, data, _hiding(view, "observed", selection))
    # Where no cell is known, as in the future, the total is over those known at any step.
    usual = None if known is None else known.any(dim)
    parts = [
        _series(
            view,
            selection,
            rest,
            rho,
            None if known is None else known.where(known.any(rest), usual),
        )
    ]
    if steps:
        future, labels = _future(view, steps, rho)
        parts.append(_series(future, selection, rest, None, usual))
        index = index.append(labels)
    mean, drawn = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))

    ax = axes.given_or_new(ax, 9, 3.6)
    x, first = axes.time_axis(ax, index), int((~view["step_forecast"]).sum())
    for name, span, colour in (
        ("fit", slice(first), axes.COLOURS[0]),
        ("forecast", slice(max(first - 1, 0), None), axes.COLOURS[2]),
    ):
        if len(x[span]) > 1:
            _fan(ax, x[span], mean[span], drawn[..., span], name, colour)
    held, x = _whole_steps(view, _hiding(view, "heldout", selection)), x[: len(y)]
    seen, held = ~held & ~np.isnan(y), held & ~np.isnan(y)
    ax.plot(x[seen], y[seen], ".", color="black", ms=3, label="data")
    if held.any():
        _rings(ax, x[held], y[held], "held out")
    return _finish(ax, f"Data and fit for {axes.cells_in_words(selection)}", dim)


def _finish(ax: Axes, title: str, dim: str) -> Axes:
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=4,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
    )
    return axes.finish(ax, title, dim, "count", pad=22)
