"""Adding up one partition of a table, and merging the sums."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .bins import Bins, Extent, extent
from .columns import present, read_counts, without_blank_rows
from .dates import Reading, readings
from .frames import joined_times
from .hints import likely_counts

_AMOUNTS = ["count", "blank", "rows"]
_SAMPLED_ROWS = 20_000


class Plan(NamedTuple):
    """How to read a table."""

    time: list[Hashable]  # one column, or the parts of a time
    modes: list[Hashable]
    counts: Hashable | None
    time_format: str | None
    unit: str | None
    blank: str
    wants_hints: bool

    def times(self, part: pd.DataFrame) -> tuple[np.ndarray, dict[str, Reading]]:
        single = len(self.time) == 1
        column = part[self.time[0]] if single else joined_times(part, self.time, self.time_format)
        return readings(column, self.time_format, self.unit)


class Sums(NamedTuple):
    cells: pd.DataFrame  # columns 0, 1, …: the step and each mode's code; then the `_AMOUNTS`
    labels: list[pd.Index]  # for each mode, what its codes stand for
    steps: pd.DataFrame  # for each that has rows: their first and last time, and their count
    hints: dict[Hashable, str]  # from `likely_counts`
    repeats: bool  # whether a partition has two rows with the same time and labels


def survey(plan: Plan, part: pd.DataFrame) -> dict[str, Extent]:
    part = without_blank_rows(part)
    found = plan.times(part)[1] if len(part) else {}
    return {kind: extent(reading) for kind, reading in found.items()}


def summed(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby(list(cells.columns[: -len(_AMOUNTS)]), as_index=False, sort=False).sum()


def _by_step(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.groupby(level=0).agg({"first": "min", "last": "max", "count": "sum"})


def add_up(plan: Plan, bins: Bins, part: pd.DataFrame) -> Sums:
    part = without_blank_rows(part)
    codes, found = plan.times(part)
    ticks = bins.ticks(found)
    steps = np.searchsorted(bins.edges, ticks, "right") - 1
    counts, blank = np.ones(len(part), np.int64), np.zeros(len(part), bool)
    if plan.counts is not None:
        counts, blank = read_counts(part[plan.counts], plan.blank)
    rows, columns = _tokens([part[name] for name in plan.modes])
    modes = [present(column) for column in columns]
    cells = pd.DataFrame(dict(enumerate([codes[rows], *(codes for codes, _ in modes)])))
    hints = {}
    if plan.wants_hints and isinstance(rows, slice):
        hints = likely_counts(part.iloc[:_SAMPLED_ROWS], [*plan.time, *plan.modes])
    repeats = bool(hints) and bool(cells.duplicated().any())
    totals = np.bincount(cells[0], counts[rows], len(ticks))
    cells[0] = steps[cells[0]]
    cells = cells.assign(count=counts[rows], blank=blank[rows].astype(np.int64), rows=1)
    by_step = _by_step(pd.DataFrame({"first": ticks, "last": ticks, "count": totals}, steps))
    return Sums(summed(cells), [x.astype(object) for _, x in modes], by_step, hints, repeats)


def _tokens(columns: list[pd.Series]) -> tuple[np.ndarray | slice, list[pd.Series]]:
    """With a row for each token, if a column holds lists of them; and the row that each is from."""
    lists = [
        i
        for i, column in enumerate(columns)
        if column.dtype.kind == "O"
        and isinstance(column.iloc[column.notna().argmax()], list | np.ndarray | set)
    ]
    if not lists:
        return slice(None), columns
    if len(lists) > 1:
        raise ValueError(
            f"columns {columns[lists[0]].name!r} and {columns[lists[1]].name!r} both hold lists; "
            "give each pair that counts a row of its own, with explode"
        )
    column = pd.Series(list(columns[lists[0]]), None, object, columns[lists[0]].name)
    tokens = column[[not pd.api.types.is_list_like(x) or len(x) > 0 for x in column]].explode()
    rows = tokens.index.to_numpy()
    tokens.index = columns[0].index[rows]
    return rows, [tokens if i in lists else column.iloc[rows] for i, column in enumerate(columns)]


def merge(*parts: Sums) -> Sums:
    labels = [
        first.append(rest).unique() for first, *rest in zip(*(p.labels for p in parts), strict=True)
    ]
    tables = [part.cells.copy() for part in parts]
    for cells, part in zip(tables, parts, strict=True):
        for axis, (own, merged) in enumerate(zip(part.labels, labels, strict=True), start=1):
            cells[axis] = merged.get_indexer(own)[cells[axis]]
    return Sums(
        summed(pd.concat(tables, ignore_index=True)),
        labels,
        _by_step(pd.concat([part.steps for part in parts])),
        max(parts, key=lambda part: part.cells["rows"].sum()).hints,
        any(part.repeats for part in parts),
    )
