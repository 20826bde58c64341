"""A CSV file, or other text in columns, which DuckDB reads."""

import codecs
import glob
import io
import os
import re
import shutil
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from fsspec.utils import infer_compression

from . import base
from .base import Request, Table
from .header import Header, is_named, likely_header, named_header
from .paths import File, scratch_folder

_SEPARATORS = ",;\t| "
_HEAD_CHARACTERS, _HEADER_ROWS = 2**20, 200
_SETTINGS: dict[str, Any] = {"threads": 1, "memory_limit": "256MB", "temp_directory": ""}
_SETTINGS |= {"autoinstall_known_extensions": False, "enable_external_file_cache": False}

# Everything is text, so that labels stay as they were written. The columns are called c0, c1 and
# so on, and all else is a variable, so that nothing of the user's becomes part of a query.
_ROWS = """read_csv(
    getvariable('path'), columns = getvariable('columns'), delim = getvariable('separator'),
    quote = getvariable('quote'), escape = getvariable('quote'),
    auto_detect = false, header = false, hive_partitioning = false, null_padding = true,
    parallel = false, max_line_size = 8000000, buffer_size = 16000000
)"""
_CHECKED_ROWS = """
SELECT {columns}, {spare} AS spare, ltrim(line, ' ') = '' AS blank,
    CASE WHEN contains(line, chr(10)) THEN [{all}] END AS broken
FROM (SELECT *, concat({all}) AS line FROM {rows})
"""


class TextTable(Table):
    def __init__(self, file: File, request: Request) -> None:
        self._file, self._encoding, self._names = file, request.encoding, request.names
        with self._text() as stream:
            self._head = stream.read(_HEAD_CHARACTERS) + stream.readline()
            self._is_plain = self._encoding is None and isinstance(stream.newlines, str | None)
        if "\0" in self._head:
            raise self._no_text()
        if not self._head.strip():
            raise ValueError(f"{file.name} is empty")
        with self._connected(self._head) as (database, path):
            self._header = self._find_header(database, path)
        self.columns = self.untyped = self._header.names

    @contextmanager
    def _text(self) -> Iterator[io.TextIOWrapper]:
        try:
            with io.TextIOWrapper(self._file.open(), self._encoding or "utf-8-sig") as stream:
                yield stream
        except UnicodeDecodeError as error:
            is_wide = error.object.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            is_binary = b"\0" in error.object and not is_wide
            raise (self._no_text() if is_binary else self._other_text()) from None

    def _no_text(self) -> ValueError:
        return ValueError(
            f"{self._file.name} is no table of a kind that can be read: CSV or other text in "
            "columns, Parquet, or an Excel workbook. A workbook or a compressed file needs its "
            "usual extension. Open a netCDF, HDF5 or other file with its own library"
        )

    def _other_text(self) -> ValueError:
        return ValueError(
            f"{self._file.name} is not {self._encoding or 'UTF-8'} text; pass its encoding, such "
            "as encoding='cp1252' for Western Windows text, encoding='cp1251' for Cyrillic, or "
            "encoding='utf-16' for what Excel calls Unicode text"
        )

    @contextmanager
    def _connected(self, text: str | None = None) -> Iterator[tuple[Any, str]]:
        """Yield a database and the path of this text, or of the file, in a form that it reads."""
        with ExitStack() as stack:
            path = self._file.path
            # DuckDB unpacks gzip. It reads zstd too, but does not notice if that is cut short.
            is_packed = path.endswith(".zst") or infer_compression(path) not in (None, "gzip")
            if text is not None or is_packed or not (self._is_plain and self._file.is_local):
                path = os.path.join(scratch_folder(stack), "table.csv")
                source = self._text() if text is None else io.StringIO(text)
                with source as stream, open(path, "w", encoding="utf-8", newline="") as copy:
                    shutil.copyfileobj(stream, copy)
            yield stack.enter_context(duckdb.connect(config=_SETTINGS)), glob.escape(path)

    def _find_header(self, database: Any, path: str) -> Header:
        """Settle the separator: the one under which a row has the names, or else DuckDB's guess."""
        for separator in _SEPARATORS if is_named(self._names) else ():
            if header := named_header(self._first_rows(database, path, separator), self._names):
                return header
        query = "SELECT Delimiter FROM sniff_csv($path, ignore_errors = true)"
        guess = database.execute(query, {"path": path}).fetchone()[0]
        for separator in guess, " ":
            header = likely_header(self._first_rows(database, path, separator), self._names)
            if len(header.names) > 1:
                return header
        raise ValueError(
            f"{self._file.name} has no columns that commas, semicolons, tabs, bars or spaces "
            "separate"
        )

    def _first_rows(self, database: Any, path: str, separator: str) -> list[tuple[Any, ...]]:
        """Return them under this separator, and keep it. Quotes that pair badly are just text."""
        width = 1 + max(line.count(separator) for line in self._head.split("\n"))
        for quote in '"', "":
            self._dialect = {"separator": separator, "quote": quote}
            try:
                rows = self._rows(database, f"FROM {_ROWS}", path, width + 1).to_arrow_table()
                return list(zip(*rows[:_HEADER_ROWS].to_pydict().values(), strict=True))
            except duckdb.InvalidInputException:
                continue
        return []

    def _rows(self, database: Any, query: str, path: str, width: int) -> Any:
        """Return a query's rows, unread. With parameters, DuckDB would read them all at once."""
        columns = {f"c{i}": "TEXT" for i in range(width)}
        database.execute("SET enable_progress_bar = false")
        for name, value in (self._dialect | {"path": path, "columns": columns}).items():
            database.execute(f'SET VARIABLE "{name}" = ?', [value])
        return database.sql(query)

    def head(self) -> pd.DataFrame:
        return next(self._pieces(None, base.HEAD_ROWS), pd.DataFrame(columns=self.columns))

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        row_bytes = len(self._head) / (1 + self._head.count("\n"))
        return self._pieces(columns, 1 + int(base.PIECE_BYTES / row_bytes))

    def _pieces(self, columns: Sequence[Hashable] | None, size: int) -> Iterator[pd.DataFrame]:
        places = [i for i, name in enumerate(self.columns) if columns is None or name in columns]
        read = 0
        for batch in self._batches(places, size):
            rows = pd.RangeIndex(read + 1, read + len(batch) + 1)
            skipped, read = max(self._header.skipped - read, 0), read + len(batch)
            batch, rows = batch[skipped:], rows[skipped:]
            self._check(batch, rows)
            piece = batch.select(range(len(places))).to_pandas(types_mapper=pd.ArrowDtype)
            piece = piece.set_axis(rows).set_axis([self.columns[i] for i in places], axis=1)
            blank = batch["blank"].to_numpy(zero_copy_only=False)
            yield piece[~blank] if blank.any() else piece

    def _batches(self, places: list[int], size: int) -> Iterator[pa.RecordBatch]:
        """Yield the rows, while a second thread reads the next ones."""
        names = [f"c{i}" for i in range(len(self.columns) + 1)]
        chosen = ", ".join(names[i] for i in places)
        query = _CHECKED_ROWS.format(
            columns=chosen, spare=names[-1], all=", ".join(names), rows=_ROWS
        )
        with self._connected() as (database, path), ThreadPoolExecutor(1) as reader:
            try:
                rows = self._rows(database, query, path, len(names))
                batches = iter(rows.to_arrow_reader(size))
                coming = reader.submit(next, batches, None)
                while (batch := coming.result()) is not None:
                    coming = reader.submit(next, batches, None)
                    yield batch
            except (duckdb.Error, OSError, pa.ArrowInvalid) as error:
                raise self._unreadable(str(error)) from None

    def _unreadable(self, reason: str) -> ValueError:
        if "Invalid unicode" in reason:
            return self._other_text()
        if not (line := re.search(r"on Line: (\d+)", reason)):
            return ValueError(f"{self._file.name} is damaged or cut short: {reason[:200]}")
        if "quote" in reason.partition("Possible")[0]:
            return self._stray_quote(int(line[1]))
        if "Number of Columns" in reason:
            return self._too_many_fields(int(line[1]))
        return ValueError(f"cannot read {self._file.name}: {reason.partition('Possible')[0][:300]}")

    def _stray_quote(self, line: int) -> ValueError:
        return ValueError(
            f"a quote in line {line} of {self._file.name} is not closed where its field ends, so "
            "the rows after it would be lost. Delete it, or double it and quote the field"
        )

    def _too_many_fields(self, row: int) -> ValueError:
        return ValueError(
            f"row {row} of {self._file.name} has more fields than the {len(self.columns)} of the "
            f"header; put quotes around a value that holds {self._dialect['separator']!r}"
        )

    def _check(self, batch: pa.RecordBatch, rows: pd.Index) -> None:
        """Refuse a row that is too wide, and a field that holds what look like whole rows."""
        extra = pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(batch["spare"]), ""), False)
        if (at := pc.index(extra, True).as_py()) >= 0:
            raise self._too_many_fields(rows[at])
        separator = self._dialect["separator"]
        for fields in batch["broken"].drop_null().to_pylist():
            lines = separator.join(field or "" for field in fields[:-1]).splitlines()
            if sum(map(self._looks_like_a_row, lines)) > 1:
                with self._text() as stream:
                    texts = (line.replace('"', "").rstrip() for line in stream)
                    first = lines[0].replace('"', "").rstrip()
                    raise self._stray_quote(
                        next((i for i, x in enumerate(texts, 1) if x == first), 0)
                    )

    def _looks_like_a_row(self, line: str) -> bool:
        """Return whether it has the header's width, and a time where the first name stands."""
        cells, first = line.split(self._dialect["separator"]), next(iter(self._names), None)
        if len(cells) != len(self.columns):
            return False
        cell = cells[self.columns.index(first) if first in self.columns else -1]
        return 2 * sum(map(str.isdigit, cell)) >= max(len(cell.strip()) - 3, 1)
