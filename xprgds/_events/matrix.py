"""`from_matrix`: its rows are binned as a table's are, and then added up by a sparse product."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse
import sparse
import xarray as xr

from .. import _checks
from .._counts.labels import LOCAL_ZONE, show, show_some
from .._counts.origin import split_exposure
from .._counts.time_axis import is_time_name
from .arrays import commonest, labelled, limits_of
from .columns import BLANKS, one_spelling, read_counts, without_blank_rows
from .frames import as_frame, with_columns
from .table import from_events


def from_matrix(
    matrix: Any,
    *,
    time: Any = None,
    labels: Sequence[Any] | None = None,
    mode: Hashable | None = None,
    freq: Any = None,
    time_format: str | None = None,
    unit: Literal["s", "ms", "us", "ns", "excel"] | None = None,
    span: tuple[Any, Any] | None = None,
    blank: Literal["error", "unobserved", "zero"] = "error",
    absent: Literal["zero", "unobserved"] = "zero",
    top: int | None = None,
    max_steps: int | None = None,
) -> xr.DataArray:
    """Counts from a wide table or a document-term matrix, with a time for each row.

    The rows of a step are added up. The labels keep their order, and nothing is made dense.

    Parameters
    ----------
    matrix
        A SciPy sparse matrix, a 2-D array, a pandas or Polars DataFrame, or an Arrow table.
    time
        One time for each row, in any form that `from_events` takes. For a table, it may instead
        name the column or columns that hold them. By default a table's index, or the row's number.
    labels
        One for each column. By default a table's column names, or the column's number.
    mode
        The name of their dimension. By default the name of a table's columns, or "label".
    absent
        Whether a step that has no row is "zero" or "unobserved".
    freq, time_format, unit, span, blank, top, max_steps
        As for `from_events`.

    Returns
    -------
    xarray.DataArray
        Counts in a `sparse.COO`, over (time, mode).

    Examples
    --------
    >>> import scipy.sparse, xprgds
    >>> documents = scipy.sparse.csr_array([[1, 0], [2, 1], [0, 4]])
    >>> da = xprgds.from_matrix(documents, time=[1990, 1990, 1992], labels=["tax", "war"])
    >>> da.as_numpy().values
    array([[3, 1],
           [0, 0],
           [0, 4]])
    """
    _checks.choice("blank", blank, BLANKS)
    _checks.choice("absent", absent, ["zero", "unobserved"])
    if scipy.sparse.issparse(matrix) or isinstance(matrix, np.ndarray | sparse.SparseArray | list):
        counts, columns = _from_array(matrix, blank), None
        times = _given_times(np.arange(counts.shape[0]) if time is None else time, counts.shape[0])
    else:
        table, times = _split_times(as_frame(matrix), time)
        counts, columns = _from_table(table, blank), table.columns
    names = _checked_labels(columns if labels is None else labels, counts.shape[1])
    mode = (getattr(columns, "name", None) or "label") if mode is None else mode
    most = limits_of(top, [mode]).get(mode)

    # With each row as a label of its own, the table's cells say which step a row is in.
    row, weight = f"{list(times)} row", f"{list(times)} weight"
    sizes = np.nan_to_num(counts.sum(axis=1)).clip(1, _checks.MAX_COUNT)
    options = {"freq": freq, "time_format": time_format, "unit": unit, "span": span}
    steps = from_events(
        times.assign(**{row: np.arange(len(times)), weight: sizes}),
        time=list(times),
        modes=row,
        count=weight,
        max_steps=max_steps,
        **options,
    )
    if mode == (dim := steps.dims[0]):
        raise ValueError(f"mode={mode!r} is the name of the time dimension; choose another")
    by_step = scipy.sparse.csr_array((np.ones(len(times)), steps.data.coords), steps.shape)
    codes, names = pd.factorize(one_spelling(names))
    by_label = scipy.sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    total = scipy.sparse.coo_array(by_step @ counts @ by_label)
    kept = commonest(np.bincount(total.col, np.nan_to_num(total.data), len(names)), most)
    total = scipy.sparse.coo_array(total.tocsc()[:, kept])
    index, values = np.array([total.row, total.col], np.int64), total.data
    if absent == "unobserved":
        empty = np.flatnonzero(by_step.sum(axis=1) == 0)
        unknown = [np.repeat(empty, len(kept)), np.tile(np.arange(len(kept)), len(empty))]
        index, values = np.hstack([index, unknown]), np.append(values, [np.nan] * len(unknown[0]))
    exposure = split_exposure(steps)[1]
    shares = None if span is None else np.ones(len(steps)) if exposure is None else exposure.values
    coords = {dim: steps.indexes[dim], mode: np.asarray(names[kept])}
    return labelled(index, values, coords, shares, "zero", steps[dim].attrs.get(LOCAL_ZONE))


def _given_times(time: Any, rows: int) -> pd.DataFrame:
    if not pd.api.types.is_list_like(time) or len(time) != rows:
        found = f"has {len(time):,}" if pd.api.types.is_list_like(time) else f"is {time!r}"
        raise ValueError(f"time= must have a time for each of the {rows:,} rows, but {found}")
    if isinstance(time, pd.MultiIndex | pd.DataFrame):
        return time.to_frame(index=False) if isinstance(time, pd.Index) else time
    name = getattr(time, "name", None) or "time"
    if isinstance(time, xr.DataArray):
        time = time.to_index()
    own = isinstance(time, pd.Series | pd.Index | np.ndarray)
    return pd.Series(time if own else list(time)).reset_index(drop=True).to_frame(name)


def _split_times(table: Any, time: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns of counts, and those of times."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError("from_matrix takes no Dask DataFrame; melt it, and use from_events")
    if time is None:
        plain = table.index.dtype.kind in "iu" and table.index.name is None
        if plain and (named := [name for name in table.columns if is_time_name(name)]):
            raise ValueError(
                f"pass time={named[0]!r} if that column holds the times, or else time=table.index"
            )
        time = table.index
    parts = isinstance(time, list) and all(isinstance(x, str) and x in table for x in time)
    if pd.api.types.is_list_like(time) and not parts:
        times = _given_times(time, len(table))
        return (table if time is table.index else _without_times(table, times)), times
    names = time if parts else [time]
    table = without_blank_rows(with_columns(table, names))
    return table.drop(columns=names), table[names]


def _without_times(table: pd.DataFrame, times: pd.DataFrame) -> pd.DataFrame:
    """Times that are given by value may have come from the table, and are then no counts."""
    suspect = np.array([name in times or is_time_name(name) for name in table.columns], bool)
    kept = ~suspect
    for i in np.flatnonzero(suspect):
        column = table.iloc[:, i]
        kept[i] = not any(column.tolist() == x.tolist() for _, x in times.items())
        pattern = pd.factorize(column)[0]
        alike = any(np.array_equal(pattern, pd.factorize(x)[0]) for _, x in times.items())
        if kept[i] and alike and column.name in times and column.name != "time":
            raise ValueError(
                f"time= seems to be made from the column {column.name!r}, which would also be read "
                "as counts; drop it from the table, or rename it if it does hold counts"
            )
    return table.iloc[:, kept]


def _from_table(table: pd.DataFrame, blank: str) -> scipy.sparse.csr_array:
    if not table.size:
        raise ValueError("the table has no counts: it has no rows, or no columns besides its times")
    rows, values = [], []
    for _, column in table.items():
        listed = np.arange(len(column))
        if isinstance(column.dtype, pd.SparseDtype) and column.dtype.fill_value == 0:
            listed = column.array.sp_index.to_int_index().indices
            column = pd.Series(column.array.sp_values, column.index[listed], name=column.name)
        try:
            counts, unknown = read_counts(column, blank)
        except ValueError as error:
            hint = ". If it holds times, name it as time=; if it holds neither, drop it"
            raise ValueError(f"{error}{hint * (column.dtype.kind in 'OM')}") from None
        found = np.where(unknown, np.nan, counts)
        rows.append(listed[found != 0])
        values.append(found[found != 0])
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), table.shape
    ).tocsr()


def _from_array(matrix: Any, blank: str) -> scipy.sparse.csr_array:
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    matrix = np.asarray(matrix) if isinstance(matrix, list) else matrix
    if matrix.ndim != 2 or not all(matrix.shape) or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"matrix must hold numbers in rows and columns, but has the shape {matrix.shape} and "
            f"dtype {matrix.dtype}"
        )
    if isinstance(matrix, sparse.SparseArray):
        matrix = matrix.asformat("coo").to_scipy_sparse()
    listed = scipy.sparse.coo_array(matrix)
    values = listed.data.astype(float)
    allowed = (values >= 0) & (values <= _checks.MAX_COUNT) & (values == np.floor(values))
    if (wrong := ~(allowed | (np.isnan(values) & (blank != "error")))).any():
        at = int(np.argmax(wrong))
        fix = (
            "pass blank='unobserved' or blank='zero'"
            if np.isnan(values[at])
            else "pass raw counts, not weights such as tf-idf"
        )
        raise ValueError(
            f"matrix has {show(values[at])} in row {listed.row[at]}, column {listed.col[at]}, "
            f"which is not a whole number from 0 to {_checks.MAX_COUNT:,}; {fix}"
        )
    values = np.nan_to_num(values) if blank == "zero" else values
    return scipy.sparse.csr_array((values, (listed.row, listed.col)), listed.shape)


def _checked_labels(labels: Any, columns: int) -> pd.Index:
    if isinstance(labels, dict | set | str):
        raise TypeError(
            "labels= must be in the order of the columns, as get_feature_names_out() gives them"
        )
    names = pd.Index(list(range(columns) if labels is None else labels), tupleize_cols=False)
    if len(names) != columns:
        raise ValueError(
            f"labels= must have one for each of the {columns:,} columns, but has {len(names):,}"
        )
    if names.hasnans or not names.is_unique:
        wrong = names[names.duplicated() | names.isna()]
        raise ValueError(
            f"each column needs a label of its own, but {show_some(wrong)} is repeated or missing"
        )
    return names
