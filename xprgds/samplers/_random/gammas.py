"""Gamma draws for a batch of shapes.

They take the trials of their plain twins, `log_small_gamma` and `large_gamma`, in vector loops.
They work in float32 where that moves a draw only as far as rounding its uniform would. Short loops
keep the processor busier than one long chain of steps.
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
    reinterpret,
    splat,
    square_root,
    store,
    where_less,
)
from .._compiled.special import (
    LOG_TINY,
    clip,
    fractions32,
    log_fractions32,
    sine_and_cosine32,
    split_exp32,
    times_power_of_two,
    vector_log32,
)
from .draws import CUT, full_trial, large_gamma, try_gamma_tail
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


@inline
def _fill_normals(n: int, words: Pointer, out: Pointer) -> None:
    """float32 from as many random int32, by Box and Muller's (1958) method."""
    for i in range(0, n, WIDE):
        keep_rolled()
        sizes, turns = load(words, i), load(words, i + LANES)
        radius = reinterpret(square_root(log_fractions32(sizes) * -2.0), np.int32)
        radius = reinterpret(radius ^ sizes << 31, np.float32)  # the spare bit gives it a sign
        sine, cosine = sine_and_cosine32(convert(turns, np.float32) * (math.pi * 2.0**-32))
        store(out, i, radius * sine)
        store(out, i + LANES, radius * cosine)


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
    """out[i] ~ Gam(shapes[i], 1) for n listed entries.

    The scratch space is three rows of `row` float64: the results; the random words; and the normals
    in float32, followed by a list of the entries whose trial is in doubt.
    """
    tried, words, whole = scratch, recast(shifted(scratch, row), np.int32), n + WIDE - 1 & -WIDE
    normals = recast(shifted(scratch, 2 * row), np.float32)
    doubtful, listed, rng = shifted(recast(normals, np.int32), row), 0, stream(~key)
    fill_words(key, whole, recast(words, Key))
    _fill_normals(n, shifted(words, whole), normals)
    for i in range(n):
        keep_rolled()
        tried[i] = shapes[entries[i]]
    store(tried, n, splat(1.0))
    for i in range(0, n, LANES):  # `quick_trial`, in which 1 - u is as uniform as u
        keep_rolled()
        d, x = load(tried, i) - 1 / 3, load(normals, i)
        rounded, square = convert(d, np.float32), x * x
        s = x / square_root(rounded * 9.0)
        bound = fractions32(load(words, i)) * rounded * where_less(s, 0.0, s * 108.0 + 108.0, 108.0)
        listed = append_lanes(doubtful, listed, less_bits(square * square, bound) ^ 255, i)
        root = convert(s, np.float64) + 1.0
        store(tried, i, d * root * root * root)
    for position in range(_before(doubtful, listed, n)):
        i = doubtful[position]
        shape, u = shapes[entries[i]], 1.0 - ((np.uint32(words[i]) >> 1) + 0.5) * 2.0**-31
        tried[i] = full_trial(shape, np.float64(normals[i]), u) or large_gamma(rng, shape)
    for i in range(n):
        keep_rolled()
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
    n = n if n > n_large else 0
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
