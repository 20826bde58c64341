"""The paper's study: several models, fitted and scored on the same random masks."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import _checks, _stores
from ._counts.counts import Counts
from ._counts.holdout import holdout, observed_steps
from ._counts.labels import plain_coords
from ._engine.feedback import progress_bar
from ._posterior.prediction.score import score
from ._posterior.view import View
from .models import BPTF
from .samplers._models.registry import sampler_type

BASELINE = "BPTF"
_RECORD = "study.json"


def _checked_models(models: Any) -> dict[str, Any]:
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise TypeError(
            f"models must be a dictionary like {{'sparse': xprgds.PRGDS()}}, but is {models!r}"
        )
    for name, model in models.items():
        automatic = isinstance(model, str) and model == "auto"
        if not (automatic or (sampler_type(model) and model.stationary)):
            raise ValueError(
                f"the model {name!r} is not stationary, so it cannot tell the scale of a held-out "
                "step; fit it yourself, and pass rho= to score()"
            )
        if name == BASELINE and not isinstance(model, BPTF):
            raise ValueError(f"the name {BASELINE!r} is the baseline's; give this model another")
    return {BASELINE: BPTF(), **models}


def _checked_sizes(K: Any) -> list[int]:
    sizes = [_checks.whole_number("K", k, 1, _checks.MAX_K) for k in (K if np.ndim(K) else [K])]
    if not 0 < len(sizes) == len(set(sizes)):
        raise ValueError(f"K must be a number or a list of different numbers, but is {K!r}")
    return sizes


def _recorded_seed(folder: Any, seed: int | None) -> int:
    """The study's seed, which a store remembers so that resuming draws the same masks."""
    if folder is None:
        return _checks.seed_or_random(seed)
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"the store of a study must be a path or URL, but is {folder!r}")
    store = _stores.open_store(folder, writable=True)
    if (record := _stores.read_key(store, _RECORD)) is None:
        if not all(map(_stores.is_litter, _stores.list_keys(store))):
            raise FileExistsError(
                f"{folder} holds something other than a study; choose another path"
            )
        seed = _checks.seed_or_random(seed)
        _stores.write_key(store, _RECORD, json.dumps({"seed": seed}).encode())
        return seed
    stored = json.loads(record)["seed"]
    if seed not in (None, stored):
        raise ValueError(f"cannot resume {folder}: seed is {seed}, but was {stored}")
    return stored


def _path(folder: Any, name: str, mask: int, K: int | None) -> str:
    # The digest keeps names apart that differ only in case or punctuation.
    plain, digest = (
        re.sub("[^A-Za-z0-9]+", "-", name)[:40],
        hashlib.sha256(name.encode()).hexdigest(),
    )
    size = "" if K is None else f"K-{K}/"
    return f"{os.fspath(folder).rstrip('/')}/{size}mask-{mask}/{plain}-{digest[:6]}.zarr"


def compare(
    counts: Counts,
    models: Any,
    K: Any,
    masks: int,
    smoothing: int,
    forecasting: int,
    seed: int | None,
    store: Any,
    options: dict[str, Any],
) -> xr.Dataset:
    models, masks = _checked_models(models), _checks.whole_number("masks", masks, 1)
    sizes, observed = _checked_sizes(K), observed_steps(counts)
    if not holdout(counts, observed, smoothing, forecasting, 0).any():
        raise ValueError("smoothing= and forecasting= are both 0, so there is nothing to score")
    seed = _recorded_seed(store, seed)
    hidden = [holdout(counts, observed, smoothing, forecasting, [seed, m]) for m in range(masks)]
    names = pd.Index(list(models), name="model", dtype=object)

    def fit_and_score(size: int, mask: int, name: str) -> xr.Dataset:
        where: dict[str, Any] = {}
        if store is not None:
            where = {
                "store": _path(store, name, mask, size if np.ndim(K) else None),
                "resume": True,
            }
        fit_seed = int(np.random.SeedSequence([seed, mask]).generate_state(1)[0])
        posterior = counts.da.prgds.fit(
            size, model=models[name], heldout=hidden[mask], seed=fit_seed, **where, **options
        )
        if posterior.attrs["partial"]:
            raise KeyboardInterrupt
        scores = score(View(posterior), counts.da, None)
        bar.update()
        return scores.assign(store=where["store"]) if where else scores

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
