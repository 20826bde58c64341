"""Adding up one piece of a table, and merging the sums."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._time import parsing
from .bins import Bins, Extent, extent
from .columns import holds_lists, present, read_counts, refuse, without_blank_rows
from .frames import joined_times
from .hints import likely_counts
from .options import Options

_AMOUNTS = ["count", "blank", "rows"]
_SAMPLED_ROWS = 20_000


class Plan(NamedTuple):
    """How to read a table."""

    time: list[Hashable]  # one column, or the parts of a time
    modes: list[Hashable]
    counts: Hashable | None
    options: Options
    wants_hints: bool = False

    def rows(self, part: pd.DataFrame) -> pd.DataFrame:
        """One for each time, where a row has a list of them."""
        part, name = without_blank_rows(part), self.time[0]
        if len(part) and holds_lists(part[name]):
            part = part[[x is None or np.size(x) > 0 for x in part[name]]].explode(name)
            part[name] = part[name].infer_objects()
        return part

    def times(self, part: pd.DataFrame) -> tuple[np.ndarray, dict[str, parsing.Reading]]:
        """Each row's position among the distinct values, and every reading that suits them all."""
        form, single = self.options.time_format, len(self.time) == 1
        column = part[self.time[0]] if single else joined_times(part, self.time, form)
        codes, values = present(column)
        try:
            return codes, parsing.readings(values, form, self.options.unit)
        except parsing.Unreadable as fault:
            wrong, what, fix = fault.args
        refuse(column, wrong[codes], what, fix)
        raise AssertionError("some row has each of the values")


class Sums(NamedTuple):
    # Columns 0, 1, …: the step (the time, for running totals), each mode's code; then `_AMOUNTS`
    cells: pd.DataFrame
    labels: list[pd.Index]  # for each mode, what its codes stand for
    steps: pd.DataFrame  # for each that has rows: their first and last time, count and number
    hints: dict[Hashable, str]  # from `likely_counts`
    repeats: bool  # whether a piece has two rows with the same time and labels


def survey(plan: Plan, part: pd.DataFrame) -> dict[str, Extent]:
    found = plan.times(part)[1] if len(part := plan.rows(part)) else {}
    return {kind: extent(reading, plan.options.by_reports) for kind, reading in found.items()}


def summed(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby(list(cells.columns[: -len(_AMOUNTS)]), as_index=False, sort=False).sum()


def by_step(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.groupby(level=0).agg(
        {"first": "min", "last": "max", "count": "sum", "rows": "sum"}
    )


def placed(
    plan: Plan, bins: Bins, part: pd.DataFrame, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Each row's time as a code and as in `Sums.cells`; and the `steps`, given the rows' counts."""
    codes, found = plan.times(part)
    ticks = bins.ticks(found)
    steps = bins.steps_of(ticks)
    amounts = {"count": np.bincount(codes, sizes), "rows": np.bincount(codes)}
    table = pd.DataFrame({"first": ticks, "last": ticks, **amounts}, steps)
    return codes, (ticks if plan.options.cumulative else steps)[codes], by_step(table)


def add_up(plan: Plan, bins: Bins, part: pd.DataFrame) -> Sums:
    part = plan.rows(part)
    counts, blank = np.ones(len(part), np.int64), np.zeros(len(part), bool)
    if plan.counts is not None:
        counts, blank = read_counts(part[plan.counts], plan.options)
    rows, columns = _tokens([part[name] for name in plan.modes])
    tokens = 1 if isinstance(rows, slice) else np.bincount(rows, minlength=len(part))
    codes, places, steps = placed(plan, bins, part, counts * tokens)
    modes = [present(column) for column in columns]
    cells = pd.DataFrame(dict(enumerate([codes[rows], *(codes for codes, _ in modes)])))
    hints = {}
    if plan.wants_hints and isinstance(rows, slice):
        hints = likely_counts(part.iloc[:_SAMPLED_ROWS], [*plan.time, *plan.modes])
    repeats = bool(hints) and bool(cells.duplicated().any())
    cells[0] = places[rows]
    cells = cells.assign(count=counts[rows], blank=blank[rows].astype(np.int64), rows=1)
    return Sums(summed(cells), [x.astype(object) for _, x in modes], steps, hints, repeats)


def differences(cells: pd.DataFrame, needs_every_row: bool) -> pd.DataFrame:
    """Of running totals. One is blank if it is negative, or if the total before it is unknown.

    A total of 0 is passed over, as a sparse table would leave it out.
    """
    modes = list(cells.columns[1 : -len(_AMOUNTS)])
    cells = cells.sort_values([*modes, 0], ignore_index=True)
    series, total = cells.groupby(modes, sort=False).ngroup(), cells["count"]
    before = total.where(total > 0).groupby(series).ffill().groupby(series).shift().fillna(0)
    new = (total - before.astype(np.int64)) * (total > 0)
    unknown = (new < 0) | (cells["blank"] + cells["blank"].groupby(series).shift(fill_value=0) > 0)
    if needs_every_row:
        unknown |= (cells[0].rank(method="dense").groupby(series).diff() != 1) & (total > 0)
    return cells.assign(count=new * ~unknown, blank=unknown.astype(np.int64))


def _tokens(columns: list[pd.Series]) -> tuple[np.ndarray | slice, list[pd.Series]]:
    """With a row for each token, if a column holds lists of them; and the row that each is from."""
    lists = [i for i, column in enumerate(columns) if holds_lists(column)]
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
        for axis, (part_labels, merged) in enumerate(
            zip(part.labels, labels, strict=True), start=1
        ):
            cells[axis] = merged.get_indexer(part_labels)[cells[axis]]
    return Sums(
        summed(pd.concat(tables, ignore_index=True)),
        labels,
        by_step(pd.concat([part.steps for part in parts])),
        max(parts, key=lambda part: part.cells["rows"].sum()).hints,
        any(part.repeats for part in parts),
    )
