"""Sharing a large count at a cost that barely grows with it.

Two stages each take the weights that suit them out of the cell's slot, and pass on the count that
is left:

1. components that expect many tokens get one binomial draw each;
2. those that expect some are lined up, in whole units of 2^-15 of the total, and two tokens at a
   time are compared with 8 of them. The fractions of a unit stay in the slot.

The few tokens left over are placed singly, like those of a small count.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._compiled.pointers import Pointer, aligned, keep_rolled, pointer, recast, shifted
from .._compiled.simd import LANES, Vector, convert, load, splat, store, where_less
from .._random.draws import binomial
from .._random.streams import GOLDEN, Stream, subkeys
from .._tensor.packed import Rows, add_weights
from .tokens import Batch, credit, record_of, total_in

FEW_TOKENS = 12
_MANY_TOKENS = 300
_TOKENS_AT_ONCE = 512
_UNITS = 2**15


class Scratch(NamedTuple):
    """Each is longer than the padded K."""

    weights: Pointer  # float32
    chosen: Pointer  # int32: the components that were taken out
    edges: Pointer  # int32
    below: Pointer  # int32: how many tokens fell below each edge
    tokens: Pointer  # int32, each a pair
    doubles: Pointer  # float64


def scratch_space(width: int) -> np.ndarray:
    space = aligned(7, max(width, _TOKENS_AT_ONCE // 2) + 2 * LANES)
    space[1] = 0  # lanes past the last chosen component are read too
    return space


@inline
def open_scratch(space: np.ndarray) -> Scratch:
    integers, row = recast(pointer(space), np.int32), space.shape[1]
    return Scratch(
        pointer(space),
        shifted(integers, row),
        shifted(integers, 2 * row),
        shifted(integers, 3 * row),
        shifted(integers, 4 * row),
        recast(shifted(integers, 5 * row), np.float64),
    )


@inline
def _whole_units(weights: Vector, per_weight: np.float32) -> Vector:
    return convert(convert(weights * per_weight, np.int32), np.float32)


@inline
def _take_out(
    threshold: np.float32, unit: np.float32, rows: Rows, fresh: bool, scratch: Scratch, out: Pointer
) -> int:
    """Fill a slot without the weights from a threshold up, and list those. Returns their number.

    Given a unit, the fraction of one that each has over stays in the slot. `fresh` weights are
    multiplied out from the rows; the others are in the scratch space already.
    """
    totals = zero = splat(np.float32(0))
    n = j = 0
    while j < rows.width:
        keep_rolled()
        weights = add_weights(rows, j, zero) if fresh else load(scratch.weights, j)
        store(scratch.weights, j, weights)
        n = simd.append_lanes(scratch.chosen, n, simd.less_bits(weights, threshold) ^ 255, j)
        if unit > 0:
            taken = (
                _whole_units(where_less(weights, threshold, 0, weights), np.float32(1) / unit)
                * unit
            )
            weights = weights - taken
            totals = totals + where_less(0, weights, weights, 0)
        else:
            totals = totals + where_less(weights, threshold, weights, 0)
        store(out, LANES + j, totals)
        j += LANES
    store(out, 0, simd.prefix_sum(totals))
    return n


@inline
def refill_slot(rows: Rows, scratch: Scratch, batch: Batch, slot: int) -> None:
    """Put `scratch.weights` in a slot."""
    out = shifted(batch.slots, slot * batch.stride)
    _take_out(np.float32(np.inf), np.float32(0), rows, False, scratch, out)


@inline
def _split_by_binomials(
    rng: Stream, count: int, n: int, scratch: Scratch, batch: Batch, slot: int
) -> int:
    weights, chosen, others = scratch.weights, scratch.chosen, np.float64(total_in(batch, slot))
    for i in range(n - 1, -1, -1):  # added up, not subtracted, so that a tiny rest stays precise
        keep_rolled()
        scratch.doubles[i] = others
        others += weights[chosen[i]]
    for i in range(n):
        k = np.int64(chosen[i])
        share = binomial(rng, count, np.float64(weights[k]), scratch.doubles[i])
        credit(batch, record_of(batch, slot), k, share)
        count, weights[k] = count - share, 0.0
    return count


@inline
def _split_by_comparing(
    rng: Stream, count: int, n: int, unit: np.float32, scratch: Scratch, batch: Batch, slot: int
) -> int:
    """A token picks one of the units, and falls to the component that has taken it out, if any.

    Tokens and edges are int16, counted up from the lowest: `^ _UNITS` takes an edge from 0..32768
    to -32768..0, and setting its top bit makes a token uniform below 0.
    """
    below, tokens, total = scratch.below, scratch.tokens, np.float32(0)
    for j in range(0, n, LANES):
        keep_rolled()
        weights = simd.gather(scratch.weights, shifted(scratch.chosen, j))
        weights = where_less(simd.lane_numbers(np.int32), n - j, weights, 0)
        sums = simd.prefix_sum(_whole_units(weights, np.float32(1) / unit)) + total
        total, edges = simd.last_lane(sums), convert(sums, np.int32) ^ _UNITS
        store(scratch.edges, j, edges | edges << 16)
        store(below, j, splat(np.int32(0)))
    for done in range(0, count, _TOKENS_AT_ONCE):
        drawn = min(count - done, _TOKENS_AT_ONCE)
        for i in range(0, drawn, 4 * LANES):
            keep_rolled()
            words = subkeys(rng[0], 0) | np.uint64(0x8000800080008000)
            store(recast(tokens, np.uint64), i >> 2, words)
            rng[0] += np.uint64(LANES) * GOLDEN
        store(recast(shifted(recast(tokens, np.int16), drawn), np.int32), 0, splat(np.int32(0)))
        for j in range(0, n, LANES):
            keep_rolled()
            edges, seen = load(scratch.edges, j), splat(np.int32(0))
            for first in range(0, (drawn + 1) >> 1, LANES):  # a token of 0 is below no edge
                keep_rolled()
                for i in range(LANES):
                    seen = simd.count_halves_below(seen, splat(tokens[first + i]), edges)
            store(below, j, load(below, j) + (seen >> 16) + (seen & 0xFFFF))
    before = 0
    for i in range(n):
        keep_rolled()
        credit(batch, record_of(batch, slot), np.int64(scratch.chosen[i]), below[i] - before)
        before = below[i]
    return count - before


@inline
def share_most(
    rng: Stream, count: int, rows: Rows, fresh: bool, scratch: Scratch, batch: Batch, slot: int
) -> int:
    """Share most of a count. Returns the count that is left, for the weights then in the slot."""
    out = shifted(batch.slots, slot * batch.stride)
    if count > _MANY_TOKENS:
        # The larger the count, the more edges a token would be compared with.
        threshold = total_in(batch, slot) * min(max(1e5 / count, 10.0), 120.0) / count
        n = _take_out(np.float32(threshold), np.float32(0), rows, fresh, scratch, out)
        count, fresh = _split_by_binomials(rng, count, n, scratch, batch, slot), False
    if count > FEW_TOKENS:
        total = total_in(batch, slot)
        # Below this, a component's own tokens cost less singly than its edge costs them all.
        least = total * (np.float32(0.5) / np.float32(count) + np.float32(0.002))
        unit = np.float32(total * (1 / _UNITS))
        n = _take_out(np.float32(least), unit, rows, fresh, scratch, out)
        if n > 0:
            count = _split_by_comparing(rng, count, n, unit, scratch, batch, slot)
    return count
