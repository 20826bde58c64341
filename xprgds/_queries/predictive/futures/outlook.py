"""The chances of single cells' values, under a forecast with history."""

from collections.abc import Iterator

import numpy as np

from ...._posterior.view import View
from ...._terms.exposure import by_axes
from ....samplers._tensor.cells import Factors
from .. import laws
from ..base import Chances
from ..mixture import Mixture
from .futures import Futures
from .layout import RATE, values_of
from .moments import Moments

_AT_ONCE = 2**20


class FutureOutlook:
    """A mixture of the levels of noise."""

    least_draws = 1

    def __init__(self, view: View) -> None:
        self._view, self._futures = view, Futures(view)
        self.moments = Moments(view, view.modes, view.exposure())

    def factors(self) -> Iterator[Factors]:
        view, exposure = self._view, self._view.cell_exposure()
        phi = [values_of(view, f"phi_{mode}", mode, "component") for mode in view.modes]
        time = values_of(view, RATE, view.time_dim, "component")
        time = time * view.step_exposure().values[:, None]
        by_cell = None if exposure is None else by_axes(exposure, view.dims)
        yield Factors(time, np.concatenate(phi), tuple(map(len, phi)), by_cell)

    def _mixtures(self, index: np.ndarray) -> Iterator[tuple[slice, Mixture]]:
        step = max(1, _AT_ONCE // self.moments.width)
        for start in range(0, index.shape[1], step):
            some_cells = index[:, (span := slice(start, start + step))]
            yield span, self._futures.mixture(some_cells[0], self.moments.at(some_cells))

    def chances(self, index: np.ndarray, y: np.ndarray) -> Iterator[Chances]:
        by_level, mean = np.empty((2, len(laws.SHARES), len(y))), np.empty(len(y))
        mu = np.empty(len(y))
        for span, mixture in self._mixtures(index):
            by_level[:, :, span] = mixture.law.log_mass(y[span]), mixture.law.tail(y[span], False)
            mean[span] = mixture.mean()
            mu[span] = self.moments.unlisted(index[:, span])[:, :-1].sum(axis=1)
        for share, log_mass, below in zip(laws.SHARES, *by_level, strict=True):
            yield Chances(share, log_mass, below, mean, mu)

    def draw(self, rng: np.random.Generator, index: np.ndarray, n: int) -> np.ndarray:
        levels = laws.even_levels(rng, n)
        drawn = [x.law.at(levels).draw(rng) for _, x in self._mixtures(index)]
        return np.concatenate(drawn, axis=1)
