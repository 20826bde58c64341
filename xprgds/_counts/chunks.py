"""One loaded chunk of an array, dense or sparse, seen as lists of cells.

An *index* is an (ndim, n) integer matrix with a column for each cell.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import sparse

from ..samplers._tensor.cells import cell_keys

Shape = tuple[int, ...]

_BOX_CELLS = 2**19
_MOST_UNLISTED = 10**10


class Box(NamedTuple):
    start: Shape
    shape: Shape

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(a, a + n) for a, n in zip(self.start, self.shape, strict=True))

    def transpose(self, order: Sequence[int]) -> "Box":
        return Box(tuple(self.start[i] for i in order), tuple(self.shape[i] for i in order))

    def holds(self, index: np.ndarray) -> np.ndarray:
        offset = index - column(self.start)
        return ((offset >= 0) & (offset < column(self.shape))).all(axis=0)

    def cells(self) -> Iterator[np.ndarray]:
        """The index of every cell, a bounded number at a time."""
        for part in tile(self.shape, grow(self.shape, _BOX_CELLS)):
            corner = column(self.start) + column(part.start)
            yield np.indices(part.shape).reshape(len(self.shape), -1) + corner


class Listed(NamedTuple):
    """A sparse chunk, with its cells in C order."""

    cells: np.ndarray
    values: np.ndarray
    fill: float
    shape: Shape


Chunk = np.ndarray | Listed


def column(values: Sequence[int]) -> np.ndarray:
    return np.array(values, np.int64)[:, None]


def mixed(index: np.ndarray) -> np.ndarray:
    """A hash of each cell."""
    digest = np.zeros(index.shape[1], np.uint64)
    for axis in index:
        digest = (digest + axis.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    return digest


def grow(shape: Shape, cells: int, grain: Shape | None = None) -> Shape:
    """The largest multiple of `grain` with at most that many cells, filling the last axes first."""
    step = [min(g, n) for g, n in zip(grain or (1,) * len(shape), shape, strict=True)]
    for axis in reversed(range(len(shape))):
        step[axis] = min(shape[axis], step[axis] * max(1, cells // math.prod(step)))
        if step[axis] < shape[axis]:
            break
    return tuple(step)


def box_at(position: Sequence[int], step: Shape, shape: Shape) -> Box:
    start = tuple(int(i) * s for i, s in zip(position, step, strict=True))
    return Box(start, tuple(min(s, n - a) for a, s, n in zip(start, step, shape, strict=True)))


def tile(shape: Shape, step: Shape) -> Iterator[Box]:
    for position in itertools.product(
        *(range(-(-n // s)) for n, s in zip(shape, step, strict=True))
    ):
        yield box_at(position, step, shape)


def unique_cells(indexes: Sequence[np.ndarray], shape: Shape) -> np.ndarray:
    """The union of some indexes, in C order."""
    index = np.concatenate([np.empty((len(shape), 0), np.int64), *indexes], axis=1)
    return index[:, np.unique(cell_keys(index, shape), return_index=True)[1]]


def as_chunk(data: object, order: Sequence[int]) -> Chunk:
    """Whatever a chunk turned out to be, with its axes in the given order."""
    if scipy.sparse.issparse(data):
        data = sparse.COO.from_scipy_sparse(data)
    if isinstance(data, sparse.SparseArray):
        coo = data.asformat("coo")
        data = Listed(coo.coords, coo.data, coo.fill_value, coo.shape)
    if isinstance(data, Listed):
        index, values = data.cells[list(order)].astype(np.int64, copy=False), data.values
        shape = tuple(data.shape[axis] for axis in order)
        if list(order) != sorted(order):
            by_cell = np.lexsort(index[::-1])
            index, values = index[:, by_cell], values[by_cell]
        return Listed(index, values, data.fill, shape)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    return np.asarray(data).transpose(order)


def inverted(mask: Chunk) -> Chunk:
    return (
        mask._replace(values=~mask.values, fill=not mask.fill)
        if isinstance(mask, Listed)
        else ~mask
    )


def nonzeros(chunks: Sequence[Chunk]) -> Iterator[tuple[Box, list[tuple[np.ndarray, np.ndarray]]]]:
    """Walk equal-shaped chunks together: for each box, every chunk's non-zero cells and values.

    Sparse chunks are one box. If any chunk is dense, boxes are small enough to bound the memory.
    """
    shape = chunks[0].shape
    listed = [chunk for chunk in chunks if isinstance(chunk, Listed)]
    if sum(chunk.fill == 0 for chunk in listed) == len(chunks):
        kept = [(chunk, chunk.values != 0) for chunk in listed]
        yield Box((0,) * len(shape), shape), [(c.cells[:, k], c.values[k]) for c, k in kept]
        return
    if math.prod(shape) > _MOST_UNLISTED and len(listed) == len(chunks):
        raise ValueError(
            f"a sparse array of shape {shape} leaves nearly all its cells unobserved, and they are "
            "too many to impute; if its fill value stands for 0, pass nan='zero'"
        )
    keys = [cell_keys(c.cells, shape) if isinstance(c, Listed) else None for c in chunks]
    for box in tile(shape, grow(shape, _BOX_CELLS)):
        parts = []
        for chunk, key in zip(chunks, keys, strict=True):
            if isinstance(chunk, Listed) and key is not None:
                first = np.ravel_multi_index(box.start, shape)  # a box is a run in C order
                flat = np.full(math.prod(box.shape), chunk.fill, chunk.values.dtype)
                a, b = np.searchsorted(key, [first, first + len(flat)])
                flat[key[a:b] - first] = chunk.values[a:b]
            else:
                flat = np.asarray(chunk)[box.slices].ravel()
            where = np.flatnonzero(flat != 0)
            parts.append(
                (np.array(np.unravel_index(where, box.shape)) + column(box.start), flat[where])
            )
        yield box, parts


def coo_from_cells(index: np.ndarray, values: np.ndarray, shape: Shape) -> sparse.COO:
    """A COO of distinct cells. Sorting them here works even where the dense size exceeds int64."""
    order = np.argsort(cell_keys(index, shape), kind="stable")
    return sparse.COO(index[:, order], values[order], shape, has_duplicates=False, sorted=True)
