"""Cells, factors, and the form of a pass over the data.

*Cells* are a C-contiguous matrix of an unsigned type or int64, with a row (step, index in each
mode, count) for each non-zero, and one with count 0 for each *hole*, a single unobserved cell.
Kernels read them as bytes, so one compiled version serves every width.

A pass adds up integers, or `loglik` in fixed point. So its result does not depend on how the cells
are divided among memory, disk and workers, or on the order of adding. Only BPTF's sums are floats.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._compiled.jit import helper, inline, kernel
from .._compiled.pointers import Pointer, as_bytes, pointer, recast
from .._random.streams import Key, Keys, subkey
from .exposure import Exposure

CACHED_ROWS = 512
"""A wider mode's factors outgrow the cache, so cells are best taken in order of the widest."""


class Factors(NamedTuple):
    """The rate of cell (t, i1, i2, …) is Σ_k time[t, k] · Π_m modes[start of mode m + i_m, k]."""

    time: np.ndarray  # (T, K)
    modes: np.ndarray  # (Σ sizes, K)
    sizes: tuple[int, ...]
    exposure: Exposure | None = None  # which multiplies that; one over time alone is in `time`

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """`time` and `modes` in C order, since kernels read their rows through raw pointers."""
        return np.ascontiguousarray(self.time), np.ascontiguousarray(self.modes)

    def offsets(self) -> np.ndarray:
        """Where the rows of each axis start, with `time` stacked on top of `modes`."""
        return _offsets(len(self.time), self.sizes)


@lru_cache(64)
def _offsets(steps: int, sizes: tuple[int, ...]) -> np.ndarray:
    return np.array([0, *accumulate(sizes[:-1], initial=steps)])


class Pass(ABC):
    """A sum over blocks of cells. Sums over any division of the blocks add up, with `+`, to it."""

    exact = True
    """Whether they do so to the last bit."""

    @abstractmethod
    def zero(self) -> Any: ...

    @abstractmethod
    def add(self, cells: np.ndarray, total: Any) -> Any:
        """Add a block to a total, in place if it is an array."""

    def prepare(self) -> Any:  # noqa: B027
        """Do the work that threads should not each repeat."""

    def over(self, blocks: Iterable[np.ndarray]) -> Any:
        return run_passes([self], blocks)[0]


class Stage(NamedTuple):
    """A part of a sweep: one pass over the blocks, then a new state from its total."""

    begin: Callable[[Any, Keys], Pass]
    finish: Callable[[Any, Any, Keys], Any]


def run_passes(passes: Sequence[Pass], blocks: Iterable[np.ndarray]) -> list[Any]:
    """Several passes for the price of reading the blocks once."""
    totals = [each.zero() for each in passes]
    for cells in blocks:
        totals = [each.add(cells, total) for each, total in zip(passes, totals, strict=True)]
    return totals


@dataclass(frozen=True, eq=False)
class CellSet:
    """Cells over some axes of a tensor. Each stands for every position along the other axes."""

    axes: tuple[int, ...]  # increasing; time is 0
    shape: tuple[int, ...]  # of those axes
    index: np.ndarray  # (axes, n), distinct and in C order

    def __len__(self) -> int:
        return self.index.shape[1]

    def by_axis(self) -> dict[int, np.ndarray]:
        return dict(zip(self.axes, self.index, strict=True))

    def where(self, keep: np.ndarray) -> "CellSet":
        return CellSet(self.axes, self.shape, self.index[:, keep])

    def in_order(self) -> "CellSet":
        """Return the set that an index with repeats, or in any order, stands for."""
        firsts = np.unique(cell_keys(self.index, self.shape), return_index=True)[1]
        return CellSet(self.axes, self.shape, self.index[:, firsts])

    def joined(self, other: "CellSet") -> "CellSet":
        """Return the cells that are in both sets, over the axes of both."""
        how = "inner" if set(self.axes) & set(other.axes) else "cross"
        table = pd.DataFrame(self.by_axis()).merge(pd.DataFrame(other.by_axis()), how)
        sizes = dict(zip((*self.axes, *other.axes), (*self.shape, *other.shape), strict=True))
        axes = tuple(sorted(sizes))
        index = table[list(axes)].to_numpy(np.int64).T
        return CellSet(axes, tuple(sizes[axis] for axis in axes), index).in_order()

    def covers(self, index: np.ndarray | Mapping[int, np.ndarray]) -> np.ndarray:
        """For cells with a position on at least these axes, whether each is in the set."""
        own = np.array([index[axis] for axis in self.axes])
        return among(cell_keys(own, self.shape), self._keys)

    @cached_property
    def _keys(self) -> np.ndarray:
        return cell_keys(self.index, self.shape)


def covered(sets: Iterable[CellSet], index: np.ndarray | Mapping[int, np.ndarray]) -> np.ndarray:
    """Whether each cell of an index over time and the sets' axes is in any of the sets."""
    result = np.zeros(len(index[0]), bool)
    for cells in sets:
        result |= cells.covers(index)
    return result


def cell_keys(index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One sortable value per cell, in C order, even where the dense size exceeds int64."""
    if math.prod(shape) < 2**63:
        return np.ravel_multi_index(tuple(index), shape)
    return np.ascontiguousarray(index.T, ">u4").view(f"S{4 * len(shape)}").ravel()


def among(keys: np.ndarray, sorted_keys: np.ndarray) -> np.ndarray:
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    return sorted_keys[np.searchsorted(sorted_keys[:-1], keys)] == keys


@inline
def entry(data: Pointer, width: int, position: int) -> int:
    """An element of cells whose type is `width` bytes wide."""
    if width == 1:
        return int(np.int64(data[position]))
    if width == 2:
        return int(np.int64(recast(data, np.uint16)[position]))
    if width == 4:
        return int(np.int64(recast(data, np.uint32)[position]))
    return recast(data, np.int64)[position]


@inline
def factor_row(time: np.ndarray, modes: np.ndarray, row: int) -> Pointer:
    return pointer(time[row]) if row < len(time) else pointer(modes[row - len(time)])


@helper
def fill_log_products(
    time: np.ndarray, modes: np.ndarray, rows: Pointer, axes: int, log_of_zero: float, out: Pointer
) -> float:
    """For each k, the log of a cell's product, which cannot underflow. Returns the largest."""
    largest = -math.inf
    for k in range(time.shape[1]):
        out[k] = 0.0
        for axis in range(axes):
            factor = factor_row(time, modes, rows[axis])[k]
            out[k] += math.log(factor) if factor > 0.0 else log_of_zero
        largest = max(largest, out[k])
    return largest


@kernel
def _checksum(raw: np.ndarray, width: int, n_cells: int, columns: int) -> Key:
    data = pointer(raw)
    total = np.uint64(0)
    for cell in range(n_cells):
        digest = np.uint64(0)
        for column in range(columns):
            digest = subkey(digest, entry(data, width, cell * columns + column))
        total += digest
    return total


def checksum(cells: np.ndarray) -> int:
    """A sum of hashes modulo 2^64, and so independent of the order and grouping of the cells.

    Stores record it to recognize their data, so its value is part of the format.
    """
    return int(_checksum(as_bytes(cells), cells.itemsize, *cells.shape))
