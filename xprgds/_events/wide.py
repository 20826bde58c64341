"""A wide table as a sparse matrix, with a time for each row and a label for each column."""

import contextlib
import re
from collections.abc import Hashable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from .._labels import show, show_some
from .._time import parsing
from .._time.dimension import is_time_name
from . import columns
from .options import Options
from .sources.base import Table, check_columns, with_columns, without_blank_rows
from .times import TOTAL_NAMES, without_total_rows

_NOTE = r"(?<=\d)\s*(\([^\W\d]+\.?\)|\[\w+\]|\*+|[pe])$"  # as in 2021 (p), for provisional
_CELLS_AT_ONCE = 2**22
_SAVED_INDEX = "", "Unnamed: 0"

Matrix = tuple[scipy.sparse.csr_array, pd.DataFrame, pd.Index]


def named_columns(time: Any, labels: Any, is_file: bool) -> list[Hashable]:
    """Return the columns of a file that a call names."""
    named = labels if time is None and not pd.api.types.is_list_like(labels) else time
    names = [] if named is None or not is_file else named if isinstance(named, list) else [named]
    if not all(isinstance(name, str | int) for name in names):
        raise TypeError("for a file, time= must name the column that holds the times")
    return names


def _tidied(piece: pd.DataFrame) -> pd.DataFrame:
    """Return a piece whose first column is its index if it has no name, as pandas writes one."""
    if isinstance(piece.columns, pd.MultiIndex):
        return piece
    if piece.columns[0] in _SAVED_INDEX:
        piece = piece.iloc[:, 1:].set_axis(pd.Index(piece.iloc[:, 0]).rename(None))
    if "" not in piece.columns:
        return piece
    return piece.loc[:, [name != "" or x.notna().any() for name, x in piece.items()]]


def _pieces(source: Table, aside: list[Hashable]) -> Iterator[pd.DataFrame]:
    """Yield the pieces that have rows, with those of these names as columns that are an index."""
    pieces = (with_columns(_tidied(piece), aside) for piece in source.pieces() if len(piece))
    if (first := next(pieces, None)) is None:
        raise ValueError("the table has no counts: it has no rows")
    yield from chain([first], pieces)


def _with_all_columns(piece: pd.DataFrame, source: Table) -> pd.DataFrame:
    """Return a piece of one of several files. A column that only others have is blank in it."""
    if "file" not in piece.attrs:
        return piece
    indexes = {*_SAVED_INDEX, *piece.index.names} - {*piece.columns}
    return piece.reindex(columns=[name for name in source.columns if name not in indexes])


def from_upright(source: Table, time: Any, options: Options) -> Matrix:
    is_list = pd.api.types.is_list_like(time)
    by_name = isinstance(time, list) and all(
        isinstance(x, str) and x in source.columns for x in time
    )
    names = [] if time is None or (is_list and not by_name) else list(time) if is_list else [time]
    source.require(names)
    if time is None and not source.has_index and source.columns[0] != "":
        raise ValueError(
            f"name the column that holds the times, as in time={source.columns[0]!r}; or pass "
            "sideways=True if they are in the header"
        )
    counts, times = [], list[pd.DataFrame]()
    for piece in _pieces(source, names):
        piece = _with_all_columns(piece, source)
        if names:
            piece = without_total_rows(without_blank_rows(piece), names[0], options)
            table, part = piece.drop(columns=names), piece[names]
        elif time is None:
            table = without_total_rows(piece, None, options)
            part = _times_in_index(table)
        else:
            part = given_times(time, len(time))[sum(map(len, times)) :][: len(piece)]
            table = _without_times(piece, part) if len(part) == len(piece) else piece
        counts.append(_counts_in(table, options))
        times.append(part)
    matrix, by_row = scipy.sparse.vstack(counts, "csr"), pd.concat(times)
    if time is not None and not names:
        by_row = given_times(time, matrix.shape[0])
    elif time is None and "file" in piece.attrs and (by_row.iloc[:, 0] == 0).sum() > 1:
        by_row = given_times(range(len(by_row)), len(by_row))  # each file numbers its rows from 0
    return matrix, by_row, table.columns


def _times_in_index(table: pd.DataFrame) -> pd.DataFrame:
    plain = table.index.names == [None] and table.index.astype(str).str.isdigit().all()
    if plain and (named := [name for name in table.columns if is_time_name(name)]):
        raise ValueError(
            f"pass time={named[0]!r} if that column holds the times, or else time=table.index"
        )
    return given_times(table.index, len(table))


def is_sideways(source: Table, options: Options) -> bool:
    """Return whether the header holds times and the rows have none, and say so."""
    head = _tidied(source.head()) if source.columns else pd.DataFrame()
    if isinstance(head.columns, pd.MultiIndex):
        return False
    times = _times_in_header(head.columns).dropna()
    if len(times) <= max(2, head.shape[1] / 2) or not len(head):
        return False
    if not _are_dates(pd.Index(list(times[:400]))) or _are_dates(
        head.index[:400].to_flat_index().dropna()
    ):
        return False
    options.say(
        f"the header holds times, such as {show_some(times[:2])}, so each row is read as a label; "
        "sideways=False takes the rows as the steps"
    )
    return True


def from_sideways(source: Table, column: Hashable, options: Options) -> Matrix:
    """Files may have different times. Each adds its own."""
    parts, names, places = [], [], dict[Hashable, int]()
    for piece in _pieces(source, [] if column is None else [column]):
        times = _times_in_header(piece.columns)
        dated = times.notna().to_numpy()
        others = piece.columns[~dated & ~piece.columns.isin(TOTAL_NAMES)]
        name = _column_of_labels(piece, others, column)
        piece = without_blank_rows(piece) if len(others) else piece
        given = piece[name] if len(others) else piece.index.to_flat_index().to_series()
        codes, values = columns.present(given)
        names.append(values[codes])
        steps = np.array([places.setdefault(time, len(places)) for time in times[dated]], int)
        parts.append((_counts_in(piece.loc[:, dated], options), steps))
    labels = pd.Index(list(names[0].append(names[1:])), tupleize_cols=False)
    labels = columns.as_written(labels) if source.untyped else labels
    spread = scipy.sparse.eye_array(len(places), format="csr")
    matrix = scipy.sparse.vstack([counts @ spread[steps] for counts, steps in parts], "csc").T
    by_column = pd.Index(list(places), name=piece.columns.name)
    return matrix, given_times(by_column, len(by_column)), labels.rename(name)


def _column_of_labels(piece: pd.DataFrame, others: pd.Index, column: Hashable) -> Hashable:
    """Return it, from among the columns that are no times. None of the rest may be one."""
    if len(others) > 1 and column is None:
        raise ValueError(
            f"the header has {show_some(others)} besides its times; say which column holds the "
            f"labels, as in labels={others[0]!r}"
        )
    if not len(others):
        return piece.index.name
    name = others[0] if column is None else column
    check_columns(list(piece.columns), [name], "the table")
    for other in others.drop(name):
        is_numbered = re.search(r"(?<![^\W_])\d", str(other))  # as ISO3 is not
        if (
            is_numbered
            and pd.to_numeric(piece[other].astype(object), errors="coerce").notna().any()
        ):
            raise ValueError(
                f"the column {show(other)} seems to be for a time, but is not named like the "
                "others, so its counts would be lost; rename it, or drop it"
            )
    return name


def _times_in_header(header: pd.Index) -> pd.Series:
    """Return the names that are digits and months, or have the commonest shape with a digit.

    The others are None. A note after a time is left out, unless that time is there twice.
    """
    bare = [re.sub(_NOTE, "", x) if isinstance(x, str) else x for x in header]
    names = pd.Series(
        bare if len(set(map(str, bare))) == len(set(header)) else header, dtype=object
    )
    shapes = pd.Series(
        [re.sub(rf"{parsing.MONTH}[a-z]*|\d+", "0", str(x)) for x in names], dtype=object
    )
    numbered = shapes[shapes.str.contains("0")]
    return names.where(shapes.isin(numbered.mode()[:1]) | shapes.str.fullmatch(r"[0\W]*0[0\W]*"))


def _are_dates(labels: pd.Index) -> bool:
    """Return whether they are dates, or a run of years."""
    with contextlib.suppress(parsing.Unreadable):
        readings = parsing.readings(labels)
        if parsing.YEARS not in readings:
            return set(readings) != {parsing.NUMBERS}
        years = readings[parsing.NUMBERS].times
        return years.min() > 1700 and np.ptp(years) < 11 * len(labels)
    return bool(parsing.doubtful_readings(labels.astype(str)))


def given_times(time: Any, rows: int) -> pd.DataFrame:
    if not pd.api.types.is_list_like(time) or len(time) != rows:
        what = f"has {len(time):,}" if pd.api.types.is_list_like(time) else f"is {time!r}"
        raise ValueError(f"time= must have a time for each of the {rows:,} rows, but {what}")
    if isinstance(time, pd.MultiIndex | pd.DataFrame):
        return time.to_frame(index=False) if isinstance(time, pd.Index) else time
    name = getattr(time, "name", None) or "time"
    if isinstance(time, xr.DataArray):
        time = time.to_index()
    typed = isinstance(time, pd.Series | pd.Index | np.ndarray)
    return pd.Series(time if typed else list(time)).reset_index(drop=True).to_frame(name)


def _without_times(table: pd.DataFrame, times: pd.DataFrame) -> pd.DataFrame:
    """Return the table without a column that the times were taken from, since it is no count."""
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


def _counts_in(table: pd.DataFrame, options: Options) -> scipy.sparse.csr_array:
    if not table.size:
        raise ValueError("the table has no counts: it has no rows, or no columns besides its times")
    step = max(1, _CELLS_AT_ONCE // len(table))
    blocks = (table.iloc[:, first : first + step] for first in range(0, table.shape[1], step))
    return scipy.sparse.hstack([_counts_in_block(block, options) for block in blocks], "csr")


def _counts_in_block(block: pd.DataFrame, options: Options) -> scipy.sparse.csc_array:
    """Return the counts, with NaN where they are unobserved."""
    by_column = [column for _, column in block.items()]
    if len(set(block.dtypes)) == 1 and not isinstance(block.dtypes.iloc[0], pd.SparseDtype):
        # As one long column they are read far sooner. A fault is found again below, by its name.
        with contextlib.suppress(ValueError):
            counts, unknown = columns.read_counts(pd.concat(by_column, ignore_index=True), options)
            return scipy.sparse.csc_array(
                np.where(unknown, np.nan, counts).reshape(-1, len(block)).T
            )
    rows, values = zip(*(_listed_counts(column, options) for column in by_column), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), block.shape
    )


def _listed_counts(column: pd.Series, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of a column's counts that are not 0, and those."""
    rows = np.arange(len(column))
    if isinstance(column.dtype, pd.SparseDtype) and column.dtype.fill_value == 0:
        rows = column.array.sp_index.to_int_index().indices
        column = pd.Series(column.array.sp_values, column.index[rows], name=column.name)
    try:
        counts, unknown = columns.read_counts(column, options)
    except ValueError as error:
        if column.dtype.kind in "OMU" and "correct it" in str(error):
            hint = "If it holds times, name it as time=; if it holds neither, drop it"
            raise ValueError(f"{error}. {hint}") from None
        raise
    values = np.where(unknown, np.nan, counts)
    return rows[values != 0], values[values != 0]
