"""`PRGDS(seasons=)`: each component's own rhythms. `_time.seasons` has their calendars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from .._time import seasons
from .._time.axis import TimeAxis
from .._time.seasons import Season
from ..models import Model
from ..samplers._terms import curves
from ..samplers._terms.curve import Curve, CurveNames
from .base import Coords, Fit, Json, Onward, Posterior
from .curves import CurveTerm


def season_names(season: str) -> CurveNames:
    values = f"season_{season}"
    return CurveNames(values, f"{values}_shape", f"phase_{season}", f"step_phase_{season}")


@dataclass(frozen=True)
class Seasons(CurveTerm):
    each: tuple[Season, ...]

    key, sampled = "cycles", curves.Seasons

    @classmethod
    def planned(cls, fit: Fit) -> tuple[Self, Coords] | None:
        if not (names := getattr(fit.model, "_season_names", ())):
            return None
        term, axis = cls.of(fit.stored), fit.axis
        # Another release may have planned them otherwise.
        if fit.stored and term and tuple(term.names) == names and len(fit.stored.axis) == len(axis):
            stored = (fit.stored.ds[x.place] for x in term.names.values())
            phases = [x.compute(scheduler="threads").values for x in stored]
        else:
            term = cls(tuple(seasons.plan(name, axis) for name in names))
            phases = [seasons.phases(x, axis, _phases_in(fit.init, x)) for x in term.each]
        return term, term.with_places(axis.dim, phases)

    def check(self, axis: TimeAxis, observed: np.ndarray) -> None:
        for season in self.each:
            seasons.check_length(season, axis, observed)

    @classmethod
    def recorded(cls, model: Model, settings: Mapping[str, Json]) -> Self | None:
        return cls(tuple(Season(**x) for x in settings[cls.key])) if cls.key in settings else None

    def record(self) -> Json:
        return [season._asdict() for season in self.each]

    @property
    def names(self) -> dict[str, CurveNames]:
        return {season.name: season_names(season.name) for season in self.each}

    def knot_labels(self) -> Coords:
        dims = {season_names(x.name).dim: x.knots for x in self.each}
        return {dim: xr.Variable(dim, np.arange(knots) / knots) for dim, knots in dims.items()}

    def curves(self, places: Sequence[np.ndarray]) -> list[Curve]:
        return [
            Curve(x.name, season_names(x.name), x.knots, x.smooth, phase * x.knots, x.period)
            for x, phase in zip(self.each, places, strict=True)
        ]

    def at_new_steps(
        self, fitted: Posterior, frame: xr.Dataset, steps: Onward, given: object
    ) -> xr.Dataset:
        axis, named = steps.axis, [name for name in self.names if name in seasons.NAMED]
        dated = axis is not None and axis.clock() is not None
        if named and not dated and not steps.follows:
            raise ValueError(
                f"the season {named[0]!r} needs dates along {fitted.time_dim!r}; give the new "
                "counts some, or pass follows=True if they come right after the fit"
            )
        if steps.positions is not None and not (named and dated):
            fitted, axis = fitted.without_time_labels(), steps.positions
        n = frame.sizes[fitted.time_dim]
        return self.at_places(fitted, frame, [_new_phases(fitted, axis, n, x) for x in self.each])


def _phases_in(fitted: Posterior | None, season: Season) -> tuple[TimeAxis, np.ndarray] | None:
    """A posterior's steps with their phases, for new steps to go on from."""
    name = season_names(season.name).place
    return (fitted.axis, fitted.ds[name].values) if fitted and name in fitted.ds.variables else None


def _new_phases(fitted: Posterior, axis: TimeAxis | None, n: int, season: Season) -> np.ndarray:
    """Without an axis, the new steps are the very next ones."""
    named, earlier = season.name in seasons.NAMED, _phases_in(fitted, season)
    if axis is None or (named and axis.clock() is None):
        axis = fitted.axis.following(n)
    if earlier is None and not (named and axis and axis.clock() is not None):
        name = season_names(season.name).place
        raise ValueError(f"a forecast needs {name!r}, which was dropped from this posterior")
    unnamed = TimeAxis(xr.Variable(fitted.time_dim, np.full(n, "")))
    return seasons.phases(season, axis or unnamed, earlier)
