"""The distribution of counts as an even mixture over a posterior's samples."""

import numpy as np
import xarray as xr

from ...._arguments import Dims, Indexers, Rho
from ...._counts.blocks import make_cells
from ...._counts.masked_counts import MaskedCounts
from ...._counts.region import Region
from ...._posterior.hidden import within_steps
from ...._posterior.new_labels import Places
from ...._posterior.view import View
from ...._terms.exposure import by_axes
from ....samplers._tensor.cells import covered
from ..base import Predictive
from ..surprises import Surprises
from .documents import DocumentOutlook, odds_of
from .drawn_totals import draw_totals
from .expectation import Expectation
from .outlook import SampleOutlook
from .search import search
from .selection import SampleSelection
from .totals import SampleTotals


class OfSamples(Predictive):
    def __init__(self, view: View, rho: Rho) -> None:
        self.view, self._rho = view, rho

    def select(
        self, cells: Indexers, sum_over: Dims, masked: str | None, all_draws: bool = False
    ) -> SampleSelection:
        return SampleSelection(self.view, cells, sum_over, self._rho, masked, all_draws)

    def held_out(self, counts: MaskedCounts) -> tuple[Region, SampleOutlook]:
        region = Region(counts)
        kind = SampleOutlook if self.view.settings.documents is None else DocumentOutlook
        return region, kind(self.view, self._rates_at(region.steps()))

    def search(
        self, counts: MaskedCounts, places: Places, kept: list[int], best: Surprises
    ) -> None:
        view, exposure = self.view, None
        hidden = within_steps(view)
        chains = [
            Expectation(View(view.ds.isel(chain=slice(chain, chain + 1))), hidden, places, kept)
            for chain in range(view.ds.sizes["chain"])
        ]
        if (given := view.cell_exposure()) is not None:
            exposure = by_axes(given.isel({dim: places[str(dim)] for dim in given.dims}), view.dims)
        most = max(float(exposure.values.max()), 1e-100) if exposure else 1.0
        totals = SampleTotals(counts, exposure, kept, chains)
        search(totals, chains, best, len(kept) == len(view.dims), most)

    def step_totals(
        self, counts: MaskedCounts, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        outlook = SampleOutlook(self.view, self.view.component_rates(self._rho).compute())
        holes = counts.holes()
        holes = make_cells(holes[:, ~covered(counts.rules.unknown, holes)], 0)
        odds = None if self.view.settings.documents is None else odds_of(self.view)
        return draw_totals(rng, outlook.samples(), counts.rules.union, holes, odds)

    def _rates_at(self, scored: np.ndarray) -> xr.DataArray:
        """Return ρλθ by step. Steps that are not scored are 0, and need no ρ from the caller."""
        view, rho, dim = self.view, self._rho, self.view.time_dim
        steps = np.arange(len(scored))
        if not isinstance(rho, xr.DataArray) and np.asarray(rho).shape == scored.shape:
            rho = np.asarray(rho)[scored].tolist()
        ds = view.ds if dim in view.ds.coords else view.ds.assign_coords({dim: steps})
        rates = View(ds.isel({dim: scored})).component_rates(rho).reset_coords(drop=True).compute()
        return rates.assign_coords({dim: steps[scored]}).reindex({dim: steps}, fill_value=0)
