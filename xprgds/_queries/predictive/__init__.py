"""The distribution of counts, under a model's samples or under a forecast with history."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from ..._arguments import Dims, Indexers, Rho
from ..._posterior.view import View, checked_rho
from .base import Predictive, Selection
from .futures.predictive import OfFutures
from .groups import GroupedSelection
from .samples.predictive import OfSamples


def predictive_of(view: View, rho: Rho = None) -> Predictive:
    """Return the distribution of the counts. `rho` is for the steps that a fit cannot know."""
    return OfFutures(view, rho) if view.origin.has_history else OfSamples(view, rho)


class Cells(NamedTuple):
    """The cells or sums that a caller asks about."""

    labels: Indexers
    sum_over: Dims
    groupby: object
    rho: Rho
    masked: str | None

    def of(self, view: View, all_draws: bool = False) -> Selection:
        rho, time = self.rho, view.time_dim
        is_list = pd.api.types.is_list_like(rho) and not isinstance(rho, xr.DataArray)
        if self.groupby is not None and is_list:  # groups take their parts of it by label
            steps = view.select({dim: x for dim, x in self.labels.items() if dim == time}).ds
            rho = checked_rho(rho, steps, time).assign_coords({time: steps[time]})

        def select(view: View, labels: Indexers, sum_over: Dims) -> Selection:
            return predictive_of(view, rho).select(labels, sum_over, self.masked, all_draws)

        if self.groupby is None:
            return select(view, self.labels, self.sum_over)
        return GroupedSelection(view, select, self.labels, self.sum_over, self.groupby)

    def contributions(self, view: View) -> xr.DataArray:
        """Return each component's part of the mean."""
        # Where the mean is not linear in μ, a component's part depends on all the others.
        later = {"component"} & self.labels.keys() if view.likelihood_type.largest else set()
        first = {dim: labels for dim, labels in self.labels.items() if dim not in later}
        parts = self._replace(labels=first).of(view).contributions()
        return parts.sel({dim: self.labels[dim] for dim in later})
