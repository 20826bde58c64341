"""`covariates=`: what is known ahead, with a multiplier for each component.

There may be 100 columns. A DataFrame has the steps as its index, or as a column with the time
dimension's name. A boolean has a multiplier for False and True, and text or a Categorical one for
each of up to 100 categories. A number has up to five knots, at the minimum, the quartiles and the
maximum of its distinct values. They are joined by straight lines, and beyond them the nearest
holds.

These are refused before any sampling: a missing step or value, finer steps than the counts have, a
column that also varies over a mode, and a category at a new step that no observed step had. If only
the table or only the counts have a time zone, their labels must be exactly the same.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from .. import _checks
from .._counts.counts import Counts
from .._labels import show, show_some
from ..models import Model
from ..samplers._models.outline import COMPONENT
from ..samplers._models.registry import sampler_type
from ..samplers._terms import curves
from ..samplers._terms.curve import Curve, CurveNames
from . import covariate_table
from .base import Coords, Fit, Json, Known, Onward, Places, Posterior
from .covariate_table import BOOLEAN, CATEGORY, NUMBER, CovariateTable, kind_of
from .curves import CurveTerm

_KNOTS = 5
_MOST_CATEGORIES = 100
_SHORTEST_WINDOW, _LEAST_SHOWN = 13, 0.2


class Covariate(NamedTuple):
    """A posterior's settings record these."""

    name: str
    stored_as: str  # in the names of its variables
    kind: str
    levels: tuple[bool | str | float, ...]  # at the knots
    seen: int  # how many of those, from the first, the observed steps had

    @classmethod
    def of(cls, column: pd.Series, stored_as: str, observed: np.ndarray) -> "Covariate":
        kind, name = kind_of(column), str(column.name)
        seen = column[observed].drop_duplicates().sort_values().tolist()
        if kind == NUMBER:
            knots = np.quantile(seen, np.linspace(0, 1, _KNOTS)) if len(seen) > _KNOTS else seen
            return cls(name, stored_as, kind, tuple(map(float, knots)), len(knots))
        levels = tuple(dict.fromkeys([*seen, *column.drop_duplicates().sort_values().tolist()]))
        if len(levels) > min(_MOST_CATEGORIES, max(2, len(column) // 2)):
            raise ValueError(
                f"the covariate {name!r} has {len(levels):,} categories in {len(column):,} steps "
                f"({show_some(levels)}), but may have up to {_MOST_CATEGORIES}, with two steps "
                "for each. If they are numbers, convert them with pd.to_numeric; else group them"
            )
        return cls(name, stored_as, kind, levels, len(seen))

    @property
    def names(self) -> CurveNames:
        starts = "multiplier", "evenness", "level", "step_level"
        return CurveNames(*(f"{start}_{self.stored_as}" for start in starts))

    @property
    def reference(self) -> int:
        """The level that tables compare the others with: the first, or a number's middle one."""
        return (len(self.levels) - 1) // 2 if self.kind == NUMBER else 0

    def places(self, values: Sequence[object] | pd.Series) -> np.ndarray:
        """Among the knots. A number beyond them is at the last, and an unknown category at -1."""
        if self.kind == NUMBER:
            knots = np.array(self.levels, float)
            return np.interp(np.asarray(values, float), knots, np.arange(len(knots)))
        return pd.Index(self.levels, dtype=object).get_indexer(list(values)).astype(float)

    def values_at(self, places: np.ndarray) -> np.ndarray | pd.Categorical:
        """Return the values that have these places among the knots."""
        if self.kind == NUMBER:
            return np.interp(places, np.arange(len(self.levels)), np.array(self.levels, float))
        if self.kind == BOOLEAN:
            return np.array(self.levels, bool)[places.astype(int)]
        return pd.Categorical.from_codes(places.astype(int), list(self.levels))

    def shares_of_knots(self, values: Sequence[object]) -> np.ndarray:
        """(value, knot). A category that the fit did not see is an even mix of those it saw."""
        places, knots = self.places(values), np.arange(len(self.levels))
        shares = np.maximum(1 - abs(places[:, None] - knots), 0)
        shares[(places < 0) | (places >= self.seen)] = (knots < self.seen) / self.seen
        return shares

    def new_places(self, column: pd.Series, steps: pd.Index) -> np.ndarray:
        kinds = {self.kind, kind_of(column)}
        if kinds == {BOOLEAN, NUMBER} and column.isin([0, 1]).all():
            column = column.astype(bool if self.kind == BOOLEAN else float)
        elif len(kinds) > 1:
            raise TypeError(
                f"the covariate {self.name!r} was a {self.kind} in the fit, but is now a "
                f"{kind_of(column)}, such as {show(column.iloc[0])}; convert it"
            )
        places = self.places(column)
        if (unseen := (places < 0) | (places >= self.seen)).any():
            first = int(np.argmax(unseen))
            raise ValueError(
                f"the covariate {self.name!r} is {show(column.iloc[first])} at "
                f"{steps.name}={show(steps[first])}, but the fit saw only "
                f"{show_some(self.levels[: self.seen])}; use those, or fit steps that have it"
            )
        return places

    def curve(self, places: np.ndarray) -> Curve:
        knots = len(self.levels)
        smooth = self.kind == NUMBER and knots > 1
        return Curve(repr(self.name), self.names, knots, smooth, places, _window(self, places))

    def warn_if_unlearned(self) -> None:
        if unseen := self.levels[self.seen :]:
            _checks.warn(
                f"the covariate {self.name!r} is {show_some(unseen)} only at steps that the fit "
                "does not see, so the rates there are a guess"
            )
        elif self.seen < 2:
            _checks.warn(
                f"the covariate {self.name!r} is {show(self.levels[0])} at every observed step, so "
                "the fit learns nothing from it"
            )


@dataclass(frozen=True)
class Covariates(CurveTerm):
    each: tuple[Covariate, ...]

    key, argument, sampled = "covariates", "covariates", curves.Covariates

    @classmethod
    def aligned(
        cls, given: object, da: xr.DataArray, dims: Sequence[str], covered: xr.DataArray | None
    ) -> Known | None:
        if given is None:
            return None
        if dims[0] not in da.coords and isinstance(getattr(given, "index", None), pd.RangeIndex):
            da = da.assign_coords({dims[0]: np.arange(da.sizes[dims[0]])})  # as a forecast counts
        table = covariate_table.read(given, da, dims)
        covariate_table.check_suits(given, da, dims)
        return table

    @classmethod
    def planned(cls, fit: Fit) -> tuple[Self, Coords] | None:
        if not isinstance(known := fit.known.get("covariates"), CovariateTable):
            return None
        if not sampler_type(fit.model).outline_of(fit.model).takes_terms:
            raise ValueError(
                f"{type(fit.model).__name__} cannot take covariates=; use model='auto' or "
                "xprgds.PRGDS(), or leave them out"
            )
        table, term = known.columns, cls.of(fit.stored)
        kinds = [(name, kind_of(table[name])) for name in table]
        if term is None or kinds != [(x.name, x.kind) for x in term.each]:
            observed = np.ones(len(table), bool) if fit.observed is None else fit.observed
            stored_as = _storable(list(table))
            term = cls(tuple(Covariate.of(table[x], stored_as[x], observed) for x in table))
        if fit.observed is not None:
            for x in term.each:
                x.warn_if_unlearned()
        return term, term.with_places(fit.axis.dim, [x.places(table[x.name]) for x in term.each])

    @classmethod
    def recorded(cls, model: Model, settings: Mapping[str, Json]) -> Self | None:
        each = [Covariate(**x | {"levels": tuple(x["levels"])}) for x in settings.get(cls.key, ())]
        return cls(tuple(each)) if each else None

    def record(self) -> Json:
        return [x._asdict() for x in self.each]

    @property
    def names(self) -> dict[str, CurveNames]:
        return {x.name: x.names for x in self.each}

    def knot_labels(self) -> Coords:
        types = {BOOLEAN: np.int64, CATEGORY: object, NUMBER: float}  # netCDF has no booleans
        return {
            x.names.dim: xr.Variable(x.names.dim, np.array(x.levels, types[x.kind]))
            for x in self.each
        }

    def curves(self, places: Sequence[np.ndarray]) -> list[Curve]:
        return [x.curve(place) for x, place in zip(self.each, places, strict=True)]

    def carried(self, init: Posterior, sample: xr.Dataset) -> xr.Dataset:
        """By the covariates' names and levels. A new category starts at the others' mean."""
        if (theirs := self.of(init)) is None:
            return sample
        earlier = {(x.name, x.kind): x for x in theirs.each}
        coords: Coords = {}
        for x in self.each:
            if old := earlier.get((x.name, x.kind)):
                theirs.weights(init, old.names, "init=")  # which checks their labels
                values = sample[old.names.values].transpose(old.names.dim, COMPONENT).values
                mixed = old.shares_of_knots(x.levels) @ values
                coords[x.names.values] = xr.Variable((x.names.dim, COMPONENT), mixed)
                coords[x.names.shape] = sample[old.names.shape].variable
        stale = [name for x in theirs.each for name in x.names]
        return sample.drop_vars(stale, errors="ignore").assign(coords)

    def input_at(self, init: Posterior, counts: Counts, places: Places) -> object:
        steps, columns = places[init.time_dim], {}
        if steps.min() < 0 or not {x.names.place for x in self.each} <= init.ds.variables.keys():
            return None
        seen = init["step_observed"].values[steps] & ("transform" not in init.ds.attrs)
        for x in self.each:
            earlier_places = init.ds[x.names.place].values[steps]
            # The knots span only the fitted values, so an end place may stand for any beyond.
            if x.kind == NUMBER and np.isin(earlier_places[~seen], [0, len(x.levels) - 1]).any():
                return None
            columns[x.name] = x.values_at(earlier_places)
        return CovariateTable(pd.DataFrame(columns))

    def needs_input(self, time_dim: str) -> bool:
        return True

    def check_input(self, known: Known, steps: pd.Index) -> None:
        assert isinstance(known, CovariateTable)
        for x in self.each:
            x.new_places(known.columns[x.name], steps)

    def at_new_steps(
        self, fitted: Posterior, frame: xr.Dataset, steps: Onward, given: object
    ) -> xr.Dataset:
        dim, names = fitted.time_dim, list(self.names)
        if given is None:
            raise ValueError(
                f"this fit had the covariates {show_some(names)}, so it needs them at the new "
                "steps too; pass covariates="
            )
        reference = frame if steps.axis else xr.DataArray(frame[dim].values, dims=dim)
        table = covariate_table.read(given, reference, fitted.dims, names).columns
        places = [x.new_places(table[x.name], frame.get_index(dim)) for x in self.each]
        return self.at_places(fitted, frame, places)


def _storable(names: Sequence[str]) -> dict[str, str]:
    """Names that any file can hold, and that differ in more than their case."""
    by_name: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:48] or "covariate"
        while plain.lower() in map(str.lower, by_name.values()):
            plain += "_"
        by_name[name] = plain
    return by_name


def _window(covariate: Covariate, places: np.ndarray) -> int:
    """The shortest in which it varies enough for the warm-up to tell it from a moving level."""
    is_number = covariate.kind == NUMBER
    x = places[:, None] if is_number else 1.0 * (places[:, None] == np.unique(places))
    window, least = _SHORTEST_WINDOW, _LEAST_SHOWN * x.var(axis=0).sum()
    while (
        window < len(x) and (x - ndimage.uniform_filter1d(x, window, 0)).var(axis=0).sum() < least
    ):
        window = 2 * window + 1
    return window
