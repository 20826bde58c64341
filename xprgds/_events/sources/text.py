"""A CSV file, or other text in columns. Arrow reads it, and every row of it is accounted for."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from . import base
from .arrow_csv import Dialect, batches_of
from .base import Request, Table, without_blank_rows
from .header import HEADER_ROWS, Header, is_named, likely_header, named_header
from .paths import File

_SEPARATORS = ",;\t| "
_HEAD_CHARACTERS = 2**22


class TextTable(Table):
    """All its columns are text, so that labels stay as they were written."""

    has_index = False

    def __init__(self, file: File, request: Request) -> None:
        self._file, self._request = file, request
        head = self._read_head()
        self._separator, header = self._find_header(head)
        rows, lines = self._first_rows(head, self._separator)
        self._skipped = lines[header.skipped - 1] if header.skipped else 0
        self._has_spaced_quotes = f'{self._separator} "' in head
        rows = [row for row in rows[header.skipped :] if "".join(row).strip()]
        # Rows may end in a separator that the header lacks, or the reverse.
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        self.columns = self.untyped = header.names + [""] * (width - len(header.names))
        places = [i for i, name in enumerate(self.columns) if name in request.names] or [0]
        self._shapes = {i: {_shape(row[i]) for row in rows if i < len(row)} for i in places}

    def _read_head(self) -> str:
        try:
            with io.TextIOWrapper(self._file.open(), self._request.encoding or "utf-8") as stream:
                head = stream.read(_HEAD_CHARACTERS)
        except UnicodeDecodeError as error:
            is_wide = error.object.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            if is_wide or b"\0" not in error.object:
                raise self._in_another_encoding() from None
            head = "\0"
        if "\0" in head:
            raise ValueError(
                f"{self._file.name} is no table of a kind that can be read: CSV or other text in "
                "columns, Parquet, or an Excel workbook. A workbook or a compressed file needs its "
                "usual extension. Open a netCDF, HDF5 or other file with its own library"
            )
        return head.removeprefix("\ufeff")

    def _in_another_encoding(self) -> ValueError:
        return ValueError(
            f"{self._file.name} is not {self._request.encoding or 'UTF-8'} text; pass its "
            "encoding, such as encoding='cp1252' for Western Windows text, encoding='cp1251' for "
            "Cyrillic, or encoding='utf-16' for what Excel calls Unicode text"
        )

    def _find_header(self, head: str) -> tuple[str, Header]:
        """Return the separator under which a row has the names, or else the likeliest one."""
        for separator in _SEPARATORS if is_named(self._request.names) else ():
            if header := named_header(self._first_rows(head, separator)[0], self._request):
                return separator, header
        lines = head.split("\n", HEADER_ROWS)[:HEADER_ROWS]
        below_titles = [line[:10_000] for line in lines if line.strip()][-20:]
        unquoted = re.sub(r'"[^"]*"', "x", "\n".join(below_titles))
        guess = []
        with suppress(csv.Error):
            guess = [csv.Sniffer().sniff(unquoted, _SEPARATORS.strip(" ")).delimiter]
        separator = next((x for x in [*guess, *_SEPARATORS] if x in unquoted), ",")
        rows = self._first_rows(head, separator)[0]
        return separator, likely_header(rows, self._request, from_pandas=separator != " ")

    @staticmethod
    def _first_rows(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
        """Return some rows, and the line that each ends in."""
        lines = (line.strip(" \n") + "\n" for line in io.StringIO(head))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows, ends = [], []
        with suppress(csv.Error):  # a huge field, as under the wrong separator
            for row in islice(reader, HEADER_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        return rows, ends

    def head(self) -> pd.DataFrame:
        return base.first_rows(self._pieces(0), self.columns)

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        """Yield all columns, since a quote in any of them could swallow rows."""
        with ThreadPoolExecutor(1) as reader:  # which reads on while the caller adds up
            pieces = self._pieces(base.PIECE_BYTES)
            coming = reader.submit(next, pieces, None)
            while (piece := coming.result()) is not None:
                coming = reader.submit(next, pieces, None)
                yield piece

    def _pieces(self, least_bytes: int) -> Iterator[pd.DataFrame]:
        """Yield the rows, numbered by their place in the file."""
        odd: dict[int, str] = {}  # the rows of another width, which Arrow passes over
        batches, last = list[pa.RecordBatch](), self._skipped
        for batch in self._batches(odd):
            batches.append(batch)
            if sum(each.nbytes for each in batches) >= least_bytes:
                piece, last = self._as_piece(batches, odd, last, is_last=False)
                batches = []
                yield piece
        yield self._as_piece(batches, odd, last, is_last=True)[0]

    def _as_piece(
        self, batches: list[pa.RecordBatch], odd: dict[int, str], last: int, is_last: bool
    ) -> tuple[pd.DataFrame, int]:
        """Return the rows after the `last` one so far, odd ones too, and the new last."""
        schema = pa.schema((str(i), pa.string()) for i in range(len(self.columns)))
        table = pa.Table.from_batches(batches, schema)
        numbers = np.arange(last + 1, last + 1 + len(table) + len(odd))
        numbers = numbers[~np.isin(numbers, list(odd))][: len(table)]
        last = int(numbers.max(initial=last))
        if due := [number for number in list(odd) if is_last or number < last]:
            rows = [self._padded(number, odd.pop(number)) for number in due]
            table = pa.concat_tables(
                [table, pa.table(list(zip(*rows, strict=True)), schema=schema)]
            )
            numbers = np.append(numbers, due)
        self._refuse_swallowed_rows(table, numbers)
        if self._has_spaced_quotes:  # Arrow takes a quote after a space for text
            bare = (pc.replace_substring_regex(x, r'^ "(.*)"\s*$', r"\1") for x in table.columns)
            table = pa.table(list(bare), schema=schema)
        piece = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(numbers)
        piece = piece.set_axis(self.columns, axis=1)
        return without_blank_rows(piece.sort_index() if due else piece), last

    def _padded(self, number: int, text: str) -> list[str | None]:
        """Return the fields of a row that lacks its last ones, or has blank ones to spare."""
        self._refuse_if_rows(text, number)
        lines = io.StringIO(text.strip("` "))  # a Markdown fence is no row
        fields = next(csv.reader(lines, delimiter=self._separator, skipinitialspace=True), [])
        width = len(self.columns)
        if "".join(fields[width:]).strip():
            raise ValueError(
                f"row {number} of {self._file.name} has {len(fields)} fields where the header has "
                f"{width}; put quotes around a value that holds {self._separator!r}"
            )
        return [field or None for field in (fields + [""] * width)[:width]]

    def _refuse_swallowed_rows(self, table: pa.Table, numbers: np.ndarray) -> None:
        cells = pa.chunked_array(
            [x for column in table.columns for x in column.chunks], pa.string()
        )
        is_broken = pc.match_substring(cells, "\n").fill_null(False).to_numpy()
        for at in np.unique(np.flatnonzero(is_broken) % max(len(table), 1)).tolist():
            fields = (column[at].as_py() or "" for column in table.columns)
            self._refuse_if_rows(self._separator.join(fields), numbers[at])

    def _refuse_if_rows(self, text: str, number: int) -> None:
        """Refuse a row of which several lines have, in the named columns, what rows have there."""
        lines = (line.replace('"', "").split(self._separator) for line in text.splitlines())
        like_rows = [
            cells
            for cells in lines
            if max(1, *self._shapes) < len(cells) <= len(self.columns)
            and all(_shape(cells[i]) in shapes for i, shapes in self._shapes.items())
        ]
        if len(like_rows) > 1:
            raise ValueError(
                f"a quote in line {number} of {self._file.name} is not closed where its field "
                "ends, so the rows after it would be lost. Delete it, or double it and quote the "
                "field"
            )

    def _batches(self, odd: dict[int, str]) -> Iterator[pa.RecordBatch]:
        dialect = Dialect(self._separator, len(self.columns), self._skipped, self._request.encoding)
        try:
            with self._file.open() as file:
                yield from batches_of(file, dialect, base.PIECE_BYTES // 4, odd)
        except (UnicodeDecodeError, pa.ArrowInvalid) as error:
            if isinstance(error, UnicodeDecodeError) or "UTF8" in str(error):
                raise self._in_another_encoding() from None
            if "straddl" in str(error):
                raise ValueError(
                    f"{self._file.name} has a quote that is never closed, or a row of over "
                    f"{base.PIECE_BYTES // 4:,} bytes"
                ) from None
            if not re.search("Empty CSV|Could not skip", str(error)):  # a header, but no rows
                raise ValueError(f"cannot read {self._file.name}: {error}") from None


def _shape(cell: str) -> str:
    """Return text with 0 for each number, and a for each word."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))
