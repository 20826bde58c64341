"""`covariates=` as the caller gave it: checked, and matched to some steps by label."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show, show_some
from .base import Known
from .matching import Labelled, positions

BOOLEAN, CATEGORY, NUMBER = "boolean", "category", "number"
_MOST_COVARIATES = 100
_KINDS = {"boolean": BOOLEAN, "string": CATEGORY, "categorical": CATEGORY}
_KINDS |= dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], NUMBER)


@dataclass(frozen=True)
class CovariateTable(Known):
    """A row for each step. A column is of bool, of float, or a Categorical of text."""

    columns: pd.DataFrame

    def at(self, steps: slice) -> Self:
        return type(self)(self.columns.iloc[steps])


def kind_of(column: pd.Series) -> str:
    return {"b": BOOLEAN, "f": NUMBER}.get(column.dtype.kind, CATEGORY)


def read(
    given: object, reference: Labelled, dims: Sequence[str], only: Sequence[str] | None = None
) -> CovariateTable:
    """At the reference's steps. With `only`, other columns are not looked at."""
    dim = dims[0]
    if isinstance(given, CovariateTable):
        return given
    table, labels = _as_table(given, dims)
    names = pd.Index(list(map(str, table.columns)), dtype=object)
    if not names.is_unique:
        raise ValueError(f"covariates= has {show_some(names[names.duplicated()])} twice")
    if lacking := [name for name in only or () if name not in names]:
        raise ValueError(f"covariates= lacks {show_some(lacking)}, which the fit had")
    table = table.set_axis(names, axis=1)[list(only or names)]
    if not 0 < table.shape[1] <= _MOST_COVARIATES:
        raise ValueError(
            f"covariates= must have 1 to {_MOST_COVARIATES} columns, but has {table.shape[1]:,}"
        )
    table = table.iloc[positions("covariates", labels, reference, dim, True)]
    steps = reference.get_index(dim)
    checked = {name: _checked(table[name].reset_index(drop=True), dim, steps) for name in table}
    return CovariateTable(pd.DataFrame(checked))


def _as_table(given: object, dims: Sequence[str]) -> tuple[pd.DataFrame, xr.Dataset]:
    """Its columns, and the labels of its rows along the time dimension."""
    dim = dims[0]
    if isinstance(given, xr.DataArray | pd.Series):
        if given.name is None:
            raise ValueError("a covariate needs a name; give it one with .rename('holiday')")
        is_array = isinstance(given, xr.DataArray)
        given = (
            xr.Dataset({given.name: given.reset_coords(drop=True).rename(None)})
            if is_array
            else given.to_frame()
        )
    if isinstance(given, pd.DataFrame):
        table = given.set_index(dim) if dim in given.columns else given
        if isinstance(table.index, pd.MultiIndex):
            raise _not_over_time("covariates=", table.index.names, dim)
        return table, xr.Dataset(coords={dim: (dim, table.index.rename(dim))})
    if not isinstance(given, xr.Dataset):
        raise TypeError(
            f"covariates= takes a Dataset or a DataFrame over {dim!r}, but got "
            f"{type(given).__name__}"
        )
    along = next((x.dims[0] for x in given.data_vars.values() if x.ndim == 1), dim)
    along = dim if dim in given.dims or along in dims else along
    for name, x in given.data_vars.items():
        if x.dims != (along,):
            raise _not_over_time(f"the covariate {name!r}", x.dims, dim)
    columns = {name: _values(x) for name, x in given.data_vars.items()}
    labels = xr.Dataset({"<row>": (dim, np.arange(given.sizes.get(along, 0)))})
    if along in given.coords:
        labels = labels.assign_coords({dim: (dim, given.indexes[along], given[along].attrs)})
    return pd.DataFrame(columns), labels


def _values(x: xr.DataArray) -> pd.Series:
    """A value that a file declares as missing is so."""
    values = pd.Series(x.to_numpy() if isinstance(x.dtype, np.dtype) else x.to_series().array)
    fills = [v for key in ("_FillValue", "missing_value") for v in np.ravel(x.attrs.get(key, ()))]
    return values.mask(values.isin([v for v in fills if v])) if any(fills) else values


def _not_over_time(what: str, found: Sequence[Hashable], dim: str) -> ValueError:
    return ValueError(
        f"{what} is over {(*found,)}, but a covariate can vary over {dim!r} alone. Give each label "
        "a covariate of its own, or pass a known multiplier of the cells as exposure="
    )


def _checked(column: pd.Series, dim: str, steps: pd.Index) -> pd.Series:
    def refuse(wrong: pd.Series, advice: str) -> None:
        if wrong.any():
            first = int(np.argmax(wrong))
            raise ValueError(
                f"the covariate {column.name!r} is {show(column[first])} at "
                f"{dim}={show(steps[first])}; {advice}"
            )

    refuse(column.isna(), "it must be known at every step, so fill it in")
    found = pd.api.types.infer_dtype(column)
    if found not in _KINDS:
        raise TypeError(
            f"the covariate {column.name!r} has values of the type {found}, such as "
            f"{show(column[0])}, but must have booleans, text or numbers; convert it, or drop it"
        )
    if _KINDS[found] == BOOLEAN:
        return column.astype(bool)
    if _KINDS[found] == NUMBER:
        refuse(~np.isfinite(column.astype(float)), "it must be finite")
        return column.astype(float)
    text = column.astype("category").cat.remove_unused_categories()
    return text.cat.rename_categories(list(map(_as_text, text.cat.categories)))


def _as_text(category: object) -> str:
    """1 and 1.0 are one category, since a gap elsewhere in a file turns the one into the other."""
    whole = isinstance(category, float) and category.is_integer()
    return str(int(category) if whole else category)  # type: ignore[call-overload]
