"""What the engine asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from ._allocate import Allocator
from ._cells import Factors, Pass
from ._dirichlet import fill_dirichlet_columns
from ._draws import draw_gammas
from ._impute import HiddenSets
from ._loglik import LogLikelihood
from ._streams import Keys

S = TypeVar("S")


@dataclass(frozen=True)
class Design:
    """All that a model knows of the data, apart from the allocated counts."""

    K: int
    sizes: tuple[int, ...]  # of the modes
    exposure: np.ndarray  # e[t], 1 or 0, up to the last observed step
    step_totals: np.ndarray  # the counts in each of those steps
    horizon: int  # the number of steps after the last observed one
    hidden: HiddenSets = field(default_factory=HiddenSets)  # by masks over some of the axes
    holes: bool = False  # whether the blocks hold single unobserved cells

    @property
    def T(self) -> int:
        return len(self.exposure)

    def modes(self) -> Iterator[slice]:
        """The rows of each mode, in a matrix that stacks them."""
        start = 0
        for size in self.sizes:
            yield slice(start, start + size)
            start += size


class Sampler(ABC, Generic[S]):
    """A Gibbs sampler whose sweep is: the `allocation` pass over the blocks, then `advance`.

    A state is a dataclass of arrays and floats. It is never changed once returned, and it is all
    that a checkpoint needs.
    """

    design: Design

    def allocation(self, state: S, keys: Keys) -> Pass:
        imputing = self.design.holes or self.design.hidden
        total = None if imputing else int(self.design.step_totals.sum())
        return Allocator(self.factors(state), keys("y"), total)

    def advance(self, state: S, sums: np.ndarray, keys: Keys, warming_up: bool) -> S:
        """The next state, given the sums of the allocation pass."""
        if self.design.hidden:
            self.design.hidden.impute(self.factors(state), self.design.exposure, keys, sums)
        return self.update(state, sums, keys, warming_up)

    def likelihood(self, state: S) -> Pass:
        return LogLikelihood(self.factors(state))

    def loglik(self, state: S, total: Any) -> float:
        """The log-likelihood of the observed cells, given the total of the `likelihood` pass."""
        factors, exposure = self.factors(state), self.design.exposure
        rate = factors.time[exposure > 0].sum() - self.design.hidden.rate(factors, exposure)
        return LogLikelihood.finish(total, rate)

    @abstractmethod
    def start(self, keys: Keys) -> S:
        """The state before the first sweep."""

    @abstractmethod
    def example(self, keys: Keys, total: float, level: float, persistence: float) -> S:
        """A state to simulate data from: see `xprgds.simulate`."""

    @abstractmethod
    def restore(self, arrays: Mapping[str, Any]) -> S:
        """The state whose fields these are."""

    @abstractmethod
    def factors(self, state: S) -> Factors:
        """The factors of every cell's rate."""

    @abstractmethod
    def update(self, state: S, sums: np.ndarray, keys: Keys, warming_up: bool) -> S:
        """The next state, given all cells' allocated counts: a row for each step, then for each mode."""

    @abstractmethod
    def sample(self, state: S, keys: Keys) -> dict[str, Any]:
        """The variables to report, over all steps. `phi` is a list of (K, size) matrices."""


def sticky_transitions(K: int, persistence: float) -> np.ndarray:
    """Each component keeps a share, and passes the rest to all components equally."""
    return persistence * np.eye(K) + (1 - persistence) / K


def matching_rho(design: Design, stationary: bool, weight: float) -> np.ndarray:
    """The ρ at which steps whose components weigh `weight` in all have the data's totals."""
    totals = design.step_totals
    mean = totals.sum() / design.exposure.sum()
    return (np.full(design.T, mean) if stationary else np.where(totals > 0, totals, mean)) / weight


def example_rho(weights: np.ndarray, stationary: bool, total: float, keys: Keys) -> np.ndarray:
    """The ρ that makes (T, K) weights add up to `total`, varying by a third if not stationary."""
    shape = np.full(len(weights), 10.0)
    rho = np.ones(len(weights)) if stationary else draw_gammas(keys("rho"), shape, shape)
    return rho * total / max(rho @ weights.sum(axis=1), 1e-100)


def prior_phi(design: Design, concentration: float, keys: Keys) -> np.ndarray:
    return draw_phi(design, concentration, np.zeros((sum(design.sizes), design.K), np.int32), keys)


def draw_phi(design: Design, concentration: float, counts: np.ndarray, keys: Keys) -> np.ndarray:
    """φ_m[k] ~ Dir(a_φ + y_m[·, k]), with the modes stacked as (Σ sizes, K)."""
    phi = np.empty((len(counts), design.K))
    for m, rows in enumerate(design.modes()):
        fill_dirichlet_columns(keys(f"phi{m}"), concentration, counts[rows], phi[rows])
    return phi
