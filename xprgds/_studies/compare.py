"""The paper's study: several models, fitted and scored on the same random masks."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.holdout import holdout, observed_steps
from .._feedback import progress_bar
from .._labels import plain_coords
from .._posterior.view import View
from .._queries.prediction.score import score
from .._terms.registry import Inputs, without_learning
from .._time.axis import TimeAxis
from ..models import BPTF
from .shared import (
    Folder,
    Models,
    check_models,
    checked_terms,
    fit_in,
    recorded_as_given,
    recorded_seed,
)

BASELINE = "BPTF"


def _checked_models(models: Models) -> Models:
    check_models(models, "score()")
    if not isinstance(models.get(BASELINE, BPTF()), BPTF):
        raise ValueError(f"the name {BASELINE!r} is the baseline's; give this model another")
    return {BASELINE: BPTF(), **models}


def _checked_sizes(K: Any) -> list[int]:
    sizes = [_checks.whole_number("K", k, 1, _checks.MAX_K) for k in (K if np.ndim(K) else [K])]
    if not 0 < len(sizes) == len(set(sizes)):
        raise ValueError(f"K must be a number or a list of different numbers, but is {K!r}")
    return sizes


def compare(
    counts: Inputs,
    models: Models,
    K: Any,
    masks: int,
    smoothing: int,
    forecasting: int,
    seed: int | None,
    store: Folder,
    options: dict[str, Any],
) -> xr.Dataset:
    models, masks = _checked_models(models), _checks.whole_number("masks", masks, 1)
    sizes, observed = _checked_sizes(K), observed_steps(counts)
    known = dict.fromkeys(models, counts.known) | {BASELINE: without_learning(counts.known)}
    for name, model in models.items():
        checked_terms(
            model, counts.dims, TimeAxis.of(counts.da, counts.time_dim), known[name], observed
        )
    if not holdout(counts, observed, smoothing, forecasting, 0).any():
        raise ValueError("smoothing= and forecasting= are both 0, so there is nothing to score")
    options = options | {"as_given": recorded_as_given(store, options["as_given"])}
    seed = recorded_seed(store, seed, options["as_given"])
    hidden = [holdout(counts, observed, smoothing, forecasting, [seed, m]) for m in range(masks)]
    names = pd.Index(list(models), name="model", dtype=object)

    def fit_and_score(size: int, mask: int, name: str) -> xr.Dataset:
        place = f"K-{size}/" * np.ndim(K) + f"mask-{mask}"
        fit_seed = int(np.random.SeedSequence([seed, mask]).generate_state(1)[0])
        of_this_fit = {"K": size, "model": models[name], "heldout": hidden[mask], "seed": fit_seed}
        posterior, path = fit_in(
            store, place, name, counts.da, **of_this_fit, **known[name], **options
        )
        scores = score(View(posterior), counts.da, None)
        bar.update()
        return scores.assign(store=path) if path else scores

    def at_size(size: int) -> xr.Dataset:
        rows = [xr.concat([fit_and_score(size, m, x) for x in models], names) for m in range(masks)]
        return xr.concat(rows, pd.RangeIndex(masks, name="mask"))

    fits = len(sizes) * masks * len(models)
    with progress_bar(options["progress"], "comparing", "fit", fits) as bar:
        tables = list(map(at_size, sizes))
    result = xr.concat(tables, pd.Index(sizes, name="K")) if np.ndim(K) else tables[0]
    rate = result["information_rate"]
    result = result.assign(information_gain=rate.sel(model=BASELINE, drop=True) - rate)
    steps = xr.DataArray(np.array(hidden), dims=("mask", "step"))
    if counts.time_dim in counts.da.coords:
        steps["step"] = ("step", plain_coords(counts.da, counts.time_dim)[counts.time_dim].values)
    result = result.assign(heldout=steps).transpose("model", "task", "mask", ...)
    return result.assign_attrs(seed=str(seed))
