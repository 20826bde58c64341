"""Finding the cells to score: held out by some mask, and known to all.

Zeros under masks over only some of the dimensions can be too many to visit. Then a sample of them
stands in, drawn in proportion to their rates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..samplers._allocation.impute import HiddenSets
from ..samplers._tensor.cells import CellSet, covered
from .chunks import Box, unique_cells
from .masked_counts import MaskedCounts
from .masks import split_steps

MOST_VISITED = 2**21
_BATCH = 2**18


@dataclass(frozen=True)
class Cells:
    index: np.ndarray
    values: np.ndarray
    sampled: bool = False


def _inside(cells: CellSet, box: Box) -> np.ndarray:
    return cells.index[:, box.transpose(cells.axes).holds(cells.index)]


def _expand(cells: CellSet, box: Box) -> Iterator[np.ndarray]:
    """Yield every cell of the box that the set stands for."""
    inside = _inside(cells, box)
    free = [axis for axis in range(len(box.shape)) if axis not in cells.axes]
    for others in box.transpose(free).cells() if inside.size else ():
        step = max(1, _BATCH // others.shape[1])
        for part in np.split(inside, range(step, inside.shape[1], step), axis=1):
            index = np.empty((len(box.shape), part.shape[1], others.shape[1]), np.int64)
            index[list(cells.axes)], index[free] = part[:, :, None], others[:, None, :]
            yield index.reshape(len(box.shape), -1)


class Region:
    """The held-out, known cells of some counts."""

    def __init__(self, counts: MaskedCounts) -> None:
        self._counts = counts = replace(counts, wanted="held")
        self._rules = counts.rules
        self.shape, self.held, self._unknown = counts.shape, self._rules.held, self._rules.unknown
        self._is_anywhere = "heldout" in self._rules.beside
        # By step: cells under `held` that turned out to be something other than a plain zero.
        self._exceptions = np.zeros(self.shape[0])

    def size(self, steps: np.ndarray) -> float:
        """Return how many cells at these steps are under `held`, and not in an unknown set."""
        rows = [steps[:, None].astype(float), *(np.ones((n, 1)) for n in self.shape[1:])]
        both, unknown = HiddenSets(self.held + self._unknown), HiddenSets(self._unknown)
        return float((both.mass(rows) - unknown.mass(rows))[0])

    def is_too_large(self) -> bool:
        """Return whether its zeros have to be sampled."""
        return self.size(np.ones(self.shape[0], bool)) > MOST_VISITED

    def steps(self) -> np.ndarray:
        """Return the steps that may have a held-out cell."""
        has_cells = np.zeros(self.shape[0], bool)
        for cells in self.held:
            has_cells[cells.index[0] if cells.axes[0] == 0 else slice(None)] = True
        has_cells |= self._is_anywhere
        return has_cells & ~split_steps(self._unknown, self.shape)[0]

    def unvisited_zeros(self, steps: np.ndarray) -> float:
        """Return, after a `walk` with points, the number of zeros that they stand for."""
        return self.size(steps) - self._exceptions[steps].sum()

    def walk(self, points: list[np.ndarray] | None) -> Iterator[Cells]:
        """Yield all cells. Points that were drawn from each of `held` stand for its zeros."""
        pieces = [
            piece
            for box, piece in self._counts.pieces()
            if self._is_anywhere or any(_inside(cells, box).size for cells in self.held)
        ]
        for listing in self._counts.listings(pieces):
            yield Cells(listing.places, listing.counts)
            held = listing.held
            not_zero = unique_cells([listing.places, listing.nans, listing.unknown], self.shape)
            zeros = held[:, ~(self._rules.is_among(held, not_zero) | covered(self._unknown, held))]
            yield Cells(zeros, np.zeros(zeros.shape[1], np.int64))
            done = unique_cells([not_zero, held], self.shape)
            counted = covered(self.held, done) & ~covered(self._unknown, done)
            self._exceptions += np.bincount(done[0, counted], minlength=self.shape[0])
            yield from self._zeros(listing.box, done, points)

    def _zeros(
        self, box: Box, done: np.ndarray, points: list[np.ndarray] | None
    ) -> Iterator[Cells]:
        for j, cells in enumerate(self.held):
            for index in (
                _expand(cells, box) if points is None else [points[j][:, box.holds(points[j])]]
            ):
                is_done = self._rules.is_among(index, done)
                index = index[:, ~(is_done | covered(self.held[:j] + self._unknown, index))]
                yield Cells(index, np.zeros(index.shape[1], np.int64), points is not None)


def batched(walk: Iterator[Cells]) -> Iterator[Cells]:
    """Regroup cells into large batches, since every batch reads every sample."""
    waiting: dict[bool, list[Cells]] = {False: [], True: []}

    def flush(sampled: bool) -> Cells:
        parts, waiting[sampled] = waiting[sampled], []
        index = np.concatenate([part.index for part in parts], axis=1)
        return Cells(index, np.concatenate([part.values for part in parts]), sampled)

    for cells in walk:
        if len(cells.values):
            waiting[cells.sampled].append(cells)
            if sum(len(part.values) for part in waiting[cells.sampled]) >= _BATCH:
                yield flush(cells.sampled)
    yield from (flush(sampled) for sampled in (False, True) if waiting[sampled])
