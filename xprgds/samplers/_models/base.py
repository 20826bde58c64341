"""What the engine asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ...models import Model
from .._allocation.impute import HiddenSets
from .._factors.anchors import Anchors
from .._likelihoods import Likelihood, likelihood_named
from .._likelihoods.loglik import LogLikelihood
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .._tensor.documents import Documents
from .._tensor.exposure import Exposure
from .acceptances import Acceptances
from .outline import Outline
from .term import Term

S = TypeVar("S")

_MANY_COUNTS = 10**6  # from here on, the time of a log-likelihood matters more than its ninth digit

Values = dict[str, Any]  # arrays and numbers, by name


def zeros_before(steps: int, x: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((steps, *x.shape[1:]), x.dtype), x])


@dataclass(frozen=True)
class Sample:
    """Of an earlier fit, on the labels of a new design."""

    values: Values
    known: np.ndarray  # which of the design's steps that fit saw
    exposed: bool  # whether it had an exposure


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
    terms: tuple[Term, ...] = ()  # of the rate, besides the model's own
    # Over the T steps, divided by its mean `unit`, so that no prior depends on how it is measured.
    exposure: Exposure | None = None
    unit: float = 1.0
    eta_rates: tuple[float, ...] = ()  # of a learned prior's own prior, by mode, unless all are 1
    repeats: int = 1  # of the draws over time in a sweep, where they cost little beside allocation
    anchors: Anchors | None = None
    documents: Documents | None = None

    @property
    def T(self) -> int:
        return len(self.observed)

    @property
    def rows(self) -> int:
        """Of all the factors: one for each step and label."""
        return self.T + sum(self.sizes)

    @property
    def anchored(self) -> int:
        """How many components, from the first, are those of anchors."""
        return self.anchors.count if self.anchors else 0

    @property
    def step_exposure(self) -> np.ndarray | None:
        """The exposure, if it varies over time alone."""
        return self.exposure.values if self.exposure and not self.exposure.modes else None

    @property
    def cell_exposure(self) -> Exposure | None:
        """The exposure, if it varies over a mode."""
        return self.exposure if self.exposure and self.exposure.modes else None

    def eta_rate(self, mode: int) -> float:
        return self.eta_rates[mode] if self.eta_rates else 1.0

    def times(self, term: Term) -> "Design":
        return replace(self, terms=(*self.terms, term))

    def after_gap(self, gap: int) -> "Design":
        """With some unobserved steps in front."""
        exposure = self.exposure
        if exposure is not None and exposure.axes[0] == 0:
            exposure = Exposure(exposure.axes, zeros_before(gap, exposure.values))
        observed, totals = zeros_before(gap, self.observed), zeros_before(gap, self.step_totals)
        return replace(self, observed=observed, step_totals=totals, exposure=exposure)

    def modes(self) -> Iterator[slice]:
        """The rows of each mode, in a matrix that stacks them."""
        start = 0
        for size in self.sizes:
            yield slice(start, start + size)
            start += size

    def axes(self) -> list[slice]:
        """Likewise, with the steps' rows on top."""
        T = self.T
        return [slice(0, T), *(slice(T + rows.start, T + rows.stop) for rows in self.modes())]

    def observed_rate(self, factors: Factors) -> float:
        """Σ μ over the observed cells and the holes. Each mode's factors must sum to 1."""
        return self.hidden.visible_rate(factors, self.observed)


class Sampler(ABC, Generic[S]):
    """A model's algorithm.

    A state is a dataclass of arrays and numbers. It is never changed once returned, and it is all
    that a checkpoint needs.
    """

    state_type: Callable[..., S]

    def __init__(self, model: Model, design: Design) -> None:
        self.model, self.design = model, design
        self.outline = self.outline_of(model)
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
    def carry_over(self, earlier: Sample, keys: Keys) -> S:
        """A start from an earlier sample."""

    @abstractmethod
    def state_to_simulate(self, keys: Keys, total: float, level: float, persistence: float) -> S:
        """A state to simulate data from: see `xprgds.simulate`."""

    def with_total(self, state: S, total: float) -> S:
        """The state with every rate scaled, so that the observed counts have this expected sum."""
        rate = self.design.observed_rate(self.factors(state))
        expected = rate * self.likelihood(state).counts_per_rate
        return self.rescaled(state, total / max(expected, 1e-100))[0]

    def at_own_scale(self, state: S, earlier: Sample) -> S:
        """For `carry_over`: an exposure on either side changes what the earlier scale means."""
        if self.design.exposure or earlier.exposed:
            return self.with_total(state, self.design.step_totals.sum())
        return state

    def with_terms(self, s: S, keys: Keys | None = None) -> S:
        """With the design's terms at 1, or with `keys` at a draw from their priors."""
        return s

    @abstractmethod
    def rescaled(self, s: S, scale: float) -> tuple[S, float]:
        """The state with every rate scaled, and the log of its prior ratio times the Jacobian."""

    @abstractmethod
    def renumbered(self, s: S, order: np.ndarray) -> S:
        """The same state, with the components that `order` lists in that order."""

    @abstractmethod
    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        """What a sweep does, the same for every chain."""

    @abstractmethod
    def factors(self, state: S) -> Factors:
        """The factors of every cell's rate."""

    @abstractmethod
    def sample(self, state: S, keys: Keys) -> Values:
        """The variables to report, over all steps. `phi` is a list of (K, size) matrices."""

    @staticmethod
    def fields(state: object) -> Values:
        """What a checkpoint keeps."""
        return {name: value for name, value in vars(state).items() if value is not None}

    def restore(self, fields: Values) -> S:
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
        quick = self.design.step_totals.sum() > _MANY_COUNTS
        return LogLikelihood(self.factors(state), self.likelihood(state).for_kernels, quick)

    def loglik(self, state: S, total: int) -> float:
        """The log-likelihood of the observed cells, given the total of the `loglik_pass`."""
        rate = self.design.observed_rate(self.factors(state))
        return LogLikelihood.finish(total, self.likelihood(state).for_kernels, rate)
