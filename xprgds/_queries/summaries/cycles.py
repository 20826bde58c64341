"""What each season does to each component's rate, around its cycle."""

from collections.abc import Iterator

import numpy as np

from ..._posterior.view import View
from ..._terms.seasons import Seasons, season_names
from ..._time.seasons import Season

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def seasons_of(view: View) -> tuple[Season, ...]:
    return tuple(term.each) if (term := Seasons.of(view)) else ()


def each_season(chain: View) -> Iterator[tuple[Season, np.ndarray, np.ndarray]]:
    """Yield each season with the phases of its knots, and its (sample, knot, component) values.

    They are relative to their mean, since their scale trades with that of θ.
    """
    for season in seasons_of(chain):
        names = season_names(season.name)
        values = chain[names.values][0].transpose("sample", names.dim, ...)
        draws = values.values
        yield season, values[names.dim].values, draws / draws.mean(axis=1, keepdims=True)
