"""The counts that a posterior finds most surprising.

A fit can give a spare component to a single spike, and then expects that spike. So for each cell or
total, and with each chain's mean factors:

1. The cell's own counts are taken out of the components, both at that step and at those labels.
2. Each component's level at that step gets a gamma prior. Its mean is the median of the four
   nearest observed steps, corrected for seasons and exposure. Its variance is how far off that
   median is at all other steps.
3. The step's other cells update the level. Where they contradict the prior, it is widened.
4. The tail is that of the negative binomial with the resulting mean and variance.

This approximates leaving the cell out of the fit. A component that is spiky anyway makes one more
spike less surprising. Held-out cells are judged by the fit's own prediction, and unknown cells are
in no row and no total. A transform needs five steps, and a non-stationary fit leaves out the steps
that it did not see.

A zero is visited only if a bound on its rate shows that it could make the list, so the time follows
the non-zeros. Totals take longer if a mask, an exposure or the Bernoulli likelihood makes the cells
within them differ.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from ... import _checks
from ..._arguments import Dims, as_list
from ..._counts import origin
from ..._counts.counts import check_array, naming_cells
from ..._counts.masked_counts import MaskedCounts
from ..._counts.masks import Mask
from ..._labels import show_some
from ..._posterior import diagonals, kept_masks, new_labels
from ..._posterior.hidden import hidden_labels, unseen_labels
from ..._posterior.view import View
from ..cores import all_cores
from ..predictive import predictive_of
from ..predictive.samples.expectation import NEIGHBOURS
from ..predictive.surprises import Surprises
from ..summaries.tables import Table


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


def anomalies(view: View, da: xr.DataArray, n: int, sum_over: Dims) -> pd.DataFrame:
    n, view = _checks.whole_number("n", n, 1), view.with_draw_dims()
    seen = int(view["step_observed"].sum())
    if seen and not view.has_all_steps():
        raise ValueError(
            "finding anomalies needs all the steps of the fit; select from the counts instead"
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
    counts = MaskedCounts(da, view.dims, _masks(view, da, places), nan, view.likelihood_type)
    best = Surprises(n, len(kept))
    with naming_cells(da, view.dims), all_cores():
        predictive_of(view).search(counts, places, kept, best)

    dims = [view.dims[axis] for axis in kept]
    columns = {
        dim: da.get_index(dim).to_flat_index()[i] for dim, i in zip(dims, best.index, strict=True)
    }
    logs, y, mean = best.values
    figures = {"count": y.astype(np.int64), "expected": mean, "tail_chance": np.exp(logs)}
    for name, values in (figures | {"surprise": abs(logs) / math.log(10)}).items():
        columns[f"{name}_" if name in dims else name] = values
    return Table(columns, index=pd.RangeIndex(1, len(y) + 1, name="rank"))
