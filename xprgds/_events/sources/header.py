"""Which of a file's first rows is its header. Those above it are titles and notes."""

import statistics
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .base import Request, as_requested, folded

HEADER_ROWS = 200  # among which it is sought


class Header(NamedTuple):
    names: list[Hashable]
    skipped: int  # rows before the first of the data


def _trimmed(row: Sequence[Any]) -> list[Any]:
    cells = [x.strip() if isinstance(x, str) else "" if x is None else x for x in row]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def is_named(names: Sequence[Hashable]) -> bool:
    return any(isinstance(name, str) for name in names)


def named_header(rows: Sequence[Sequence[Any]], request: Request) -> Header | None:
    """Return the first row that has all the names, or None. A title may be one of them alone."""
    wanted = set(map(folded, request.names))
    for at, row in enumerate(map(_trimmed, rows)):
        if len(row) > 1 and wanted <= set(map(folded, row)):
            return _header(rows, at, request)
    return None


def likely_header(rows: Sequence[Sequence[Any]], request: Request, from_pandas: bool) -> Header:
    """Return the first row that is mostly filled. Columns that go by number have no header.

    But if the file may be `from_pandas`, a first row of 0, 1, 2 and so on is one.
    """
    filled = [sum(x != "" for x in _trimmed(row)) for row in rows]
    if not any(filled):
        return Header([], 0)
    if request.names and not is_named(request.names):
        numbers = [str(x) for x in _trimmed(rows[0]) if x != ""]
        if from_pandas and len(numbers) > 1 and numbers == list(map(str, range(len(numbers)))):
            return Header([int(x) if x != "" else x for x in _trimmed(rows[0])], 1)
        return Header(list(range(max(map(len, rows)))), 0)
    usual = statistics.median_high(n for n in filled if n)
    at = next(i for i, n in enumerate(filled) if n >= min(2, usual) and 2 * n > usual)
    return _header(rows, at, request)


def _header(rows: Sequence[Sequence[Any]], at: int, request: Request) -> Header:
    header = as_requested(_trimmed(rows[at]), request)
    if {len(_trimmed(row)) for row in rows[at + 1 :]} - {0} == {len(rows[at]) + 1}:
        header.insert(0, "")  # R gives its row names no field of the header
    return Header(header, at + 1)
