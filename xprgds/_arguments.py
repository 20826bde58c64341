"""The types of arguments that several public functions take."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

Masks = xr.DataArray | Sequence[xr.DataArray] | None
Rho = float | Sequence[float] | xr.DataArray | None
Covariates = xr.Dataset | pd.DataFrame | xr.DataArray | pd.Series | None
Grouping = str | xr.DataArray | pd.Series
Anchors = Mapping[str, Mapping[Hashable, Any]] | None  # by name and mode, a label or several
Masked = Literal["zero", "keep"] | None
Ranking = Literal["weight", "lift"]
NaNMeaning = Literal["auto", "missing", "zero"]
Suspect = Literal["diagonal", "gross cells"]
AsGiven = Suspect | Sequence[Suspect] | None
Dims = Hashable | Sequence[Hashable]
Indexers = Mapping[Any, Any]  # as `.sel` takes them


def as_list(dims: Dims) -> list[Hashable]:
    return list(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else [dims]


def merged(indexers: Indexers | None, labels: Mapping[str, object]) -> dict[Any, Any]:
    """Return one selection, from a dictionary and from keywords."""
    if indexers is not None and not isinstance(indexers, Mapping):
        raise TypeError(f"select by keyword or with a dictionary, not with {indexers!r}")
    return {**(indexers or {}), **labels}
