"""Documents: pairs of a step and a label of one mode. The other modes hold their *words*."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.jit import inline, kernel
from .._compiled.pointers import as_bytes, keep_rolled, pointer
from .._random.streams import GOLDEN
from .cells import CellSet, Pass, entry

_SLOTS_PER_DOCUMENT = 4  # at least, so that a search seldom looks at two


@dataclass(frozen=True, eq=False)
class Documents:
    """Those that are listed, in order. Axes are numbered as in the counts, with time as 0."""

    axis: int
    shape: tuple[int, ...]  # of the counts
    steps: np.ndarray
    labels: np.ndarray
    totals: np.ndarray  # of each one's counts
    cells: np.ndarray  # how many non-zeros and holes each has
    dated: bool  # whether each label has one step, and so no factors. Then all are listed
    hidden: tuple[CellSet, ...] = ()  # by masks over some of the axes

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def word_axes(self) -> list[int]:
        return [axis for axis in range(1, len(self.shape)) if axis != self.axis]

    @property
    def word_sizes(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.word_axes)

    @cached_property
    def lookup(self) -> "Lookup":
        return Lookup(self.steps * self.shape[self.axis] + self.labels, self.axis, self.shape)

    @cached_property
    def per_step(self) -> np.ndarray:
        return np.bincount(self.steps, minlength=self.shape[0])

    def where(self, chosen: np.ndarray) -> "Documents":
        lists = (x[chosen] for x in (self.steps, self.labels, self.totals, self.cells))
        steps, labels, totals, cells = lists
        return Documents(
            self.axis, self.shape, steps, labels, totals, cells, self.dated, self.hidden
        )

    def hides_whole(self, cells: CellSet) -> bool:
        return set(cells.axes) <= {0, self.axis}

    def hidden_words(self) -> list[CellSet]:
        """Return the hidden cells inside the listed documents, over those and the words."""
        own = pd.DataFrame({0: self.steps, self.axis: self.labels, -1: np.arange(len(self))})
        numbers = {-1: 0} | {axis: i for i, axis in enumerate(self.word_axes, 1)}
        shape, sets = (len(self), *self.word_sizes), []
        for cells in (x for x in self.hidden if not self.hides_whole(x)):
            table = pd.DataFrame(cells.by_axis())
            table = table.merge(own) if {0, self.axis} & set(cells.axes) else table
            kept = [axis for axis in numbers if axis in table]
            axes = tuple(numbers[axis] for axis in kept)
            index = table[kept].to_numpy(np.int64).T
            sets.append(CellSet(axes, tuple(shape[a] for a in axes), index).in_order())
        return sets


class Lookup:
    """A hash table of the documents' numbers, since steps × labels may be far too many."""

    def __init__(self, keys: np.ndarray, axis: int, shape: tuple[int, ...]) -> None:
        self._axis, self._labels = axis, shape[axis]
        self._bits = (_SLOTS_PER_DOCUMENT * len(keys)).bit_length()
        self._keys = np.ascontiguousarray(keys, np.int64)
        self._slots = np.full(2**self._bits, -1, np.int32)
        _fill_slots(self._keys, self._bits, self._slots)

    def has(self, steps: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.isin(steps * self._labels + labels, self._keys)

    def by_document(self, cells: np.ndarray) -> np.ndarray:
        """Return the cells of listed documents, with the document in place of step and label."""
        out = np.empty((len(cells), cells.shape[1] - 1), np.uint32)
        table = self._axis, self._labels, self._keys, self._bits, self._slots
        return out[: _renumber(as_bytes(cells), cells.itemsize, *table, out)]


class ByDocument(Pass):
    """Another pass, which sees the documents as its steps."""

    def __init__(self, lookup: Lookup, inner: Pass) -> None:
        self._lookup, self._inner = lookup, inner

    def prepare(self) -> Any:
        return self._inner.prepare()

    def zero(self) -> Any:
        return self._inner.zero()

    def add(self, cells: np.ndarray, total: Any) -> Any:
        return self._inner.add(self._lookup.by_document(cells), total)


@inline
def _first_slot(key: int, bits: int) -> int:
    return int(np.int64(np.uint64(key) * GOLDEN >> np.uint64(64 - bits)))


@kernel
def _fill_slots(keys: np.ndarray, bits: int, slots: np.ndarray) -> None:
    for number in range(len(keys)):
        slot = _first_slot(keys[number], bits)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = number


@kernel
def _renumber(
    raw: np.ndarray,
    width: int,
    axis: int,
    labels: int,
    keys: np.ndarray,
    bits: int,
    slots: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fills the first rows of `out`, and returns how many."""
    data, listed, table, row = pointer(raw), pointer(keys), pointer(slots), pointer(out)
    columns, n = out.shape[1], 0
    for first in range(0, len(out) * (columns + 1), columns + 1):
        key = entry(data, width, first) * labels + entry(data, width, first + axis)
        slot = _first_slot(key, bits)
        while table[slot] >= 0 and listed[table[slot]] != key:
            slot = (slot + 1) & (len(slots) - 1)
        if table[slot] >= 0:
            row[n * columns] = table[slot]
            for column in range(1, columns):
                keep_rolled()
                row[n * columns + column] = entry(data, width, first + column + (column >= axis))
            n += 1
    return n
