"""What the rest of the package asks of a term of the rate."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._counts.counts import Counts
from .._counts.masks import Mask
from .._time.axis import TimeAxis
from ..models import Model
from ..samplers._models.base import Design
from ..samplers._models.outline import Outline

Coords = dict[str, xr.Variable]
Given = Mapping[str, object]  # a caller's known inputs, by the names of their arguments
Json = Any
Places = Mapping[str, np.ndarray]  # by dimension: for each label its position elsewhere, or -1


class Posterior(Protocol):
    """As much of a `View` as a term needs."""

    ds: xr.Dataset
    time_dim: str
    dims: list[str]
    terms: tuple["Term", ...]
    outline: Outline

    @property
    def axis(self) -> TimeAxis: ...

    def __getitem__(self, variable: str) -> xr.DataArray: ...

    def variable(self, name: str, values: xr.Variable) -> xr.Variable: ...

    def without_time_labels(self) -> "Posterior": ...


class Known(ABC):
    """A term's input, checked and on the labels of some counts."""

    @abstractmethod
    def at(self, steps: slice) -> Self:
        """At some of those steps. It serves as the argument of their fit or forecast."""

    def masks(self, counts: Counts) -> list[Mask]:
        """The cells that it says were not observed."""
        return []

    def fingerprint(self) -> dict[str, int]:
        """By which a store knows it again, besides the term's coordinates."""
        return {}


@dataclass(frozen=True)
class Fit:
    """What a term is planned from."""

    model: Model
    dims: Sequence[str]  # time first
    axis: TimeAxis
    taken: frozenset[str]  # the names of the input's dimensions and coordinates
    known: Mapping[str, Known]
    observed: np.ndarray | None = None  # by step, once the counts are read
    init: Posterior | None = None
    stored: Posterior | None = None  # the run that is resumed, whose plan still holds


class Onward(NamedTuple):
    """The steps of a forecast or a transform."""

    axis: TimeAxis | None  # None if they have no labels
    # Counted from the first step of the fit, if their labels are not on its clock.
    positions: TimeAxis | None = None
    follows: bool = True
    counts: Counts | None = None  # those of a transform


class Term(ABC):
    """A frozen record, which a posterior's settings keep. Its arrays are coordinates."""

    key: ClassVar[str]  # in the settings
    argument: ClassVar[str | None] = None  # that takes its known input
    in_units: ClassVar[bool] = False  # whether the model's own scale is for each unit of it

    @classmethod
    def aligned(
        cls, given: object, da: xr.DataArray, dims: Sequence[str], covered: xr.DataArray | None
    ) -> Known | None:
        """Its argument, which is None if the caller left it out."""
        return None

    @classmethod
    @abstractmethod
    def planned(cls, fit: Fit) -> tuple[Self, Coords] | None:
        """None if the fit has no such term. It raises if the fit cannot have it."""

    def check(self, axis: TimeAxis, observed: np.ndarray) -> None:  # noqa: B027
        """Raise if these steps are too few to learn it from."""

    @classmethod
    @abstractmethod
    def recorded(cls, model: Model, settings: Mapping[str, Json]) -> Self | None:
        """From a posterior's settings."""

    def record(self) -> Json:
        """What the settings keep under its `key`, unless that is None."""
        return None

    @classmethod
    def of(cls, posterior: Posterior | None) -> Self | None:
        terms = posterior.terms if posterior else ()
        return next((term for term in terms if isinstance(term, cls)), None)

    @abstractmethod
    def outlined(self, outline: Outline) -> Outline:
        """With its variables, its part of the rate, and its part of the step forward."""

    @property
    def coords(self) -> tuple[str, ...]:
        """The names of its coordinates."""
        return ()

    @abstractmethod
    def in_design(self, design: Design, dims: Sequence[str], coords: Coords) -> Design:
        """With its half that a sampler draws."""

    def held_in(
        self, design: Design, dims: Sequence[str], fitted: Posterior, coords: Coords
    ) -> Design:
        """Likewise for the steps of a transform, on whose labels the `coords` are."""
        return self.in_design(design, dims, coords)

    def carried(self, init: Posterior, sample: xr.Dataset) -> xr.Dataset:
        """A sample of the fit given as `init=`, with this term's variables on its own labels."""
        return sample

    @property
    def from_caller(self) -> bool:
        """Whether the fit had it because of its `argument`."""
        return self.argument is not None

    def input_at(self, init: Posterior, counts: Counts, places: Places) -> object:
        """Return its `argument` for new counts, or None if `init` does not hold all of it."""
        return None

    def needs_input(self, time_dim: str) -> bool:
        """Whether new steps cannot do without its `argument`."""
        return False

    def check_input(self, known: Known, steps: pd.Index) -> None:  # noqa: B027
        """Raise what `at_new_steps` would for this input, before there is a posterior."""

    def at_new_steps(
        self, fitted: Posterior, frame: xr.Dataset, steps: Onward, given: object
    ) -> xr.Dataset:
        """Adds its coordinates, and the variables that follow from them, to those steps' frame."""
        return frame

    def after(self, frame: xr.Dataset, given: object, time_dim: str) -> Self:
        """Its record in a transform, given the frame that `at_new_steps` made."""
        return self

    @classmethod
    def brought_by(
        cls, frame: xr.Dataset, steps: Onward, term: Self | None
    ) -> tuple[Self, Coords] | None:
        """Its new record and coordinates, if the counts of a transform bring some of it along."""
        return None

    def masks(self, coords: Mapping[Hashable, xr.Variable]) -> list[Mask]:
        """The cells that its coordinates say were not observed."""
        return []
