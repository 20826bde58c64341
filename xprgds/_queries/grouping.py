"""`groupby=`: a group for each label of one dimension."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show_some
from .._terms.matching import Labelled, positions


class Groups(NamedTuple):
    dim: str
    name: Hashable
    labels: pd.Index
    codes: np.ndarray  # for each label of `dim`


def as_array(
    argument: str, given: object, reference: Labelled, dims: Sequence[str]
) -> xr.DataArray:
    """Return a coordinate's name or a Series as a DataArray. Categories keep their order."""
    if isinstance(given, str):
        variables = reference.variables if isinstance(reference, xr.Dataset) else reference.coords
        if given not in variables and given.partition(".")[0] not in dims[:1]:  # as "time.year"
            usable = [k for k, x in reference.coords.items() if x.ndim == 1 and x.dims[0] in dims]
            whose = (
                "the posterior lacks" if isinstance(reference, xr.Dataset) else "the counts lack"
            )
            raise ValueError(
                f"{argument}= names {given!r}, which {whose}; its coordinates are "
                f"{', '.join(map(repr, usable))}. Pass a DataArray, or use .assign_coords()"
            )
        return reference[given]
    if isinstance(given, pd.Series) and given.index.name in dims:
        is_categorical = isinstance(given.dtype, pd.CategoricalDtype)
        values = given.array if is_categorical else given.to_numpy()
        return xr.DataArray(values, [given.index], name=given.name)
    if not isinstance(given, xr.DataArray):
        hint = (
            f"Its index is named {given.index.name!r}; use .rename_axis({dims[1]!r}), for example"
            if isinstance(given, pd.Series)
            else f"For a list of members, pass posterior[{dims[1]!r}].isin(members), for example"
        )
        raise TypeError(
            f"{argument}= takes a coordinate's name, a DataArray, or a Series whose index is named "
            f"after one of {tuple(dims)}, but got {type(given).__name__}. {hint}"
        )
    return given


def on_labels(
    argument: str, given: xr.DataArray, reference: Labelled, time_dim: str
) -> xr.DataArray:
    """Return it in the order of the reference's labels."""
    places = {
        dim: positions(argument, given, reference, str(dim), dim == time_dim) for dim in given.dims
    }
    return given.isel(places).compute()


def groups_of(groupby: object, reference: Labelled, dims: Sequence[str]) -> Groups | None:
    """`dims` are those that may be grouped, with time first."""
    if groupby is None:
        return None
    given = as_array("groupby", groupby, reference, dims)
    if given.ndim != 1 or (dim := str(given.dims[0])) not in {*dims} & {*reference.dims}:
        raise ValueError(f"groupby= must be over one of {tuple(dims)}, but is over {given.dims}")
    values = pd.Series(on_labels("groupby", given, reference, dims[0]).data)
    if (missing := (values.isna() | values.isin([""])).to_numpy()).any():
        raise ValueError(
            f"groupby= is missing at {dim}={show_some(reference.get_index(dim)[missing])}; give "
            "those a group, or select the others"
        )
    name = "group" if given.name is None else given.name
    if name != dim and name in (*dims, "chain", "sample", "component"):
        raise ValueError(f"groupby= is called {name!r}, as another dimension is; use .rename()")
    codes, labels = pd.factorize(values, sort=True)
    return Groups(dim, name, pd.Index(np.asarray(labels)), codes)
