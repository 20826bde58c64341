"""Sharing a large count at a cost that barely grows with it.

The components that expect a token or so are taken out of the cell's slot. Those that expect many
get one binomial draw each. The others are lined up, and each token is compared with 8 of them at
once. The few tokens left over are placed singly, like those of a small count.
"""

from typing import NamedTuple

import numpy as np

from . import _simd as simd
from ._draws import binomial
from ._jit import inline
from ._packed import Rows, product
from ._simd import LANES, Pointer, keep_rolled, load, pointer, recast, shifted, splat, store
from ._streams import GOLDEN, Stream, mix, next_states
from ._tokens import Batch, credit, record_of, total_in

FEW_TOKENS = 10
MANY_TOKENS = 200
_TOKENS_AT_ONCE = 256
_TOKEN_RANGE = 2**30


class Scratch(NamedTuple):
    """Each is longer than the padded K."""

    weights: Pointer  # float32
    chosen: Pointer  # int32: the components that were taken out
    edges: Pointer  # float32: the prefix sums of their weights
    below: Pointer  # int32: how many tokens fell below each edge
    tokens: Pointer  # int32
    many: Pointer  # int32: the components that get a binomial draw
    doubles: Pointer  # float64


def scratch_space(width: int) -> np.ndarray:
    space = simd.aligned(8, max(width, _TOKENS_AT_ONCE) + 2 * LANES)
    space[1] = 0  # lanes past the last chosen component are read too
    return space


@inline
def open_scratch(space: np.ndarray) -> Scratch:
    floats, row = pointer(space), space.shape[1]
    integers = recast(floats, np.int32)
    return Scratch(
        floats,
        shifted(integers, row),
        shifted(floats, 2 * row),
        shifted(integers, 3 * row),
        shifted(integers, 4 * row),
        shifted(integers, 5 * row),
        recast(shifted(floats, 6 * row), np.float64),
    )


@inline
def fill_slot_below(
    threshold: float, rows: Rows, from_rows: bool, scratch: Scratch, batch: Batch, slot: int
) -> int:
    """Put the weights below a threshold in a slot, and list the others. Returns their number."""
    out, totals, n = shifted(batch.slots, slot * batch.stride), splat(np.float32(0)), 0
    j = 0
    while j < batch.width:
        keep_rolled()
        weights = product(rows, j) if from_rows else load(scratch.weights, j)
        totals = totals + simd.where_less(weights, threshold, weights, 0)
        store(scratch.weights, j, weights)
        store(out, LANES + j, totals)
        n = simd.append_lanes(scratch.chosen, n, simd.less_bits(weights, threshold) ^ 255, j)
        j += LANES
    store(out, 0, simd.prefix_sum(totals))
    return n


@inline
def worth_taking_out(count: int) -> float:
    """The share of a count from which a comparison for every token beats placing its own singly."""
    return (0.35 + min(count, 500) * 0.005) / count


@inline
def split_by_binomials(
    rng: Stream, count: int, n: int, total: float, scratch: Scratch, batch: Batch, slot: int
) -> tuple[int, int]:
    """Deal with the chosen components that expect many tokens. Returns what is left of both."""
    weights, chosen = scratch.weights, scratch.chosen
    # A binomial draw costs about as much as 2,000 / (16 + n) tokens compared with n edges.
    threshold, others = total * 2000 / ((16.0 + n) * count), np.float64(total_in(batch, slot))
    kept = many = 0
    for i in range(n):
        keep_rolled()
        k = chosen[i]
        chosen[kept] = scratch.many[many] = k
        small = weights[k] < threshold
        kept, many = kept + small, many + 1 - small
    if many == 0:
        return count, n
    for i in range(kept):
        keep_rolled()
        others += weights[chosen[i]]
    for i in range(many - 1, -1, -1):  # added up, not subtracted, so that a tiny rest stays precise
        scratch.doubles[i] = others
        others += weights[scratch.many[i]]
    for i in range(many):
        keep_rolled()
        k = scratch.many[i]
        share = binomial(rng, count, np.float64(weights[k]), scratch.doubles[i])
        credit(batch, record_of(batch, slot), np.int64(k), share)
        count -= share
    return count, kept


@inline
def split_by_comparing(
    rng: Stream, count: int, n: int, scratch: Scratch, batch: Batch, slot: int
) -> int:
    """Deal with n chosen components, and return the count that is left for those in the slot.

    A token is a random integer, and the edges cut its range in proportion to the weights.
    """
    below, tokens, total = scratch.below, scratch.tokens, np.float32(0)
    for j in range(0, n, LANES):
        keep_rolled()
        weights = simd.gather(scratch.weights, shifted(scratch.chosen, j))
        weights = simd.where_less(simd.lane_numbers(np.int32), n - j, weights, 0)
        sums = simd.prefix_sum(weights) + total
        total = simd.last_lane(sums)
        store(scratch.edges, j, sums)
        store(below, j, splat(np.int32(0)))
    total += total_in(batch, slot)
    for done in range(0, count, _TOKENS_AT_ONCE):
        drawn = min(count - done, _TOKENS_AT_ONCE)
        for i in range(0, drawn, 2 * LANES):
            keep_rolled()
            words = mix(next_states(rng[0])) & (_TOKEN_RANGE - 1) * (2**32 + 1)
            store(recast(tokens, np.uint64), i >> 1, words)
            rng[0] += np.uint64(LANES) * GOLDEN
        store(tokens, drawn, splat(np.int32(_TOKEN_RANGE)))  # below no edge
        for j in range(0, n, LANES):
            keep_rolled()
            edges = simd.to_integers(load(scratch.edges, j) / total * _TOKEN_RANGE)
            seen, one = load(below, j), splat(np.int32(1))
            for first in range(0, drawn, LANES):
                keep_rolled()
                for i in range(LANES):
                    seen = seen + simd.where_less(tokens[first + i], edges, one, 0)
            store(below, j, seen)
    seen = splat(np.int32(0))
    for j in range(0, n, LANES):
        keep_rolled()
        before, seen = seen, load(below, j)
        store(below, j, seen - simd.previous_lanes(seen, before))
    for i in range(n):
        keep_rolled()
        credit(batch, record_of(batch, slot), np.int64(scratch.chosen[i]), np.int64(below[i]))
    return count - simd.last_lane(seen)
