"""One multinomial draw from float32 weights, added straight to some rows of sums.

Component k lives in lane k % 16 of vector k // 16. A count is shared in up to three stages. Each
takes the weights that it suits out of play, and leaves the remaining count to the next:

1. components that expect many tokens get a binomial draw each, so huge counts cost little;
2. those that expect some are lined up, and each token is compared with all of them at once;
3. each remaining token picks a lane, then a place in that lane, from running sums down the lanes.

A small count goes straight to the third stage.
"""

from typing import NamedTuple

import numpy as np

from . import _simd as simd
from ._draws import binomial
from ._jit import helper, inline
from ._simd import LANES, Pointer, Vector, load, pointer, recast, splat, store
from ._streams import Stream, bits

FEW_TOKENS = 6
_MANY_EXPECTED = 48.0  # a binomial draw costs about as much as this many tokens of stage 2
_SOME_EXPECTED = 0.25
_BATCH = 256


class Scratch(NamedTuple):
    """Vectors as long as the padded K, unless noted."""

    weights: Pointer  # float32
    running: Pointer  # float32: running sums down each lane
    chosen: Pointer  # int32: the components in a stage
    values: Pointer  # float32: their weights
    edges: Pointer  # int32
    beyond: Pointer  # int32: how many tokens fell beyond each edge
    tokens: Pointer  # int32, a batch
    others: Pointer  # float64


class Target(NamedTuple):
    """Component k is credited at sums[starts[i] + k], for i < n_rows. There are at least two."""

    sums: Pointer
    starts: Pointer
    n_rows: int


def scratch_space(width: int) -> np.ndarray:
    return simd.aligned(9, max(width, _BATCH))


@inline
def open_scratch(space: np.ndarray) -> Scratch:
    return Scratch(
        pointer(space[0]),
        pointer(space[1]),
        recast(pointer(space[2]), np.int32),
        pointer(space[3]),
        recast(pointer(space[4]), np.int32),
        recast(pointer(space[5]), np.int32),
        recast(pointer(space[6]), np.int32),
        recast(pointer(space[7]), np.float64),  # two rows
    )


@inline
def _credit(target: Target, k: int, count: int) -> None:
    sums, starts, n_rows = target
    sums[starts[0] + k] += count
    sums[starts[1] + k] += count
    if n_rows > 2:  # spelled out, since setting up a loop costs more than two additions
        sums[starts[2] + k] += count
        if n_rows > 3:
            sums[starts[3] + k] += count
            for i in range(4, n_rows):
                sums[starts[i] + k] += count


@inline
def total_of(prefix: Vector) -> float:
    return simd.lane(prefix, LANES - 1)


@inline
def accumulate(scratch: Scratch, width: int) -> Vector:
    """Fill the running sums, and return the prefix sum of the lanes' totals."""
    totals = splat(np.float32(0.0))
    for j in range(0, width, LANES):
        totals = totals + load(scratch.weights, j)
        store(scratch.running, j, totals)
    return simd.prefix_sum(totals)


@inline
def pick_tokens(
    rng: Stream, count: int, prefix: Vector, running: Pointer, width: int, target: Target
) -> None:
    """Stage 3. It has no branch that depends on a draw."""
    last = width - LANES
    while count > 0:
        word = bits(rng)
        across = np.float32(np.int32(word >> np.uint64(40))) * np.float32(2.0**-24)
        down = np.float32(np.int32(word & np.uint64(2**24 - 1))) * np.float32(2.0**-24)
        lane = simd.lowest_bit(simd.less_bits(splat(across * total_of(prefix)), prefix))
        depth = splat(down) * load(running, last)
        deeper = splat(np.int32(0))
        for j in range(0, last, LANES):
            deeper = deeper + simd.less(depth, load(running, j))
        if running[last + lane] > 0:  # rounding in the prefix sum can give an empty lane a sliver
            _credit(target, last + lane - LANES * simd.lane(deeper, lane), 1)
            count -= 1


@inline
def _take_above(threshold: float, scratch: Scratch, width: int) -> int:
    """Move the weights above a threshold to `chosen` and `values`. Returns how many there are."""
    weights, n = scratch.weights, 0
    for start in range(0, width, 64):
        flags = 0
        for j in range(start, min(start + 64, width), LANES):
            flags |= simd.less_bits(splat(np.float32(threshold)), load(weights, j)) << (j - start)
        while flags != 0:
            k = start + simd.lowest_bit(flags)
            flags &= flags - 1
            scratch.chosen[n], scratch.values[n] = k, weights[k]
            weights[k] = 0.0
            n += 1
    return n


@helper
def _split_by_binomials(
    rng: Stream, count: int, n: int, rest: float, scratch: Scratch, target: Target
) -> int:
    """Stage 1. Returns the count left for the weight `rest`."""
    for i in range(n - 1, -1, -1):  # added up, not subtracted, so that a tiny rest stays precise
        scratch.others[i] = rest
        rest += scratch.values[i]
    for i in range(n):
        share = binomial(rng, count, np.float64(scratch.values[i]), scratch.others[i])
        _credit(target, scratch.chosen[i], share)
        count -= share
    return count


@inline
def _split_by_comparing(
    rng: Stream, count: int, n: int, rest: float, scratch: Scratch, target: Target
) -> int:
    """Stage 2: tokens are 32 random bits, and edges cut their range. Returns the count left."""
    edges, beyond, tokens = scratch.edges, scratch.beyond, scratch.tokens
    cumulative = 0.0
    for i in range(n):
        cumulative += scratch.values[i]
        scratch.others[i] = cumulative
    for i in range(n):  # the last token value that falls to component i or an earlier one
        edges[i] = np.int64(scratch.others[i] / (cumulative + rest) * 2.0**32) - (2**31 + 1)
    for j in range(0, n, LANES):
        store(beyond, j, splat(np.int32(0)))
    for done in range(0, count, _BATCH):
        batch = min(count - done, _BATCH)
        for i in range((batch + 1) >> 1):
            recast(tokens, np.uint64)[i] = bits(rng)
        for j in range(0, n, LANES):
            edge, seen = load(edges, j), load(beyond, j)
            for i in range(batch):
                seen = seen + simd.less(edge, splat(tokens[i]))
            store(beyond, j, seen)
    for i in range(n):
        _credit(target, scratch.chosen[i], count - beyond[i])
        count = beyond[i]
    return count


@inline
def share(
    rng: Stream, count: int, prefix: Vector, scratch: Scratch, width: int, target: Target
) -> None:
    """Share any count by `scratch.weights`, already accumulated into `prefix`."""
    if count > _MANY_EXPECTED:
        n = _take_above(total_of(prefix) * _MANY_EXPECTED / count, scratch, width)
        if n > 0:
            prefix = accumulate(scratch, width)
            count = _split_by_binomials(
                rng, count, n, np.float64(total_of(prefix)), scratch, target
            )
    if count > FEW_TOKENS:
        n = _take_above(total_of(prefix) * _SOME_EXPECTED / count, scratch, width)
        prefix = accumulate(scratch, width)
        count = _split_by_comparing(rng, count, n, np.float64(total_of(prefix)), scratch, target)
    pick_tokens(rng, count, prefix, scratch.running, width, target)
