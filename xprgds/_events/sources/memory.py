"""Tables that a program already holds: those of pandas, Dask, Polars and Arrow."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import dask
import pandas as pd
import pyarrow as pa

from .base import HEAD_ROWS, T, Table, from_arrow, with_columns, without_blank_rows

_MERGED_AT_ONCE = 8


def _names(frame: pd.DataFrame) -> list[Hashable]:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return [*frame.columns, *levels]


def _tidied(piece: pd.DataFrame, columns: Sequence[Hashable] | None) -> pd.DataFrame:
    return piece if columns is None else without_blank_rows(with_columns(piece, columns))


class PandasTable(Table):
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.columns = frame, _names(frame)

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        yield _tidied(self._frame, columns)


class DaskTable(Table):
    def __init__(self, frame: Any) -> None:
        self._frame, self.columns = frame, _names(frame._meta)

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        return (_tidied(part.compute(), columns) for part in self._frame.partitions)

    def reduce(
        self,
        columns: Sequence[Hashable],
        function: Callable[[pd.DataFrame], T],
        merge: Callable[[Sequence[T]], T],
    ) -> T:
        """Dask computes the pieces, and merges their results in a tree."""
        on_part = dask.delayed(partial(_listed, function, columns), traverse=False)
        merged = dask.delayed(partial(_merged, merge), traverse=False)
        results = list(map(on_part, self._frame.to_delayed()))
        while len(results) > 1:
            starts = range(0, len(results), _MERGED_AT_ONCE)
            results = [merged(*results[i : i + _MERGED_AT_ONCE]) for i in starts]
        return merge(results[0].compute())


def _listed(
    function: Callable[[pd.DataFrame], T], columns: Sequence[Hashable], part: pd.DataFrame
) -> list[T]:
    return [function(piece)] if len(piece := _tidied(part, columns)) else []


def _merged(merge: Callable[[Sequence[T]], T], *lists: list[T]) -> list[T]:
    results = [result for each in lists for result in each]
    return [merge(results)] if results else []


class ArrowTable(Table):
    """Polars' tables, and any other that speaks Arrow."""

    def __init__(self, table: Any) -> None:
        self._is_polars = hasattr(table, "collect_schema")
        self._table = table.lazy() if self._is_polars else pa.table(table)
        if self._is_polars:
            self.columns = list(self._table.collect_schema())
        else:
            self.columns = _names(from_arrow(self._table[:0]))

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        piece = self._as_pandas(self._table, columns)
        if len(tidied := _tidied(piece, columns)) < len(piece):  # are those rows wholly blank?
            tidied = _tidied(self._as_pandas(self._table, None), columns)
        yield tidied

    def head(self) -> pd.DataFrame:
        return self._as_pandas(self._table[:HEAD_ROWS], None)

    def _as_pandas(self, table: Any, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        unused = [name for name in self.columns if columns is not None and name not in columns]
        if not self._is_polars:
            return from_arrow(table.drop_columns([x for x in unused if x in table.column_names]))
        import polars as pl

        kept = [pl.nth(i) for i, name in enumerate(self.columns) if name not in unused]
        frame = table.select(kept).collect()
        huge = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
        # Arrow has no integers that large.
        piece = from_arrow(frame.cast(dict.fromkeys(huge, pl.String)).to_arrow())
        return piece.assign(**{name: piece[name].map(int, "ignore") for name in huge})
