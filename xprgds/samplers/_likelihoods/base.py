"""What the rest of the package asks of a likelihood."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from .._tensor.cells import Factors, Stage
from .branches import KernelLikelihood


class Chain(Protocol):
    """What a likelihood's own stage needs of a sampler."""

    design: Any

    def factors(self, state: Any) -> Factors: ...

    def rescaled(self, s: Any, scale: float) -> tuple[Any, float]: ...


class Likelihood(ABC):
    """The class states the kind. An instance holds the values of its `variables`.

    Those are numbers, or arrays that broadcast against the rates.
    """

    name: ClassVar[str]
    branch: ClassVar[int]  # in the kernels
    variables: ClassVar[tuple[str, ...]] = ()  # each has one value per sample
    largest: ClassVar[int | None] = None  # that a cell can have, where larger counts are cut to it
    beyond_largest: ClassVar[tuple[str, str]]  # then: the rule that it breaks, and what to do
    if_too_narrow: ClassVar[str | None] = None  # the likelihood to try on counts that vary more

    dispersion: Any = 1.0  # the variance over the mean, before any count is cut
    gain: Any = 1.0
    counts_per_rate: Any = 1.0
    """E y / μ, before any count is cut to `largest`."""

    def __init__(self, *values: Any, **named: Any) -> None:  # noqa: B027
        """Takes the `variables`, in order or by name."""

    @classmethod
    def in_state(cls, log_dispersion: float) -> Self:
        """As a chain's state has it."""
        return cls()

    @classmethod
    def at_dispersion(cls, dispersion: float) -> Self:
        """With this variance over the mean, if that is free."""
        return cls()

    @classmethod
    def log_dispersion_for(cls, counts_per_latent: float, otherwise: float) -> float:
        """At which a latent count stands for so many counts, if that is free."""
        return otherwise

    @classmethod
    def stages(cls, chain: Chain, sweep: int, warming_up: bool) -> list[Stage]:
        """What a sweep adds to draw the `variables`."""
        return []

    @property
    def for_kernels(self) -> KernelLikelihood:
        return KernelLikelihood(self.branch, float(self.gain))

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.variables}

    def mean(self, rate: Any) -> Any:
        return rate * self.counts_per_rate

    def mean_latent(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Of the latent count, given a value y > 0."""
        return y

    @abstractmethod
    def below(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """P(Y < y), for y > 0."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        """A value for each rate."""

    @abstractmethod
    def draw_given_latent(self, rng: np.random.Generator, latent: np.ndarray) -> np.ndarray:
        """A value for each latent count above 0."""
