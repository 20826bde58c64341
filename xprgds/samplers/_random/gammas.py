"""Gamma draws for a batch of shapes.

They take the trials of their plain twins, `log_small_gamma` and `large_gamma`, in vector loops. A
trial for a shape below 1 works out ln x in float32, which moves x only as far as rounding its
uniform would. Short loops keep the processor busier than one long chain of steps.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import helper, inline
from .._compiled.pointers import Pointer, keep_rolled, pointer, recast, shifted
from .._compiled.simd import (
    LANES,
    WIDE,
    append_lanes,
    convert,
    less_bits,
    load,
    load_wide,
    store,
    where_less,
)
from .._compiled.special import (
    LOG_TINY,
    clip,
    fractions,
    split_exp32,
    times_power_of_two,
    vector_log32,
)
from .draws import CUT, full_trial, large_gamma, normal, quick_trial, try_gamma_tail
from .streams import Key, fill_words, stream, subkey

SPARE = WIDE
"""How much longer than a batch its arrays must be."""

_LEAST_SHAPE = 1e-30  # whose trials all but always succeed, so it stands in for a large shape

# exp(r - 1) to within 5e-9 for |r| ≤ 1, from the highest power of r down
_EXP_SERIES = tuple(
    np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(np.exp, 8))[::-1]
    / math.e
)


class Gammas(NamedTuple):
    """The arrays from `small_shapes` on are in the order of the current round."""

    row: int  # the length of each
    shapes: Pointer  # float64, given
    out: Pointer  # float64
    large: Pointer  # int32: a list of entries
    small_shapes: Pointer  # float32
    tried: Pointer  # float64
    logs: Pointer  # float32
    tests: Pointer  # float32
    entries: Pointer  # int32
    failed: Pointer  # int32: a list of positions in the round


def gamma_space(n: int) -> np.ndarray:
    return np.zeros((6, n + SPARE))


@inline
def open_gammas(space: np.ndarray) -> Gammas:
    """The arrays lie in order. A row of the space holds one of float64, or two of the others."""
    doubles, row = pointer(space), space.shape[1]
    floats, integers = recast(doubles, np.float32), recast(doubles, np.int32)
    return Gammas(
        row,
        doubles,
        shifted(doubles, row),
        shifted(integers, 4 * row),
        shifted(floats, 5 * row),
        shifted(doubles, 3 * row),
        shifted(floats, 8 * row),
        shifted(floats, 9 * row),
        shifted(integers, 10 * row),
        shifted(integers, 11 * row),
    )


@helper
def fill_large_gammas(
    key: Key,
    entries: Pointer,
    n: int,
    shapes: Pointer,
    out: Pointer,
    scratch: Pointer,
    row: int,
) -> None:
    """out[i] ~ Gam(shapes[i], 1) for n listed entries. The scratch space is three such rows."""
    tried, normals, words = scratch, shifted(scratch, row), recast(shifted(scratch, 2 * row), Key)
    rng = stream(~key)
    fill_words(key, n, words)
    for i in range(n):
        tried[i], normals[i] = shapes[entries[i]], normal(rng)
    for i in range(n):
        tried[i] = quick_trial(tried[i], normals[i], fractions(words[i]))
    for i in range(n):
        if tried[i] == 0.0:
            shape = shapes[entries[i]]
            tried[i] = full_trial(shape, normals[i], fractions(words[i])) or large_gamma(rng, shape)
        out[entries[i]] = tried[i]


@inline
def _round(key: Key, n: int, g: Gammas, out: Pointer) -> int:
    """One trial each. Lists those that are not accepted at once, and returns their number."""
    words, failed = recast(out, np.int32), 0
    fill_words(key, n + WIDE - 1 & -WIDE, recast(out, Key))
    for i in range(0, n, WIDE):
        keep_rolled()
        shape, word = load_wide(g.small_shapes, i), load_wide(words, 2 * i) >> 1
        # p is uniform up to 1 + tail. Near 1, it is as precise as its distance from that end.
        tail = shape * (math.exp(-CUT) / CUT)
        unit = tail * 2.0**-31 + 2.0**-31
        p = (convert(word, np.float32) + 0.5) * unit
        less_one = tail - (convert(word ^ 0x7FFFFFFF, np.float32) + 0.5) * unit
        store(g.logs, i, vector_log32(p, less_one) / shape)
        store(g.tests, i, convert(load_wide(words, 2 * i + WIDE) >> 1, np.float32) * 2.0**-31)
    for i in range(0, n, WIDE):
        keep_rolled()
        near_one, power = split_exp32(clip(load_wide(g.logs, i), LOG_TINY, 0.0) + math.log(CUT))
        store(out, i, times_power_of_two(near_one, power))
    for i in range(0, n, WIDE):
        keep_rolled()
        r = convert(1.0 - load_wide(out, i), np.float32)
        chance = r * _EXP_SERIES[0] + _EXP_SERIES[1]
        for coefficient in _EXP_SERIES[2:]:
            chance = chance * r + coefficient
        flags = less_bits(
            where_less(0.0, load_wide(g.logs, i), -1.0, chance), load_wide(g.tests, i)
        )
        failed = append_lanes(g.failed, failed, flags & 255, i)
        failed = append_lanes(g.failed, failed, flags >> LANES, i + LANES)
    return _before(g.failed, failed, n)


@inline
def _before(positions: Pointer, listed: int, end: int) -> int:
    """The length of an increasing list without the spare lanes, those from `end` on."""
    while listed > 0 and positions[listed - 1] >= end:
        listed -= 1
    return listed


@helper
def fill_gammas(key: Key, n: int, g: Gammas) -> None:
    """g.out[i] ~ Gam(g.shapes[i], 1). Lists are made without branches, as none is predictable."""
    n_large = 0
    for i in range(0, n + LANES, LANES):
        keep_rolled()
        shapes = convert(clip(load(g.shapes, i), _LEAST_SHAPE, 1.0), np.float32)
        store(g.small_shapes, i, where_less(shapes, 1.0, shapes, _LEAST_SHAPE))
        n_large = append_lanes(g.large, n_large, less_bits(shapes, 1.0) ^ 255, i)
    n_large, out, first, rng = _before(g.large, n_large, n), g.out, True, stream(~key)
    while n > 0:
        key = subkey(key, -2)
        failed = _round(key, n, g, out)
        for position in range(0 if first else n):
            keep_rolled()
            g.out[g.entries[position]] = out[position]
        n = 0
        for position in range(failed):
            at = np.int64(g.failed[position])
            entry, shape = at if first else g.entries[at], g.small_shapes[at]
            if g.logs[at] > 0.0:
                g.out[entry] = try_gamma_tail(rng, np.float64(shape))
                if g.out[entry] > 0.0:
                    continue
            g.entries[n], g.small_shapes[n] = entry, shape
            n += 1
        out, first = g.tried, False
    spare_rows = g.tried  # and the two after it, since the rounds are over
    fill_large_gammas(subkey(key, -2), g.large, n_large, g.shapes, g.out, spare_rows, g.row)
