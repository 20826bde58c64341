"""Any kind of table as pandas partitions, with the columns that a call names."""

from __future__ import annotations

import difflib
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeAlias

import dask
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from .._labels import show_some
from .columns import present

if TYPE_CHECKING:
    import dask.dataframe

Frame: TypeAlias = "pd.DataFrame | dask.dataframe.DataFrame"

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PARTS = {  # of a time, by the names of their columns
    "%Y": "((iso|epi|mmwr)?year|yr|yyyy)",
    "%q": "(quarter|qtr|q)",
    "%m": "(month|mon|mo)",
    "%V": "isoweek",
    "%E": "(epi|mmwr)week",
    "%j": "(dayofyear|doy|yday)",
    "%d": "(day|dayofmonth|dom)",
    "%H": "(hour|hr)",
    "%M": "(minute|min)",
    "%S": "(second|sec)",
}


def as_frame(table: object, wanted: list[Hashable] | None = None) -> Frame:
    """A pandas or Dask DataFrame. Of other kinds, the `wanted` and the numeric columns are read."""
    if isinstance(table, pd.DataFrame) or (
        dask.is_dask_collection(table) and hasattr(table, "_meta") and hasattr(table, "columns")
    ):
        return table
    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(
            "table must be a path, a pandas, Dask or Polars DataFrame, or an Arrow table, but is "
            f"a {type(table).__name__}"
        )
    schema = frame.collect_schema()
    huge = [name for name in schema if schema[name] in (nw.Int128, nw.UInt128)]  # Arrow has none
    if wanted is not None and set(wanted) <= set(schema):
        kept = [n for n in schema if n in wanted or schema[n].is_numeric() or is_count_name(n)]
        frame = frame.select(*map(nw.nth, map(list(schema).index, kept)))
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    text = [frame.get_column(name).cast(nw.String) for name in huge if name in frame.columns]
    converted = from_arrow((frame.with_columns(*text) if text else frame).to_arrow())
    return converted.assign(**{x.name: converted[x.name].map(int, "ignore") for x in text})


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Integers stay exact beside a missing value, where floats would merge large ones."""
    gapped = {x.type for x in table.columns if x.null_count and pa.types.is_integer(x.type)}
    return table.to_pandas(
        types_mapper=lambda kind: pd.ArrowDtype(kind) if kind in gapped else None
    )


def is_count_name(name: Hashable) -> bool:
    return str(name).strip().casefold() in ("count", "counts")


def with_columns(table: Frame, wanted: list[Hashable]) -> Frame:
    """The table, with each of these as one column, even if it was in the index."""
    index_names = getattr(table, "_meta", table).index.names
    if any(name in index_names and name not in table.columns for name in wanted):
        table = table.reset_index()
    check_columns(list(table.columns), wanted)
    return table


def check_columns(columns: list[Hashable], wanted: list[Hashable]) -> None:
    for name in wanted:
        if columns.count(name) != 1:
            close = difflib.get_close_matches(str(name), list(map(str, columns)), 1)
            raise ValueError(
                f"the table needs one column {name!r}, but has {show_some(columns)}"
                + (f"; did you mean {close[0]!r}?" if close and name not in columns else "")
            )


def time_part(name: Hashable) -> str | None:
    """The directive that a column's name suggests."""
    plain = re.sub(r"[\W_]", "", str(name)).casefold()
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, plain)), None)


def format_of_parts(names: list[Hashable]) -> str | None:
    """For `joined_times`, if the names tell it. None leaves the text to speak for itself."""
    parts = list(map(time_part, names))
    if "%Y" in parts and None not in parts and len(set(parts)) == len(parts):
        return " ".join(map(str, parts))
    weeks = [
        bool(re.fullmatch(r"(?i)(week|wk)[\W_]?(no|nr|num\w*|of_?year)?", str(n))) for n in names
    ]
    if any(weeks) and len(names) > 2:
        raise ValueError("pass time_format=, such as '%G %V %u' for an ISO year, week and weekday")
    if any(weeks):
        iso, epi = (" ".join(x if week else "%Y" for week in weeks) for x in ("%V", "%E"))
        raise ValueError(
            f"weeks are numbered in several ways; pass time_format={iso!r} for ISO weeks, which "
            f"start on Monday, or time_format={epi!r} for epidemiological ones, from Sunday"
        )
    return None


def joined_times(table: pd.DataFrame, names: list[Hashable], form: str | None) -> pd.Series:
    """The columns as one, with a space between their values."""
    found = [present(table[name]) for name in names]
    codes = pd.DataFrame({i: codes for i, (codes, _) in enumerate(found)})
    groups = codes.groupby(list(codes.columns), sort=False).ngroup().to_numpy()
    distinct, texts = codes.drop_duplicates(), []
    for i, (_, values) in enumerate(found):
        text = (
            values.astype(str)
            .astype(object)
            .str.strip()
            .str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        )
        if "%m" in (form or "") and time_part(names[i]) == "%m":
            numbers = {month: str(n) for n, month in enumerate(_MONTHS, 1)}
            text = text.map(lambda x, numbers=numbers: numbers.get(x[:3].casefold(), x))
        if time_part(names[i]) == "%q" and " %q" in f" {form}":
            text = text.str.replace("^[Qq]", "", regex=True)
        texts.append(text[distinct[i]])
    joined = np.array([" ".join(each) for each in zip(*texts, strict=True)], object)
    if form is None and all(re.fullmatch(r"\d{1,4}( \d{1,4})+", x) for x in joined):
        raise ValueError(
            f"the names {names} do not say which parts of a time they hold; pass time_format=, "
            "such as '%Y %m' for a year and a month, '%Y %q' for quarters or '%Y %V' for ISO weeks"
        )
    return pd.Series(joined[groups], table.index, object, " ".join(map(str, names)))
