"""`exposure=`: a known multiplier of each cell's rate. It is never broadcast.

A negative, infinite or missing value is refused, and so is a missing label. Further labels are
ignored, unless only one of the two arrays has a time zone. The priors apply to the exposure over
its mean, so its unit does not change the expected counts.

New steps need their own exposure, unless the fit's had no time dimension or came from `span=`
alone. `forecast` takes a single number as it is, so 1 gives counts per unit. It refuses an array
whose mean lies more than tenfold outside the fit's range, as being in another unit. `transform`
does so unless the counts have changed as much. It also refuses one number for all labels, if theirs
differed in the fit.
"""

import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from .._counts.counts import Counts
from .._counts.masks import Mask
from .._counts.missing import Missing
from .._labels import locate
from ..models import Model
from ..samplers._models import term as arrays
from ..samplers._models.base import Design
from ..samplers._models.outline import COMPONENT, Outline, Variable
from ..samplers._models.registry import sampler_type
from ..samplers._tensor import exposure as tensor
from ..samplers._terms import factor_scale
from .base import Coords, Fit, Json, Known, Onward, Places, Posterior, Term
from .matching import Labelled, positions

_MOST_VALUES = 2**27
_RANGE = 1e-100, 1e100
_OTHER_UNIT = 10  # times below the smallest value of the fit, or above its largest


@dataclass(frozen=True)
class KnownExposure(Known):
    values: xr.Variable
    time_dim: str
    from_span: bool

    def at(self, steps: slice) -> Self:
        return replace(self, values=self.values.isel({self.time_dim: steps}, missing_dims="ignore"))

    def masks(self, counts: Counts) -> list[Mask]:
        seen = (self.values > 0).transpose(*counts.da.dims, missing_dims="ignore")
        return [] if seen.all() else [Mask("observed", seen)]

    def fingerprint(self) -> dict[str, int]:
        return {"checksum of the exposure": zlib.crc32(self.values.values.tobytes())}


@dataclass(frozen=True)
class Exposure(Term):
    name: str  # of its coordinate
    dims: tuple[str, ...]
    from_span: bool  # whether it is that of `span=` alone, so that new steps may go without
    scaled: bool = False  # whether the factors of its modes have a `factor_scale`

    key, argument, in_units = "exposure", "exposure", True

    @classmethod
    def aligned(
        cls, given: object, da: xr.DataArray, dims: Sequence[str], covered: xr.DataArray | None
    ) -> Known | None:
        if isinstance(given, Known):
            return given
        parts = [x for x in (covered, given) if x is not None]
        values = [_aligned(x, da, dims) for x in parts]
        return KnownExposure(reduce(mul, values), dims[0], given is None) if parts else None

    @classmethod
    def planned(cls, fit: Fit) -> tuple[Self, Coords] | None:
        if not isinstance(known := fit.known.get("exposure"), KnownExposure):
            return None
        dims, name = tuple(map(str, known.values.dims)), _free_name(fit.taken)
        term = cls(name, dims, known.from_span, _is_scaled(fit.model, dims, known.time_dim))
        stored = cls.of(fit.stored)
        return stored if stored and stored.dims == dims else term, {name: known.values}

    @classmethod
    def recorded(cls, model: Model, settings: Mapping[str, Json]) -> Self | None:
        if (record := settings.get(cls.key)) is None:
            return None
        dims = tuple(record["dims"])
        scaled = _is_scaled(model, dims, settings["time_dim"])
        from_span = record.get("from_span", record.get("marks_parts"))  # as format 3 has it
        return cls(record["name"], dims, from_span, scaled)

    def record(self) -> Json:
        return {"name": self.name, "dims": list(self.dims), "from_span": self.from_span}

    def outlined(self, outline: Outline) -> Outline:
        scale = Variable((COMPONENT,), long_name="scale of the factors that have an exposure")
        name = factor_scale.FACTOR
        return outline.times(name, {name: scale}) if self.scaled else outline

    @property
    def coords(self) -> tuple[str, ...]:
        return (self.name,)

    def in_design(self, design: Design, dims: Sequence[str], coords: Coords) -> Design:
        exposure = by_axes(coords[self.name], dims).steps(0, design.T)
        seen = exposure.values[design.observed > 0] if exposure.axes[0] == 0 else exposure.values
        design = _in_units(design, exposure, _unit(seen))
        assert design.exposure is not None
        return design.times(factor_scale.FactorScale(design.exposure)) if self.scaled else design

    def held_in(
        self, design: Design, dims: Sequence[str], fitted: Posterior, coords: Coords
    ) -> Design:
        """A scale that is free at each step has its prior in the unit of the fit."""
        in_units = fitted.outline.free_scale and self.of(fitted)
        before = fitted.ds.variables.get(self.name) if in_units else None
        unit = 1.0 if before is None else _unit(before.values)
        design = _in_units(design, by_axes(coords[self.name], dims).steps(0, design.T), unit)
        return (
            design.times(arrays.Term(factor_scale.FACTOR, (COMPONENT,))) if self.scaled else design
        )

    @property
    def from_caller(self) -> bool:
        return not self.from_span

    def input_at(self, init: Posterior, counts: Counts, places: Places) -> object:
        values = init.ds.variables.get(self.name)
        if values is None or any(places[dim].min() < 0 for dim in self.dims):
            return None
        if counts.covered is not None and init.time_dim in self.dims:
            return None  # the caller's part cannot be told from that of `span=`
        return xr.DataArray(values.to_base_variable().isel({x: places[x] for x in self.dims}))

    def needs_input(self, time_dim: str) -> bool:
        return time_dim in self.dims and not self.from_span

    def at_new_steps(
        self, fitted: Posterior, frame: xr.Dataset, steps: Onward, given: object
    ) -> xr.Dataset:
        dim = fitted.time_dim
        if given is None and dim not in self.dims:
            return frame
        if given is None:
            self._check_may_be_left_out(fitted)
        is_number = not hasattr(given, "__len__")  # or None, or what a backtest has checked
        if isinstance(given, KnownExposure):
            given = xr.DataArray(given.values)
        if isinstance(given, pd.Series | pd.DataFrame):
            raise TypeError(
                "exposure= takes labels only from a DataArray; convert it with .to_xarray()"
            )
        if isinstance(given, xr.DataArray) and given.ndim:
            if lacking := set(self.dims) & set(frame.dims) - {dim, *given.dims}:
                raise ValueError(f"exposure= must vary over {sorted(lacking)}, as the fit's did")
            selected = [d for d in given.dims if d in frame.coords and d not in frame.dims]
        else:
            values, selected = np.asarray(1.0 if given is None else given), []
            if set(self.dims) - {dim} and (values.ndim or (steps.counts and given is not None)):
                self._check_same_for_all(fitted, values)
            values = values if values.ndim else np.full(frame.sizes[dim], values)
            given = xr.DataArray(values, dims=dim) if values.ndim == 1 else values
        labels = xr.Dataset(coords={d: frame[d].variable.set_dims(d) for d in selected})
        reference = frame.drop_vars(selected).assign_coords(labels.coords)
        dims = [d for d in fitted.dims if d in reference.dims]
        exposure = _aligned(given, reference, dims).squeeze(selected)
        if steps.axis is not None and steps.counts is None and not is_number:
            self._check_unit_of_forecast(fitted, exposure)
        return frame.assign_coords({self.name: exposure})

    def after(self, frame: xr.Dataset, given: object, time_dim: str) -> Self:
        """The caller's may vary over time where the fit's did not, and is no longer a span's."""
        if given is None:
            return self
        exposure = frame.variables[self.name]
        gained = (time_dim,) if time_dim in exposure.dims and time_dim not in self.dims else ()
        from_span = self.from_span and bool((exposure == 1).all())
        return replace(self, dims=(*gained, *self.dims), from_span=from_span)

    def _fitted_range(self, fitted: Posterior) -> tuple[float, float] | None:
        """Of the cells that were observed."""
        before = fitted.ds.variables.get(self.name)
        if before is None or not (values := before.values).any():
            return None
        return float(values[values > 0].min()), float(values.max())

    def ratio_if_far_off(self, fitted: Posterior, exposure: xr.Variable) -> float | None:
        """Return a new exposure's mean over the fit's, if it lies far outside the fit's range."""
        if (ends := self._fitted_range(fitted)) is None or not exposure.values.any():
            return None
        usual = _unit(exposure.values)
        if ends[0] / _OTHER_UNIT <= usual <= ends[1] * _OTHER_UNIT:
            return None
        return usual / _unit(fitted.ds.variables[self.name].values)

    def _check_unit_of_forecast(self, fitted: Posterior, exposure: xr.Variable) -> None:
        if (exposure != 1).any() and (ratio := self.ratio_if_far_off(fitted, exposure)):
            raise ValueError(
                f"exposure= is {ratio:.3g} times the fit's on average, so it may be in another "
                "unit. If it is meant, pass it as one number; or pass exposure=1, and multiply the "
                "rates by it"
            )

    def _check_may_be_left_out(self, fitted: Posterior) -> None:
        # A span cuts only the first and the last step. Format 3 took more for one.
        dim, before = fitted.time_dim, fitted.ds.variables.get(self.name)
        within = np.ones(1) if before is None else before.isel({dim: slice(1, -1)}).values
        is_cut_within = ((within != 1) & (within != 0)).any()  # 0 marks an unobserved step
        if self.needs_input(dim) or is_cut_within:
            raise ValueError(
                f"this fit had an exposure over {self.dims}, so a forecast needs that of the "
                "future steps, as a transform does. Pass exposure=, as a DataArray, or as 1 for "
                "counts per unit of it"
            )

    def _check_same_for_all(self, fitted: Posterior, values: np.ndarray) -> None:
        """One number can stand for every label's only if it did so in the fit."""
        if values.ndim:
            raise ValueError(f"exposure= must be a DataArray over {self.dims}, or a number")
        if values.dtype.kind not in "biuf" or (ends := self._fitted_range(fitted)) is None:
            return
        low, high = ends
        if low < high:
            raise ValueError(
                f"exposure={values} says that every label of the new counts had that much, but the "
                f"fit's ranged from {low:g} to {high:g}. Pass the real one, as a DataArray over "
                f"{self.dims}; for counts per unit, divide the result's rate by it"
            )

    @classmethod
    def brought_by(
        cls, frame: xr.Dataset, steps: Onward, term: Self | None
    ) -> tuple[Self, Coords] | None:
        """That of `span=`."""
        if steps.counts is None or steps.counts.covered is None:
            return None
        counts, dim = steps.counts, steps.counts.time_dim
        term = term or cls(_free_name(frozenset(map(str, frame.variables))), (), True)
        whole = _aligned(counts.covered, counts.da, counts.dims) * frame.variables.get(term.name, 1)
        dims = (dim, *(d for d in term.dims if d != dim))
        return replace(term, dims=dims), {term.name: whole}

    def masks(self, coords: Mapping[Hashable, xr.Variable]) -> list[Mask]:
        seen = coords[self.name].to_base_variable() > 0
        return [] if seen.all() else [Mask("observed", seen)]


def by_axes(exposure: xr.Variable, dims: Sequence[str]) -> tensor.Exposure:
    axes = tuple(axis for axis, dim in enumerate(dims) if dim in exposure.dims)
    values = exposure.transpose(*dims, missing_dims="ignore").values
    return tensor.Exposure(axes, np.ascontiguousarray(values, float))


def _free_name(taken: frozenset[str]) -> str:
    name = "exposure"
    while name in taken:
        name += "_"
    return name


def _is_scaled(model: Model, dims: Sequence[str], time_dim: str) -> bool:
    return bool(set(dims) - {time_dim}) and sampler_type(model).outline_of(model).markov


def _unit(values: np.ndarray) -> float:
    return float(values.sum() / max(np.count_nonzero(values), 1)) or 1.0


def _in_units(design: Design, exposure: tensor.Exposure, unit: float) -> Design:
    return replace(design, exposure=replace(exposure, values=exposure.values / unit), unit=unit)


def _aligned(given: object, reference: Labelled, dims: Sequence[str]) -> xr.Variable:
    """As float64 on the reference's labels, over those of `dims` that it has. Time is the first."""
    if not isinstance(given, xr.DataArray):
        raise TypeError(
            f"exposure= takes a DataArray, but got {type(given).__name__}; convert a Series with "
            f".to_xarray(), or wrap an array as xr.DataArray(values, dims={dims[0]!r})"
        )
    if given.dtype.kind not in "biuf":
        raise TypeError(
            f"exposure= must be numbers, but has dtype {given.dtype}; divide durations by a unit, "
            "such as np.timedelta64(1, 'h')"
        )
    if not given.dims or not set(given.dims) <= set(dims):
        raise ValueError(
            f"exposure= has the dimensions {given.dims}, but they must be one or more of {(*dims,)}"
        )
    given_dims = [dim for dim in dims if dim in given.dims]
    given = given.isel(
        {dim: positions("exposure", given, reference, dim, dim == dims[0]) for dim in given_dims}
    )
    if given.size > _MOST_VALUES:
        raise ValueError(
            f"exposure= has {given.size:,} values, but is held in memory, so the limit is "
            f"{_MOST_VALUES:,}; leave out the dimensions that it does not vary over"
        )
    values = np.array(given.transpose(*given_dims).to_numpy(), float, order="C")
    for wrong, rule in (
        (np.isnan(values) | Missing.of(given).among(values), "known everywhere"),
        (np.isinf(values) | (values < 0), "finite and not negative"),
        ((values > 0) & (values != np.clip(values, *_RANGE)), "from 1e-100 to 1e100"),
    ):
        if wrong.any():
            cell = np.unravel_index(np.argmax(wrong), values.shape)
            where = locate(given, dict(zip(given_dims, map(int, cell), strict=True)))
            raise ValueError(
                f"exposure= must be {rule}, but is {values[cell]} at {where}; use 0 where nothing "
                "was observed"
            )
    return xr.Variable(given_dims, values)
