"""The chances of single cells' values, under the samples of a posterior."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
import xarray as xr

from ...._counts.blocks import make_cells
from ...._posterior.view import View
from ....samplers._compiled.threads import share, spare_threads
from ....samplers._likelihoods import Likelihood
from ....samplers._likelihoods.branches import fill_log_masses
from ....samplers._tensor.cells import Factors
from ....samplers._tensor.rates import log_rates
from ..base import Chances

T = TypeVar("T")


class SampleOutlook:
    """An even mixture of the samples, whose components have these `rates` at each step."""

    def __init__(self, view: View, rates: xr.DataArray) -> None:
        self._view, self._rates = view, rates
        self.least_draws = view.ds.sizes["chain"] * view.ds.sizes["sample"]

    def samples(self) -> Iterator[tuple[Factors, Likelihood]]:
        return (each[1:] for each in self._view.each_sample(self._rates))

    def factors(self) -> Iterator[Factors]:
        return (factors for factors, _ in self.samples())

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        return self._for_each_sample(partial(_chances, make_cells(index, 0), y))

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        rows, each = make_cells(index, 0), math.ceil(n / self.least_draws)
        streams = rng.spawn(self.least_draws)

        def draw_from(number: int, factors: Factors, likelihood: Likelihood) -> np.ndarray:
            rate = np.minimum(np.exp(log_rates(rows, factors)), 1e12)
            return likelihood.draw(streams[number], np.tile(rate, (each, 1)))

        return np.concatenate(list(self._for_each_sample(draw_from)))

    def _for_each_sample(self, function: Callable[[int, Factors, Likelihood], T]) -> Iterator[T]:
        """Yield the function of each sample's number and values, with a sample for each thread."""
        tasks = (partial(function, i, *sample) for i, sample in enumerate(self.samples()))
        while some := list(islice(tasks, 1 + spare_threads())):
            yield from share(some)


def _chances(
    rows: np.ndarray, y: np.ndarray, _: int, factors: Factors, likelihood: Likelihood
) -> Chances:
    logs, log_mass, below = log_rates(rows, factors), np.empty(len(y)), np.zeros(len(y))
    fill_log_masses(likelihood.for_kernels, y, logs, log_mass)
    rate = np.exp(logs)
    below[y > 0] = likelihood.below(y[y > 0], rate[y > 0])
    return Chances(1.0, log_mass, below, likelihood.mean(rate), rate)
