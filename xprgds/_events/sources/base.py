"""What every kind of table offers, and how a call's names find its columns."""

import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence, Sized
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._labels import show_some

T = TypeVar("T", bound=Sized)

HEAD_ROWS = 20_000
PIECE_BYTES = 2**24


class Request(NamedTuple):
    """What a call says about its table."""

    names: Sequence[Hashable]  # of columns that must be there. In a file, they may be numbers
    encoding: str | None = None
    sheet: str | int | None = None
    progress: bool = False
    header: bool | None = None  # whether to skip a first row, where columns go by number
    is_wide: bool = False  # whether all its other columns are counts

    @property
    def goes_by_number(self) -> bool:
        return bool(self.names) and not any(isinstance(name, str) for name in self.names)


class Table(ABC):
    columns: list[Hashable]  # with the names of its index
    untyped: Collection[Hashable] = ()  # those whose numbers are text, as in a CSV file
    has_index = True  # or else its rows are only numbered, for messages

    @abstractmethod
    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        """Yield the rows that are not blank, with at least these columns, or else all of them."""

    def require(self, names: Sequence[Hashable]) -> None:
        """Refuse a table that does not have each of these columns once."""
        check_columns(self.columns, names, "the table")

    def head(self) -> pd.DataFrame:
        """Return the first rows, with all columns."""
        return first_rows(self.pieces(), self.columns)

    def reduce(
        self,
        columns: Sequence[Hashable],
        function: Callable[[pd.DataFrame], T],
        merge: Callable[[Sequence[T]], T],
    ) -> T:
        """Return the merged results of a function on all pieces."""
        results: list[T] = []
        for piece in filter(len, self.pieces(columns)):
            results.append(function(piece))
            # Merging whenever the new outgrow the old keeps both the time and the memory linear.
            if sum(map(len, results[1:])) >= max(len(results[0]), 1):
                results = [merge(results)]
        return merge(results)


def first_rows(pieces: Iterable[pd.DataFrame], columns: list[Hashable]) -> pd.DataFrame:
    heads: list[pd.DataFrame] = []
    for piece in filter(len, pieces):
        heads.append(piece.iloc[:HEAD_ROWS].loc[:, ~piece.columns.duplicated()])
        if sum(map(len, heads)) >= HEAD_ROWS:
            break
    return stacked(heads) if heads else pd.DataFrame(columns=list(dict.fromkeys(columns)))


def stacked(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of all. A column's type is not decided by a piece in which it is blank."""
    if len(pieces) == 1:
        return pieces[0]
    names = list(dict.fromkeys(name for piece in pieces for name in piece.columns))
    filled = [piece.dropna(axis=1, how="all") for piece in pieces]
    return pd.concat(filled).reindex(columns=names)


def folded(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def as_requested(header: Sequence[Hashable], request: Request) -> list[Hashable]:
    """Return a file's header, with the call's spelling where only case or spaces differ."""
    names = request.names if request.is_wide else [*request.names, "count"]
    spellings = {folded(name): name for name in names if name not in header}
    return [name if name in names else spellings.get(folded(name), name) for name in header]


def check_columns(columns: list[Hashable], names: Sequence[Hashable], what: str) -> None:
    for name in names:
        if columns.count(name) != 1:
            close = difflib.get_close_matches(str(name), list(map(str, columns)), 1)
            raise ValueError(
                f"{what} needs one column {name!r}, but has {show_some(columns)}"
                + (f"; did you mean {close[0]!r}?" if close and name not in columns else "")
            )


def with_columns(piece: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return the piece with those of these that are in its index as columns too."""
    levels = [name for name in piece.index.names if name in names and name not in piece.columns]
    if levels:
        piece = piece.copy(deep=False)
    for name in levels:
        piece[name] = piece.index.get_level_values(name)
    return piece


def without_blank_rows(piece: pd.DataFrame) -> pd.DataFrame:
    blank = np.ones(len(piece), bool)
    for _, column in piece.items():
        if not blank.any():
            return piece
        rest = column[blank]
        if rest.dtype != object and pd.api.types.is_string_dtype(rest.dtype):
            blank[blank] = (rest.str.strip().fillna("") == "").to_numpy(bool)
        elif rest.dtype.kind == "O":
            spaces = [isinstance(x, str) and not x.strip() for x in rest.to_numpy(object)]
            blank[blank] = rest.isna().to_numpy(bool) | np.array(spaces, bool)
        else:
            blank[blank] = rest.isna().to_numpy(bool)
    return piece[~blank] if blank.any() else piece


def from_arrow(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """Return it with Arrow's types where pandas' would lose something, as for ids beside a gap."""
    for i, field in enumerate(table.schema):
        if pa.types.is_dictionary(kind := field.type):  # Polars' codes have no sign, and pandas' do
            signed = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
            table = table.set_column(i, field.name, table.column(i).cast(signed))
    kept = {x.type for x in table.columns if x.null_count and pa.types.is_integer(x.type)}
    kept.add(pa.time64("ns"))
    return table.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if kind in kept else None)
