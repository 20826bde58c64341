"""Which of a file's first rows is its header. Those above it are titles and notes."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .base import as_requested, folded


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


def named_header(rows: Sequence[Sequence[Any]], names: Sequence[Hashable]) -> Header | None:
    """Return the first row that has all these names, or None."""
    wanted = set(map(folded, names))
    for at, row in enumerate(map(_trimmed, rows)):
        if len(row) > 1 and wanted <= set(map(folded, row)):
            return _header(rows, at, names)
    return None


def likely_header(rows: Sequence[Sequence[Any]], names: Sequence[Hashable]) -> Header:
    """Return the first row that is mostly filled. Columns that go by number have no header."""
    filled = [sum(x != "" for x in _trimmed(row)) for row in rows]
    width = max(map(len, map(_trimmed, rows)), default=0)
    if names and not is_named(names):
        numbers = [str(x) for x in _trimmed(rows[0]) if x != ""] if rows else []
        if len(numbers) > 1 and numbers == list(map(str, range(len(numbers)))):  # from pandas
            return Header([int(x) if x != "" else x for x in _trimmed(rows[0])], 1)
        return Header(list(range(width)), 0)
    at = next((i for i, n in enumerate(filled) if n > 1 and 2 * n > max(filled)), 0)
    return _header(rows, at, names) if rows else Header([], 0)


def _header(rows: Sequence[Sequence[Any]], at: int, names: Sequence[Hashable]) -> Header:
    header = as_requested(_trimmed(rows[at]), names)
    widths = {len(_trimmed(row)) for row in rows[at + 1 :]} - {0}
    if widths == {len(header) + 1} and all(x is None for x in rows[at][len(header) :]):
        header.insert(0, "")  # R gives its row names no column of the header
    return Header(header, at + 1)
