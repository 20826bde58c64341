"""`from_matrix`: a wide table or a matrix as cells, which then go the way of a long table's."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse
import sparse
import xarray as xr

from .. import _checks
from .._labels import show, show_some
from .._time import parsing
from .._time.dimension import is_time_name
from . import columns, sums
from .arrays import counts_array
from .bins import choose_bins
from .files import TableFile, is_path
from .frames import as_frame, with_columns
from .options import UNOBSERVED_STEPS, Frequency, Options, Span, limits_of
from .table import plan_for

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def from_matrix(
    matrix: object,
    *,
    time: Hashable | ArrayLike | None = None,
    labels: Sequence[Hashable] | Hashable | None = None,
    mode: Hashable | None = None,
    freq: Frequency | None = None,
    time_format: str | None = None,
    unit: Literal["s", "ms", "us", "ns", "D", "excel"] | None = None,
    span: Span | None = None,
    blank: Literal["error", "unobserved", "zero"] = "error",
    absent: Literal["zero", "unobserved", "unobserved steps"] | None = None,
    top: int | None = None,
    max_steps: int | None = None,
    sideways: bool | None = None,
    cumulative: bool | None = None,
    totals: Literal["drop", "keep"] | None = None,
    negative: Literal["error", "unobserved", "zero"] = "error",
    thousands: str | None = None,
    encoding: str | None = None,
    progress: bool = True,
) -> xr.DataArray:
    """Counts from a wide table or a document-term matrix, with a time for each row.

    The rows of a step are added up. The labels keep their order, and nothing is made dense.

    Parameters
    ----------
    matrix
        The path or URL of a CSV, TSV or Parquet file; a pandas or Polars DataFrame; an Arrow table;
        a SciPy sparse matrix; or a 2-D array.
    time
        One time for each row, in any form that `from_events` takes. For a table, it may instead
        name the column or columns that hold them. By default a table's index, or the row's number.
    labels
        One for each column. By default a table's column names, or the column's number. For a table
        that is sideways, the name of the column that holds them.
    mode
        The name of their dimension. By default the name of a table's columns, or "label".
    absent
        Whether a step that has no row is "zero" or "unobserved".
    sideways
        Whether a table has the times in its header, and a row for each label. Rows with the same
        label are then added up. By default a warning if it looks so.
    freq, time_format, unit, span, blank, top, max_steps
        As for `from_events`.
    cumulative, totals, negative, thousands, encoding, progress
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
    options = Options(
        freq,
        time_format,
        unit,
        span,
        max_steps,
        blank,
        negative,
        absent,
        thousands,
        cumulative,
        totals,
    )
    if absent == "unobserved":
        options = replace(options, absent=UNOBSERVED_STEPS)
    if sideways is not None and _checks.flag("sideways", sideways) and time is not None:
        raise ValueError("sideways=True takes the times from the header, so leave out time=")
    if scipy.sparse.issparse(matrix) or isinstance(matrix, np.ndarray | sparse.SparseArray | list):
        if sideways:
            raise ValueError("sideways=True is for a table with a header; transpose an array")
        counts, names = _from_array(matrix, options), None
        times = _given_times(np.arange(counts.shape[0]) if time is None else time, counts.shape[0])
    else:
        pieces = _pieces(matrix, labels if sideways else time, sideways, encoding, progress)
        if sideways:
            counts, times, names = _from_sideways(pieces, labels, options, is_path(matrix))
        else:
            counts, times, names = _from_upright(pieces, time, options, sideways is None)
    mode = (getattr(names, "name", None) or "label") if mode is None else mode
    if not sideways:
        names = _checked_labels(names if labels is None else labels, counts.shape[1])
    if mode == (dim := times.columns[0] if times.shape[1] == 1 else "time"):
        raise ValueError(f"mode={mode!r} is the name of the time dimension; choose another")
    plan, limits = plan_for(times, list(times), [], None, options), limits_of(top, [mode])
    columns.present(times.iloc[:, 0])  # a row of counts is not blank, whatever its time is
    bins = choose_bins(dim, [sums.survey(plan, times)], plan.options)
    _, places, steps = sums.placed(plan, bins, times, np.nan_to_num(counts.sum(axis=1)))
    (rows, places), (codes, spelled) = pd.factorize(places), pd.factorize(names)
    merged, spelled = pd.factorize(columns.one_spelling(spelled))
    total = scipy.sparse.coo_array(_adding(rows).T @ counts @ _adding(merged[codes]))
    cells = pd.DataFrame({0: places[total.row], 1: total.col}).assign(
        count=np.nan_to_num(total.data).astype(np.int64), blank=1 * np.isnan(total.data), rows=1
    )
    return counts_array(dim, bins, cells, steps, {mode: np.asarray(spelled)}, limits, options)


def _adding(groups: np.ndarray) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def _pieces(
    table: object, named: object, sideways: bool | None, encoding: str | None, progress: bool
) -> Iterable[pd.DataFrame]:
    """`named` are the columns of times, or of labels. A file's unnamed first one is an index."""
    if not is_path(table):
        if not isinstance(table := as_frame(table), pd.DataFrame):
            raise TypeError("from_matrix takes no Dask DataFrame; melt it, and use from_events")
        yield table
        return
    wanted = [] if named is None else named if isinstance(named, list) else [named]
    if not all(isinstance(name, str | int) for name in wanted):
        raise TypeError("for a file, time= must name the column that holds the times")
    file = TableFile(table, wanted, encoding, progress)
    others = np.array(file.columns, object)[~_like_times(file.columns)] if sideways else []
    for piece in file.pieces("reading", [*wanted, *others, ""]):
        if not sideways and named is None and file.is_text and file.columns[0] != "":
            _warn_if_sideways(piece)
            raise ValueError(
                f"name the column that holds the times, as in time={file.columns[0]!r}; or pass "
                "sideways=True if they are in the header"
            )
        piece = columns.without_blank_rows(piece)
        if file.columns[0] == "":
            piece = piece.iloc[:, 1:].set_axis(pd.Index(piece.iloc[:, 0]).rename(None))
        yield piece.loc[:, [name != "" or x.notna().any() for name, x in piece.items()]]


def _from_upright(
    pieces: Iterable[pd.DataFrame], time: object, options: Options, may_warn: bool
) -> tuple[scipy.sparse.csr_array, pd.DataFrame, pd.Index]:
    counts, times = [], []
    for i, piece in enumerate(pieces):
        if may_warn and time is None and i == 0:
            _warn_if_sideways(piece)
        table, part = _split_times(piece, time)
        counts.append(_from_table(table, options))
        times.append(part)
    if not counts:
        raise ValueError("the table has no counts: it has no rows")
    return scipy.sparse.vstack(counts, "csr"), pd.concat(times), table.columns


def _from_sideways(
    pieces: Iterable[pd.DataFrame], column: Hashable, options: Options, from_file: bool
) -> tuple[scipy.sparse.csr_array, pd.DataFrame, pd.Index]:
    counts, names = [], []
    for piece in pieces:
        dated = _like_times(piece.columns)
        if len(others := piece.columns[~dated]) > 1 and column is None:
            raise ValueError(
                f"the header has {show_some(others)} besides its times; say which column holds the "
                f"labels, as in labels={others[0]!r}"
            )
        name = column if column is not None else others[0] if len(others) else piece.index.name
        given = piece.index.to_series() if name is None else with_columns(piece, [name])[name]
        codes, values = columns.present(given)
        counts.append(_from_table(piece.loc[:, dated], options))
        names.append(values[codes])
    if not counts:
        raise ValueError("the table has no counts: it has no rows")
    labels = pd.Index(list(names[0].append(names[1:])), tupleize_cols=False)
    labels = columns.integers_if_so(labels) if from_file else labels
    times = _given_times(
        pd.Index(list(piece.columns[dated])).rename(piece.columns.name), dated.sum()
    )
    return scipy.sparse.vstack(counts, "csc").T, times, labels.rename(name)


def _like_times(header: Iterable[Hashable]) -> np.ndarray:
    """Which names are digits and months, or else have the commonest shape that has a digit."""
    shapes = pd.Series([re.sub(rf"{parsing.MONTH}[a-z]*|\d+", "0", str(x)) for x in header])
    numbered = shapes[shapes.str.contains("0")]
    return (shapes.isin(numbered.mode()[:1]) | shapes.str.fullmatch(r"[0\W]*0[0\W]*")).to_numpy()


def _are_dates(labels: pd.Index) -> bool:
    """Or a run of years."""
    with contextlib.suppress(parsing.Unreadable):
        found = parsing.readings(labels)
        if parsing.YEARS not in found:
            return set(found) != {parsing.NUMBERS}
        years = found[parsing.NUMBERS].times
        return years.min() > 1700 and np.ptp(years) < 11 * len(labels)
    return bool(parsing.doubtful_readings(labels.astype(str)))


def _warn_if_sideways(table: pd.DataFrame) -> None:
    names = pd.Index(list(table.columns[_like_times(table.columns)]), tupleize_cols=False)
    mostly = len(names) > max(2, table.shape[1] / 2) and len(table)
    if mostly and _are_dates(names[:400]) and not _are_dates(table.index[:400].dropna()):
        _checks.warn(
            f"the header holds times, such as {show_some(names[:2])}, and the rows have none, so "
            "the table looks sideways. Pass sideways=True to read it so, or sideways=False if the "
            "rows are the steps"
        )


def _given_times(time: Any, rows: int) -> pd.DataFrame:
    if not pd.api.types.is_list_like(time) or len(time) != rows:
        found = f"has {len(time):,}" if pd.api.types.is_list_like(time) else f"is {time!r}"
        raise ValueError(f"time= must have a time for each of the {rows:,} rows, but {found}")
    if isinstance(time, pd.MultiIndex | pd.DataFrame):
        return time.to_frame(index=False) if isinstance(time, pd.Index) else time
    name = getattr(time, "name", None) or "time"
    if isinstance(time, xr.DataArray):
        time = time.to_index()
    typed = isinstance(time, pd.Series | pd.Index | np.ndarray)
    return pd.Series(time if typed else list(time)).reset_index(drop=True).to_frame(name)


def _split_times(table: pd.DataFrame, time: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns of counts, and those of times."""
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
    table = columns.without_blank_rows(with_columns(table, names))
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


def _from_table(table: pd.DataFrame, options: Options) -> scipy.sparse.csr_array:
    if not table.size:
        raise ValueError("the table has no counts: it has no rows, or no columns besides its times")
    rows, values = [], []
    for _, column in table.items():
        listed = np.arange(len(column))
        if isinstance(column.dtype, pd.SparseDtype) and column.dtype.fill_value == 0:
            listed = column.array.sp_index.to_int_index().indices
            column = pd.Series(column.array.sp_values, column.index[listed], name=column.name)
        try:
            counts, unknown = columns.read_counts(column, options)
        except ValueError as error:
            hint = ". If it holds times, name it as time=; if it holds neither, drop it"
            raise ValueError(
                f"{error}{hint * (column.dtype.kind in 'OMU' and 'correct it' in str(error))}"
            ) from None
        found = np.where(unknown, np.nan, counts)
        rows.append(listed[found != 0])
        values.append(found[found != 0])
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), table.shape
    ).tocsr()


def _from_array(
    matrix: np.ndarray | scipy.sparse.sparray | sparse.SparseArray, options: Options
) -> scipy.sparse.csr_array:
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    matrix = np.asarray(matrix) if isinstance(matrix, list) else matrix
    if matrix.ndim != 2 or not all(matrix.shape) or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"matrix must hold numbers in rows and columns, but has the shape {matrix.shape} and "
            f"dtype {matrix.dtype}"
        )
    if max(matrix.shape) > _checks.MAX_LENGTH:
        raise ValueError(
            f"matrix has the shape {matrix.shape}, but may have at most {_checks.MAX_LENGTH:,} "
            "rows or columns; select those that have counts"
        )
    if isinstance(matrix, sparse.SparseArray):
        matrix = matrix.asformat("coo").to_scipy_sparse()
    listed = scipy.sparse.coo_array(matrix)
    blank = np.isnan(values := listed.data.astype(float))
    values[blank] = 0
    for name, wrong, what, fix in columns.faults(values, blank):
        if getattr(options, name, "error") == "error" and wrong.any():
            at = int(np.argmax(wrong))
            raise ValueError(
                f"matrix has {show(float(listed.data[at]))} in row {listed.row[at]}, column "
                f"{listed.col[at]}, which {what}; {fix}"
            )
    counts, unknown = columns.resolved(values, blank, options)
    values = np.where(unknown, np.nan, counts)
    return scipy.sparse.csr_array((values, (listed.row, listed.col)), listed.shape)


def _checked_labels(labels: Any, width: int) -> pd.Index:
    if isinstance(labels, dict | set | str):
        raise TypeError(
            "labels= must be in the order of the columns, as get_feature_names_out() gives them"
        )
    names = pd.Index(list(range(width) if labels is None else labels), tupleize_cols=False)
    if len(names) != width:
        raise ValueError(
            f"labels= must have one for each of the {width:,} columns, but has {len(names):,}"
        )
    if names.hasnans or not names.is_unique:
        wrong = names[names.duplicated() | names.isna()]
        raise ValueError(
            f"each column needs a label of its own, but {show_some(wrong)} is repeated or missing"
        )
    return names
