"""Arrow's reader of text in columns, on any open file."""

import re
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.csv


class Dialect(NamedTuple):
    separator: str
    width: int
    skipped: int  # lines before the first row
    encoding: str | None


class _Lent:
    """All that Arrow needs of a file, which stays ours to close."""

    closed = False

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self.read, self.close = read, lambda: None


def batches_of(
    file: IO[bytes], dialect: Dialect, block_bytes: int, odd: dict[int, str]
) -> Iterator[pa.RecordBatch]:
    """Yield the rows as text. Those of another width go into `odd`, under their numbers."""

    def keep(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number] = row.text
        return "skip"

    names = list(map(str, range(dialect.width)))
    reading = pyarrow.csv.ReadOptions(
        use_threads=False,  # or rows would not know their numbers
        block_size=block_bytes,
        skip_rows=dialect.skipped,
        column_names=names,
    )
    parsing = pyarrow.csv.ParseOptions(
        delimiter=dialect.separator,
        newlines_in_values=True,
        ignore_empty_lines=False,
        invalid_row_handler=keep,
    )
    types = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
    )
    # Arrow reads ahead in a thread, which aborts the process if it outlives Python's exit.
    lent, returned = _Lent(file.read), threading.Event()
    weakref.finalize(lent, returned.set)
    try:
        yield from pyarrow.csv.open_csv(_as_utf8(lent, dialect), reading, parsing, types)
    finally:
        del lent
        returned.wait(0.5)


def _as_utf8(lent: _Lent, dialect: Dialect) -> pa.NativeFile:
    """Return the bytes in UTF-8, and with a single space between columns that spaces separate."""
    stream, unfinished = pa.PythonFile(lent, "r"), [b""]
    stream = pa.transcoding_input_stream(stream, dialect.encoding or "utf-8", "utf-8")

    def single_spaced(block: pa.Buffer) -> bytes:
        text = unfinished.pop() + block.to_pybytes()
        end = text.rfind(b"\n") + 1 if block.size else len(text)
        unfinished.append(text[end:])
        if not any(gap in b"\n" + text for gap in (b"  ", b"\n ")):
            return text[:end]
        return re.sub(rb'(?m)("[^"]*")|^ +| +(?= )', rb"\1", text[:end])

    is_spaced = dialect.separator == " "
    return pa.lib.TransformInputStream(stream, single_spaced) if is_spaced else stream
