"""A fit's one pass over the input: each piece becomes checked cells and a small summary.

A cell with count 0 is a *hole*: a single unobserved cell, whose count is imputed in every sweep.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..samplers._tensor.cells import checksum, covered
from .blocks import make_cells
from .chunks import Box
from .listing import Listing, Rules, listings
from .masks import uncovered_by_step

Deliver = Callable[[np.ndarray], None]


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

    def note(self, listing: Listing) -> None:
        """Take in what a listing says of zeros, large counts and NaN."""
        self.zeros |= listing.has_zero
        self.above_one |= listing.above_one
        self.marked += listing.marked
        self.nan_steps.update(np.unique(listing.nans[0]).tolist())
        if self.first_nan is None and listing.nans.size:
            self.first_nan = tuple(listing.nans[:, 0].tolist())

    def record(self, cells: np.ndarray, deliver: Deliver) -> None:
        self.checksum = (self.checksum + checksum(cells)) % 2**64
        deliver(cells)


def read_piece(rules: Rules, deliver: Deliver, box: Box, *chunks: object) -> Summary:
    """Deliver the piece's counts and holes, and return its summary."""
    time = rules.order[0]
    summary = Summary(box.start[time], np.zeros(box.shape[time], np.int64))
    for listing in listings(rules, box, *chunks):
        summary.note(listing)
        _record_counts(summary, deliver, listing.places, listing.counts)
        masked = listing.unknown[:, ~covered(rules.unknown, listing.unknown)]
        holes = np.concatenate([masked, listing.nans], axis=1)
        _record_holes(summary, deliver, _without_slabs(summary, rules, listing.box, holes))
    return summary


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
            places, n_holes = (x.tolist() for x in np.unique(holes[axis], return_counts=True))
            summary.holes_by_label.update(
                {(axis, i): n for i, n in zip(places, n_holes, strict=True)}
            )
        summary.record(make_cells(holes, 0), deliver)


def _without_slabs(summary: Summary, rules: Rules, part: Box, holes: np.ndarray) -> np.ndarray:
    if not holes.size:
        return holes
    steps = holes[0] - part.start[0]
    by_step = np.bincount(steps, minlength=part.shape[0])
    whole = (by_step > 0) & (by_step == uncovered_by_step(rules.union, rules.shape, part))
    for step in np.flatnonzero(whole).tolist():
        slab = Box((part.start[0] + step, *part.start[1:]), (1, *part.shape[1:]))
        summary.slabs.append((slab, int(by_step[step])))
    return holes[:, ~whole[steps]]


def read_slab(rules: Rules, deliver: Deliver, slab: Box) -> Summary:
    """Make holes of a slab whose step turned out to be observed elsewhere."""
    summary = Summary(slab.start[0], np.zeros(1, np.int64))
    for index in slab.cells():
        _record_holes(summary, deliver, index[:, ~covered(rules.unknown, index)])
    return summary
