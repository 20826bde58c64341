"""The seasons and the exposure of the new steps of a forecast or a transform."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._counts.exposure import aligned_exposure
from ..._time import seasons
from ..._time.axis import RECORD, TimeAxis
from ...samplers._factors.seasons import Cycle
from ...samplers._models.outline import SEASONS, season_names
from ..known_terms import phases_in, seasons_in
from ..schema import is_mask
from ..view import View


def without_steps(view: View, axis: TimeAxis) -> xr.Dataset:
    """The posterior, less all that is about its own steps and counts, for those of another axis."""
    variables = view.ds.variables.items()
    past = [name for name, x in variables if view.time_dim in x.dims or is_mask(name)]
    frame = view.ds.drop_vars([*past, "loglik"], errors="ignore").copy()
    frame.attrs = {name: x for name, x in frame.attrs.items() if name != RECORD} | axis.record()
    return frame.assign_coords({view.time_dim: axis.labels})


def with_future_seasons(view: View, future: xr.Dataset, axis: TimeAxis | None) -> xr.Dataset:
    """Without an axis, the new steps are the very next ones."""
    dim, product = view.time_dim, None
    for season in seasons_in(view.settings):
        names, phase = (
            season_names(season.name),
            _future_phases(view, axis, future.sizes[dim], season),
        )
        values = view.need(names.values, "a forecast")
        if not np.array_equal(values[names.dim], np.arange(season.knots) / season.knots):
            raise ValueError(f"a forecast needs all of {names.dim!r}, in order; select afterwards")
        cycle = Cycle(season.name, season.knots, season.smooth, season.period, phase)
        before, after, weight = (xr.Variable(dim, x) for x in cycle.neighbours)
        low, high = (values.variable.isel({names.dim: knot}) for knot in (before, after))
        course = low * (1 - weight) + high * weight
        product = course if product is None else product * course
        future = future.assign_coords({names.phase: (dim, phase)})
    return future if product is None else future.assign({SEASONS: view.variable(SEASONS, product)})


def _future_phases(view: View, axis: TimeAxis | None, n: int, season: seasons.Season) -> np.ndarray:
    named, earlier = season.name in seasons.NAMED, phases_in(view, season)
    if axis is None or (named and axis.clock() is None):
        axis = view.axis.following(n)
    if earlier is None and not (named and axis and axis.clock() is not None):
        name = season_names(season.name).phase
        raise ValueError(f"a forecast needs {name!r}, which was dropped from this posterior")
    unnamed = TimeAxis(xr.Variable(view.time_dim, np.full(n, "")))
    return seasons.phases(season, axis or unnamed, earlier)


def needs_exposure(view: View) -> bool:
    """Whether a forecast has to be told it."""
    record = view.settings.get("exposure")
    return bool(record and view.time_dim in record["dims"] and not record["marks_parts"])


def with_future_exposure(view: View, future: xr.Dataset, given: Any) -> xr.Dataset:
    dim, record = view.time_dim, view.settings.get("exposure")
    if record is None:
        if given is not None:
            raise ValueError("exposure= is for a fit that had one, and this one had none")
        return future
    if given is None and needs_exposure(view):
        raise ValueError(
            f"this fit had an exposure over {(*record['dims'],)}, so a forecast needs that of the "
            "future steps, as a transform does. Pass exposure=, as a DataArray, or as 1 for counts "
            "per unit of it"
        )
    if given is None and dim not in record["dims"]:
        return future
    if isinstance(given, pd.Series | pd.DataFrame):
        raise TypeError(
            "exposure= takes labels only from a DataArray; convert it with .to_xarray()"
        )
    if isinstance(given, xr.DataArray) and given.ndim:
        if lacking := set(record["dims"]) & set(future.dims) - {dim, *given.dims}:
            raise ValueError(f"exposure= must vary over {sorted(lacking)}, as that of the fit did")
        selected = [d for d in given.dims if d in future.coords and d not in future.dims]
    else:
        values, selected = np.asarray(1.0 if given is None else given), []
        if values.ndim and set(record["dims"]) - {dim}:
            raise ValueError(
                f"exposure= must be a DataArray over {(*record['dims'],)}, or a number"
            )
        values = values if values.ndim else np.full(future.sizes[dim], values)
        given = xr.DataArray(values, dims=dim) if values.ndim == 1 else values
    labels = xr.Dataset(coords={d: future[d].variable.set_dims(d) for d in selected})
    reference = future.drop_vars(selected).assign_coords(labels.coords)
    dims = [d for d in view.dims if d in reference.dims]
    exposure = aligned_exposure(given, reference, dims).squeeze(selected)
    return future.assign_coords({record["name"]: exposure})
