"""Placing single tokens, for a batch of cells at a time.

Placing one token is a long chain of dependent steps. Queueing the tokens of many cells, and taking
each step for all of them, lets the processor overlap the chains and leaves no branch to mispredict.

Each cell of a batch has a *slot*: a row of float32 with the running sums of its weights down each
lane, followed by one vector with the prefix sum of the lanes' totals. Component k lives in lane
k % 16 of vector k // 16.
"""

from typing import NamedTuple

import numpy as np

from . import _simd as simd
from ._jit import helper, inline
from ._simd import LANES, Pointer, Vector, load, pointer, recast, splat, store
from ._streams import GOLDEN, Key, mix

MOST_SLOTS = 32
_CAPACITY = 512
_SLOT_FLOATS = 4096  # half of a level 1 cache


class Batch(NamedTuple):
    width: int  # K, padded
    axes: int
    slots: Pointer  # float32 (slots, width + 16)
    starts: Pointer  # int64 (axes, MOST_SLOTS): where the cell's rows begin in the sums
    keys: Pointer  # uint64 (MOST_SLOTS): the token at place i in the queue has key + (i + 1) GOLDEN
    owners: Pointer  # int32 (queue): the slot of each token
    places: Pointer  # uint32 (queue): where in `slots` its search has got to
    depths: Pointer  # float32 (queue): how far down its lane it falls
    sums: Pointer


def batch_space(width: int, axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    slots = min(MOST_SLOTS, max(4, _SLOT_FLOATS // (width + LANES)))
    by_slot = np.empty((axes + 1, MOST_SLOTS), np.int64)
    return simd.aligned(slots, width + LANES), by_slot, simd.aligned(3, _CAPACITY + LANES)


@inline
def open_batch(space: tuple[np.ndarray, np.ndarray, np.ndarray], sums: np.ndarray) -> Batch:
    slots, by_slot, queue = space
    return Batch(
        slots.shape[1] - LANES,
        len(by_slot) - 1,
        pointer(slots),
        pointer(by_slot),
        recast(pointer(by_slot[-1]), np.uint64),
        recast(pointer(queue[0]), np.int32),
        recast(pointer(queue[1]), np.uint32),
        pointer(queue[2]),
        pointer(sums),
    )


@inline
def slot_start(batch: Batch, slot: int) -> int:
    return slot * (batch.width + LANES)


@inline
def total_in(batch: Batch, slot: int) -> float:
    return batch.slots[slot_start(batch, slot + 1) - 1]


@inline
def finish_slot(batch: Batch, slot: int, lane_totals: Vector) -> None:
    store(batch.slots, slot_start(batch, slot) + batch.width, simd.prefix_sum(lane_totals))


@inline
def fill_slot(batch: Batch, slot: int, weights: Pointer) -> float:
    """Put some weights in a slot, and return their total."""
    totals = splat(np.float32(0.0))
    for j in range(0, batch.width, LANES):
        totals = totals + load(weights, j)
        store(batch.slots, slot_start(batch, slot) + j, totals)
    finish_slot(batch, slot, totals)
    return total_in(batch, slot)


@inline
def credit(batch: Batch, slot: int, k: int, count: int) -> None:
    sums, starts = batch.sums, batch.starts
    sums[starts[slot] + k] += count
    sums[starts[MOST_SLOTS + slot] + k] += count
    if batch.axes > 2:  # spelled out, since setting up a loop costs more than two additions
        sums[starts[2 * MOST_SLOTS + slot] + k] += count
        if batch.axes > 3:
            sums[starts[3 * MOST_SLOTS + slot] + k] += count
            for axis in range(4, batch.axes):
                sums[starts[axis * MOST_SLOTS + slot] + k] += count


@inline
def enqueue(batch: Batch, queued: int, slot: int, key: Key, count: int) -> int:
    """Add a cell's tokens to the queue, emptying it if need be. Returns its new length."""
    while True:
        taken = min(count, _CAPACITY - queued)
        batch.keys[slot] = key - np.uint64(queued) * GOLDEN
        store(batch.owners, queued, splat(np.int32(slot)))
        for i in range(LANES, taken, LANES):
            store(batch.owners, queued + i, splat(np.int32(slot)))
        if taken == count:
            return queued + taken
        place_tokens(batch, _CAPACITY)
        queued, count, key = 0, count - taken, key + np.uint64(taken) * GOLDEN


@helper
def place_tokens(batch: Batch, queued: int) -> None:
    """Each token picks a lane with one comparison, then a depth in it by bisection."""
    slots, owners, places, depths = batch.slots, batch.owners, batch.places, batch.depths
    width = batch.width
    for i in range(queued):
        start = slot_start(batch, owners[i])
        word = batch.keys[owners[i]] + np.uint64(i + 1) * GOLDEN
        while True:
            word = mix(word)
            across = np.float32(np.int32(word >> np.uint64(40))) * np.float32(2.0**-24)
            target = splat(across * slots[start + width + LANES - 1])
            place = start + simd.lowest_bit(simd.less_bits(target, load(slots, start + width)))
            lane_total = slots[place + width - LANES]
            if lane_total > 0:  # rounding in the prefix sum can give an empty lane a sliver
                break
        down = np.float32(np.int32(word & np.uint64(2**24 - 1))) * np.float32(2.0**-24)
        places[i], depths[i] = place, down * lane_total
    # Non-negative floats are ordered as their bits are, and integers compare without a branch.
    running, goals = recast(slots, np.int32), recast(depths, np.int32)
    remaining = width // LANES
    while remaining > 1:
        step = (remaining >> 1) * LANES
        for i in range(queued):
            places[i] += step & ((running[places[i] + step - LANES] - goals[i] - 1) >> 63)
        remaining -= remaining >> 1
    for i in range(queued):
        credit(batch, owners[i], places[i] - slot_start(batch, owners[i]), 1)
