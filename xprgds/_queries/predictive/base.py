"""What rates, scores, anomalies and backtests ask of the distribution of counts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from ..._arguments import Dims, Indexers
from ..._counts.masked_counts import MaskedCounts
from ..._counts.region import Region
from ..._posterior.new_labels import Places
from ..._posterior.view import View
from ...samplers._tensor.cells import Factors
from .surprises import Surprises


class Selection(Protocol):
    """Some cells, or sums of them. Each method returns a lazy array over chain and sample."""

    def rate(self) -> xr.DataArray: ...

    def contributions(self) -> xr.DataArray: ...

    def predict(self, seed: int | None, documents_seed: int | None = None) -> xr.DataArray:
        """Selections of the same documents share their activations through `documents_seed`."""


class Chances(NamedTuple):
    """Of some cells' values, under one part of a mixture."""

    weight: float
    log_mass: np.ndarray
    below: np.ndarray  # the chance of a smaller value
    mean: np.ndarray
    mu: np.ndarray  # the rate under the outlook's `factors`


class Outlook(Protocol):
    """Single cells, given by their positions."""

    least_draws: int

    def factors(self) -> Iterator[Factors]:
        """Yield the factors by whose mean rates cells are sampled, if too many to visit."""

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        """Yield the mass and the distribution function at y, for each part of the mixture."""

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        """Return (draw, cell), with at least n draws."""


class Predictive(ABC):
    """The distribution of a posterior's counts."""

    view: View

    @abstractmethod
    def select(
        self, cells: Indexers, sum_over: Dims, masked: str | None, all_draws: bool = False
    ) -> Selection:
        """Return some cells or sums. With `all_draws`, a chunk can hold all draws of its cells."""

    @abstractmethod
    def held_out(self, counts: MaskedCounts) -> tuple[Region, Outlook]:
        """Return the held-out cells of counts that have the posterior's labels, to be scored."""

    @abstractmethod
    def search(
        self, counts: MaskedCounts, places: Places, kept: list[int], best: Surprises
    ) -> None:
        """Offer the counts' totals over all but the `kept` axes. Their labels are at `places`."""

    @abstractmethod
    def step_totals(
        self, counts: MaskedCounts, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each step's total over the known cells, and (draw, step) draws."""
