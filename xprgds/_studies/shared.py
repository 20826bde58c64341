"""What all studies share: their models, and the folder that keeps their fits."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import _checks, _stores
from .._engine.planning.automatic import FOR_COUNTS
from .._engine.planning.documents import NOT_DATED
from .._engine.planning.options import DIAGONAL, checked_as_given
from .._terms import registry
from .._terms.base import Fit, Known, Term
from .._time.axis import TimeAxis
from ..models import Model
from ..samplers._models.registry import sampler_type

_RECORD = "study.json"


Models = Mapping[str, Model | Literal["auto"]]
Folder = str | os.PathLike[str] | None


def check_models(models: Models, instead: str) -> None:
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise TypeError(
            f"models must be a dictionary like {{'sparse': xprgds.PRGDS()}}, but is {models!r}"
        )
    for name, model in models.items():
        automatic = isinstance(model, str) and model == "auto"
        if not (automatic or (sampler_type(model) and getattr(model, "stationary", False))):
            raise ValueError(
                f"the model {name!r} is not stationary, so it cannot tell the scale of a held-out "
                f"step; fit it yourself, and pass rho= to {instead}"
            )


def checked_terms(
    model: Model | str,
    dims: Sequence[str],
    axis: TimeAxis,
    known: Mapping[str, Known],
    observed: np.ndarray,
) -> tuple[Term, ...]:
    """Raise now what the terms of one of the fits would."""
    model = FOR_COUNTS if isinstance(model, str) else model
    terms, _ = registry.planned(Fit(model, dims, axis, frozenset(), known, observed))
    for term in terms:
        term.check(axis, observed)
    return terms


def record_in(folder: Folder) -> dict[str, Any] | None:
    """Return what the folder remembers of a study that has begun there."""
    if folder is None:
        return None
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"the store of a study must be a path or URL, but is {folder!r}")
    return json.loads(
        _stores.read_key(_stores.open_store(folder, writable=True), _RECORD) or "null"
    )


def recorded_as_given(folder: Folder, as_given: object) -> list[str]:
    """Return `as_given`, which must stay the same for all fits to be scored on the same cells."""
    given = checked_as_given(as_given)
    if (record := record_in(folder)) is None:
        return given
    stored = record.get("as_given", [DIAGONAL])  # as fits took it before that was recorded
    if as_given is not None and given != stored:
        raise ValueError(f"cannot resume {folder}: as_given is {given}, but was {stored}")
    return stored


def recorded_seed(folder: Folder, seed: int | None, as_given: list[str]) -> int:
    """Return the study's seed, which a store remembers so that resuming makes the same fits."""
    if folder is None:
        return _checks.seed_or_random(seed)
    if (record := record_in(folder)) is None:
        store = _stores.open_store(folder, writable=True)
        if not all(map(_stores.is_litter, _stores.list_keys(store))):
            raise FileExistsError(
                f"{folder} holds something other than a study; choose another path"
            )
        seed = _checks.seed_or_random(seed)
        _stores.write_key(store, _RECORD, json.dumps({"seed": seed, "as_given": as_given}).encode())
        return seed
    stored = record["seed"]
    if seed not in (None, stored):
        raise ValueError(f"cannot resume {folder}: seed is {seed}, but was {stored}")
    return stored


def fit_in(
    folder: Folder, place: str, name: str, da: xr.DataArray, **options: Any
) -> tuple[xr.Dataset, str | None]:
    """Return a model's posterior, resumed if the folder has it, and its store or None."""
    store = None
    if folder is not None:
        # The digest keeps names apart that differ only in case or punctuation.
        plain = re.sub("[^A-Za-z0-9]+", "-", name)[:40]
        digest = hashlib.sha256(name.encode()).hexdigest()[:6]
        store = f"{os.fspath(folder).rstrip('/')}/{place}/{plain}-{digest}.zarr"
    posterior = da.prgds.fit(store=store, resume=store is not None, documents=NOT_DATED, **options)
    if posterior.attrs["partial"]:
        raise KeyboardInterrupt
    return posterior, store
