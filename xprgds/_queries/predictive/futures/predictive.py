"""The distribution of counts under a forecast with history."""

import numpy as np
import xarray as xr

from ...._arguments import Dims, Indexers, Rho
from ...._counts import region
from ...._counts.chunks import coo_from_cells
from ...._counts.masked_counts import MaskedCounts
from ...._counts.masks import Mask
from ...._counts.region import Region
from ...._posterior.new_labels import Places
from ...._posterior.view import View
from ..base import Predictive
from ..surprises import Surprises
from .layout import PURPOSE
from .moments import CLASSES, Moments
from .outlook import FutureOutlook
from .selection import FutureSelection
from .totals import FutureTotals


class OfFutures(Predictive):
    def __init__(self, view: View, rho: Rho) -> None:
        if rho is not None:
            raise ValueError(f"{PURPOSE} has its rho already; leave out rho=")
        self.view = view

    def select(
        self, cells: Indexers, sum_over: Dims, masked: str | None, all_draws: bool = False
    ) -> FutureSelection:
        return FutureSelection(self.view, cells, sum_over, masked)

    def held_out(self, counts: MaskedCounts) -> tuple[Region, FutureOutlook]:
        outlook, da = FutureOutlook(self.view), counts.da
        # Where zeros are sampled, the listed cells are visited, as their means are their own.
        if da.size > region.MOST_VISITED:
            index = outlook.moments.listed()[[self.view.dims.index(str(dim)) for dim in da.dims]]
            listed = coo_from_cells(index, np.ones(index.shape[1], bool), da.shape)
            counts = counts.with_mask(Mask("heldout", xr.Variable(da.dims, listed)))
        return Region(counts), outlook

    def search(
        self, counts: MaskedCounts, places: Places, kept: list[int], best: Surprises
    ) -> None:
        totals = FutureTotals(View(self.view.ds.isel(places)), counts, kept, [Moments.at])
        for index, y, mixture in totals.searched():
            best.offer(index, y, mixture)

    def step_totals(
        self, counts: MaskedCounts, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        totals = FutureTotals(self.view, counts, [0], [Moments.at, Moments.noisy])
        by_step = [
            totals.expected(np.concatenate(list(box.cells()), axis=1), holes)[1]
            for box, _, holes in sorted(totals.read(), key=lambda stretch: stretch.box)
        ]
        sums, noisy = np.split(np.concatenate(by_step)[:, None], [-2 * CLASSES], axis=-1)
        drawn = totals.futures.loaded().counts(rng, sums, noisy)
        return sums[:, 0, :-1].sum(axis=1), drawn[..., 0]
