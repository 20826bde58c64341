"""Allocation: share each count over the components, in proportion to a product of factor rows.

    (y[cell, k] for each k) ~ Multinomial(y[cell], time[t, k] · Π_m modes[i_m, k])

A hole's count, or the count behind another likelihood's value, is drawn first. Only the sums of y
over all axes but one are kept. This is where a fit spends its time, so the weights are float32
vectors. Cells go in batches: their weights are multiplied out here, `tokens` places the counts up
to 8, and `one_by_one` takes the other cells. The plain twin of it all is `allocate_plainly` in the
tests.

It takes every cell and every weight alike. Sharing rows between neighbouring cells could gain 1.24×
at most. Skipping small weights gains next to nothing: at K = 1,000 a word still has about 95 that
matter, and fetching one takes as long as reading eight in a row. Nor does it pay to skip components
that are switched off, since even sparse counts leave only 2% of θ at 0.
"""

import threading
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline, kernel
from .._compiled.pointers import Pointer, as_bytes, keep_rolled, pointer, prefetch, recast, shifted
from .._compiled.simd import LANES, splat, store
from .._likelihoods.branches import KernelLikelihood, largest_plain
from .._random.streams import Key, subkey
from .._tensor.cells import CACHED_ROWS, Factors, Pass
from .._tensor.packed import Packed, add_weights, pack, rows_of
from .large_counts import open_scratch, scratch_space
from .one_by_one import queue_one_by_one
from .tokens import (
    Batch,
    batch_space,
    enqueue_few,
    open_batch,
    place_tokens,
    record_of,
    total_in,
    with_axes,
)

_POISSON = KernelLikelihood()
_per_thread = threading.local()


def workspace(packed: Packed) -> tuple[Any, ...]:
    """This thread's scratch space. Making it anew would take much of a small sweep."""
    size = packed.table.shape[1], len(packed.offsets)
    spaces = vars(_per_thread).setdefault("spaces", {})
    if size not in spaces:
        batch = batch_space(*size)
        spaces[size] = batch, scratch_space(size[0]), np.empty((3, batch[1].size), np.int64)
    return spaces[size]


class Allocator(Pass):
    """The allocation pass. Its sums have a row for each factor row, and K padded with zeros.

    `total` bounds the counts, so that the sums can be int32. It is None if some are drawn.
    """

    def __init__(
        self, factors: Factors, key: Key, total: int | None, likelihood: KernelLikelihood = _POISSON
    ) -> None:
        self._factors, self._key, self._likelihood = factors, key, likelihood
        self._dtype = np.int32 if total is not None and total < 2**31 else np.int64
        self._packed: Packed | None = None

    def prepare(self) -> Packed:
        if self._packed is None:
            self._packed = pack(self._factors)
        return self._packed

    def zero(self) -> np.ndarray:
        total = np.empty(self.prepare().table.shape, self._dtype)
        total.view(np.uint8).fill(0)  # np.zeros would hold the GIL
        return total

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        packed = self.prepare()
        given = as_bytes(cells), cells.itemsize, len(cells), packed, self._key, self._likelihood
        allocate(*given, workspace(packed), as_bytes(total), total.itemsize == 8)
        return total


@inline
def _fill_records(entries: Pointer, n: int, factors: Pointer, terms: Pointer, out: Pointer) -> None:
    for i in range(n):
        out[i] = np.int64(entries[i]) * np.int64(factors[i]) + terms[i]


@inline
def _ordered_axis(packed: Packed) -> int:
    """The first widest mode's axis if blocks come in its order, and otherwise 0."""
    widest, most, end = 0, CACHED_ROWS + 1, len(packed.table)
    for axis in range(len(packed.offsets) - 1, 0, -1):
        keep_rolled()
        if end - packed.offsets[axis] >= most:
            widest, most = axis, end - packed.offsets[axis]
        end = packed.offsets[axis]
    return widest


@inline
def _fetch_ahead(table: Pointer, batch: Batch, n: int, axis: int) -> None:
    """As many rows as this batch has moved on by, a little further on."""
    low, high, ahead = batch.records[axis], record_of(batch, n - 1)[axis], 8 * batch.width
    if high - low < ahead:
        for at in range(low + ahead, high + ahead + 1, 16):
            keep_rolled()
            prefetch(shifted(table, at))
            prefetch(shifted(batch.sums, at << batch.wide))


@inline
def _fill_slots(table: Pointer, batch: Batch, n: int) -> None:
    """The running sums of n cells, two at a time so that neither waits for its own additions."""
    for slot in range(0, n, 2):
        one = rows_of(table, record_of(batch, slot), batch.axes, batch.width)
        other = rows_of(table, record_of(batch, min(slot + 1, n - 1)), batch.axes, batch.width)
        out = shifted(batch.slots, slot * batch.stride + LANES)
        out_other = shifted(out, batch.stride)
        totals = totals_other = splat(np.float32(0))
        j = 0
        while j < batch.width:
            keep_rolled()
            totals, totals_other = add_weights(one, j, totals), add_weights(other, j, totals_other)
            store(out, j, totals)
            store(out_other, j, totals_other)
            j += LANES
        store(out, -LANES, simd.prefix_sum(totals))
        store(out_other, -LANES, simd.prefix_sum(totals_other))


@inline
def _queue_usual(
    batch: Batch, n: int, salts: Pointer, most: int, trusted: np.float32
) -> tuple[int, int]:
    """Queue the tokens of the cells with 1 to `most`, and list the other cells.

    A cell's key is a sum of its positions with random odd factors; each token's is mixed later.
    """
    queued = listed = 0
    for slot in range(n):
        keep_rolled()
        record = record_of(batch, slot)
        key = ((salts[0] + np.uint64(record[0])) * salts[1] + np.uint64(record[1])) * salts[2]
        for axis in range(2, batch.axes):
            keep_rolled()
            key = (key + np.uint64(record[axis])) * salts[axis + 1]
        count = record[batch.axes]
        usual = (np.uint64(count - 1) < np.uint64(most)) & (total_in(batch, slot) >= trusted)
        enqueue_few(batch, queued, slot, key)
        batch.keys[slot], batch.set_aside[listed] = key, slot
        queued, listed = queued + count * int(usual), listed + 1 - int(usual)
    return queued, listed


@inline
def _weigh_and_queue(
    table: Pointer, batch: Batch, n: int, salts: Pointer, most: int, trusted: np.float32
) -> tuple[int, int]:
    _fill_slots(table, batch, n)
    return _queue_usual(batch, n, salts, most, trusted)


@kernel
def allocate(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    packed: Packed,
    key: Key,
    likelihood: KernelLikelihood,
    space: tuple[Any, ...],
    sums: np.ndarray,
    wide: bool,
) -> None:
    """Add the cells' shares to `sums`. Both come as bytes, so one version serves every type."""
    table, width, by_entry = pointer(packed.table), packed.table.shape[1], space[2]
    batch, scratch = open_batch(space[0], width, sums, wide), open_scratch(space[1])
    slots, columns = len(space[0][0]), batch.axes + 1
    # A batch's records are entries · factors + terms, which one flat loop works out.
    factors, terms = recast(pointer(by_entry[0]), np.uint32), pointer(by_entry[1])
    salts = recast(pointer(by_entry[2]), np.uint64)
    for column in range(columns):
        salts[column], is_axis = subkey(key, column) | np.uint64(1), column < batch.axes
        for i in range(column, slots * columns, columns):
            keep_rolled()
            factors[i], terms[i] = (width, packed.offsets[column] * width) if is_axis else (1, 0)
    most = largest_plain(likelihood, LANES)
    trusted = np.float32(min(packed.trusted * LANES, 3e38))
    ordered = _ordered_axis(packed)
    for first in range(0, n_cells, slots):
        n, cells = min(slots, n_cells - first), shifted(pointer(raw), first * columns * item_width)
        if item_width == 1:
            _fill_records(cells, n * columns, factors, terms, batch.records)
        elif item_width == 2:
            _fill_records(recast(cells, np.uint16), n * columns, factors, terms, batch.records)
        elif item_width == 4:
            _fill_records(recast(cells, np.uint32), n * columns, factors, terms, batch.records)
        else:
            _fill_records(recast(cells, np.int64), n * columns, factors, terms, batch.records)
        if ordered:
            _fetch_ahead(table, batch, n, ordered)
        given = n, salts, most, trusted
        if batch.axes == 2:  # the common cases are compiled apart
            queued, listed = _weigh_and_queue(table, with_axes(batch, 2), *given)
        elif batch.axes == 3:
            queued, listed = _weigh_and_queue(table, with_axes(batch, 3), *given)
        elif batch.axes == 4:
            queued, listed = _weigh_and_queue(table, with_axes(batch, 4), *given)
        else:
            queued, listed = _weigh_and_queue(table, batch, *given)
        if listed:
            queued = queue_one_by_one(packed, likelihood, scratch, batch, listed, queued)
        place_tokens(batch, queued)
