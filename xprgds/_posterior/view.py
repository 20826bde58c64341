"""A posterior Dataset, read the same way whatever its model."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._arguments import Indexers, Rho
from .._counts.matching import Match
from .._labels import are_in_order, plain_indexer, plain_labels, show_some
from .._memory import usable_memory
from .._terms.exposure import Exposure, by_axes
from .._time.axis import RECORD, TimeAxis
from ..samplers._likelihoods import Likelihood, likelihood_named
from ..samplers._tensor.cells import Factors
from .draws import each_draw
from .records import ANCHOR_PRIOR, DOCUMENTS_PER_STEP, Origin, Settings
from .schema import DRAW, STEP_FLAGS, is_mask

LOADED_SHARE = 0.1  # of the memory, that a posterior may take


class View:
    def __init__(self, ds: xr.Dataset, may_be_empty: bool = False) -> None:
        self.ds, self.settings = ds, (settings := Settings.read(ds.attrs))
        self.model, self.terms = settings.model, settings.terms
        self.time_dim, self.modes, self.dims = settings.time_dim, settings.modes, settings.dims
        self.outline, self.variables = settings.outline, settings.variables
        self.likelihood_type = likelihood_named(self.model.likelihood)
        self.name = type(self.model).__name__
        self._mean_factors: dict[str, np.ndarray] = {}
        if ds.sizes.get("sample") == 0 and not may_be_empty:
            raise ValueError("this posterior has no samples: its fit stopped during burn-in")
        if ds.sizes.get("chain") == 0:
            raise ValueError("this posterior has no chains; check the selection that made it")

    @cached_property
    def axis(self) -> TimeAxis:
        return TimeAxis.of(self.ds, self.time_dim).as_recorded(self.ds.attrs.get(RECORD))

    @cached_property
    def origin(self) -> Origin:
        return Origin.read(self.ds.attrs)

    def at_hand(self) -> "View":
        """Return it loaded if there is room, for a method that reads the samples several times."""
        is_lazy = any(x.chunks for x in self.ds.variables.values())
        has_room = is_lazy and self.ds.nbytes <= LOADED_SHARE * usable_memory()
        return View(self.ds.compute()) if has_room else self

    def starts(self) -> list[int]:
        """Return a number for each chain, the same for chains that `init=` started as one."""
        known, labels = self.settings.starts, self.ds["chain"].values.tolist()
        if known and all(label in range(len(known)) for label in labels):
            return [known[int(label)] for label in labels]
        return [0] * len(labels) if len(set(known)) == 1 else list(range(len(labels)))

    def anchor_numbers(self) -> np.ndarray:
        """Return for each component, the position of its anchor among the fit's, or -1."""
        names, labels = list(self.settings.anchors), self.ds["component"].values.tolist()
        return np.array([names.index(label) if label in names else -1 for label in labels])

    def without_time_labels(self) -> "View":
        return View(self.ds.drop_vars(self.time_dim, errors="ignore"))

    def frame_for(self, axis: TimeAxis) -> xr.Dataset:
        """Return it on another axis, without anything about its own steps and counts."""
        past = [k for k, x in self.ds.variables.items() if self.time_dim in x.dims or is_mask(k)]
        about_steps = RECORD, "nan_mask"
        frame = self.ds.drop_vars([*past, "loglik"], errors="ignore").copy()
        frame.attrs = {
            name: x for name, x in frame.attrs.items() if name not in about_steps
        } | axis.record()
        return frame.assign_coords({self.time_dim: axis.labels})

    def essential_variables(self) -> list[str]:
        """Return all but the log-likelihood and the priors of the factors."""
        spare = {"loglik", ANCHOR_PRIOR, *(f"eta_{mode}" for mode in self.modes)}
        return [name for name in self.variables if name not in spare]

    def inputs_needed(self) -> list[str]:
        """Return the arguments that a forecast cannot do without."""
        return [f"{term.argument}=" for term in self.terms if term.needs_input(self.time_dim)]

    def __getitem__(self, variable: str) -> xr.DataArray:
        """Return one of the model's variables or of the flags of the steps, or say why not."""
        ds = self.ds
        if variable in (ds.variables if variable in STEP_FLAGS else ds.data_vars):
            return ds[variable]
        has = variable in (*self.variables, *STEP_FLAGS)
        why = "was dropped from this posterior" if has else f"{self.name} does not have"
        raise ValueError(f"this needs {variable!r}, which {why}")

    def has_all_components(self) -> bool:
        return self.ds.sizes.get("component") == self.settings.K

    def has_all_steps(self) -> bool:
        """Return whether the fit's steps are all there, and in order."""
        labels = self.ds.get_index(self.time_dim)
        return are_in_order(labels) and len(labels) == self.origin.shape[0]

    def counts_in_words(self) -> str:
        """Return what the components' shares are of."""
        return "the counts" if self.has_all_components() else "the selected components' counts"

    def variable(self, name: str, values: xr.Variable) -> xr.Variable:
        """Return new values of one of the model's variables, with its `long_name`."""
        attrs = values.attrs | {"long_name": self.variables[name].long_name}
        return xr.Variable(values.dims, values.data, attrs)

    def mean_factor(self, mode: str) -> np.ndarray:
        """Return the mean φ as (label, component). It is kept, since that reads every sample."""
        if mode not in self._mean_factors:
            phi = self[f"phi_{mode}"].variable.mean(DRAW, skipna=False)
            self._mean_factors[mode] = phi.transpose(mode, "component").values
        return self._mean_factors[mode]

    def factor_prior(self, mode: str) -> np.ndarray:
        """Return the mean concentration at each label; 0 if there is none, or it was dropped."""
        if (name := f"eta_{mode}") in self.variables and name in self.ds:
            return self.ds[name].mean(DRAW).values
        return np.full(self.ds.sizes[mode], getattr(self.model, "_phi_concentration", None) or 0.0)

    def with_draw_dims(self) -> "View":
        """Return it with `chain` and `sample` as dimensions, even if they were selected away."""
        ds = self.ds
        if self.origin.has_history:  # whose readers see to that
            return self
        for dim in reversed(DRAW):
            if dim not in ds.dims and dim in ds.variables and ds[dim].ndim:
                raise ValueError(f"{dim!r} is no longer a dimension of this posterior; unstack it")
            ds = ds if dim in ds.dims else ds.expand_dims(dim)
        return View(ds.transpose(*DRAW, ...))

    def select(self, indexers: Indexers) -> "View":
        if unknown := set(indexers) - {*self.ds.dims, *self.ds.indexes}:
            raise ValueError(
                f"cannot select by {show_some(sorted(map(str, unknown)))}: the dimensions are "
                f"{(*DRAW, *self.dims, 'component')}"
            )
        zones = {dim: self.ds[dim].attrs.get("timezone") for dim in indexers}
        return View(self.ds.sel({dim: plain_indexer(x, zones[dim]) for dim, x in indexers.items()}))

    def component_rates(self, rho: Rho = None, observed_only: bool = False) -> xr.DataArray:
        """Return each component's part of μ at each step: the product of the model's terms.

        An exposure is among them, unless it is the `cell_exposure`. With `observed_only`,
        unobserved steps may have any ρ, for callers that leave them out. Dated documents then count
        as many times as a step has them.
        """
        outline = self.outline
        terms = {name: self[name] for name in outline.terms}
        if not observed_only:
            self._check_dynamics_are_known()
            if outline.free_scale:
                terms[outline.free_scale] = self._known_scale(terms[outline.free_scale], rho)
        elif self.settings.has_dated_documents and DOCUMENTS_PER_STEP in self.ds.coords:
            terms[DOCUMENTS_PER_STEP] = self.ds[DOCUMENTS_PER_STEP]
        refuse_needless_rho(self, rho)
        return math.prod(terms.values(), start=self.step_exposure())

    def step_exposure(self) -> xr.DataArray:
        """Return 1, unless there is an exposure over time alone."""
        steps, exposure = xr.ones_like(self["step_observed"], float), self.exposure()
        return steps if exposure is None or self.cell_exposure() is not None else steps * exposure

    def foreseen(self) -> xr.Variable:
        """Return the mean of the terms that are known at a step without its counts."""
        means = (self.ds[name].variable.mean(DRAW) for name in self.outline.steady)
        return math.prod(means, start=self.step_exposure().variable)

    def has_rates(self) -> bool:
        """Return whether it has all the variables that rates need."""
        needed = {
            *self.outline.terms,
            "step_observed",
            *([x.name] if (x := Exposure.of(self)) else []),
        }
        return needed <= self.ds.variables.keys()

    def predictable_steps(self) -> xr.DataArray:
        """Return which steps have rates. A non-stationary fit knows only those that it saw."""
        seen = self["step_observed"]
        scale = None if self.origin.has_history else self.outline.free_scale
        known = not scale or self[scale].attrs.get("given")
        return seen | bool(known and not self.outline.free_dynamics)

    def exposure(self) -> xr.Variable | None:
        if (term := Exposure.of(self)) is None:
            return None
        if term.name not in self.ds.variables:
            raise ValueError(
                f"a rate needs the coordinate {term.name!r}, which was dropped from this "
                "posterior; keep its coordinates, and select without drop=True"
            )
        return self.ds.variables[term.name].to_base_variable()

    def cell_exposure(self) -> xr.Variable | None:
        """Return the exposure, if it differs between the cells of a step."""
        exposure = self.exposure()
        if exposure is None or set(exposure.dims) <= set(self["step_observed"].dims):
            return None
        return exposure

    def likelihood(self) -> Likelihood:
        """Return the likelihood, with its variables over chain and sample."""
        kind = self.likelihood_type
        return kind(**{name: self[name] for name in kind.variables})

    def to_counts(self, rates: xr.DataArray) -> xr.DataArray:
        """Return expected counts from μ. Under the Bernoulli likelihood, the latent ones."""
        return rates * self.likelihood().counts_per_rate

    def in_proportion(self, rates: xr.DataArray) -> xr.DataArray:
        """Return `to_counts`, for callers that can do without a variable that scales all alike."""
        whole = set(self.likelihood_type.variables) <= set(self.ds.data_vars)
        return self.to_counts(rates) if whole else rates

    def _labels_where(self, flags: np.ndarray) -> str:
        labels = np.atleast_1d(
            self.ds[self.time_dim] if self.time_dim in self.ds.coords else np.arange(flags.size)
        )
        return f"{self.time_dim}={show_some(list(labels[np.atleast_1d(flags)]))}"

    def _check_dynamics_are_known(self) -> None:
        if (name := self.outline.free_dynamics) and self["step_forecast"].any():
            where = self._labels_where(self.ds["step_forecast"].values)
            raise ValueError(
                f"a non-stationary {self.name} knows nothing about {name} after the last observed "
                f"step, so it cannot predict {where}; select other steps, or fit with "
                "stationary=True"
            )

    def _known_scale(self, rho: xr.DataArray, given: Any) -> xr.DataArray:
        observed = self["step_observed"]
        if given is None:
            if not (observed.all() or rho.attrs.get("given")):
                raise unknown_rho(self._labels_where(~observed.values))
            return rho
        values = checked_rho(given, self.ds, self.time_dim)
        if (
            lacking := (values.isnull() & ~observed).any(set(values.dims) - set(observed.dims))
        ).any():
            raise ValueError(f"rho= has no value for {self._labels_where(lacking.values)}")
        return rho.where(observed, values)

    def each_sample(
        self, rates: xr.DataArray, summed: Collection[str] = ()
    ) -> Iterator[tuple[tuple[int, int], Factors, Likelihood]]:
        """Yield what `each_factors` does, with each sample's likelihood."""
        sizes = {dim: self.ds.sizes[dim] for dim in DRAW}
        given = self.likelihood().values()
        by_draw = {
            name: x.variable.set_dims(sizes).values.astype(float) for name, x in given.items()
        }
        for draw, factors in self.each_factors(rates, summed):
            yield draw, factors, self.likelihood_type(**{k: x[draw] for k, x in by_draw.items()})

    def each_factors(
        self, rates: xr.DataArray, summed: Collection[str] = ()
    ) -> Iterator[tuple[tuple[int, int], Factors]]:
        """Yield each (chain, sample) position with its factors.

        A mode that is `summed` has a single row, which is the total of its labels' rows.
        """
        parts = [rates.variable.transpose(*DRAW, self.time_dim, "component")]
        for mode in self.modes:
            phi = self[f"phi_{mode}"].variable
            if mode in summed:
                phi = self.factor_total(mode).set_dims(dict(phi.sizes) | {mode: 1})
            parts.append(phi.transpose(*DRAW, mode, "component"))
        sizes = tuple(phi.shape[2] for phi in parts[1:])
        exposure = None if (given := self.cell_exposure()) is None else by_axes(given, self.dims)
        for draw, (time, *by_mode) in each_draw(parts):
            modes = np.empty((sum(sizes), time.shape[1]))
            np.concatenate(by_mode, out=modes)
            yield draw, Factors(np.ascontiguousarray(time, float), modes, sizes, exposure)

    def factor_total(self, mode: str) -> xr.Variable:
        """Return Σ φ over a mode's labels. That is 1, unless some were selected away."""
        is_whole = self.ds.sizes[mode] == self.origin.shape[self.dims.index(mode)]
        return xr.Variable((), 1.0) if is_whole else self[f"phi_{mode}"].variable.sum(mode)


def unknown_rho(where: str) -> ValueError:
    return ValueError(
        f"a non-stationary fit knows nothing about rho at an unobserved step, such as {where}; "
        "pass rho=, as a number or a DataArray, or fit with stationary=True"
    )


def refuse_needless_rho(view: View, rho: Rho) -> None:
    if rho is not None and not view.outline.free_scale:
        raise ValueError(
            f"rho= is for a non-stationary model that has a rho, but this is {view.model}"
        )


def checked_rho(given: Any, ds: xr.Dataset, time_dim: str) -> xr.DataArray:
    """Return the caller's ρ on the steps, chains and samples of `ds`, and NaN where it has none."""
    if not isinstance(given, xr.DataArray):
        values = np.asarray(given, float)
        if values.shape not in ((), (ds.sizes.get(time_dim),)):
            raise ValueError(
                f"rho= has shape {values.shape}, but must be a number, one number per step, "
                "or a DataArray"
            )
        given = xr.DataArray(values, dims=[time_dim][: values.ndim])
    if not set(given.dims) <= {*DRAW, time_dim}:
        raise ValueError(f"rho= may vary over {(*DRAW, time_dim)}, but has dimensions {given.dims}")
    rho = xr.Variable(given.dims, given.values.astype(float))
    if ((rho < 0) | np.isinf(rho)).any():
        raise ValueError("rho= must be finite and not negative")
    for dim in given.dims:
        if dim in given.coords and dim in ds.coords:
            wanted, found = ds.variables[dim], plain_labels(given, dim, dim == time_dim)
            match = Match(xr.Variable(dim, wanted.values.ravel(), wanted.attrs), found, "rho=")
            places = xr.Variable(wanted.dims, match.places.reshape(wanted.shape))
            rho = rho.isel({dim: places}).where(places >= 0)
    return xr.DataArray(rho)
