"""The one reader of counts under masks: it lists the cells of a piece that are not plain zeros.

A fit, a score, a search for anomalies and a store of counts all start from these lists.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .._checks import MAX_COUNT
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import Likelihood
from ..samplers._likelihoods.poisson import Poisson
from ..samplers._tensor.cells import CellSet, among, cell_keys, covered
from .chunks import Box, Chunk, Listed, as_chunk, column, nonzeros, unique_cells
from .masks import Mask, hidden, hidden_cells
from .missing import Missing

Wanted = Literal["seen", "known", "held"]
"""The counts to list: those that a fit may see, all that are known, or the held-out ones."""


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
    likelihood: type[Likelihood] = Poisson  # which may limit the values
    missing: Missing = field(default_factory=Missing)
    # What masks over some of the dimensions hide.
    unknown: tuple[CellSet, ...] = ()
    held: tuple[CellSet, ...] = ()
    beside: tuple[str, ...] = ()  # the kind of each mask that is read beside the counts
    wanted: Wanted = "known"

    def under(self, masks: Sequence[Mask], dims: Sequence[str]) -> "Rules":
        """Return the rules with these masks. Those over all dimensions must be read beside."""
        small = [mask for mask in masks if mask.variable.ndim < len(dims)]
        unknown, held = (
            tuple(cells for x in small if x.kind == kind and len(cells := hidden_cells(x, dims)))
            for kind in ("observed", "heldout")
        )
        beside = tuple(mask.kind for mask in masks if mask.variable.ndim == len(dims))
        return replace(self, unknown=unknown, held=held, beside=beside)

    @cached_property
    def union(self) -> HiddenSets:
        """All the `unknown` cells."""
        return HiddenSets(self.unknown)

    def is_among(self, index: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return which of the cells of an index are among some others, which are in order."""
        if not cells.size:
            return np.zeros(index.shape[1], bool)
        return among(cell_keys(index, self.shape), cell_keys(cells, self.shape))


class Listing(NamedTuple):
    """The cells of a box, by their positions in the whole array."""

    box: Box
    places: np.ndarray  # the index of the counts above 0 that are wanted
    counts: np.ndarray
    nans: np.ndarray  # the index of wanted cells that are NaN, unless that stands for 0
    # The single cells that masks over all dimensions hide.
    unknown: np.ndarray
    held: np.ndarray
    # These are about all of its cells, wanted or not.
    has_zero: bool
    above_one: bool
    marked: int  # how many values the file's conventions mark as missing


def listings(rules: Rules, box: Box, data: object, *masks: object) -> Iterator[Listing]:
    """Yield the checked lists of a piece, a part at a time. `box` has the input's own axes."""
    box = box.transpose(rules.order)
    chunk, doubt, marked = _data_chunk(rules, box, data)
    is_all_wanted = not (masks or rules.unknown or rules.wanted == "held")
    if doubt and isinstance(chunk, Listed) and chunk.fill != 0 and is_all_wanted:
        _refuse_unlisted(chunk, box, doubt)
    hiders = [
        hidden(mask, rules.order, kind == "heldout")
        for mask, kind in zip(masks, rules.beside, strict=True)
    ]
    for part, lists in nonzeros([chunk, *hiders]):
        (index, values), *masked = [(cells + column(box.start), x) for cells, x in lists]
        about_all = len(values) < math.prod(part.shape), bool((values > 1).any()), marked
        unknown, held = _by_kind(rules, [cells for cells, _ in masked])
        wanted = ~(rules.is_among(index, unknown) | covered(rules.unknown, index))
        if rules.wanted == "held":
            wanted &= rules.is_among(index, held) | covered(rules.held, index)
        is_nan = np.isnan(values) & wanted
        nans = index[:, is_nan & (rules.nan != "zero")]
        if doubt and nans.size:
            raise ambiguous_nan(nans[:, 0], doubt)
        if not (wanted := wanted & ~is_nan).all():
            index, values = index[:, wanted], values[wanted]
        corner = tuple(a + b for a, b in zip(box.start, part.start, strict=True))
        counts = _checked_counts(index, values, rules)
        yield Listing(Box(corner, part.shape), index, counts, nans, unknown, held, *about_all)
        marked = 0


def _by_kind(rules: Rules, masked: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the unknown cells and the held-out ones, from those that each mask hides."""
    unknown, held = list[np.ndarray](), list[np.ndarray]()
    for cells, kind in zip(masked, rules.beside, strict=True):
        (held if kind == "heldout" and rules.wanted != "seen" else unknown).append(cells)
    return unique_cells(unknown, rules.shape), unique_cells(held, rules.shape)


def _checked_counts(index: np.ndarray, values: np.ndarray, rules: Rules) -> np.ndarray:
    """Return the values as int64, if they are counts."""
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


def _data_chunk(rules: Rules, box: Box, data: object) -> tuple[Chunk, str | None, int]:
    """Return a chunk of the counts with time first, and any reason to doubt its NaN.

    Values that the file marks as missing become NaN, and their number comes last.
    """
    chunk, doubt = as_chunk(data, rules.order), rules.nan_doubt
    values = chunk.values if isinstance(chunk, Listed) else chunk
    if (kind := values.dtype).kind not in "biuf":
        raise TypeError(f"counts must be numbers, but a chunk has dtype {kind}; use .astype(int)")
    if chunk.shape != box.shape:
        raise ValueError(f"a chunk that should have shape {box.shape} has shape {chunk.shape}")
    missing, n_marked = rules.missing, 0
    if missing and missing.as_stored and (marked := missing.among(values)).any():
        values = np.where(marked, np.nan, values)
        chunk = chunk._replace(values=values) if isinstance(chunk, Listed) else values
        n_marked = int(marked.sum())
    if isinstance(chunk, Listed) and chunk.fill != 0:
        if not np.isnan(chunk.fill):
            raise ValueError(
                f"a sparse array of counts must have the fill value 0, but has {chunk.fill}; "
                "undo the arithmetic that changed it, or make the array dense"
            )
        doubt = "it is the fill value of a sparse array, as from_series(sparse=True) makes them"
        if rules.nan == "zero":
            chunk = chunk._replace(fill=0)
    return chunk, doubt if rules.nan == "auto" else None, n_marked


def _refuse_unlisted(chunk: Listed, box: Box, doubt: str) -> None:
    """Name the first cell that a sparse chunk does not list, without walking its dense size."""
    seen = 0
    for index in Box((0,) * len(box.shape), box.shape).cells():
        listed = chunk.cells[:, seen : seen + index.shape[1]]
        differs = np.append((listed != index[:, : listed.shape[1]]).any(axis=0), True)
        if (first := int(np.argmax(differs))) < index.shape[1]:
            raise ambiguous_nan(index[:, first] + box.start, doubt)
        seen += index.shape[1]
