"""Which of a file's first rows is its header. Those above it are titles and notes."""

import statistics
from collections.abc import Hashable, Sequence
from itertools import zip_longest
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
    """Return the first row that is mostly filled, or else numbers if the columns go by those."""
    filled = [sum(x != "" for x in _trimmed(row)) for row in rows]
    if not any(filled):
        return Header([], 0)
    if request.goes_by_number:
        if request.header is None and from_pandas and _starts_with_numbering(rows):
            return Header([int(x) if x != "" else x for x in _trimmed(rows[0])], 1)
        return Header(list(range(max(map(len, rows)))), 1 if request.header else 0)
    usual = statistics.median_high(n for n in filled if n)
    at = next(i for i, n in enumerate(filled) if n >= min(2, usual) and 2 * n > usual)
    return _header(rows, at, request)


def _starts_with_numbering(rows: Sequence[Sequence[Any]]) -> bool:
    """Return whether the first row is the 0, 1, 2 and so on that pandas writes as a header."""
    first, *others = ([str(x) for x in _trimmed(row)] for row in rows)
    numbers = [x for x in first if x]
    if len(numbers) < 2 or numbers != list(map(str, range(len(numbers)))):
        return False
    columns = zip_longest(*others, fillvalue="")
    if first[0] and all(any(map(str.isdigit, cells)) or not any(cells) for cells in columns):
        raise ValueError(
            f"the first row is {', '.join(numbers[:5])}, which may be data or the header that "
            "pandas writes; pass header=False if it is data, or header=True"
        )
    return True


def _header(rows: Sequence[Sequence[Any]], at: int, request: Request) -> Header:
    header = as_requested(_trimmed(rows[at]), request)
    if {len(_trimmed(row)) for row in rows[at + 1 :]} - {0} == {len(rows[at]) + 1}:
        header.insert(0, "")  # R gives its row names no field of the header
    return Header(header, at + 1)
