"""Allocation: share each count over the components, in proportion to a product of factor rows.

    (y[cell, k] for each k) ~ Multinomial(y[cell], time[t, k] · Π_m modes[i_m, k])

A hole's count, or the count behind another likelihood's value, is drawn first. Only the sums of y
over all axes but one are kept. This is where a fit spends its time, so the weights are float32
vectors. The plain twin of this module, `_tokens` and `_large_counts` is `allocate_plainly` in the
tests.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from . import _simd as simd
from ._cells import Factors, Pass, as_bytes, entry, factor_row
from ._jit import helper, inline, kernel
from ._large_counts import FEW_TOKENS, Scratch, open_scratch, scratch_space, share_most
from ._likelihood import Link, hidden_count, needs_rate
from ._simd import LANES, Pointer, load, pointer, splat, store
from ._streams import Key, Stream, stream, subkey
from ._tokens import (
    MOST_SLOTS,
    Batch,
    batch_space,
    enqueue,
    fill_slot,
    finish_slot,
    open_batch,
    place_tokens,
    slot_start,
    total_in,
)

_POISSON = Link()


class Packed(NamedTuple):
    """Factors in the kernel's form.

    Each row is scaled so that its largest entry is 2^(110/axes), and entries below 2^(-126/axes)
    become 0. A product over the axes can then neither overflow nor be subnormal, which is very
    slow. A cell is redone in float64 logarithms unless the expected number of its tokens that
    belong to the flushed weights is below 2^-24, float32's own rounding.
    """

    table: np.ndarray  # float32 (rows, K padded)
    scales: np.ndarray  # (rows,): what turns a row of the table back into its factors
    trusted: float  # the least total weight per token at which flushing does not matter
    offsets: np.ndarray  # the first row of each axis
    time: np.ndarray
    modes: np.ndarray


def pack(factors: Factors) -> Packed:
    time, modes = factors.rows()
    offsets, (T, K) = factors.offsets(), time.shape
    top, floor = 2.0 ** (110 / len(offsets)), 2.0 ** (-126 / len(offsets))
    table, scales = simd.aligned(T + len(modes), simd.padded(K)), np.empty(T + len(modes))
    _pack(time, top, floor, table[:T], scales[:T])
    _pack(modes, top, floor, table[T:], scales[T:])
    trusted = K * floor * top ** (len(offsets) - 1) * 2.0**24
    return Packed(table, scales, trusted, offsets, time, modes)


def workspace(packed: Packed) -> tuple[Any, ...]:
    """Scratch space for one thread."""
    width, axes = packed.table.shape[1], len(packed.offsets)
    by_slot = np.empty((axes + 1, MOST_SLOTS), np.int64)
    return batch_space(width, axes), scratch_space(width), simd.aligned(1, width), by_slot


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
        raw = as_bytes(cells)
        allocate(
            raw, cells.itemsize, len(cells), packed, self._key, self._link, workspace(packed), total
        )
        return total


@kernel
def _pack(
    rows: np.ndarray, top: float, floor: float, table: np.ndarray, scales: np.ndarray
) -> None:
    K = rows.shape[1]
    for i in range(len(rows)):
        row, packed = rows[i], table[i]
        # Non-negative floats are ordered as their bits are, and an integer maximum vectorizes.
        as_integers = simd.recast(pointer(row), np.int64)
        largest = 0
        for k in range(K):
            largest = max(largest, as_integers[k])
        scale = top / max(np.int64(largest).view(np.float64), 1e-280)
        scales[i] = 1.0 / scale
        for k in range(K):
            value = row[k] * scale
            packed[k] = value if value >= floor else 0.0
        for k in range(K, len(packed)):
            packed[k] = 0.0


@inline
def _multiply_rows(table: Pointer, batch: Batch, slot: int, axes: int, out: Pointer) -> None:
    """The product of a cell's rows on its first few axes."""
    for axis in range(axes):
        start = batch.starts[axis * MOST_SLOTS + slot]
        for j in range(0, batch.width, LANES):
            row = load(table, start + j)
            store(out, j, load(out, j) * row if axis else row)


@helper
def _weights_from_logs(
    packed: Packed, rows: Pointer, slot: int, logs: Pointer, weights: Pointer
) -> float:
    """The weights of a cell whose float32 product cannot be trusted, and their scale."""
    K = packed.time.shape[1]
    for k in range(K):
        logs[k] = 0.0
    for axis in range(len(packed.offsets)):
        factor = factor_row(packed.time, packed.modes, rows[axis * MOST_SLOTS + slot])
        for k in range(K):
            # A zero is far below any product of positive floats, yet if every component has one,
            # the count still finds a home.
            logs[k] += math.log(factor[k]) if factor[k] > 0.0 else -1e5
    largest = -math.inf
    for k in range(K):
        largest = max(largest, logs[k])
    for k in range(K):
        weights[k] = math.exp(logs[k] - largest) if logs[k] - largest > -60.0 else 0.0
    return math.exp(largest)


@inline
def _rate(
    packed: Packed, rows: Pointer, scratch: Scratch, batch: Batch, slot: int, hole: bool
) -> float:
    scale, total = 1.0, 1.0 * total_in(batch, slot)  # as float64
    for axis in range(batch.axes):
        scale *= packed.scales[rows[axis * MOST_SLOTS + slot]]
    # Most holes have so low a rate that no flushed weight could bring them a token.
    if total < packed.trusted and not (hole and packed.trusted * scale < 1.0):
        scale, total = _weights_from_logs(packed, rows, slot, scratch.others, scratch.weights), 0.0
        for k in range(packed.time.shape[1]):
            total += scratch.weights[k]
    return scale * total


@inline
def _reduce_count(
    rng: Stream,
    count: int,
    packed: Packed,
    rows: Pointer,
    scratch: Scratch,
    batch: Batch,
    slot: int,
) -> int:
    """Deal with untrusted weights or a large count. Returns the tokens left to place."""
    _multiply_rows(pointer(packed.table), batch, slot, batch.axes, scratch.weights)
    if total_in(batch, slot) < packed.trusted * count:
        _weights_from_logs(packed, rows, slot, scratch.others, scratch.weights)
        fill_slot(batch, slot, scratch.weights)
    return share_most(rng, count, scratch, batch, slot)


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
) -> None:
    batch, scratch, outer = open_batch(space[0], sums), open_scratch(space[1]), pointer(space[2])
    data, table, offsets = pointer(raw), pointer(packed.table), pointer(packed.offsets)
    axes, width, slots = batch.axes, batch.width, len(space[0][0])
    rows, counts = pointer(space[3]), pointer(space[3][-1])
    # Neighbouring cells mostly differ on the last two axes only, so the rest is multiplied once.
    outer_axes = max(1, axes - 2)
    outer_key = np.uint64(0)
    for first in range(0, n_cells, slots):
        n = min(slots, n_cells - first)
        for column in range(axes + 1):
            offset = offsets[column] if column < axes else 0
            for slot in range(n):
                at = (first + slot) * (axes + 1) + column
                rows[column * MOST_SLOTS + slot] = offset + entry(data, item_width, at)
        for i in range(axes * MOST_SLOTS):
            batch.starts[i] = rows[i] * width

        for slot in range(n):
            cell_key = key
            for axis in range(outer_axes):
                cell_key = subkey(cell_key, rows[axis * MOST_SLOTS + slot])
            if cell_key != outer_key or first + slot == 0:
                outer_key = cell_key
                _multiply_rows(table, batch, slot, outer_axes, outer)
            near, last = (axes - 2) * MOST_SLOTS + slot, (axes - 1) * MOST_SLOTS + slot
            batch.keys[slot] = subkey(cell_key, (rows[near] << 32) + rows[last])
            near, last, start = batch.starts[near], batch.starts[last], slot_start(batch, slot)
            totals = splat(np.float32(0.0))
            for j in range(0, width, LANES):
                product = load(outer, j) * load(table, near + j) if axes > 2 else load(outer, j)
                totals = totals + product * load(table, last + j)
                store(batch.slots, start + j, totals)
            finish_slot(batch, slot, totals)

        queued = 0
        for slot in range(n):
            count, rng = counts[slot], stream(batch.keys[slot])
            if needs_rate(link, count):
                rate = _rate(packed, rows, scratch, batch, slot, count == 0)
                count = hidden_count(rng, link, count, rate)
            if count > FEW_TOKENS or total_in(batch, slot) < packed.trusted * count:
                count = _reduce_count(rng, count, packed, rows, scratch, batch, slot)
            queued = enqueue(batch, queued, slot, rng[0], count)
        place_tokens(batch, queued)
