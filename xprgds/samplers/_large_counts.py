"""Sharing a large count at a cost that barely grows with it.

Two stages each take the weights that suit them out of play, and pass on the remaining count:

1. components that expect many tokens get one binomial draw each;
2. those that expect some are lined up, and each token is compared with all of them at once.

The few tokens left over are placed singly, like those of a small count.
"""

from typing import NamedTuple

import numpy as np

from . import _simd as simd
from ._draws import binomial
from ._jit import inline
from ._simd import LANES, Pointer, load, pointer, recast, splat, store
from ._streams import Stream, bits
from ._tokens import Batch, credit, fill_slot, total_in

FEW_TOKENS = 16
_MANY_EXPECTED = 64.0  # a binomial draw costs about as much as this many tokens of stage 2
_SOME_EXPECTED = 0.35
_TOKENS_AT_ONCE = 256


class Scratch(NamedTuple):
    """Vectors as long as the padded K, unless noted."""

    weights: Pointer  # float32
    chosen: Pointer  # int32: the components in a stage
    values: Pointer  # float32: their weights
    edges: Pointer  # int32
    beyond: Pointer  # int32: how many tokens fell beyond each edge
    tokens: Pointer  # int32, _TOKENS_AT_ONCE
    others: Pointer  # float64


def scratch_space(width: int) -> np.ndarray:
    return simd.aligned(8, max(width, _TOKENS_AT_ONCE))


@inline
def open_scratch(space: np.ndarray) -> Scratch:
    return Scratch(
        pointer(space[0]),
        recast(pointer(space[1]), np.int32),
        pointer(space[2]),
        recast(pointer(space[3]), np.int32),
        recast(pointer(space[4]), np.int32),
        recast(pointer(space[5]), np.int32),
        recast(pointer(space[6]), np.float64),  # two rows
    )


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


@inline
def _split_by_binomials(
    rng: Stream, count: int, n: int, scratch: Scratch, batch: Batch, slot: int
) -> int:
    rest = np.float64(fill_slot(batch, slot, scratch.weights))
    for i in range(n - 1, -1, -1):  # added up, not subtracted, so that a tiny rest stays precise
        scratch.others[i] = rest
        rest += scratch.values[i]
    for i in range(n):
        share = binomial(rng, count, np.float64(scratch.values[i]), scratch.others[i])
        credit(batch, slot, scratch.chosen[i], share)
        count -= share
    return count


@inline
def _split_by_comparing(
    rng: Stream, count: int, n: int, scratch: Scratch, batch: Batch, slot: int
) -> int:
    """A token is 32 random bits, and the edges cut their range in proportion to the weights."""
    edges, beyond, tokens = scratch.edges, scratch.beyond, scratch.tokens
    rest = np.float64(fill_slot(batch, slot, scratch.weights))
    cumulative = 0.0
    for i in range(n):
        cumulative += scratch.values[i]
        scratch.others[i] = cumulative
    for i in range(n):  # the last token value that falls to component i or an earlier one
        edges[i] = np.int64(scratch.others[i] / (cumulative + rest) * 2.0**32) - (2**31 + 1)
    for j in range(0, n, LANES):
        store(beyond, j, splat(np.int32(0)))
    for done in range(0, count, _TOKENS_AT_ONCE):
        drawn = min(count - done, _TOKENS_AT_ONCE)
        for i in range((drawn + 1) >> 1):
            recast(tokens, np.uint64)[i] = bits(rng)
        for j in range(0, n, LANES):
            edge, seen = load(edges, j), load(beyond, j)
            for i in range(drawn):
                seen = seen + simd.less(edge, splat(tokens[i]))
            store(beyond, j, seen)
    for i in range(n):
        credit(batch, slot, scratch.chosen[i], count - beyond[i])
        count = beyond[i]
    return count


@inline
def share_most(rng: Stream, count: int, scratch: Scratch, batch: Batch, slot: int) -> int:
    """Share most of a count by `scratch.weights`, which are also in the slot.

    Returns the count that is left, for the weights that are then in the slot.
    """
    if count > _MANY_EXPECTED:
        n = _take_above(total_in(batch, slot) * _MANY_EXPECTED / count, scratch, batch.width)
        if n > 0:
            count = _split_by_binomials(rng, count, n, scratch, batch, slot)
    if count > FEW_TOKENS:
        n = _take_above(total_in(batch, slot) * _SOME_EXPECTED / count, scratch, batch.width)
        if n > 0:
            count = _split_by_comparing(rng, count, n, scratch, batch, slot)
    return count
