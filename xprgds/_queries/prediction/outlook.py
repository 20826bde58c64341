"""What a score asks of a prediction, and how the samples of a posterior answer."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._counts.blocks import make_cells
from ...samplers._likelihoods import Likelihood
from ...samplers._likelihoods.branches import fill_log_masses
from ...samplers._tensor.cells import Factors
from ...samplers._tensor.rates import log_rates

Samples = Callable[[], Iterator[tuple[Factors, Likelihood]]]


class Chances(NamedTuple):
    """Of some cells' values, under one part of a mixture."""

    weight: float
    log_mass: np.ndarray
    below: np.ndarray  # the chance of a smaller value
    mean: np.ndarray
    mu: np.ndarray  # the rate under the outlook's `factors`


class Outlook(Protocol):
    least_draws: int

    def factors(self) -> Iterator[Factors]:
        """By whose mean rates the cells are sampled, where they are too many to visit."""

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]: ...

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        """(draw, cell), with at least n draws."""


class Sampled:
    """An even mixture of `n` samples."""

    def __init__(self, samples: Samples, n: int) -> None:
        self._samples, self.least_draws = samples, n

    def factors(self) -> Iterator[Factors]:
        return (factors for factors, _ in self._samples())

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        rows = make_cells(index, 0)
        for factors, likelihood in self._samples():
            logs, log_mass, below = log_rates(rows, factors), np.empty(len(y)), np.zeros(len(y))
            fill_log_masses(likelihood.for_kernels, y, logs, log_mass)
            rate = np.exp(logs)
            below[y > 0] = likelihood.below(y[y > 0], rate[y > 0])
            yield Chances(1.0, log_mass, below, likelihood.mean(rate), rate)

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        rows, each, found = make_cells(index, 0), math.ceil(n / self.least_draws), []
        for factors, likelihood in self._samples():
            rate = np.minimum(np.exp(log_rates(rows, factors)), 1e12)
            found.append(likelihood.draw(rng, np.tile(rate, (each, 1))))
        return np.concatenate(found)
