"""The variables of a forecast with history. docs/formats.md describes them for users.

A cell that has had a count is *listed*, with a mean and a noise of its own. Any other has the rate
of the components. Either mean is split among the components, whose shocks the cells share.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from ...._posterior.view import View

CELL, AXIS = "history_cell", "history_axis"
INDEX, MEAN, DISPERSION = "history_index", "history_mean", "history_dispersion"
RATE, REST_DISPERSION = "history_rate", "history_rest_dispersion"
OF_ALL, OF_COMPONENT = "history_shared_variance", "history_component_variance"
SHOCK, LEVEL = "history_shock", "history_level"

PURPOSE = "a forecast with history"


def position_name(mode: str) -> str:
    return f"history_position_{mode}"


def names(modes: Sequence[str]) -> list[str]:
    """Return the names that it adds to those of a plain forecast."""
    fixed = [CELL, AXIS, INDEX, MEAN, DISPERSION, RATE, REST_DISPERSION, OF_ALL, OF_COMPONENT]
    return [*fixed, SHOCK, LEVEL, *map(position_name, modes)]


def variable_of(view: View, name: str) -> xr.Variable:
    if name not in view.ds.variables:
        raise ValueError(
            f"{PURPOSE} needs {name!r}, which was dropped from this one; keep its variables, and "
            "select without drop=True"
        )
    return view.ds.variables[name].to_base_variable()


def values_of(view: View, name: str, *dims: Hashable) -> np.ndarray:
    """Return a variable over these dimensions, of which a selection may have dropped some."""
    variable = variable_of(view, name)
    if not set(variable.dims) <= set(dims):
        raise ValueError(
            f"{PURPOSE} needs {name!r} over {dims}, but it has {variable.dims}; rename, stack or "
            "join the result instead"
        )
    return variable.set_dims(dims).values


def mode_dims(view: View) -> list[tuple[Hashable, ...]]:
    """Return for each mode the dimension that a selection has left it on, if any."""
    positions = [variable_of(view, position_name(mode)) for mode in view.modes]
    if any(x.isnull().any() for x in positions):
        raise ValueError(f"{PURPOSE} cannot be given new labels; reindex the result instead")
    by_mode = [x.dims for x in positions]
    if any(len(dims) > 1 for dims in by_mode):
        raise ValueError(f"select from {PURPOSE} with labels over one dimension at a time")
    return by_mode
