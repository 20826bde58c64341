"""The layout of a posterior Dataset. docs/formats.md describes it for users."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .._time.axis import TimeAxis
from .._version import __version__
from ..models import Model
from ..samplers._likelihoods import likelihood_named
from ..samplers._models.outline import COMPONENT, TIME, Outline, Variable, season_names
from ..samplers._models.registry import model_named, sampler_type

FORMAT = 3
DRAW = ("chain", "sample")
STEP_FLAGS = ("step_observed", "step_forecast")
_MASK_NAME = re.compile(r"(observed|heldout)_\d+(_cell|_axis)?")


def outline_for(model: Model, settings: Mapping[str, Any]) -> Outline:
    outline = sampler_type(model).outline_of(model)
    exposed = set(settings.get("exposure", {}).get("dims", ())) & set(settings["modes"])
    return outline.with_exposed_modes() if exposed else outline


def variables_of(model: Model, settings: Mapping[str, Any]) -> dict[str, Variable]:
    """All that a sample holds. `loglik` is the last, since writing it marks a sample as done."""
    outline, modes = outline_for(model, settings), settings["modes"]
    return {
        **outline.variables,
        **{
            f"phi_{mode}": Variable((COMPONENT, mode), long_name=f"weight φ of each {mode}")
            for mode in modes
        },
        **{
            f"eta_{mode}": Variable((mode,), long_name=f"prior weight η of each {mode}")
            for mode in modes
            if outline.learns_prior
        },
        **{name: Variable(long_name=name) for name in likelihood_named(model.likelihood).variables},
        "loglik": Variable(long_name="log-likelihood of the observed cells"),
    }


def own_dims(variable: Variable, time_dim: str) -> tuple[str, ...]:
    """A variable's dimensions after chain and sample."""
    return tuple(time_dim if dim == TIME else dim for dim in variable.dims)


def is_mask(name: Any) -> bool:
    return bool(_MASK_NAME.fullmatch(str(name)))


def step_coords(time_dim: str, observed: np.ndarray) -> dict[str, xr.Variable]:
    """Whether the fit saw any of each step, and whether it lies after the last that it saw."""
    forecast = np.arange(len(observed)) > np.flatnonzero(observed)[-1]
    return {
        "step_observed": xr.Variable(time_dim, observed),
        "step_forecast": xr.Variable(time_dim, forecast),
    }


def taken_names(model: Model, settings: Mapping[str, Any]) -> set[str]:
    taken = {*DRAW, "component", "from_component", *STEP_FLAGS, "checkpoint"}
    taken.update(("component_match", "component_origin"))
    for season in outline_for(model, settings).seasons:
        taken.update(season_names(season))
    return taken | variables_of(model, settings).keys()


def check_no_clash(names: Iterable[Any], model: Model, settings: Mapping[str, Any]) -> None:
    taken = taken_names(model, settings)
    for name in names:
        if name in taken or is_mask(name):
            raise ValueError(
                f"the name {name!r} clashes with a dimension or variable of the posterior; "
                f"change it with .rename({{{name!r}: 'my_{name}'}})"
            )


@dataclass(frozen=True)
class Layout:
    """Everything about a posterior except the values of its samples."""

    model: Model
    settings: dict[str, Any]  # K, chains, burn_in, samples, thin, nan, time_dim, modes and init
    seed: int
    sizes: dict[str, int]  # of the input's dimensions
    axis: TimeAxis
    coords: dict[str, xr.Variable]  # the input's, `step_coords`, masks and `known_terms`
    nan_cells: bool = False  # whether NaN hid parts of steps; unlike masks, those are not kept
    unseen: Mapping[str, np.ndarray] = field(default_factory=dict)  # as `Scanned` has them

    def variables(self) -> dict[str, tuple[tuple[str, ...], tuple[int, ...], np.dtype]]:
        """The dimensions, shape and type of each variable."""
        settings = self.settings
        sizes = self.sizes | {"chain": settings["chains"], "sample": settings["samples"]}
        sizes["component"] = sizes["from_component"] = settings["K"]
        sizes |= {name: x.size for name, x in self.coords.items() if x.dims == (name,)}
        table = {}
        for name, variable in variables_of(self.model, settings).items():
            dims = (*DRAW, *own_dims(variable, settings["time_dim"]))
            table[name] = dims, tuple(sizes[dim] for dim in dims), np.dtype(variable.dtype)
        return table

    def variable_attrs(self) -> dict[str, dict[str, str]]:
        described = variables_of(self.model, self.settings).items()
        return {name: {"long_name": variable.long_name} for name, variable in described}

    def nbytes(self) -> int:
        return sum(
            8 * int(np.prod(shape, dtype=object)) for _, shape, _ in self.variables().values()
        )

    def attrs(self, partial: bool) -> dict[str, Any]:
        model, number = _record(self.model)
        unseen = {
            mode: (self.coords[mode].to_index()[own] if mode in self.coords else own)
            .astype(str)
            .tolist()
            for mode, own in self.unseen.items()
        }
        return {
            "xprgds_format": 3 if "exposure" in self.settings else number,
            "xprgds_version": __version__,
            "seed": str(self.seed),
            "settings": json.dumps({"model": model, **self.settings}),
            "shape": json.dumps(list(self.sizes.values())),
            "nan_cells": int(self.nan_cells),
            "masks": json.dumps(sorted(filter(is_mask, self.coords))),
            "partial": int(partial),
            **self.axis.record(),
        } | ({"unseen_labels": json.dumps(unseen)} if unseen else {})

    def frame(self, samples: int) -> xr.Dataset:
        """A Dataset with the coordinates and attributes, and no variables yet."""
        counted = {
            "chain": self.settings["chains"],
            "sample": samples,
            "component": self.settings["K"],
        }
        if any("from_component" in dims for dims, _, _ in self.variables().values()):
            counted["from_component"] = self.settings["K"]
        coords = {dim: np.arange(size) for dim, size in counted.items()}
        return xr.Dataset(
            coords=coords | self.coords, attrs=self.attrs(samples < self.settings["samples"])
        )

    def dataset(self, arrays: Mapping[str, np.ndarray], samples: int) -> xr.Dataset:
        table, attrs = self.variables(), self.variable_attrs()
        variables = {k: (table[k][0], arrays[k][:, :samples], attrs[k]) for k in table}
        return self.frame(samples).assign(variables)

    def by_name(self, sample: Mapping[str, Any]) -> dict[str, Any]:
        """A sampler's report, with the entries of its lists named after the modes."""
        named = {name: value for name, value in sample.items() if not isinstance(value, list)}
        for name in sample.keys() - named.keys():
            by_mode = zip(self.settings["modes"], sample[name], strict=True)
            named |= {f"{name}_{mode}": value for mode, value in by_mode}
        return named


def _record(model: Model) -> tuple[dict[str, Any], int]:
    """A model's settings, and the lowest format whose readers understand them."""
    record = {"name": type(model).__name__, **dataclasses.asdict(model)}
    needed = 2 if sampler_type(model).outline_of(model).learns_prior else 1
    for number in (2, 3):
        for name in getattr(model, f"_since_format_{number}", ()):  # left out while not in use
            if record[name]:
                needed = number
            else:
                del record[name]
    return record, needed


def read_settings(attrs: Mapping[str, Any], where: str = "this Dataset") -> dict[str, Any]:
    """The settings in a posterior's attributes, once its format is known to be readable."""
    if "xprgds_format" not in attrs or "settings" not in attrs:
        raise ValueError(
            f"{where} is not an xprgds posterior: it lacks the attributes that fit() sets. "
            "If arithmetic dropped them, use xr.set_options(keep_attrs=True)"
        )
    if attrs["xprgds_format"] > FORMAT:
        raise ValueError(
            f"{where} has format {attrs['xprgds_format']}, written by xprgds "
            f"{attrs.get('xprgds_version')}, but xprgds {__version__} reads up to format {FORMAT}; "
            "upgrade xprgds"
        )
    return json.loads(attrs["settings"])


def read_model(settings: Mapping[str, Any]) -> Model:
    parameters = dict(settings["model"])
    return model_named(parameters.pop("name"))(**parameters)
