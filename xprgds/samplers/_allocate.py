"""Allocation: share each count over the components, in proportion to a product of factor rows.

    (y[cell, k] for each k) ~ Multinomial(y[cell], time[t, k] · Π_m modes[i_m, k])

A hole's count, or the count behind another likelihood's value, is drawn first. Only the sums of y
over all axes but one are kept. This is where a fit spends its time, so the weights are float32
vectors. The plain twin of this module, `_tokens` and `_large_counts` is `allocate_plainly` in the
tests.
"""

import math
from typing import Any

import numpy as np

from . import _simd as simd
from ._cells import Factors, Pass, as_bytes, factor_row
from ._jit import helper, inline, kernel
from ._large_counts import (
    FEW_TOKENS,
    MANY_TOKENS,
    Scratch,
    fill_slot_below,
    open_scratch,
    scratch_space,
    split_by_binomials,
    split_by_comparing,
    worth_taking_out,
)
from ._likelihood import BERNOULLI, POISSON, Link, hidden_count, needs_rate
from ._packed import Packed, pack, product, rows_of
from ._simd import LANES, Pointer, keep_rolled, pointer, recast, shifted, splat, store
from ._streams import GOLDEN, Key, stream, subkey
from ._tokens import (
    CAPACITY,
    Batch,
    batch_space,
    enqueue_few,
    open_batch,
    place_tokens,
    record_of,
    total_in,
)

_POISSON = Link()


def workspace(packed: Packed) -> tuple[Any, ...]:
    """Scratch space for one thread."""
    width = packed.table.shape[1]
    batch = batch_space(width, len(packed.offsets))
    return batch, scratch_space(width), np.empty((6, batch[1].size), np.int64)


class Allocator(Pass):
    """The allocation pass. Its sums have a row for each factor row, and K padded with zeros.

    `total` bounds the counts, so that the sums can be int32. It is None if some are drawn.
    """

    def __init__(
        self, factors: Factors, key: Key, total: int | None, link: Link = _POISSON
    ) -> None:
        self._factors, self._key, self._link = factors, key, link
        self._dtype = np.int32 if total is not None and total < 2**31 else np.int64
        self._packed: Packed | None = None

    def prepare(self) -> Packed:
        if self._packed is None:
            self._packed = pack(self._factors)
        return self._packed

    def zero(self) -> np.ndarray:
        return np.zeros(self.prepare().table.shape, self._dtype)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        packed = self.prepare()
        given = as_bytes(cells), cells.itemsize, len(cells), packed, self._key, self._link
        allocate(*given, workspace(packed), as_bytes(total), total.itemsize == 8)
        return total


@inline
def _scale_entries(
    entries: Pointer, n: int, widths: Pointer, starts: Pointer, out: Pointer
) -> None:
    for i in range(n):
        out[i] = np.int64(entries[i]) * np.int64(widths[i]) + starts[i]


@inline
def _fill_slots(table: Pointer, batch: Batch, n: int) -> None:
    """The running sums of n cells, two at a time so that neither waits for its own additions."""
    for slot in range(0, n, 2):
        one = rows_of(table, record_of(batch, slot), batch.axes)
        other = rows_of(table, record_of(batch, slot + 1), batch.axes)
        out = shifted(batch.slots, slot * batch.stride + LANES)
        out_other = shifted(out, batch.stride)
        totals = totals_other = splat(np.float32(0))
        j = 0
        while j < batch.width:
            keep_rolled()
            totals, totals_other = totals + product(one, j), totals_other + product(other, j)
            store(out, j, totals)
            store(out_other, j, totals_other)
            j += LANES
        store(out, -LANES, simd.prefix_sum(totals))
        store(out_other, -LANES, simd.prefix_sum(totals_other))


@inline
def _queue_usual(
    batch: Batch, n: int, salts: Pointer, keys: Pointer, most: int, trusted: float, unusual: Pointer
) -> tuple[int, int]:
    """Queue the tokens of the cells with 1 to `most`, and list the other cells."""
    queued = listed = 0
    axes = batch.axes
    for slot in range(n):
        keep_rolled()
        record = record_of(batch, slot)
        key = ((salts[0] + np.uint64(record[0])) * salts[1] + np.uint64(record[1])) * salts[2]
        for axis in range(2, axes):
            keep_rolled()
            key = (key + np.uint64(record[axis])) * salts[axis + 1]
        count = record[axes]
        usual = (np.uint64(count - 1) < np.uint64(most)) & (total_in(batch, slot) >= trusted)
        enqueue_few(batch, queued, slot, key)
        keys[slot], unusual[listed] = key, slot
        queued, listed = queued + count * usual, listed + 1 - usual
    return queued, listed


@helper
def _weights_from_logs(packed: Packed, record: Pointer, logs: Pointer, weights: Pointer) -> float:
    """The weights of a cell whose float32 product cannot be trusted, and their scale."""
    K = packed.time.shape[1]
    for k in range(K):
        logs[k] = 0.0
    for axis in range(len(packed.offsets)):
        factor = factor_row(packed.time, packed.modes, record[axis] // packed.table.shape[1])
        for k in range(K):
            # A zero is far below any product of positive floats, yet if every component has one,
            # the count still finds a home.
            logs[k] += math.log(factor[k]) if factor[k] > 0.0 else -1e5
    largest = -math.inf
    for k in range(K):
        largest = max(largest, logs[k])
    for k in range(packed.table.shape[1]):
        weights[k] = math.exp(logs[k] - largest) if k < K and logs[k] - largest > -60.0 else 0.0
    return math.exp(largest)


@helper
def _queue_unusual(
    packed: Packed,
    link: Link,
    batch: Batch,
    scratch: Scratch,
    keys: Pointer,
    unusual: Pointer,
    listed: int,
    queued: int,
) -> int:
    """Deal with hidden counts, large counts and untrusted weights."""
    axes = batch.axes
    for position in range(listed):
        slot = unusual[position]
        record = shifted(batch.records, slot * (axes + 1))
        count, rng, total = record[axes], stream(keys[slot]), np.float64(total_in(batch, slot))
        rows = rows_of(pointer(packed.table), record, axes)
        hidden, scale = needs_rate(link, count), 1.0
        if hidden:
            for axis in range(axes):
                keep_rolled()
                scale *= packed.scales[np.uint64(record[axis]) // np.uint64(batch.width)]
        # Most holes have so low a rate that no flushed weight could bring them a token.
        negligible = count == 0 and packed.trusted * scale < 1.0
        in_logs = False
        while True:
            if not (in_logs or negligible) and total < packed.trusted * (1 if hidden else count):
                scale = _weights_from_logs(packed, record, scratch.doubles, scratch.weights)
                fill_slot_below(math.inf, rows, False, scratch, batch, slot)
                in_logs, total = True, np.float64(total_in(batch, slot))
            if not hidden:
                break
            count, hidden, negligible = hidden_count(rng, link, count, scale * total), False, False
        if count > FEW_TOKENS:
            n = fill_slot_below(
                total * worth_taking_out(count), rows, not in_logs, scratch, batch, slot
            )
            if count > MANY_TOKENS:
                count, n = split_by_binomials(rng, count, n, total, scratch, batch, slot)
            if n > 0:
                count = split_by_comparing(rng, count, n, scratch, batch, slot)
        while True:
            enqueue_few(batch, queued, slot, rng[0])
            queued += min(count, LANES)
            if queued > CAPACITY - LANES:
                place_tokens(batch, queued)
                queued = 0
            if count <= LANES:
                break
            count, rng[0] = count - LANES, rng[0] + np.uint64(LANES) * GOLDEN
    return queued


@kernel
def allocate(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    packed: Packed,
    key: Key,
    link: Link,
    space: tuple[Any, ...],
    sums: np.ndarray,
    wide: bool,
) -> None:
    data, table, width = pointer(raw), pointer(packed.table), packed.table.shape[1]
    batch, scratch = open_batch(space[0], width, sums, wide), open_scratch(space[1])
    axes, slots = batch.axes, len(space[0][0])
    offsets, widths = pointer(space[2][0]), recast(pointer(space[2][1]), np.uint32)
    salts, keys = recast(pointer(space[2][3]), np.uint64), recast(pointer(space[2][4]), np.uint64)
    unusual = pointer(space[2][5])
    for column in range(axes + 1):
        salts[column] = subkey(key, column) | np.uint64(1)
        for i in range(column, slots * (axes + 1), axes + 1):
            offsets[i], widths[i] = (
                (packed.offsets[column] * width, width) if column < axes else (0, 1)
            )
    most = LANES if link.kind == POISSON else 0 if link.kind == BERNOULLI else 1
    trusted = np.float32(min(packed.trusted * LANES, 3e38))
    for first in range(0, n_cells, slots):
        n = min(slots, n_cells - first)
        at, size = first * (axes + 1), n * (axes + 1)
        if item_width == 1:
            _scale_entries(shifted(data, at), size, widths, offsets, batch.records)
        elif item_width == 2:
            _scale_entries(
                shifted(recast(data, np.uint16), at), size, widths, offsets, batch.records
            )
        elif item_width == 4:
            _scale_entries(
                shifted(recast(data, np.uint32), at), size, widths, offsets, batch.records
            )
        else:
            _scale_entries(
                shifted(recast(data, np.int64), at), size, widths, offsets, batch.records
            )
        _fill_slots(table, batch, n)
        queued, listed = _queue_usual(batch, n, salts, keys, most, trusted, unusual)
        if listed:
            queued = _queue_unusual(packed, link, batch, scratch, keys, unusual, listed, queued)
        place_tokens(batch, queued)
