"""One pass over the counts, which keeps the most surprising so far."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from ... import _checks
from ..._arguments import Dims, as_list
from ..._counts import origin
from ..._counts.counts import check_array, naming_cells, value_rules
from ..._counts.masks import Mask
from ..._counts.scan import Rules
from ..._labels import show_some
from ..._posterior import diagonals, kept_masks, new_labels
from ..._posterior.hidden import hidden_labels, unseen_labels, within_steps
from ..._posterior.view import View
from ..._terms.exposure import by_axes
from ...samplers._tensor.cells import among, cell_keys
from ..summaries.tables import Table
from .expectation import NEIGHBOURS, Expectation
from .history import HistoryTotals, Tails
from .tails import Predictive
from .totals import Coverage, Stretch, Totals
from .zeros import Ceilings

_AT_ONCE = 2**18
# A zero with a lower rate has a tail chance over 0.9. Nearly all cells may be such, so they are not
# searched. If the table has room for them, it is filled from so many candidates.
_TELLING_RATE, _CANDIDATES = 0.1, 2**12


class _Best:
    """The n lowest tail chances so far."""

    def __init__(self, n: int, axes: int) -> None:
        self._n, self.index = n, np.empty((axes, 0), np.int64)
        self.values = np.empty((3, 0))  # the log of the tail chance, the count, and its mean

    @property
    def bar(self) -> float:
        """The log of the tail chance that it takes to get in."""
        return float(self.values[0, -1]) if self.values.shape[1] == self._n else math.inf

    def offer(self, index: np.ndarray, y: np.ndarray, predictive: Predictive | Tails) -> None:
        hopeful = predictive.least_log_tail(y) <= self.bar
        index, y, predictive = index[:, hopeful], y[hopeful], predictive.at(hopeful)
        index = np.hstack([self.index, index])
        values = np.hstack([self.values, [predictive.log_tail(y), y, predictive.mean()]])
        order = np.lexsort([*index[::-1], values[0]])[: self._n]
        self.index, self.values = index[:, order], values[:, order]


def _predictive(
    chains: list[Expectation], index: np.ndarray, own: np.ndarray, coverage: Coverage, single: bool
) -> Predictive:
    """Given the counts that the fit saw of these totals, which are `single` cells or not."""
    moments, binary = [], single and bool(chains[0].likelihood.largest)
    for chain, known, present, seen, whole in zip(chains, *coverage[1:], strict=True):
        likelihood, whole = chain.likelihood, np.maximum(whole, 1e-300)
        # Presences do not add up to a value of their own kind, so totals take them as counts.
        cut = np.where(known > 1e-200, present / np.maximum(known, 1e-200), 1.0)
        latent = own / np.maximum(cut, 1e-200)
        if not likelihood.largest:
            latent[own > 0] = likelihood.mean_latent(own[own > 0], seen[own > 0] / likelihood.gain)
        mean, variance = chain.without_own(index, latent, seen / whole)
        scale = (
            known / whole * likelihood.counts_per_rate / likelihood.gain * (1 if binary else cut)
        )
        moments.append([scale * mean, scale * mean * likelihood.dispersion + scale**2 * variance])
    mean, variance = np.stack(moments, axis=1)
    return Predictive.with_moments(mean, variance, binary)


def _search(
    totals: Totals, chains: list[Expectation], n: int, single: bool, most_exposure: float
) -> _Best:
    best, ceilings = _Best(n, len(totals.shape)), Ceilings(chains)

    def offer(stretch: Stretch, index: np.ndarray, values: np.ndarray) -> None:
        coverage = totals.coverage(index, stretch.holes)
        known = coverage.cells > 0.5
        index, (y, own) = index[:, known], values[:, known]
        coverage = Coverage(*(x[..., known] for x in coverage))
        best.offer(index, y, _predictive(chains, index, own, coverage, single))

    def offer_zeros(stretch: Stretch, index: np.ndarray, done: np.ndarray) -> None:
        zeros = index[:, ~among(cell_keys(index, totals.shape), done)]
        for first in range(0, zeros.shape[1], _AT_ONCE):
            part = zeros[:, first : first + _AT_ONCE]
            offer(stretch, part, np.zeros((2, part.shape[1])))

    def least_rate() -> float:
        return max(-best.bar, _TELLING_RATE) / most_exposure

    for stretch in totals.read():
        listed, values = stretch.counts
        for first in range(0, listed.shape[1], _AT_ONCE):
            offer(stretch, listed[:, first : first + _AT_ONCE], values[:, first : first + _AT_ONCE])
        done = cell_keys(listed, totals.shape)
        if -best.bar < _TELLING_RATE:
            likeliest = ceilings.highest(stretch.box, max(_CANDIDATES, 4 * n) + len(done))
            offer_zeros(stretch, likeliest, done)
            done = np.union1d(done, cell_keys(likeliest, totals.shape))
        for index in ceilings.above(stretch.box, least_rate):
            offer_zeros(stretch, index, done)
    return best


def _kept_axes(view: View, sum_over: Dims) -> list[int]:
    summed = as_list(sum_over)
    if not set(summed) <= set(view.modes):
        raise ValueError(f"sum_over must name some of {tuple(view.modes)}, but is {sum_over!r}")
    return [axis for axis, dim in enumerate(view.dims) if dim not in summed]


def _places(view: View, da: xr.DataArray) -> new_labels.Places:
    places = {dim: new_labels.places_in(view, da, dim) for dim in view.dims}
    if (outside := places[view.time_dim] < 0).any():
        steps = show_some(da.get_index(view.time_dim)[outside])
        raise ValueError(
            f"the posterior has no {view.time_dim}={steps}; for later steps, ask "
            "posterior.prgds.forecast(steps).prgds.anomalies(...)"
        )
    if unknown := new_labels.describe_unknown(da, places):
        _checks.warn(f"labels that the posterior does not know are left out: {unknown}")
    if view.origin.is_forecast or view.origin.transform:  # new counts, which may lack a label
        for mode in view.modes:
            lacking = new_labels.inverse(places[mode], view.ds.sizes[mode]) < 0
            if len(labels := view.ds.get_index(mode)[lacking & ~hidden_labels(view, mode)]):
                _checks.warn(
                    f"the counts lack {mode}={show_some(labels)}, so those are not searched. If "
                    "they had no events, add them with .reindex(..., fill_value=0); if not, select "
                    "the same labels from the posterior"
                )
    return places


def _masks(view: View, da: xr.DataArray, places: new_labels.Places) -> list[Mask]:
    """Return the masks on the data's labels, and refuse counts on an empty diagonal.

    Those of the kind "heldout" hide what is known, but was not fitted.
    """
    steps = {"observed": view.predictable_steps(), "heldout": ~view.ds["step_observed"]}
    masks = kept_masks.with_gross_cells_held_out(view)
    masks += [Mask(kind, x.variable) for kind, x in steps.items()]
    masks += [mask for term in view.terms for mask in term.masks(view.ds.variables)]
    masks += [Mask("observed", xr.Variable(m, ~unseen_labels(view, m))) for m in view.modes]
    moved = [new_labels.moved(mask, places, view.ds.sizes, view.dims) for mask in masks]
    moved += new_labels.only_known(places) + new_labels.wholly_covered(view, da, places)
    diagonals.refuse_counts(view, da, moved, origin.nan_meaning(da, view.settings.nan))
    return moved


def _under_samples(
    view: View, da: xr.DataArray, rules: Rules, places: new_labels.Places, kept: list[int], n: int
) -> _Best:
    hidden, exposure = within_steps(view), None
    chains = [
        Expectation(View(view.ds.isel(chain=[chain])), hidden, places, kept)
        for chain in range(view.ds.sizes["chain"])
    ]
    if (given := view.cell_exposure()) is not None:
        exposure = by_axes(given.isel({dim: places[str(dim)] for dim in given.dims}), view.dims)
    totals = Totals(da, rules, _masks(view, da, places), exposure, chains, kept)
    most = max(float(exposure.values.max()), 1e-100) if exposure else 1.0
    return _search(totals, chains, n, len(kept) == len(view.dims), most)


def _under_history(
    view: View, da: xr.DataArray, rules: Rules, places: new_labels.Places, kept: list[int], n: int
) -> _Best:
    best, masks = _Best(n, len(kept)), _masks(view, da, places)
    for found in HistoryTotals(View(view.ds.isel(places)), da, rules, masks, kept).searched():
        best.offer(*found)
    return best


def anomalies(view: View, da: xr.DataArray, n: int, sum_over: Dims) -> pd.DataFrame:
    n, view, purpose = _checks.whole_number("n", n, 1), view.with_draw_dims(), "finding anomalies"
    view.need_own_dims(purpose)
    view.need_dims(view.dims, purpose)
    view.need_all_components(purpose)
    seen = int(view.need("step_observed", purpose).sum())
    if seen and not view.has_all_steps():
        raise ValueError(
            f"{purpose} needs all the steps of the fit; select from the counts instead"
        )
    check_array(da := new_labels.over_own_dims(view, da))
    if view.origin.is_forecast:
        da = new_labels.at_forecast_steps(view, da)
    if 0 < seen <= NEIGHBOURS and view.outline.forward:
        _checks.warn(
            f"a step is judged by its neighbours, and this posterior saw only {seen}, so a step "
            "that is high or low throughout can go unnoticed; for a few new steps, ask "
            "posterior.prgds.forecast(steps).prgds.anomalies(...)"
        )
    kept, places = _kept_axes(view, sum_over), _places(view, da)
    nan = origin.nan_meaning(da, view.settings.nan)
    rules = value_rules(da, view.dims, nan, view.likelihood_type)
    search = _under_history if view.origin.has_history else _under_samples
    with naming_cells(da, view.dims):
        best = search(view, da, rules, places, kept, n)

    dims = [view.dims[axis] for axis in kept]
    columns = {
        dim: da.get_index(dim).to_flat_index()[i] for dim, i in zip(dims, best.index, strict=True)
    }
    logs, y, mean = best.values
    found = {"count": y.astype(np.int64), "expected": mean, "tail_chance": np.exp(logs)}
    for name, values in (found | {"surprise": abs(logs) / math.log(10)}).items():
        columns[name + "_" * (name in dims)] = values
    return Table(columns, index=pd.RangeIndex(1, len(y) + 1, name="rank"))
