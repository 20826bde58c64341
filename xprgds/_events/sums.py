"""Adding up one piece of a table, and merging the sums."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import times
from .columns import distinct, mode_codes, read_counts
from .options import Options
from .sources.base import stacked
from .tokens import exploded, holds_tokens

AMOUNTS = ["count", "blank", "rows"]
_SAMPLED_ROWS = 200_000


class Choice(NamedTuple):
    """Which rows count, by their labels in a column that is no mode. None stands for a blank."""

    labels: list[object]
    are_kept: bool


@dataclass(frozen=True)
class Plan:
    """How to read a table."""

    time: list[Hashable]  # one column, or the parts of a time
    modes: list[Hashable]
    counts: Hashable | None
    options: Options
    tokens: Hashable | None = None  # the mode whose rows hold several
    others: Sequence[Hashable] = ()  # unused columns, which may tell the rows of a cell apart
    choices: Mapping[Hashable, Choice] = field(default_factory=dict)  # among their labels

    @property
    def columns(self) -> list[Hashable]:
        counts = [] if self.counts is None else [self.counts]
        return [*self.time, *self.modes, *counts, *self.others]


@dataclass
class Sums:
    # Columns 0, 1, …: the grain of time and each mode's code; then the `AMOUNTS`.
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    labels: list[pd.Index] = field(default_factory=list)  # for each mode, what its codes stand for
    ends: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the grains, as `times` has them
    # All rows of some cells: a hash as their `cell`, their `count`, and the plan's other columns.
    sample: pd.DataFrame = field(default_factory=pd.DataFrame)
    last_sampled: int = 2**64 - 1

    def __len__(self) -> int:
        return len(self.cells)


def summed(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells with each one once. Sorting millions is far quicker than hashing them."""
    keys, places = pd.factorize(cells[0])[0], cells.columns[: -len(AMOUNTS)]
    for codes in (cells[axis].to_numpy() for axis in places[1:]):
        size = int(codes.max(initial=0)) + 1
        if int(keys.max(initial=0)) * size >= 2**62:
            keys = pd.factorize(keys)[0]
        keys = keys * size + codes
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    if len(starts) == len(cells):
        return cells
    sums = {axis: cells[axis].to_numpy()[order[starts]] for axis in places}
    sums |= {name: np.add.reduceat(cells[name].to_numpy()[order], starts) for name in AMOUNTS}
    return pd.DataFrame(sums, copy=False)


def add_up(plan: Plan, piece: pd.DataFrame) -> Sums:
    piece, options = _kept_rows(plan, piece), plan.options
    if piece.empty:
        return Sums()
    counts, blank = np.ones(len(piece), np.int64), np.zeros(len(piece), bool)
    if plan.counts is not None:
        counts, blank = read_counts(piece[plan.counts], options)
    grains, ends = times.grains_of_rows(piece, plan.time, options)
    columns = {name: piece[name] for name in plan.modes}
    if plan.tokens is not None:
        rows, tokens, repeats = exploded(piece[plan.tokens])
        columns = {name: column.iloc[rows] for name, column in columns.items()}
        columns[plan.tokens] = tokens
        repeats, unknown = read_counts(repeats, options)
        grains, counts, blank = grains[rows], counts[rows] * repeats, blank[rows] | unknown
    modes = [mode_codes(column, options.blank_label) for column in columns.values()]
    cells = pd.DataFrame(dict(enumerate([grains, *(codes for codes, _ in modes)])), copy=False)
    cells = cells.assign(count=counts, blank=blank.astype(np.int64), rows=1)
    sums = Sums(summed(cells), [labels.astype(object) for _, labels in modes], ends)
    if plan.others:
        sums.sample = _sample(plan, piece, np.where(blank, np.nan, counts))
    return _thinned(sums)


def _kept_rows(plan: Plan, piece: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each time, where one has a list of them, and only the chosen ones."""
    for name, (labels, are_kept) in plan.choices.items():
        if name in piece:
            codes, values = distinct(piece[name])
            is_listed = np.append(values.astype(object).isin(labels), None in labels)
            piece = piece[is_listed[codes] == are_kept]
    name = plan.time[0]
    if piece[name].dtype == object and holds_tokens(piece[name], may_be_text=False):
        piece = piece[[x is None or np.size(x) > 0 for x in piece[name]]].explode(name)
        piece[name] = piece[name].infer_objects()
    return times.without_total_rows(piece, name, plan.options)


def _sample(plan: Plan, piece: pd.DataFrame, counts: np.ndarray) -> pd.DataFrame:
    cell = np.zeros(len(piece), np.uint64)
    for name in [*plan.time, *plan.modes]:
        codes, values = distinct(piece[name])
        values = values.map(ascii) if values.dtype == object else values  # any text, even broken
        plain = values.to_numpy(object if values.dtype.kind in "OU" else None)
        hashes = np.append(pd.util.hash_array(plain, categorize=False), np.uint64(0))
        cell = pd.util.hash_array(cell + hashes[codes])
    others = {i: piece[name].array if name in piece else None for i, name in enumerate(plan.others)}
    return pd.DataFrame(others, range(len(piece))).assign(cell=cell, count=counts)


def _thinned(sums: Sums) -> Sums:
    """Keep the cells with the lowest hashes, which all pieces agree on."""
    if len(sums.sample) > _SAMPLED_ROWS:
        highest = np.partition(sums.sample["cell"].to_numpy(), _SAMPLED_ROWS)[_SAMPLED_ROWS]
        sums.last_sampled = min(sums.last_sampled, int(highest))
    if len(sums.sample):
        sums.sample = sums.sample[sums.sample["cell"].to_numpy() <= np.uint64(sums.last_sampled)]
    return sums


def merge(parts: Sequence[Sums]) -> Sums:
    if len(parts := [part for part in parts if part.labels]) < 2:
        return parts[0] if parts else Sums()
    by_mode = zip(*(part.labels for part in parts), strict=True)
    labels = [first.append(rest).unique() for first, *rest in by_mode]
    tables = [part.cells.copy(deep=False) for part in parts]
    for cells, part in zip(tables, parts, strict=True):
        for axis, merged in enumerate(labels, start=1):
            cells[axis] = merged.get_indexer(part.labels[axis - 1])[cells[axis]]
    sums = Sums(
        summed(pd.concat(tables, ignore_index=True)),
        labels,
        times.merged_ends([part.ends for part in parts]),
        stacked([part.sample for part in parts]).reset_index(drop=True),
        min(part.last_sampled for part in parts),
    )
    return _thinned(sums)
