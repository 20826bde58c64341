"""A wide table as a sparse matrix, with a time for each row and a label for each column."""

import contextlib
import re
from collections.abc import Hashable, Iterator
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

_NOTE = r"(?<=\d)\s*(\([^\W\d]+\.?\)|\[\w+\]|\*+|[pe])$"  # as in 2021 (p), for provisional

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
    if piece.columns[0] == "":
        piece = piece.iloc[:, 1:].set_axis(pd.Index(piece.iloc[:, 0]).rename(None))
    if "" not in piece.columns:
        return piece
    return piece.loc[:, [name != "" or x.notna().any() for name, x in piece.items()]]


def _pieces(source: Table, aside: list[Hashable]) -> Iterator[pd.DataFrame]:
    """Yield the pieces with the same columns. One that a file lacks is blank there."""
    first = True
    for piece in filter(len, source.pieces()):
        first = False
        had = {*piece.columns, *piece.index.names}
        if lacking := [name for name in source.columns if name not in had and name != ""]:
            piece = piece.reindex(columns=[*piece.columns, *lacking])
        if piece.columns.is_unique:
            piece = piece[[name for name in source.columns if name in piece.columns]].rename_axis(
                columns=piece.columns.name
            )
        yield with_columns(_tidied(piece), aside)
    if first:
        raise ValueError("the table has no counts: it has no rows")


def from_upright(source: Table, time: Any, options: Options) -> Matrix:
    is_list = pd.api.types.is_list_like(time)
    by_name = isinstance(time, list) and all(
        isinstance(x, str) and x in source.columns for x in time
    )
    names = [] if time is None or (is_list and not by_name) else list(time) if is_list else [time]
    source.require(names)
    if time is None and source.columns[0] in source.untyped and source.columns[0] != "":
        raise ValueError(
            f"name the column that holds the times, as in time={source.columns[0]!r}; or pass "
            "sideways=True if they are in the header"
        )
    counts, times = [], []
    for piece in _pieces(source, names):
        if names:
            piece = without_blank_rows(piece)
            table, part = piece.drop(columns=names), piece[names]
        elif time is None:
            table, part = piece, _times_in_index(piece)
        else:
            part = given_times(time, len(piece))
            table = _without_times(piece, part)
        counts.append(_counts_in(table, options))
        times.append(part)
    return scipy.sparse.vstack(counts, "csr"), pd.concat(times), table.columns


def _times_in_index(table: pd.DataFrame) -> pd.DataFrame:
    plain = table.index.dtype.kind in "iu" and table.index.name is None
    if plain and (named := [name for name in table.columns if is_time_name(name)]):
        raise ValueError(
            f"pass time={named[0]!r} if that column holds the times, or else time=table.index"
        )
    return given_times(table.index, len(table))


def is_sideways(source: Table, options: Options) -> bool:
    """Return whether the header holds times and the rows have none, and say so."""
    head = _tidied(source.head()) if source.columns else pd.DataFrame()
    times = _times_in_header(head.columns).dropna()
    if len(times) <= max(2, head.shape[1] / 2) or not len(head):
        return False
    if not _are_dates(pd.Index(list(times[:400]))) or _are_dates(head.index[:400].dropna()):
        return False
    options.say(
        f"the header holds times, such as {show_some(times[:2])}, so each row is read as a label; "
        "sideways=False takes the rows as the steps"
    )
    return True


def from_sideways(source: Table, column: Hashable, options: Options) -> Matrix:
    counts, names = [], []
    for piece in _pieces(source, [] if column is None else [column]):
        times = _times_in_header(piece.columns)
        dated = times.notna().to_numpy()
        others = piece.columns[~dated]
        if len(others) > 1 and column is None:
            raise ValueError(
                f"the header has {show_some(others)} besides its times; say which column holds the "
                f"labels, as in labels={others[0]!r}"
            )
        name = column if column is not None else others[0] if len(others) else piece.index.name
        if odd := [x for x in others if x != name and re.search(r"\b(1[7-9]|2[01])\d\d\b", str(x))]:
            raise ValueError(
                f"the column {show(odd[0])} seems to be for a time, but is not named like the "
                "others, so its counts would be lost; rename it, or drop it"
            )
        if len(others):
            check_columns(list(piece.columns), [name], "the table")
            piece = without_blank_rows(piece)
        codes, values = columns.present(piece[name] if len(others) else piece.index.to_series())
        counts.append(_counts_in(piece.loc[:, dated], options))
        names.append(values[codes])
    labels = pd.Index(list(names[0].append(names[1:])), tupleize_cols=False)
    labels = columns.as_written(labels) if source.untyped else labels
    by_column = pd.Index(list(times[dated]), name=piece.columns.name)
    matrix = scipy.sparse.vstack(counts, "csc").T
    return matrix, given_times(by_column, len(by_column)), labels.rename(name)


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
        values_here = np.where(unknown, np.nan, counts)
        rows.append(listed[values_here != 0])
        values.append(values_here[values_here != 0])
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), table.shape
    ).tocsr()
