"""`history=`: checked against the fit, and read under its masks and its exposure."""

from contextlib import ExitStack

import numpy as np
import xarray as xr

from ...._counts.counts import Counts, check_array
from ...._counts.masks import Mask, align
from ...._counts.series import Series
from ...._labels import show, show_some
from ...._posterior import new_labels
from ...._posterior.hidden import all_masks
from ...._posterior.view import View
from ...._terms.exposure import Exposure, by_axes
from ...._time.axis import TimeAxis
from ...._time.checks import check_neighbours
from .tuning import LEAST_STEPS


def check_enough(observed: np.ndarray, totals: np.ndarray, what: str) -> None:
    if observed.sum() < LEAST_STEPS or not totals[observed][:-1].any():
        raise ValueError(
            f"{what} has {observed.sum()} observed steps, but a forecast with history takes "
            f"{LEAST_STEPS}, and a count before the last of them; give more, or go without history"
        )


def _steps(view: View, da: xr.DataArray) -> np.ndarray:
    """Return each step's position in the fit, or -1 if it is earlier."""
    dim, T = view.time_dim, view.ds.sizes[view.time_dim]
    steps = new_labels.places_in(view, da, dim)
    labels, fitted = da.get_index(dim), view.axis.index
    if steps[-1] != T - 1:
        advice = (
            "Select the steps up to there; or bring the posterior up to date first, with "
            "posterior.prgds.transform(later) or fit(init=posterior)"
            if T - 1 in steps
            else "Give the counts up to there"
        )
        raise ValueError(
            f"history= must end where the posterior does, at {dim}={show(fitted[-1])}, but ends "
            f"at {show(labels[-1])}. {advice}"
        )
    if len(wrong := np.flatnonzero(steps != np.maximum(np.arange(T - len(steps), T), -1))):
        raise ValueError(
            f"history= must have the posterior's steps from where both begin, but they differ "
            f"around {dim}={show(labels[wrong[-1]])}"
        )
    term = Exposure.of(view)
    if steps[0] < 0 and term and term.needs_input(dim):
        raise ValueError(
            f"the posterior has no exposure for {dim}={show_some(labels[steps < 0])}; start "
            f"history= at {show(fitted[0])}"
        )
    return steps


class History:
    """Making one checks all that can be checked without reading it."""

    def __init__(self, view: View, given: xr.DataArray) -> None:
        dim, da = view.time_dim, new_labels.over_own_dims(view, given)
        check_array(da)
        self.steps = steps = _steps(view, da)
        self.axis = view.axis.with_labels(TimeAxis.of(da, dim).labels)
        values = align(da, view.ds, view.modes, dim, "history=", "the posterior")
        coords = {k: x.variable for k, x in da.coords.items() if x.dims == (dim,)}
        coords |= {mode: view.ds[mode].variable for mode in view.modes if mode in view.ds.coords}
        aligned = xr.DataArray(values, coords, attrs=da.attrs)
        aligned.encoding = da.encoding
        self._counts = counts = Counts(aligned, dim, None, None, view.settings.nan, False)
        check_neighbours(da, self.axis, view.axis)
        counts.modes, counts.dims = tuple(view.modes), tuple(view.dims)
        counts.shape = tuple(aligned.sizes[x] for x in view.dims)
        places = {dim: steps} | {mode: np.arange(view.ds.sizes[mode]) for mode in view.modes}
        masks = all_masks(view) + [x for t in view.terms for x in t.masks(view.ds.variables)]
        counts.masks += [new_labels.moved(x, places, view.ds.sizes, da.dims) for x in masks]
        if counts.covered is not None:  # the posterior's exposure tells of its own steps alone
            counts.masks.append(Mask("observed", (counts.covered.variable == 1) | (steps >= 0)))
        self._view, self._exposure = view, view.exposure()
        if self._exposure is not None and dim in self._exposure.dims:
            self._exposure = self._exposure.isel({dim: steps}).where(
                xr.Variable(dim, steps >= 0), 1
            )

    def read(self, stack: ExitStack) -> Series:
        exposure = None if self._exposure is None else by_axes(self._exposure, self._view.dims)
        series = Series(self._counts, exposure, stack, self._view.likelihood_type)
        check_enough(series.scanned.observed_steps, series.scanned.step_totals, "history=")
        return series
