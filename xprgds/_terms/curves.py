"""What seasons and covariates share: weights at some knots, and each step's place among them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import xarray as xr

from ..samplers._models import term as arrays
from ..samplers._models.base import Design
from ..samplers._models.outline import COMPONENT, TIME, Outline, Variable
from ..samplers._terms import curves
from ..samplers._terms.curve import Curve, CurveNames
from .base import Coords, Posterior, Term


class CurveTerm(Term):
    sampled: ClassVar[type[curves.Curves]]

    @property
    @abstractmethod
    def names(self) -> dict[str, CurveNames]:
        """For each curve, by its own name."""

    @abstractmethod
    def curves(self, places: Sequence[np.ndarray]) -> list[Curve]:
        """Given the values of each one's coordinate over time."""

    @abstractmethod
    def knot_labels(self) -> Coords: ...

    @property
    def coords(self) -> tuple[str, ...]:
        return tuple(name for x in self.names.values() for name in (x.place, x.dim))

    def with_places(self, time_dim: str, places: Sequence[np.ndarray]) -> Coords:
        by_curve = zip(self.names.values(), places, strict=True)
        return {names.place: xr.Variable(time_dim, x) for names, x in by_curve} | self.knot_labels()

    def outlined(self, outline: Outline) -> Outline:
        kind, factor, variables = self.sampled.kind, self.sampled.factor, {}
        for name, names in self.names.items():
            variables[names.values] = Variable((names.dim, COMPONENT), long_name=f"{kind} {name}")
            variables[names.shape] = Variable((COMPONENT,), long_name=f"evenness of {kind} {name}")
        variables[factor] = Variable((TIME, COMPONENT), long_name=f"product of the {kind}s")
        return replace(outline.times(factor, variables), steady=(*outline.steady, factor))

    def in_design(self, design: Design, dims: Sequence[str], coords: Coords) -> Design:
        places = [coords[names.place].values for names in self.names.values()]
        return design.times(self.sampled(self.curves(places), design.T))

    def held_in(
        self, design: Design, dims: Sequence[str], fitted: Posterior, coords: Coords
    ) -> Design:
        return design.times(arrays.Term(self.sampled.factor))

    def weights(self, fitted: Posterior, names: CurveNames, purpose: str) -> xr.DataArray:
        values = fitted[names.values]
        if not np.array_equal(values[names.dim], self.knot_labels()[names.dim]):
            raise ValueError(f"{purpose} needs all of {names.dim!r}, in order; select afterwards")
        return values

    def at_places(
        self, fitted: Posterior, frame: xr.Dataset, places: Sequence[np.ndarray]
    ) -> xr.Dataset:
        """The frame of some new steps, with their places and the product of the curves there."""
        dim, product, factor = fitted.time_dim, None, self.sampled.factor
        for curve, place in zip(self.curves(places), places, strict=True):
            values = self.weights(fitted, curve.names, "a forecast").variable
            before, after, weight = (xr.Variable(dim, x) for x in curve.neighbours)
            low, high = (values.isel({curve.names.dim: knot}) for knot in (before, after))
            course = low * (1 - weight) + high * weight
            product = course if product is None else product * course
            frame = frame.assign_coords({curve.names.place: (dim, place)})
        assert product is not None
        if product.chunks:  # which picking the knots left uneven, and Zarr cannot write
            product = product.chunk({dim: -1})
        return frame.assign({factor: fitted.variable(factor, product)})
