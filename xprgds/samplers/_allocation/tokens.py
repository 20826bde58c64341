"""Placing single tokens, for a batch of cells at a time.

Placing one token is a long chain of dependent steps. Queueing the tokens of many cells, and taking
each step for all of them, lets the processor overlap the chains and leaves no branch to mispredict.

Each cell of a batch has a *slot*, a row of float32 vectors. Component k belongs to lane k % 8, at
depth k // 8. The slot starts with the prefix sum of the lanes' totals. Then come the running sums
of the weights down the lanes.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import helper, inline
from .._compiled.pointers import Integer, Pointer, aligned, keep_rolled, pointer, recast, shifted
from .._compiled.simd import LANES, convert, load, splat, store
from .._random.streams import Key, mix, next_states

CAPACITY = 256
_QUEUE = CAPACITY + 2 * LANES
_SLOTS = 20


class Batch(NamedTuple):
    axes: int
    width: int  # K, padded
    stride: int  # between slots
    slots: Pointer  # float32
    records: Pointer  # int64 (slots, axes + 1): where a cell's rows begin, and its count
    keys: Pointer  # uint64 (slots)
    set_aside: Pointer  # int64 (slots): a list of those that need more than queueing
    spare: Pointer  # int64 (axes)
    words: Pointer  # uint64 (queue): each token's key
    owners: Pointer  # int32 (queue): its slot
    places: Pointer  # int32 (queue): where in `slots` its search has got to
    goals: Pointer  # float32 (2, queue): its fraction for the lane, and the running sum to look for
    sums: Pointer
    wide: bool  # whether the sums are int64, and not int32


def batch_space(width: int, axes: int) -> tuple[np.ndarray, ...]:
    records, lists = np.empty((_SLOTS, axes + 1), np.int64), np.empty((3, _SLOTS + axes), np.int64)
    return aligned(_SLOTS, LANES + width), records, lists, aligned(6, _QUEUE)


@inline
def open_batch(space: tuple[np.ndarray, ...], width: int, sums: np.ndarray, wide: bool) -> Batch:
    slots, records, lists, queue = space
    return Batch(
        records.shape[1] - 1,
        width,
        slots.shape[1],
        pointer(slots),
        pointer(records),
        recast(pointer(lists[0]), np.uint64),
        pointer(lists[1]),
        pointer(lists[2]),
        recast(pointer(queue), np.uint64),  # two rows
        recast(shifted(pointer(queue), 2 * _QUEUE), np.int32),
        recast(shifted(pointer(queue), 3 * _QUEUE), np.int32),
        shifted(pointer(queue), 4 * _QUEUE),
        recast(pointer(sums), np.int32),
        wide,
    )


@inline
def with_axes(batch: Batch, axes: int) -> Batch:
    """The same batch. Inlined code that is given a constant here loses its loops over the axes."""
    return Batch(axes, *batch[1:])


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
def _pick_lanes(batch: Batch, queued: int, for_lane: Pointer, for_depth: Pointer) -> None:
    """A token's lane is the number of the first 7 prefix sums that its goal has reached.

    Its fraction for the depth then becomes that fraction of the lane's total, the last running sum.
    """
    for i in range(queued):
        keep_rolled()
        place = np.int64(batch.places[i])
        goal = for_lane[i] * batch.slots[place + LANES - 1]
        place += simd.count_bits(~simd.less_bits(goal, load(batch.slots, place)) & 127)
        batch.places[i], for_depth[i] = place, for_depth[i] * batch.slots[place + batch.width]


@inline
def _pick_depths(batch: Batch, queued: int, goals: Pointer) -> None:
    """Move each place down its lane, to the first running sum that exceeds its goal.

    It is a binary search, in which all tokens step together.
    """
    n, places = batch.width // LANES, batch.places
    while n > 1:
        step, n = (n >> 1) * LANES, n - (n >> 1)
        probes = shifted(batch.slots, step)
        for i in range(0, queued, LANES):
            keep_rolled()
            sums = simd.gather(probes, shifted(places, i))
            moves = simd.where_less(load(goals, i), sums, 0, splat(np.int32(step)))
            store(places, i, load(places, i) + moves)


@inline
def _credit_each(batch: Batch, queued: int) -> None:
    for i in range(queued):
        keep_rolled()
        credit(batch, shifted(batch.records, batch.owners[i]), np.int64(batch.places[i]), 1)


@helper
def place_tokens(batch: Batch, queued: int) -> None:
    """Each token picks a lane with one uniform, and a depth in it with another."""
    places, owners, for_depth = batch.places, batch.owners, shifted(batch.goals, _QUEUE)
    store(owners, queued, splat(np.int32(0)))  # the last vector's spare lanes need a slot too
    for i in range(0, queued, LANES):
        keep_rolled()
        # Odd numbers, since a uniform of 0 would pick the first weight however small it is.
        store(batch.words, i, mix(load(batch.words, i)) & 0x00FFFFFF00FFFFFF | 0x0000000100000001)
        store(places, i, load(owners, i) * batch.stride)
    for i in range(0, queued, LANES):
        keep_rolled()
        words = load(batch.words, i)
        store(batch.goals, i, convert(convert(words, np.int32), np.float32) * 2.0**-24)
        store(for_depth, i, convert(convert(words >> 32, np.int32), np.float32) * 2.0**-24)
    _pick_lanes(batch, queued, batch.goals, for_depth)
    _pick_depths(batch, queued, for_depth)
    for i in range(0, queued, LANES):  # places become components, and owners the starts of records
        keep_rolled()
        store(places, i, load(places, i) - load(owners, i) * batch.stride)
        store(owners, i, load(owners, i) * (batch.axes + 1))
    if batch.axes == 2:  # the common cases are compiled apart
        _credit_each(with_axes(batch, 2), queued)
    elif batch.axes == 3:
        _credit_each(with_axes(batch, 3), queued)
    elif batch.axes == 4:
        _credit_each(with_axes(batch, 4), queued)
    else:
        _credit_each(batch, queued)
