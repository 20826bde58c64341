"""`by=` and `adjust=`: checked, matched by label, and turned into columns of a regression."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._labels import show, show_some
from ..._posterior.view import View
from ..._terms.matching import positions


class Given(NamedTuple):
    """A value for each label of `dim`, in the posterior's order."""

    what: str  # in messages
    name: Hashable | None
    dim: str
    values: pd.Series


class Coded(NamedTuple):
    """A column for a number, or for each level but the first."""

    columns: np.ndarray
    levels: list[object] | None  # None for a number


def read(view: View, argument: str, given: object) -> Given:
    ds = view.ds
    if isinstance(given, str):
        if given not in ds.variables:
            usable = [k for k, x in ds.coords.items() if x.ndim == 1 and x.dims[0] in view.dims]
            raise ValueError(
                f"{argument}= names {given!r}, which the posterior lacks; its coordinates are "
                f"{', '.join(map(repr, usable))}. Pass a DataArray, or use .assign_coords()"
            )
        given = ds[given]
    series = None  # which keeps the order of its categories
    if isinstance(given, pd.Series) and given.index.name in view.dims:
        series, given = given, xr.DataArray(np.arange(len(given)), [given.index], name=given.name)
    if not isinstance(given, xr.DataArray):
        mode = view.modes[0]
        hint = (
            f"Its index is named {given.index.name!r}; use .rename_axis({mode!r}), for example"
            if isinstance(given, pd.Series)
            else f"For a list of members, pass posterior[{mode!r}].isin(members), for example"
        )
        raise TypeError(
            f"{argument}= takes a coordinate's name, a DataArray, or a Series whose index is named "
            f"after one of {tuple(view.dims)}, but got {type(given).__name__}. {hint}"
        )
    if given.ndim != 1 or (dim := str(given.dims[0])) not in view.dims:
        raise ValueError(
            f"{argument}= must be over exactly one of {tuple(view.dims)}, but is over {given.dims}"
        )
    places = positions(argument, given, ds, dim, dim == view.time_dim)
    values = pd.Series(given.compute().data) if series is None else series
    by_label = pd.Series(values.array[places], ds.get_index(dim))
    return Given(f"{argument}=" + f"{given.name!r}" * bool(given.name), given.name, dim, by_label)


def coded(given: Given, rows: np.ndarray) -> Coded:
    """At the rows that have counts. The others may have any value."""
    values = given.values[rows]
    if values.dtype == object:
        values = values.infer_objects()
    # A posterior keeps a missing text as "".
    if (missing := values.isna() | values.isin(["", np.inf, -np.inf])).any():
        raise ValueError(
            f"{given.what} is missing (NaN) or infinite at {given.dim}="
            f"{show_some(values.index[missing])}; fill those in, or leave them out with "
            f"posterior.drop_sel({given.dim}=...)"
        )
    if values.dtype.kind in "mMc":
        raise TypeError(
            f"{given.what} has the type {values.dtype}; compare it with a date, to get a boolean, "
            "or convert it to a number"
        )
    if values.dtype.kind in "iuf":
        if not values.isin([0, 1]).all():
            return Coded(values.to_numpy(float)[:, None], None)
        values = values.astype(int)  # a dummy, whose two sides are what is to be reported
    levels = pd.Categorical(values).remove_unused_categories()
    columns = levels.codes[:, None] == np.arange(1, len(levels.categories))
    return Coded(columns.astype(float), levels.categories.tolist())


def check_groups(given: Given, rows: np.ndarray) -> None:
    """That there are two sides, each with two rows or more."""
    values, dim = given.values[rows], given.dim
    sizes = values.value_counts().loc[lambda n: n > 0]
    if len(sizes) < 2:
        raise ValueError(
            f"{given.what} has the same value at every {dim!r} that has observed counts, so there "
            "is nothing to compare"
        )
    if (values.dtype.kind not in "iuf" or len(sizes) == 2) and sizes.iloc[-1] == 1:
        alone = values.index[values == (level := sizes.index[-1])]
        raise ValueError(
            f"{given.what} is {show(level)} at only one {dim!r} that has observed counts, "
            f"{show_some(alone)}. A group needs at least two, since the evidence is how they vary; "
            "merge it with another, or leave it out"
        )
