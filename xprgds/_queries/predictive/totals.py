"""Reading counts as totals over some modes, with what is expected in their known cells.

A single cell is a total over no mode.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._counts.chunks import Box, unique_cells
from ..._counts.listing import Listing, ambiguous_nan
from ..._counts.masked_counts import MaskedCounts
from ..._counts.pieces import Piece
from ...samplers._tensor.cells import among, cell_keys, covered
from ...samplers._tensor.exposure import Exposure

_AT_ONCE = 2**18

ByAxis = dict[
    int, np.ndarray
]  # an index along some of the axes, which stands for sums over the rest


class SparseRows(NamedTuple):
    """Rows of values for some distinct totals, in the order of their `cell_keys`."""

    places: np.ndarray  # an index
    values: np.ndarray

    @classmethod
    def of(cls, parts: Sequence["SparseRows"], shape: tuple[int, ...]) -> "SparseRows":
        index, values = (np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
        _, first, place = np.unique(cell_keys(index, shape), return_index=True, return_inverse=True)
        return cls(index[:, first], np.array([np.bincount(place, x, len(first)) for x in values]))

    def at(self, index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        listed_keys, keys = cell_keys(self.places, shape), cell_keys(index, shape)
        listed, values = among(keys, listed_keys), np.zeros((len(self.values), len(keys)))
        values[:, listed] = self.values[:, np.searchsorted(listed_keys, keys[listed])]
        return values


class Stretch(NamedTuple):
    """A box of totals that is read to its end."""

    box: Box
    counts: SparseRows  # of the known cells, and of those that the fit saw
    holes: SparseRows  # what single cells take away from the measure


class Totals(ABC):
    """Over all axes but those that are `kept`, which start with time."""

    def __init__(self, counts: MaskedCounts, exposure: Exposure | None, kept: list[int]) -> None:
        self._counts, self._rules, self._exposure, self._kept = counts, counts.rules, exposure, kept
        self.shape = tuple(counts.shape[axis] for axis in kept)
        uneven = {axis for cells in self._rules.unknown + self._rules.held for axis in cells.axes}
        if self._rules.likelihood.largest:
            uneven.update(range(len(counts.shape)))
        if exposure:
            uneven.update(exposure.axes)
        # The other axes are summed in the factors, without a visit to their cells.
        self._visited = sorted(uneven - {*kept})

    @abstractmethod
    def _measure(self, index: ByAxis) -> np.ndarray:
        """Return rows that add up over cells, as far as masks over some axes tell them.

        The first is the number of known cells.
        """

    @abstractmethod
    def _lost(self, unknown: np.ndarray, held: np.ndarray) -> SparseRows:
        """Return what single unknown and held-out cells take away from the `_measure`."""

    def _cells_in(self, index: ByAxis) -> float:
        return float(math.prod(n for axis, n in enumerate(self._rules.shape) if axis not in index))

    def read(self) -> Iterator[Stretch]:
        groups: dict[Box, list[Piece]] = defaultdict(list)
        for box, piece in self._counts.pieces():
            groups[box.transpose(self._kept)].append(piece)
        first_nan, has_zero = None, False
        for box, pieces in groups.items():
            counts, holes = list[SparseRows](), list[SparseRows]()
            for listing in self._counts.listings(pieces):
                has_zero |= listing.has_zero
                if first_nan is None and listing.nans.size:
                    first_nan = listing.nans[:, 0]
                unknown = unique_cells([listing.unknown, listing.nans], self._rules.shape)
                counts = [SparseRows.of([*counts, self._counts_in(listing)], self.shape)]
                holes = [SparseRows.of([*holes, self._lost(unknown, listing.held)], self.shape)]
            yield Stretch(box, counts[0], holes[0])
        if self._rules.nan == "auto" and first_nan is not None and not has_zero:
            raise ambiguous_nan(first_nan, "the array has NaN but not a single 0")

    def _counts_in(self, listing: Listing) -> SparseRows:
        index, y = listing.places, listing.counts
        is_held = self._rules.is_among(index, listing.held) | covered(self._rules.held, index)
        return SparseRows(index[self._kept], np.array([y, y * ~is_held]))

    def over_known(self, index: np.ndarray, holes: SparseRows) -> np.ndarray:
        """Return the `_measure` of some totals' known cells."""
        sums = -holes.at(index, self.shape)
        if not self._visited:
            return sums + self._measure(dict(zip(self._kept, index, strict=True)))
        shape = tuple(self._rules.shape[axis] for axis in self._visited)
        for others in Box((0,) * len(shape), shape).cells():
            n = others.shape[1]
            step = max(1, _AT_ONCE // (n * math.ceil(len(sums) / 16)))
            for first in range(0, index.shape[1], step):
                part = index[:, first : first + step]
                cells = np.vstack([np.repeat(part, n, axis=1), np.tile(others, part.shape[1])])
                each = self._measure(dict(zip(self._kept + self._visited, cells, strict=True)))
                sums[:, first : first + step] += each.reshape(len(sums), -1, n).sum(axis=2)
        return sums
