"""The paper's study: several models, fitted and scored on the same random masks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts import origin
from .._counts.holdout import holdout, observed_steps
from .._counts.masks import aligned_masks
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
_USUAL = 3, 6, 2  # masks, and steps for smoothing and for forecasting, as in the paper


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


class Masking(NamedTuple):
    """The cells to hold out: the caller's own masks, or else how to draw whole steps."""

    masks: int | None
    smoothing: int | None
    forecasting: int | None
    heldout: Any

    def check(self, counts: Inputs, observed: np.ndarray) -> None:
        if self.heldout is not None and self[:3] != (None, None, None):
            raise ValueError(
                "masks=, smoothing= and forecasting= draw masks; with heldout=, omit them"
            )
        masks = self.drawn(counts, observed, 0)
        if self.heldout is None and not masks[0].any():
            raise ValueError("smoothing= and forecasting= are both 0, so there is nothing to score")
        lists = [aligned_masks(counts.da, counts.time_dim, "heldout", x) for x in masks]
        if not (lists and all(lists)):
            raise ValueError("heldout= needs at least one mask, and none may be empty")

    def drawn(self, counts: Inputs, observed: np.ndarray, seed: int) -> list[Any]:
        if self.heldout is not None:
            given = origin.renamed(self.heldout, counts.renamed)
            return list(given) if isinstance(given, list | tuple) else [given]
        masks, inner, last = (
            usual if x is None else x for x, usual in zip(self, _USUAL, strict=False)
        )
        numbers = range(_checks.whole_number("masks", masks, 1))
        return [holdout(counts, observed, inner, last, [seed, m]) for m in numbers]


def compare(
    counts: Inputs,
    models: Models,
    K: Any,
    masking: Masking,
    seed: int | None,
    store: Folder,
    options: dict[str, Any],
) -> xr.Dataset:
    models = _checked_models(models)
    sizes, observed = _checked_sizes(K), observed_steps(counts)
    known = dict.fromkeys(models, counts.known) | {BASELINE: without_learning(counts.known)}
    for name, model in models.items():
        checked_terms(
            model, counts.dims, TimeAxis.of(counts.da, counts.time_dim), known[name], observed
        )
    masking.check(counts, observed)
    options = options | {"as_given": recorded_as_given(store, options["as_given"])}
    seed = recorded_seed(store, seed, options["as_given"])
    masks = len(hidden := masking.drawn(counts, observed, seed))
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
    if masking.heldout is None:
        steps = xr.DataArray(np.array(hidden), dims=("mask", "step"))
        if (dim := counts.time_dim) in counts.da.coords:
            steps["step"] = ("step", plain_coords(counts.da, dim)[dim].values)
        result = result.assign(heldout=steps)
    return result.transpose("model", "task", "mask", ...).assign_attrs(seed=str(seed))
