"""What documents add to the variation of counts.

A component's part of a cell is negative binomial, with the odds (D - 1) times the weight of the
cell's words. Their sum is taken as the negative binomial with the same mean and variance.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...._counts.blocks import make_cells
from ...._posterior.schema import DRAW
from ...._posterior.view import View
from ....samplers._likelihoods import Likelihood
from ....samplers._models.outline import DOCUMENT_DISPERSION
from ....samplers._tensor.cells import Factors
from ....samplers._tensor.rates import log_rates
from .. import negative_binomial
from ..base import Chances
from ..laws import NEAR_POISSON, NOTHING
from .outlook import SampleOutlook


def odds_of(view: View) -> np.ndarray:
    """Return D - 1, as (draw, component)."""
    dispersions = view[DOCUMENT_DISPERSION].transpose(*DRAW, "component").values
    return dispersions.reshape(-1, dispersions.shape[-1]) - 1


class DocumentOutlook(SampleOutlook):
    def __init__(self, view: View, rates: xr.DataArray) -> None:
        super().__init__(view, rates)
        self._odds = odds_of(view)
        is_word = [mode != view.settings.documents for mode in view.modes]
        self._is_word = np.repeat(is_word, [view.ds.sizes[mode] for mode in view.modes])[:, None]

    def _laws(self, rows: np.ndarray, number: int, factors: Factors) -> tuple[np.ndarray, ...]:
        """Return each cell's mean and odds."""
        squares = np.where(self._is_word, factors.modes**2, factors.modes)
        excess = factors._replace(time=factors.time * self._odds[number], modes=squares)
        mean = np.maximum(np.exp(log_rates(rows, factors)), NOTHING)
        return mean, np.maximum(np.exp(log_rates(rows, excess)) / mean, NEAR_POISSON)

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        rows, some = make_cells(index, 0), y > 0

        def under(number: int, factors: Factors, _: Likelihood) -> Chances:
            mean, odds = self._laws(rows, number, factors)
            log_mass, below = -mean / odds * np.log1p(odds), np.zeros(len(y))
            given = y[some], mean[some] / odds[some], odds[some]
            log_mass[some] = negative_binomial.log_mass(*given)
            below[some] = negative_binomial.below(*given)
            return Chances(1.0, log_mass, below, mean, mean)

        return self._for_each_sample(under)

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        rows, streams = make_cells(index, 0), rng.spawn(self.least_draws)
        shape = -(-n // self.least_draws), len(rows)

        def under(number: int, factors: Factors, _: Likelihood) -> np.ndarray:
            mean, odds = self._laws(rows, number, factors)
            rates = streams[number].gamma(mean / odds, odds, shape)
            return streams[number].poisson(np.minimum(rates, 1e12))

        return np.concatenate(list(self._for_each_sample(under)))
