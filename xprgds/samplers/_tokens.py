"""Placing single tokens, for a batch of cells at a time.

Placing one token is a long chain of dependent steps. Queueing the tokens of many cells, and taking
each step for all of them, lets the processor overlap the chains and leaves no branch to mispredict.

Each cell of a batch has a *slot*, a row of float32 vectors. Component k belongs to lane k % 8, at
depth k // 8. The slot starts with the prefix sum of the lanes' totals. Then come the running sums
of the weights down the lanes, and last some infinities, at which a search stops.
"""

from typing import NamedTuple

import numpy as np

from . import _simd as simd
from ._jit import helper, inline
from ._pointers import Integer, Pointer, aligned, keep_rolled, pointer, recast, shifted
from ._simd import LANES, load, splat, store
from ._streams import Key, mix, next_states

CAPACITY = 256
_MOST_SLOTS = 20
_SLOT_FLOATS = 4096  # half of a level 1 cache


class Batch(NamedTuple):
    width: int  # K, padded
    axes: int
    stride: int  # between slots
    slots: Pointer  # float32
    records: Pointer  # int64 (slots, axes + 1): where a cell's rows begin, and its count
    keys: Pointer  # uint64 (slots)
    unusual: Pointer  # int64 (slots): a list of those that need more than queueing
    spare: Pointer  # int64 (axes)
    words: Pointer  # uint64 (queue): each token's key, and then its two uniforms
    owners: Pointer  # int32 (queue): its slot
    places: Pointer  # uint32 (queue): where in `slots` its search has got to
    sums: Pointer
    wide: bool  # whether the sums are int64, and not int32


def batch_space(width: int, axes: int) -> tuple[np.ndarray, ...]:
    cells = min(_MOST_SLOTS, max(4, _SLOT_FLOATS // width // 2 * 2))
    slots = aligned(cells, max(width + 7 * LANES, 16 * LANES))
    slots[:, LANES + width :] = np.inf
    records, lists = np.empty((cells, axes + 1), np.int64), np.empty((3, cells + axes), np.int64)
    return slots, records, lists, aligned(4, CAPACITY + LANES)


@inline
def open_batch(space: tuple[np.ndarray, ...], width: int, sums: np.ndarray, wide: bool) -> Batch:
    slots, records, lists, queue = space
    return Batch(
        width,
        records.shape[1] - 1,
        slots.shape[1],
        pointer(slots),
        pointer(records),
        recast(pointer(lists[0]), np.uint64),
        pointer(lists[1]),
        pointer(lists[2]),
        recast(pointer(queue), np.uint64),  # two rows
        recast(shifted(pointer(queue), 2 * queue.shape[1]), np.int32),
        recast(shifted(pointer(queue), 3 * queue.shape[1]), np.uint32),
        recast(pointer(sums), np.int32),
        wide,
    )


@inline
def total_in(batch: Batch, slot: int) -> float:
    return batch.slots[slot * batch.stride + LANES - 1]


@inline
def record_of(batch: Batch, slot: int) -> Pointer:
    return shifted(batch.records, slot * (batch.axes + 1))


@inline
def _add_to_rows(sums: Pointer, record: Pointer, axes: int, count: Integer) -> None:
    sums[record[0]] += count
    sums[record[1]] += count
    if axes > 2:  # spelled out, since setting up a loop costs more than two additions
        sums[record[2]] += count
        if axes > 3:
            sums[record[3]] += count
            for axis in range(4, axes):
                keep_rolled()
                sums[record[axis]] += count


@inline
def credit(batch: Batch, record: Pointer, k: Integer, count: Integer) -> None:
    """Give component k some of a cell's count, in the cell's row on every axis."""
    if batch.wide:
        _add_to_rows(shifted(recast(batch.sums, np.int64), k), record, batch.axes, count)
    else:
        _add_to_rows(shifted(batch.sums, k), record, batch.axes, count)


@inline
def enqueue_few(batch: Batch, queued: int, slot: int, key: Key) -> None:
    """Write 8 tokens at the end of the queue, for the caller to keep as many as it needs."""
    store(batch.words, queued, next_states(key))
    store(batch.owners, queued, splat(np.int32(slot)))


@inline
def _search(running: Pointer, depths: int, goal: int) -> int:
    """How far along a lane the first running sum above a goal lies.

    Both are the bits of non-negative floats, which are ordered as the floats are.
    """
    k = 0
    while depths > 16:
        keep_rolled()
        step = (depths >> 1) * LANES
        k += step & ((running[k + step - LANES] - goal - 1) >> 63)
        depths -= depths >> 1
    for step in (4 * LANES, LANES):
        at = shifted(running, k + step - LANES)
        k += step * (int(at[0] <= goal) + int(at[step] <= goal) + int(at[2 * step] <= goal))
    return k


@helper
def place_tokens(batch: Batch, queued: int) -> None:
    """Each token picks a lane with one uniform, and a depth in it with another."""
    uniforms, integers = recast(batch.words, np.float32), recast(batch.words, np.int32)
    for i in range(0, queued, LANES):
        keep_rolled()
        # Odd numbers, since a uniform of 0 would pick the first weight however small it is.
        store(batch.words, i, mix(load(batch.words, i)) & 0x00FFFFFF00FFFFFF | 0x0000000100000001)
        for j in (2 * i, 2 * i + LANES):
            store(uniforms, j, simd.convert(load(integers, j), np.float32) * 2.0**-24)
    for i in range(queued):
        keep_rolled()
        slot = shifted(batch.slots, batch.owners[i] * batch.stride)
        target = splat(uniforms[2 * i]) * splat(slot[LANES - 1])
        lane = LANES - simd.count_bits(simd.less_bits(target, load(slot, 0)))
        uniforms[2 * i + 1] *= slot[batch.width + lane]
        batch.places[i] = batch.owners[i] * batch.stride + LANES + lane
    for i in range(queued):
        keep_rolled()
        place = batch.places[i]
        batch.places[i] = (place & 7) + _search(
            recast(shifted(batch.slots, place), np.uint32),
            batch.width >> 3,
            recast(uniforms, np.uint32)[2 * i + 1],
        )
    for i in range(queued):
        keep_rolled()
        credit(batch, record_of(batch, batch.owners[i]), np.int64(batch.places[i]), np.int64(1))
