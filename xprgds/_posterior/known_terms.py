"""What a fit is given besides its counts: the phases of its seasons, and its exposure.

Both are kept as coordinates of the posterior, and described in its settings.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._counts.exposure import only_marks_parts
from .._time import seasons
from .._time.axis import TimeAxis
from .._time.seasons import Season
from ..samplers._factors.seasons import Cycle
from ..samplers._models.outline import season_names
from ..samplers._tensor.exposure import Exposure
from .schema import Layout, outline_for
from .view import View


def seasons_in(settings: Mapping[str, Any]) -> list[Season]:
    return [Season(**record) for record in settings.get("cycles", ())]


def phases_in(view: View, season: Season) -> tuple[TimeAxis, np.ndarray] | None:
    """A posterior's steps with their phases, for new steps to go on from."""
    name = season_names(season.name).phase
    return (view.axis, view.ds[name].values) if name in view.ds.variables else None


def with_seasons(layout: Layout, init: xr.Dataset | None = None) -> Layout:
    """With those of its model."""
    axis, coords = layout.axis, dict(layout.coords)
    names = outline_for(layout.model, layout.settings).seasons
    planned = [seasons.plan(name, axis) for name in names]
    for season in planned:
        own = season_names(season.name)
        earlier = None if init is None else phases_in(View(init), season)
        coords[own.phase] = xr.Variable(axis.dim, seasons.phases(season, axis, earlier))
        coords[own.dim] = xr.Variable(own.dim, np.arange(season.knots) / season.knots)
    records = {"cycles": [season._asdict() for season in planned]} if planned else {}
    return replace(layout, settings=layout.settings | records, coords=coords)


def with_exposure(layout: Layout, exposure: xr.Variable | None) -> Layout:
    if exposure is None:
        return layout
    name = "exposure"
    while name in layout.coords or name in layout.sizes:
        name += "_"
    marks = only_marks_parts(exposure, layout.settings["time_dim"])
    record = {"name": name, "dims": list(exposure.dims), "marks_parts": marks}
    settings, coords = layout.settings | {"exposure": record}, layout.coords | {name: exposure}
    return replace(layout, settings=settings, coords=coords)


def for_design(layout: Layout, observed: np.ndarray) -> dict[str, Any]:
    """As the fields of a `Design` whose steps are `observed` or not."""
    cycles = tuple(
        Cycle(x.name, x.knots, x.smooth, x.period, layout.coords[season_names(x.name).phase].values)
        for x in seasons_in(layout.settings)
    )
    if (record := layout.settings.get("exposure")) is None:
        return {"cycles": cycles}
    axes = tuple(map(list(layout.sizes).index, record["dims"]))
    values = Exposure(axes, layout.coords[record["name"]].values).steps(0, len(observed)).values
    seen = values[observed] if axes[0] == 0 else values
    unit = float(seen.sum() / max(np.count_nonzero(seen), 1)) or 1.0
    return {"cycles": cycles, "exposure": Exposure(axes, values / unit), "unit": unit}
