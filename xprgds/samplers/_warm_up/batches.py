"""Dealing the cells of a tensor into batches, each a fair sample of it.

A cell's batch follows from its position, so it is the same however the cells are held. A large
count would swamp its batch. It goes into several, and weighs that much less in each.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, kernel
from .._compiled.pointers import as_bytes, keep_rolled, pointer
from .._random.streams import GOLDEN, Key, mix
from .._tensor.cells import Pass, entry

_MOST_KEPT = 64
_LARGE_COUNT = 4  # times the mean


class Batching(NamedTuple):
    batches: int  # that all the cells would make
    kept: int  # of those, from the first
    cells: int  # in all
    piece: int  # the most of a count that one batch gets, as far as there are batches

    @classmethod
    def of(cls, cells: int, size: float, total: int) -> "Batching":
        """Return batches of about `size` cells, for counts that add up to `total`."""
        batches = max(1, round(cells / size))
        piece = _LARGE_COUNT * max(2, math.ceil(total / cells))
        return cls(batches, min(batches, _MOST_KEPT), cells, piece)

    @property
    def size(self) -> float:
        return self.cells / self.batches


@inline
def pieces_of(count: int, piece: int, batches: int) -> int:
    return 1 if count <= piece else min((count + piece - 1) // piece, batches)


class Dealt:
    """Runs of cells, with the batch of each cell."""

    def __init__(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.parts = parts

    def __add__(self, other: "Dealt") -> "Dealt":
        return Dealt(self.parts + other.parts)

    def by_batch(self, wanted: range) -> Iterator[np.ndarray]:
        for batch in wanted:
            yield np.concatenate([cells.compress(x == batch, axis=0) for cells, x in self.parts])


class Deal(Pass):
    """Gathers the cells of some batches."""

    def __init__(self, batching: Batching, key: Key, wanted: range) -> None:
        self._batching, self._key, self._wanted = batching, key, wanted

    def zero(self) -> Dealt:
        return Dealt([])

    def add(self, cells: np.ndarray, total: Dealt) -> Dealt:
        batches, _, _, piece = self._batching
        given = (
            as_bytes(cells),
            cells.itemsize,
            len(cells),
            cells.shape[1],
            self._key,
            batches,
            piece,
        )
        found = np.empty((2, len(cells)), np.int32)
        while (n := _deal(*given, self._wanted.start, self._wanted.stop, found)) > found.shape[1]:
            found = np.empty((2, n), np.int32)
        total.parts.append((cells.take(found[0, :n], axis=0), found[1, :n].astype(np.uint8)))
        return total


@kernel
def _deal(
    raw: np.ndarray,
    width: int,
    n_cells: int,
    columns: int,
    key: Key,
    batches: int,
    piece: int,
    start: int,
    stop: int,
    found: np.ndarray,
) -> int:
    """Lists each cell and batch, as far as there is room, and returns how many there are."""
    data, n = pointer(raw), 0
    for cell in range(n_cells):
        digest = key
        for column in range(columns - 1):
            keep_rolled()
            digest = (digest ^ np.uint64(entry(data, width, cell * columns + column))) * GOLDEN
        first = np.int64((mix(digest) >> np.uint64(32)) * np.uint64(batches) >> np.uint64(32))
        pieces = pieces_of(entry(data, width, (cell + 1) * columns - 1), piece, batches)
        for j in range(pieces):
            keep_rolled()
            batch = int(first if j == 0 else (first + j * batches // pieces) % batches)
            if n < found.shape[1]:
                found[0, n], found[1, n] = cell, batch
            n += (start <= batch) & (batch < stop)
    return n
