"""What the chains' mean factors expect of totals over the known cells."""

from typing import NamedTuple

import numpy as np

from ...._counts.blocks import make_cells
from ...._counts.chunks import unique_cells
from ...._counts.masked_counts import MaskedCounts
from ....samplers._tensor.cells import Factors, covered
from ....samplers._tensor.exposure import Exposure
from ....samplers._tensor.rates import log_rates
from ..totals import ByAxis, SparseRows, Totals
from .expectation import Expectation


class Coverage(NamedTuple):
    """Of some totals. Each but `cells` is (chain, total), and is a sum of fitted latent rates."""

    cells: np.ndarray  # how many are known
    known: np.ndarray  # over those, with their exposure
    present: np.ndarray  # likewise, after each is cut to the likelihood's largest value
    seen: np.ndarray  # over those that the fit saw
    whole: np.ndarray  # over all cells, at an exposure of 1


class SampleTotals(Totals):
    def __init__(
        self,
        counts: MaskedCounts,
        exposure: Exposure | None,
        kept: list[int],
        chains: list[Expectation],
    ) -> None:
        super().__init__(counts, exposure, kept)
        self._chains = chains

    def _rates(self, index: ByAxis) -> np.ndarray:
        """Return (chain, cell), summed over the axes that the index lacks."""
        axes, rates = sorted(index), []
        lacking = [axis for axis in range(len(self._rules.shape)) if axis not in index]
        cells = make_cells(np.array([*(index[axis] for axis in axes), 0 * index[0]]), 0)
        for chain in self._chains:
            modes = [*(chain.rows[axis] for axis in axes[1:]), chain.summed_over(lacking)[None]]
            factors = Factors(chain.rows[0], np.concatenate(modes), tuple(map(len, modes)))
            rates.append(np.exp(log_rates(cells, factors)))
        return np.array(rates)

    def _measure(self, index: ByAxis) -> np.ndarray:
        """Return the rows of a `Coverage`."""
        known, whole = ~covered(self._rules.unknown, index), self._rates(index)
        rates = known * whole * (self._exposure.at(index) if self._exposure else 1)
        likelihood = self._chains[0].likelihood
        present = likelihood.mean(rates) if likelihood.largest else rates
        seen = rates * ~covered(self._rules.held, index)
        return np.vstack([known * self._cells_in(index), rates, present, seen, whole])

    def _lost(self, unknown: np.ndarray, held: np.ndarray) -> SparseRows:
        holes, chains = unique_cells([unknown, held], self._rules.shape), len(self._chains)
        lost = self._measure(dict(enumerate(holes)))
        lost[: 1 + 2 * chains, ~self._rules.is_among(holes, unknown)] = 0  # which are only unseen
        lost[-chains:] = 0
        return SparseRows(holes[self._kept], lost)

    def coverage(self, index: np.ndarray, holes: SparseRows) -> Coverage:
        sums = self.over_known(index, holes)
        return Coverage(sums[0], *np.split(np.maximum(sums[1:], 0), 4))
