"""A CSV, TSV or Parquet file as pieces of a table. Arrow reads it; this finds out how."""

import bz2
import codecs
import contextlib
import csv
import gzip
import io
import itertools
import lzma
import os
import re
import threading
import unicodedata
import weakref
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import IO, Any, NamedTuple, TypeGuard

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.dataset

from .._feedback import progress_bar
from .frames import from_arrow

_SEPARATORS = ",;\t|"
_HEAD_BYTES, _HEAD_ROWS = 2**22, 200
_BLOCK_BYTES, _PIECE_BYTES = 2**22, 2**25
_WORTH_A_BAR = 2**25  # bytes
_BOMS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def is_path(table: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(table, str | os.PathLike)


def _fold(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


class _Dialect(NamedTuple):
    separator: str
    header: list[Hashable]
    lines: int  # before the first row of data


class TableFile:
    """Its `columns` are spelled as those that are `wanted`. Numbers mean that it has no header."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        wanted: Sequence[Hashable],
        encoding: str | None,
        progress: bool,
    ) -> None:
        self._name, self._progress = os.fspath(path), progress
        self._files, self._path = fsspec.url_to_fs(self._name)
        if not self._files.exists(self._path):
            raise FileNotFoundError(f"there is no file at {self._name}")
        self._parquet = None
        if self._files.isdir(self._path) or self._files.cat_file(self._path, 0, 4) == b"PAR1":
            self._parquet = pyarrow.dataset.dataset(
                self._path, filesystem=self._files, partitioning="hive"
            )
            header = list(self._parquet.schema.names)
        else:
            self._encoding = encoding or self._find_encoding()
            self._dialect = self._find_dialect(wanted)
            header = self._dialect.header
        self.is_text = self._parquet is None
        self.columns = [_as_wanted(name, header, [*wanted, "count"]) for name in header]

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], Callable[[], int]]]:
        """The bytes, unpacked; and how far into the file itself the reading has come."""
        with self._files.open(self._path) as raw:
            start = raw.read(6)
            raw.seek(0)
            known = (unpack for magic, unpack in _PACKINGS.items() if start.startswith(magic))
            try:
                yield next(known, lambda plain: plain)(raw), raw.tell
            except (EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
                raise ValueError(f"{self._name} is damaged or cut short: {error}") from None

    def _find_encoding(self) -> str:
        """UTF-8 if all of it is, or else the Western one of Windows, if that gives likely words."""
        decoder, accents = codecs.getincrementaldecoder("utf-8")(), False
        with self._open() as (file, _):
            block = file.read(_BLOCK_BYTES)
            if marked := [name for mark, name in _BOMS.items() if block.startswith(mark)]:
                return marked[0]
            try:
                while block and b"\0\n" not in block and b"\n\0" not in block:
                    accents |= not decoder.decode(block).isascii()
                    block = file.read(_BLOCK_BYTES)
                if not block:
                    return "utf-8"
            except UnicodeDecodeError as error:
                unlikely = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", block)
                if not (accents or unlikely) and error.object[: error.start].isascii():
                    return "cp1252"
        raise ValueError(
            f"{self._name} is neither UTF-8 throughout nor Western Windows text; pass its "
            "encoding, such as encoding='cp1251' for Cyrillic or encoding='shift_jis' for Japanese"
        )

    def _find_dialect(self, wanted: Sequence[Hashable]) -> _Dialect:
        with self._open() as (file, _):
            head = file.read(_HEAD_BYTES).decode(self._encoding, "replace").lstrip("\ufeff")
        tables = {separator: _first_rows(head, separator) for separator in _SEPARATORS}
        names = {_fold(name) for name in wanted if isinstance(name, str)}
        found = [
            (separator, i)
            for separator, rows in tables.items()
            for i, (row, _) in enumerate(rows)
            if len(names) > 1 and names <= set(map(_fold, row))
        ]
        separator = found[0][0] if found else max(tables, key=lambda x: _usual_width(tables[x]))
        rows = tables[separator]
        if not found and _usual_width(rows)[1] < 2:
            raise ValueError(
                f"{self._name} has no columns that commas, semicolons, tabs or bars separate"
                if rows
                else f"{self._name} is empty"
            )
        at = found[0][1] if found else _first_full_row(rows)
        header, lines = [name.strip() for name in rows[at][0]], rows[at][1]
        width = _usual_width(rows[at + 1 :])[1] or len(header)
        if not any("".join(row[min(width, len(header)) :]).strip() for row, _ in rows[at:]):
            header = (header + [""] * width)[:width]  # only some rows end in a separator
        if wanted and not names:
            numbers = [name for name in header if name]
            if numbers != list(map(str, range(len(numbers)))):  # as pandas would write them
                return _Dialect(separator, list(range(len(header))), rows[at - 1][1] * (at > 0))
            return _Dialect(separator, [int(name) if name else "" for name in header], lines)
        return _Dialect(separator, list(header), lines)

    def pieces(self, title: str, text: Collection[Hashable]) -> Iterator[pd.DataFrame]:
        """Columns of `text` stay so, less any spaces. The others become integers, if they are."""
        size = self._files.du(self._path)
        shown = self._progress and size > _WORTH_A_BAR
        with progress_bar(shown, title, "%", 100) as bar:
            done = 0
            for piece, share in self._from_text(text, size) if self.is_text else self._batches():
                yield piece
                bar.update(int(100 * share) - done)
                done = int(100 * share)

    def _batches(self) -> Iterator[tuple[pd.DataFrame, float]]:
        assert self._parquet is not None
        rows, done = self._parquet.count_rows(), 0
        names = dict(zip(self._parquet.schema.names, self.columns, strict=True))
        batches = self._parquet.to_batches(
            batch_size=max(2**22 // len(names), 1000), batch_readahead=1, fragment_readahead=1
        )
        for table in _gathered(batches):
            piece = from_arrow(table).rename(columns=names).rename_axis(index=names)
            if isinstance(piece.index, pd.RangeIndex) and piece.index.name is None:
                piece.index = pd.RangeIndex(done, done + len(piece))
            done += len(piece)
            yield piece, done / max(rows, 1)

    def _from_text(
        self, text: Collection[Hashable], size: int
    ) -> Iterator[tuple[pd.DataFrame, float]]:
        (separator, _, lines), faults = self._dialect, []
        numbers = list(map(str, range(len(self.columns))))

        def skip_if_blank(row: pyarrow.csv.InvalidRow) -> str:
            faults.extend([row] if row.text.strip(separator + " \t`") else [])
            return "error" if faults else "skip"

        options = (
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=_BLOCK_BYTES,
                skip_rows=lines,
                column_names=numbers,
                encoding=self._encoding,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,  # so that rows keep their numbers
                invalid_row_handler=skip_if_blank,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(numbers, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        try:
            with self._open() as (file, position), _csv_batches(file, options) as batches:
                for table in _gathered(batches):
                    if re.search(r"\n.*[\r\n]$", table[-1][-1].as_py() or "", re.DOTALL):
                        row = lines + len(table)
                        raise ValueError(f"a quote in row {row} of {self._name} is never closed")
                    both = zip(self.columns, table.columns, strict=True)
                    columns = [_tidied(column, name not in text) for name, column in both]
                    piece = pa.table(columns, numbers).to_pandas(types_mapper=pd.ArrowDtype)
                    piece.index = pd.RangeIndex(lines + 1, (lines := lines + len(piece)) + 1)
                    yield piece.set_axis(self.columns, axis=1), position() / size
        except pa.ArrowInvalid as error:
            if faults:
                raise ValueError(
                    f"row {faults[0].number} of {self._name} has {faults[0].actual_columns} fields "
                    f"where the header has {len(numbers)}: {faults[0].text[:100]!r}. Delete it if "
                    f"it is a note, or put quotes around a value that holds {separator!r}, with "
                    "no space before them"
                ) from None
            if not re.search("Empty CSV|Could not skip", str(error)):  # a header, but no rows
                raise ValueError(f"cannot read {self._name}: {error}") from None


class _Lent:
    """All that Arrow needs of a file, which stays ours to close."""

    closed = False

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self.read, self.close = read, lambda: None


@contextlib.contextmanager
def _csv_batches(
    file: IO[bytes],
    options: tuple[pyarrow.csv.ReadOptions, pyarrow.csv.ParseOptions, pyarrow.csv.ConvertOptions],
) -> Iterator[Iterator[pa.RecordBatch]]:
    """Arrow reads ahead in a thread, which aborts the process if it outlives Python's exit."""
    lent = _Lent(file.read)
    returned, readers = threading.Event(), []
    weakref.finalize(lent, returned.set)
    try:
        readers.append(pyarrow.csv.open_csv(lent, *options))
        yield (batch for batch in readers[0])
    finally:
        del lent, readers[:]
        returned.wait(0.5)


def _from_zip(raw: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(raw)
    names = [x for x in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", x)]
    if len(names) != 1:
        is_workbook = {"[Content_Types].xml", "mimetype"} & set(names)
        fix = "save the sheet as CSV" if is_workbook else "unpack the one that you want"
        raise ValueError(f"this is a workbook or a zip of several files; {fix}")
    return archive.open(names[0])


def _from_old_workbook(raw: IO[bytes]) -> IO[bytes]:
    raise ValueError("this is a workbook; save the sheet as CSV")


_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {  # by their first bytes
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd"),
    b"PK\x03\x04": _from_zip,
    b"\xd0\xcf\x11\xe0": _from_old_workbook,
}

_Rows = list[tuple[list[str], int]]  # each with the number of its last line


def _first_rows(head: str, separator: str) -> _Rows:
    """Of those that are not blank."""
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
    rows: _Rows = []
    with contextlib.suppress(csv.Error):  # as when the wrong separator makes a huge field
        for row in itertools.islice(reader, _HEAD_ROWS):
            rows += [(row, reader.line_num)] if "".join(row).strip() else []
    return rows


def _usual_width(rows: _Rows) -> tuple[int, int]:
    """How many rows have the commonest width above 1, and that width."""
    widths = Counter(len(row) for row, _ in rows if len(row) > 1)
    return max(((n, width) for width, n in widths.items()), default=(0, 0))


def _first_full_row(rows: _Rows) -> int:
    """A title is shorter than the rows below, or mostly blank. A header may lack a first name."""
    filled = [[i for i, cell in enumerate(row) if cell.strip()] for row, _ in rows]
    width = _usual_width(rows)[1]
    last = max(
        places[-1] for places, (row, _) in zip(filled, rows, strict=True) if len(row) == width
    )
    full = (i for i, places in enumerate(filled) if places[-1] >= last and len(places) >= last)
    return next(full, 0)


def _as_wanted(name: Hashable, header: list[Hashable], wanted: list[Hashable]) -> Hashable:
    alike = [x for x in wanted if _fold(x) == _fold(name)]
    return alike[0] if alike and name not in wanted and alike[0] not in header else name


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(each.nbytes for each in waiting) >= _PIECE_BYTES:
            yield pa.Table.from_batches(waiting)
            waiting = []
    if waiting:
        yield pa.Table.from_batches(waiting)


def _tidied(column: pa.ChunkedArray, maybe_integers: bool) -> pa.ChunkedArray:
    if maybe_integers:
        with contextlib.suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    if pc.any(pc.starts_with(column, ' "')).as_py():  # Arrow takes no space before a quote
        column = pc.replace_substring_regex(column, r'^ "(.*)"\s*$', r"\1")
    return pc.utf8_trim_whitespace(column)
