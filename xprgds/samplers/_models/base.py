"""What the engine asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from .._allocation.impute import HiddenSets
from .._factors.seasons import Cycle
from .._likelihoods import Likelihood, likelihood_named
from .._likelihoods.loglik import LogLikelihood
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .._tensor.exposure import Exposure
from .acceptances import Acceptances
from .outline import Outline

S = TypeVar("S")

EXPOSED = "<exposed>"  # among the variables of an earlier sample: whether its fit had an exposure


def notice(sweep: int) -> int:
    """How many sweeps ahead a sampler at this sweep has to know that its warm-up ends."""
    return min(sweep, 200)


@dataclass(frozen=True)
class Design:
    """All that a model knows of the data, apart from what passes over the blocks tell it."""

    K: int
    sizes: tuple[int, ...]  # of the modes
    observed: np.ndarray  # 1 or 0 for each step, up to the last observed one
    step_totals: np.ndarray  # the counts in each of those steps
    horizon: int  # the number of steps after the last observed one
    hidden: HiddenSets = field(default_factory=HiddenSets)  # by masks over some of the axes
    holes: bool = False  # whether the blocks hold single unobserved cells
    cycles: tuple[Cycle, ...] = ()  # with the phases of all steps
    # Over the T steps, divided by its mean `unit`, so that no prior depends on how it is measured.
    exposure: Exposure | None = None
    unit: float = 1.0

    @property
    def T(self) -> int:
        return len(self.observed)

    @property
    def step_exposure(self) -> np.ndarray | None:
        """The exposure, if it varies over time alone."""
        return self.exposure.values if self.exposure and not self.exposure.modes else None

    @property
    def cell_exposure(self) -> Exposure | None:
        """The exposure, if it varies over a mode."""
        return self.exposure if self.exposure and self.exposure.modes else None

    def modes(self) -> Iterator[slice]:
        """The rows of each mode, in a matrix that stacks them."""
        start = 0
        for size in self.sizes:
            yield slice(start, start + size)
            start += size

    def observed_rate(self, factors: Factors) -> float:
        """Σ μ over the observed cells and the holes. Each mode's factors must sum to 1."""
        return self.hidden.visible_rate(factors, self.observed)


class Sampler(ABC, Generic[S]):
    """A model's algorithm.

    A state is a dataclass of arrays and numbers. It is never changed once returned, and it is all
    that a checkpoint needs.
    """

    state_type: Callable[..., S]

    def __init__(self, model: Any, design: Design) -> None:
        self.model, self.design = model, design
        outline = self.outline_of(model)
        self.outline = outline.with_exposed_modes() if design.cell_exposure else outline
        self.likelihood_type = likelihood_named(model.likelihood)
        self.acceptances = Acceptances()

    @staticmethod
    @abstractmethod
    def outline_of(model: Any) -> Outline:
        """The model's variables, the terms of its rate, and its step forward."""

    @staticmethod
    def fixed_settings(model: Any, modes: int) -> dict[str, int]:
        """Settings of the fit that the model sets itself, whatever was asked for."""
        return {}

    @abstractmethod
    def start(self, keys: Keys) -> S:
        """The state before the first sweep."""

    @abstractmethod
    def carry_over(self, earlier: dict[str, Any], known: np.ndarray, keys: Keys) -> S:
        """A start from an earlier sample on this design's labels, which saw the `known` steps."""

    @abstractmethod
    def state_to_simulate(self, keys: Keys, total: float, level: float, persistence: float) -> S:
        """A state to simulate data from: see `xprgds.simulate`."""

    def with_total(self, state: S, total: float) -> S:
        """The state with every rate scaled, so that the observed counts have this expected sum."""
        rate = self.design.observed_rate(self.factors(state))
        expected = rate * self.likelihood(state).counts_per_rate
        return self.rescaled(state, total / max(expected, 1e-100))[0]

    def at_own_scale(self, state: S, earlier: dict[str, Any]) -> S:
        """For `carry_over`: an exposure on either side changes what the earlier scale means."""
        if self.design.exposure or earlier.get(EXPOSED):
            return self.with_total(state, self.design.step_totals.sum())
        return state

    def with_phi_sums(self, s: S) -> S:
        """A state with what an exposure over modes adds to it."""
        return s

    @abstractmethod
    def rescaled(self, s: S, scale: float) -> tuple[S, float]:
        """The state with every rate scaled, and the log of its prior ratio times the Jacobian."""

    @abstractmethod
    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        """What a sweep does, the same for every chain."""

    def warm_up_stages(self, sweep: int, left: int) -> list[Stage]:
        """Likewise in the warm-up, where nothing has to be exact and `left` sweeps will follow.

        They must be the same for any `left` above the `notice`, as the end may not be known yet.
        """
        return self.stages(sweep, True)

    @abstractmethod
    def factors(self, state: S) -> Factors:
        """The factors of every cell's rate."""

    @abstractmethod
    def sample(self, state: S, keys: Keys) -> dict[str, Any]:
        """The variables to report, over all steps. `phi` is a list of (K, size) matrices."""

    @staticmethod
    def fields(state: Any) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {name: value for name, value in vars(state).items() if value is not None}

    def restore(self, fields: Mapping[str, Any]) -> S:
        return self.state_type(**fields)

    def converged(self, state: S) -> bool:
        """Whether further sweeps would leave the state as it is."""
        return False

    def draw(self, state: S, keys: Keys) -> S:
        """The posterior draw that a state stands for."""
        return state

    def likelihood(self, state: S) -> Likelihood:
        return self.likelihood_type()

    def loglik_pass(self, state: S) -> Pass:
        return LogLikelihood(self.factors(state), self.likelihood(state).for_kernels)

    def loglik(self, state: S, total: Any) -> float:
        """The log-likelihood of the observed cells, given the total of the `loglik_pass`."""
        rate = self.design.observed_rate(self.factors(state))
        return LogLikelihood.finish(total, self.likelihood(state).for_kernels, rate)
