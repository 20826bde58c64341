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
from .models import BPTF, Model
from .samplers._models.registry import sampler_type

BASELINE = "BPTF"
_RECORD = "study.json"


def _checked_models(models: Any) -> dict[str, Model]:
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise TypeError(
            f"models must be a dictionary like {{'sparse': xprgds.PRGDS()}}, but is {models!r}"
        )
    for name, model in models.items():
        sampler_type(model)
        if not model.stationary:
            raise ValueError(
                f"the model {name!r} is not stationary, so it cannot tell the scale of a held-out "
                "step; fit it yourself, and pass rho= to score()"
            )
        if name == BASELINE and not isinstance(model, BPTF):
            raise ValueError(f"the name {BASELINE!r} is the baseline's; give this model another")
    return {BASELINE: BPTF(), **models}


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


def _path(folder: Any, name: str, mask: int) -> str:
    # The digest keeps names apart that differ only in case or punctuation.
    plain, digest = (
        re.sub("[^A-Za-z0-9]+", "-", name)[:40],
        hashlib.sha256(name.encode()).hexdigest(),
    )
    return f"{os.fspath(folder).rstrip('/')}/mask-{mask}/{plain}-{digest[:6]}.zarr"


def compare(
    counts: Counts,
    models: Any,
    masks: int,
    smoothing: int,
    forecasting: int,
    seed: int | None,
    store: Any,
    options: dict[str, Any],
) -> xr.Dataset:
    models, masks = _checked_models(models), _checks.whole_number("masks", masks, 1)
    observed = observed_steps(counts)
    if not holdout(counts, observed, smoothing, forecasting, 0).any():
        raise ValueError("smoothing= and forecasting= are both 0, so there is nothing to score")
    seed = _recorded_seed(store, seed)
    hidden = [holdout(counts, observed, smoothing, forecasting, [seed, m]) for m in range(masks)]
    table: list[list[xr.Dataset]] = []
    with progress_bar(options["progress"], "comparing", "fit", masks * len(models)) as bar:
        for mask, heldout in enumerate(hidden):
            table.append([])
            for name, model in models.items():
                where = {} if store is None else {"store": _path(store, name, mask), "resume": True}
                fit_seed = int(np.random.SeedSequence([seed, mask]).generate_state(1)[0])
                posterior = counts.da.prgds.fit(
                    model=model, heldout=heldout, seed=fit_seed, **where, **options
                )
                if posterior.attrs["partial"]:
                    raise KeyboardInterrupt
                scores = score(View(posterior), counts.da, None)
                table[-1].append(scores.assign(store=where["store"]) if where else scores)
                bar.update()
    names = pd.Index(list(models), name="model", dtype=object)
    result = xr.concat([xr.concat(row, names) for row in table], pd.RangeIndex(masks, name="mask"))
    rate = result["information_rate"]
    result = result.assign(information_gain=rate.sel(model=BASELINE, drop=True) - rate)
    steps = xr.DataArray(np.array(hidden), dims=("mask", "step"))
    if counts.time_dim in counts.da.coords:
        steps["step"] = ("step", plain_coords(counts.da, counts.time_dim)[counts.time_dim].values)
    result = result.assign(heldout=steps).transpose("model", "task", "mask", ...)
    return result.assign_attrs(seed=str(seed))
