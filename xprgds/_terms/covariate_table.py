"""`covariates=` as the caller gave it: checked, and matched to some steps by label."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from .._counts.missing import Missing
from .._labels import plain_labels, show, show_some
from .base import Known
from .matching import Labelled, positions

BOOLEAN, CATEGORY, NUMBER = "boolean", "category", "number"
_MOST_COVARIATES = 100
_ADVICE = "convert them. A DataFrame must have them as its index, or a column {dim!r}"
_KINDS = {"boolean": BOOLEAN, "string": CATEGORY, "categorical": CATEGORY}
_KINDS |= dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], NUMBER)


@dataclass(frozen=True)
class CovariateTable(Known):
    """A row for each step. A column is of bool, of float, or a Categorical of text."""

    columns: pd.DataFrame

    def at(self, steps: slice) -> Self:
        return type(self)(self.columns.iloc[steps])

    def fingerprint(self) -> dict[str, int]:
        """Of the numbers, since their places are the same for all that lie beyond the knots."""
        numbers = self.columns.select_dtypes(float).to_numpy(float)
        return {"checksum of the covariates": zlib.crc32(numbers.tobytes())}


def kind_of(column: pd.Series) -> str:
    return {"b": BOOLEAN, "f": NUMBER}.get(column.dtype.kind, CATEGORY)


def read(
    given: object, reference: Labelled, dims: Sequence[str], only: Sequence[str] | None = None
) -> CovariateTable:
    """At the reference's steps. With `only`, other columns are not looked at."""
    dim = dims[0]
    if isinstance(given, CovariateTable):
        return given
    table, labels = _as_table(given, dims, only)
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
    table = table.iloc[positions("covariates", labels, reference, dim, True, _ADVICE)]
    steps = reference.get_index(dim)
    checked = {name: _checked(table[name].reset_index(drop=True), dim, steps) for name in table}
    return CovariateTable(pd.DataFrame(checked))


def check_suits(given: object, counts: xr.DataArray, dims: Sequence[str]) -> None:
    """Notice a table that has every label of the counts, but probably means other steps by them."""
    if isinstance(given, CovariateTable) or (dim := dims[0]) not in counts.coords:
        return
    rows = positions("covariates", labels := _as_table(given, dims)[1], counts, dim, True)
    if isinstance(rows, slice):
        return
    index = labels.indexes[dim]
    row_labels = given.index if isinstance(given, pd.DataFrame | pd.Series) else None
    by_default = (
        isinstance(row_labels, pd.RangeIndex) and row_labels.name is None and row_labels.start == 0
    )
    if by_default and rows[0] and dim not in getattr(given, "columns", ()):
        raise ValueError(
            f"the index of covariates= only numbers its rows from 0, but the counts start at "
            f"{dim}={show(index[rows[0]])}. Give it the steps as its index, or say with "
            f".rename_axis({dim!r}) that these numbers are the steps"
        )


def _as_table(
    given: object, dims: Sequence[str], only: Sequence[str] | None = None
) -> tuple[pd.DataFrame, xr.Dataset]:
    """Its columns, and the labels of its rows along the time dimension."""
    if isinstance(given, xr.DataArray | pd.Series) and given.name in (None, dims[0]):
        raise ValueError("a covariate needs a name of its own; give it one with .rename('holiday')")
    if isinstance(given, pd.Series | pd.DataFrame):
        return _from_pandas(pd.DataFrame(given), dims)
    if isinstance(given, xr.DataArray):
        return _from_xarray(given.drop_vars([given.name], errors="ignore").to_dataset(), dims, only)
    if isinstance(given, xr.Dataset):
        return _from_xarray(given, dims, only)
    raise TypeError(
        f"covariates= takes a Dataset or a DataFrame over {dims[0]!r}, but got "
        f"{type(given).__name__}"
    )


def _from_pandas(table: pd.DataFrame, dims: Sequence[str]) -> tuple[pd.DataFrame, xr.Dataset]:
    dim, *modes = dims
    table = table.set_index(dim) if dim in table.columns else table
    index = table.index
    if set(index.names) & set(dims if index.nlevels > 1 else modes):
        raise _not_over_time("covariates=", index.names, dim)
    if isinstance(index, pd.MultiIndex):
        return table, xr.Dataset(coords=xr.Coordinates.from_pandas_multiindex(index, dim))
    return table, xr.Dataset(coords={dim: (dim, index.rename(dim))})


def _from_xarray(
    given: xr.Dataset, dims: Sequence[str], only: Sequence[str] | None
) -> tuple[pd.DataFrame, xr.Dataset]:
    """Its rows may lie along a dimension of another name, with or without the steps beside them."""
    dim = dims[0]
    if dim not in given.dims and dim in given.variables and given[dim].ndim == 1:
        given = given.swap_dims({given[dim].dims[0]: dim})
    columns = {k: x for k, x in given.data_vars.items() if only is None or str(k) in only}
    along = next((x.dims[0] for x in columns.values() if x.ndim == 1), dim)
    along = dim if dim in given.dims or along in dims else along
    for name, x in columns.items():
        if x.dims != (along,):
            raise _not_over_time(f"the covariate {name!r}", x.dims, dim)
    labels = xr.Dataset({"<row>": (dim, np.arange(given.sizes.get(along, 0)))})
    if along in given.coords:
        steps = plain_labels(given, along, True)
        labels = labels.assign_coords({dim: (dim, steps.values, steps.attrs)})
    return pd.DataFrame({name: _values(x) for name, x in columns.items()}), labels


def _values(x: xr.DataArray) -> pd.Series:
    """A value that a file declares as missing is so."""
    values = pd.Series(x.to_numpy() if isinstance(x.dtype, np.dtype) else x.to_series().array)
    missing = values.dtype.kind in "iuf" and Missing.of(x)
    return (
        values.mask(missing.among(values.to_numpy(float, na_value=np.nan))) if missing else values
    )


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
    kind = pd.api.types.infer_dtype(column)
    if kind not in _KINDS:
        raise TypeError(
            f"the covariate {column.name!r} has values of the type {kind}, such as "
            f"{show(column[0])}, but must have booleans, text or numbers; convert it, or drop it"
        )
    if _KINDS[kind] == BOOLEAN:
        return column.astype(bool)
    if _KINDS[kind] == NUMBER:
        refuse(~np.isfinite(column.astype(float)), "it must be finite")
        return column.astype(float)
    text = column.astype("category").cat.remove_unused_categories()
    return text.cat.rename_categories(list(map(_as_text, text.cat.categories)))


def _as_text(category: object) -> str:
    """1 and 1.0 are one category, since a gap elsewhere in a file turns the one into the other."""
    whole = isinstance(category, float) and category.is_integer()
    return str(int(category) if whole else category)  # type: ignore[call-overload]
