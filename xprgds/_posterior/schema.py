"""The layout of a posterior Dataset. docs/formats.md describes it for users."""

import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from .._terms import registry
from .._terms.base import Fit, Json, Known, Posterior
from .._time.axis import TimeAxis
from .._version import __version__
from ..samplers._models.base import Values
from ..samplers._models.outline import TIME, Variable
from .records import ANCHOR_LABEL, DOCUMENTS_PER_STEP, RECORDS_EVER_OBSERVED, Settings

DRAW = ("chain", "sample")
STEP_FLAGS = ("step_observed", "step_forecast")
_MASK_NAME = re.compile(r"(observed|heldout|ever_observed)_\d+(_cell|_axis)?")


def own_dims(variable: Variable, time_dim: str) -> tuple[str, ...]:
    """Return a variable's dimensions after chain and sample."""
    return tuple(time_dim if dim == TIME else dim for dim in variable.dims)


def is_mask(name: Hashable) -> bool:
    return bool(_MASK_NAME.fullmatch(str(name)))


def step_coords(time_dim: str, observed: np.ndarray) -> dict[str, xr.Variable]:
    """Return whether the fit saw any of each step, and whether it lies after the last seen."""
    forecast = np.arange(len(observed)) > np.flatnonzero(observed)[-1]
    return {
        "step_observed": xr.Variable(time_dim, observed),
        "step_forecast": xr.Variable(time_dim, forecast),
    }


def taken_names(settings: Settings) -> set[str]:
    taken = {*DRAW, "component", "from_component", *STEP_FLAGS, "checkpoint"}
    return taken | {
        "component_match",
        "component_origin",
        *settings.term_coords,
        *settings.variables,
        *([ANCHOR_LABEL] if settings.anchors else []),
        *([DOCUMENTS_PER_STEP] if settings.has_dated_documents else []),
    }


@dataclass(frozen=True)
class Layout:
    """Everything about a posterior except the values of its samples."""

    settings: Settings
    seed: int
    sizes: dict[str, int]  # of the input's dimensions
    axis: TimeAxis
    labels: dict[str, xr.Variable]  # the input's coordinates
    made: dict[str, xr.Variable] = field(default_factory=dict)  # `step_coords`, masks and terms'
    nan_cells: bool = False  # whether NaN hid parts of steps
    nan_mask: str | None = None  # the mask that has those, unless they were too many
    unseen: Mapping[str, np.ndarray] = field(default_factory=dict)  # as `Scanned` has them
    records_ever_observed: bool = True  # unless it resumes a store of a format before 7

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return self.labels | self.made

    @property
    def input_names(self) -> frozenset[str]:
        return frozenset([*self.sizes, *self.labels])

    def with_settings(self, **changes: Json) -> "Layout":
        return replace(self, settings=replace(self.settings, **changes))

    def with_terms(
        self,
        known: Mapping[str, Known],
        observed: np.ndarray | None = None,
        init: Posterior | None = None,
        stored: Posterior | None = None,
    ) -> "Layout":
        """Return it with the terms of its model and of the known inputs, in place of any others."""
        settings = self.settings
        about = settings.model, settings.dims, self.axis, self.input_names
        terms, coords = registry.planned(Fit(*about, known, observed, init, stored))
        kept = {name: x for name, x in self.made.items() if name not in settings.term_coords}
        return replace(self.with_settings(terms=terms), made=kept | coords)

    def without_mode(self, mode: str) -> "Layout":
        """Return it without a mode, and without the labels and masks that go over that."""
        kept = [name for name in self.settings.modes if name != mode]
        return replace(
            self.with_settings(modes=kept),
            sizes={dim: size for dim, size in self.sizes.items() if dim != mode},
            labels={name: x for name, x in self.labels.items() if mode not in x.dims},
            made={name: x for name, x in self.made.items() if mode not in x.dims},
        )

    def clashes(self) -> list[str]:
        """Return the input's names that the posterior needs for itself."""
        taken = taken_names(self.settings)
        return [name for name in (*self.sizes, *self.labels) if name in taken or is_mask(name)]

    def check_no_clash(self) -> None:
        for name in self.clashes():
            raise ValueError(
                f"the name {name!r} clashes with a dimension or variable of the posterior; "
                f"change it with .rename({{{name!r}: 'my_{name}'}})"
            )

    def variables(self) -> dict[str, tuple[tuple[str, ...], tuple[int, ...], np.dtype]]:
        """Return the dimensions, shape and type of each variable."""
        settings = self.settings
        sizes = self.sizes | {"chain": settings.chains, "sample": settings.samples}
        sizes["component"] = sizes["from_component"] = settings.K
        sizes |= {name: x.size for name, x in self.coords.items() if x.dims == (name,)}
        table = {}
        for name, variable in settings.variables.items():
            dims = (*DRAW, *own_dims(variable, settings.time_dim))
            table[name] = dims, tuple(sizes[dim] for dim in dims), np.dtype(variable.dtype)
        return table

    def variable_attrs(self) -> dict[str, dict[str, str]]:
        return {name: {"long_name": x.long_name} for name, x in self.settings.variables.items()}

    def nbytes(self) -> int:
        return sum(
            8 * int(np.prod(shape, dtype=object)) for _, shape, _ in self.variables().values()
        )

    def attrs(self, partial: bool) -> dict[str, Json]:
        unseen = {
            mode: (self.coords[mode].to_index()[positions] if mode in self.coords else positions)
            .astype(str)
            .tolist()
            for mode, positions in self.unseen.items()
        }
        optional: dict[str, Json] = {
            "unseen_labels": unseen and json.dumps(unseen),
            "nan_mask": self.nan_mask,
        }
        optional[RECORDS_EVER_OBSERVED] = int(self.records_ever_observed)
        return {
            **self.settings.attrs(),
            "xprgds_version": __version__,
            "seed": str(self.seed),
            "shape": json.dumps(list(self.sizes.values())),
            "nan_cells": int(self.nan_cells),
            "masks": json.dumps(sorted(filter(is_mask, self.coords))),
            "partial": int(partial),
            **self.axis.record(),
        } | {name: x for name, x in optional.items() if x}

    def frame(self, samples: int) -> xr.Dataset:
        """Return a Dataset with the coordinates and attributes, and no variables yet."""
        counted = {
            "chain": self.settings.chains,
            "sample": samples,
            "component": self.settings.K,
        }
        if any("from_component" in dims for dims, _, _ in self.variables().values()):
            counted["from_component"] = self.settings.K
        coords = {dim: np.arange(size) for dim, size in counted.items()}
        if names := list(self.settings.anchors):
            labels = np.array([*names, *map(str, range(len(names), self.settings.K))], object)
            coords |= {dim: labels for dim in coords if dim.endswith("component")}
        return xr.Dataset(
            coords=coords | self.coords, attrs=self.attrs(samples < self.settings.samples)
        )

    def dataset(self, arrays: Mapping[str, np.ndarray], samples: int) -> xr.Dataset:
        table, attrs = self.variables(), self.variable_attrs()
        variables = {k: (table[k][0], arrays[k][:, :samples], attrs[k]) for k in table}
        return self.frame(samples).assign(variables)

    def by_name(self, sample: Values) -> Values:
        """Return a sampler's report, with the entries of its lists named after the modes."""
        named = {name: value for name, value in sample.items() if not isinstance(value, list)}
        for name in sample.keys() - named.keys():
            by_mode = zip(self.settings.modes, sample[name], strict=True)
            named |= {f"{name}_{mode}": value for mode, value in by_mode}
        return named
