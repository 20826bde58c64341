"""The one pass over the input: each piece becomes checked cells and a small summary.

A cell with count 0 is a *hole*: a single unobserved cell, whose count is imputed in every sweep.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._checks import MAX_COUNT
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import Likelihood
from ..samplers._likelihoods.poisson import Poisson
from ..samplers._tensor.cells import CellSet, among, cell_keys, checksum, covered
from .blocks import make_cells
from .chunks import Box, Chunk, Listed, as_chunk, column, nonzeros, unique_cells
from .masks import hidden, uncovered_by_step
from .missing import Missing

Deliver = Callable[[np.ndarray], None]


class BadCell(Exception):
    """A fault found in a task, which knows positions but not labels."""

    def __init__(self, before: str, position: Iterable[int], after: str) -> None:
        super().__init__(before, [int(i) for i in position], after)


def ambiguous_nan(position: Iterable[int], reason: str) -> BadCell:
    return BadCell(
        "found NaN",
        position,
        f"it may stand for 0, since {reason}. Pass nan='zero' if it does, or nan='missing' if "
        "such cells were not observed; score and anomalies go by what was passed to fit",
    )


@dataclass(frozen=True)
class Rules:
    """How to read a piece. Positions here and below have time first."""

    order: tuple[int, ...]  # the input's axes, time first
    shape: tuple[int, ...]
    nan: str
    nan_doubt: str | None  # why a NaN in this array may stand for 0
    sets: tuple[CellSet, ...] = ()  # hidden by masks over some of the dimensions
    hiding: tuple[bool, ...] = ()  # the hiding value of each mask that is read beside the data
    likelihood: type[Likelihood] = Poisson  # which may limit the values
    missing: Missing = field(default_factory=Missing)

    @cached_property
    def union(self) -> HiddenSets:
        return HiddenSets(self.sets)


@dataclass
class Summary:
    first_step: int
    step_totals: np.ndarray
    nonzeros: int = 0
    holes: int = 0
    checksum: int = 0
    marked: int = 0  # values that the file's conventions mark as missing
    zeros: bool = False
    above_one: bool = False  # in any cell, since held-out ones will have to be scored
    first_nan: tuple[int, ...] | None = None
    nan_steps: set[int] = field(default_factory=set)  # with a NaN that no mask hides
    holes_by_label: Counter[tuple[int, int]] = field(default_factory=Counter)  # by axis and place
    # Boxes that are unobserved throughout. Most belong to whole steps, and never become holes.
    slabs: list[tuple[Box, int]] = field(default_factory=list)  # with their numbers of holes

    def record(self, cells: np.ndarray, deliver: Deliver) -> None:
        self.checksum = (self.checksum + checksum(cells)) % 2**64
        deliver(cells)


def checked_counts(index: np.ndarray, values: np.ndarray, rules: Rules) -> np.ndarray:
    """The values as int64, if they are counts."""
    faults: list[tuple[np.ndarray, str, str]] = []
    if values.dtype.kind == "f":
        values = values.astype(np.promote_types(values.dtype, float))
        faults += [
            (np.isinf(values), "finite", "replace it with a count, or with NaN if it is unknown"),
            (values != np.floor(values), "whole numbers", "pass raw counts, not rates or weights"),
        ]
    if values.dtype.kind != "b":
        faults += [
            (values < 0, "non-negative", "if it means unknown, use NaN or observed="),
            (values > MAX_COUNT, f"at most {MAX_COUNT:,}", "use shorter steps or finer categories"),
        ]
    if rules.missing and not rules.missing.as_stored:
        rule = "other than the array's _FillValue or missing_value, and within its valid range"
        fix = (
            "if it is missing, make it NaN with .where(); if it is a count, and the attribute is "
            "left over from a file, use .drop_attrs(deep=False)"
        )
        faults.insert(0, (rules.missing.among(values), rule, fix))
    if (largest := rules.likelihood.largest) is not None:
        faults.append((values > largest, *rules.likelihood.beyond_largest))
    for wrong, rule, fix in faults:
        if wrong.any():
            cell = int(np.argmax(wrong))
            raise BadCell(f"counts must be {rule}, but found {values[cell]}", index[:, cell], fix)
    return values.astype(np.int64)


def data_chunk(
    rules: Rules, box: Box, data: object, summary: Summary | None = None
) -> tuple[Chunk, str | None]:
    """Return a chunk of the counts with time first, and any reason to doubt its NaN.

    Values that the file marks as missing become NaN, and the `summary` counts them.
    """
    chunk, doubt = as_chunk(data, rules.order), rules.nan_doubt
    values = chunk.values if isinstance(chunk, Listed) else chunk
    if (kind := values.dtype).kind not in "biuf":
        raise TypeError(f"counts must be numbers, but a chunk has dtype {kind}; use .astype(int)")
    if chunk.shape != box.shape:
        raise ValueError(f"a chunk that should have shape {box.shape} has shape {chunk.shape}")
    missing = rules.missing
    if missing and missing.as_stored and (marked := missing.among(values)).any():
        values = np.where(marked, np.nan, values)
        chunk = chunk._replace(values=values) if isinstance(chunk, Listed) else values
        if summary is not None:
            summary.marked += int(marked.sum())
    if isinstance(chunk, Listed) and chunk.fill != 0:
        if not np.isnan(chunk.fill):
            raise ValueError(
                f"a sparse array of counts must have the fill value 0, but has {chunk.fill}; "
                "undo the arithmetic that changed it, or make the array dense"
            )
        doubt = "it is the fill value of a sparse array, as from_series(sparse=True) makes them"
        if rules.nan == "zero":
            chunk = chunk._replace(fill=0)
    return chunk, doubt if rules.nan == "auto" else None


def read_piece(rules: Rules, deliver: Deliver, box: Box, data: object, *masks: object) -> Summary:
    box = box.transpose(rules.order)
    summary = Summary(box.start[0], np.zeros(box.shape[0], np.int64))
    chunk, doubt = data_chunk(rules, box, data, summary)
    if doubt and isinstance(chunk, Listed) and chunk.fill != 0 and not (masks or rules.sets):
        _refuse_unlisted(chunk, box, doubt)
    hiders = [hidden(m, rules.order, h) for m, h in zip(masks, rules.hiding, strict=True)]
    for part, ((index, values), *masked_lists) in nonzeros([chunk, *hiders]):
        summary.zeros |= len(values) < math.prod(part.shape)
        summary.above_one = summary.above_one or bool((values > 1).any())
        holes = unique_cells([cells for cells, _ in masked_lists], box.shape)
        if holes.size:
            free = ~among(cell_keys(index, box.shape), cell_keys(holes, box.shape))
            index, values = index[:, free], values[free]
        index, holes = index + column(box.start), holes + column(box.start)
        nan, seen = np.isnan(values), ~covered(rules.sets, index)
        if rules.nan != "zero" and nan.any():
            holes = np.concatenate([holes, index[:, nan]], axis=1)
            summary.nan_steps.update(np.unique(index[0, nan & seen]).tolist())
            if summary.first_nan is None and (nan & seen).any():
                summary.first_nan = tuple(index[:, np.argmax(nan & seen)].tolist())
                if doubt:
                    raise ambiguous_nan(summary.first_nan, doubt)
        if not (seen := seen & ~nan).all():
            index, values = index[:, seen], values[seen]
        _record_counts(summary, deliver, index, checked_counts(index, values, rules))
        corner = tuple(a + b for a, b in zip(box.start, part.start, strict=True))
        holes = holes[:, ~covered(rules.sets, holes)]
        _record_holes(
            summary, deliver, _without_slabs(summary, rules, Box(corner, part.shape), holes)
        )
    return summary


def _refuse_unlisted(chunk: Listed, box: Box, doubt: str) -> None:
    """Name the first cell that a sparse chunk does not list, without walking its dense size."""
    seen = 0
    for index in Box((0,) * len(box.shape), box.shape).cells():
        listed = chunk.cells[:, seen : seen + index.shape[1]]
        differs = np.append((listed != index[:, : listed.shape[1]]).any(axis=0), True)
        if (first := int(np.argmax(differs))) < index.shape[1]:
            raise ambiguous_nan(index[:, first] + box.start, doubt)
        seen += index.shape[1]


def _record_counts(
    summary: Summary, deliver: Deliver, index: np.ndarray, counts: np.ndarray
) -> None:
    if len(counts):
        firsts = np.flatnonzero(np.diff(index[0], prepend=-1))
        summary.step_totals[index[0, firsts] - summary.first_step] += np.add.reduceat(
            counts, firsts
        )
        summary.nonzeros += len(counts)
        summary.record(make_cells(index, counts), deliver)


def _record_holes(summary: Summary, deliver: Deliver, holes: np.ndarray) -> None:
    if holes.size:
        summary.holes += holes.shape[1]
        for axis in range(1, len(holes)):
            places, found = (x.tolist() for x in np.unique(holes[axis], return_counts=True))
            summary.holes_by_label.update(
                {(axis, i): n for i, n in zip(places, found, strict=True)}
            )
        summary.record(make_cells(holes, 0), deliver)


def _without_slabs(summary: Summary, rules: Rules, part: Box, holes: np.ndarray) -> np.ndarray:
    if not holes.size:
        return holes
    steps = holes[0] - part.start[0]
    found = np.bincount(steps, minlength=part.shape[0])
    whole = (found > 0) & (found == uncovered_by_step(rules.union, rules.shape, part))
    for step in np.flatnonzero(whole).tolist():
        slab = Box((part.start[0] + step, *part.start[1:]), (1, *part.shape[1:]))
        summary.slabs.append((slab, int(found[step])))
    return holes[:, ~whole[steps]]


def read_slab(rules: Rules, deliver: Deliver, slab: Box) -> Summary:
    """Make holes of a slab whose step turned out to be observed elsewhere."""
    summary = Summary(slab.start[0], np.zeros(1, np.int64))
    for index in slab.cells():
        _record_holes(summary, deliver, index[:, ~covered(rules.sets, index)])
    return summary
