"""Gamma draws for a batch of shapes, most of them below 1.

Those take the trials of `log_small_gamma`, their plain twin, in rounds of vector loops. A trial
works out ln x in float32, which moves x only as far as rounding its uniform would.
"""

import math
from typing import NamedTuple

import numpy as np

from ._draws import CUT, large_gamma, try_gamma_tail
from ._jit import inline
from ._pointers import Pointer, keep_rolled, pointer, recast, shifted
from ._simd import LANES, append_lanes, convert, less_bits, load, splat, store, where_less
from ._special import LOG_TINY, clip, split_exp32, times_power_of_two, vector_log32
from ._streams import Key, stream, subkey, subkeys

_EXP_SERIES = tuple(1 / (math.e * math.factorial(n)) for n in range(10, -1, -1))


class Gammas(NamedTuple):
    """The arrays after the first two are in the order of the current round."""

    shapes: Pointer  # float64, given
    out: Pointer  # float64
    tried: Pointer  # float64
    small_shapes: Pointer  # float32
    logs: Pointer  # float32
    tests: Pointer  # float32
    entries: Pointer  # int32
    failed: Pointer  # int32: a list of positions in the round
    large: Pointer  # int32: a list of entries


def gamma_space(n: int) -> np.ndarray:
    return np.empty((6, n + LANES))


@inline
def open_gammas(space: np.ndarray) -> Gammas:
    doubles, row = pointer(space), space.shape[1]
    floats, integers = recast(doubles, np.float32), recast(doubles, np.int32)
    return Gammas(
        doubles,
        shifted(doubles, row),
        shifted(doubles, 2 * row),
        shifted(floats, 6 * row),
        shifted(floats, 7 * row),
        shifted(floats, 8 * row),
        shifted(integers, 9 * row),
        shifted(integers, 10 * row),
        shifted(integers, 11 * row),
    )


@inline
def _round(key: Key, n: int, g: Gammas, out: Pointer) -> int:
    """One trial each. Lists those that are not accepted at once, and returns their number.

    None with a shape of 1 is. Short loops keep the processor busier than one long chain of steps.
    """
    store(g.small_shapes, n, splat(np.float32(1)))
    words, failed = recast(out, np.int32), 0
    for i in range(0, n, LANES):
        keep_rolled()
        store(recast(out, np.uint64), i, subkeys(key, i) & 0x7FFFFFFF7FFFFFFF)
    for i in range(0, n, LANES):
        keep_rolled()
        shape, word = load(g.small_shapes, i), load(words, 2 * i)
        # p is uniform up to 1 + tail. Near 1, it is as precise as its distance from that end.
        tail = shape * (math.exp(-CUT) / CUT)
        unit = tail * 2.0**-31 + 2.0**-31
        p = (convert(word, np.float32) + 0.5) * unit
        less_one = tail - (convert(word ^ 0x7FFFFFFF, np.float32) + 0.5) * unit
        store(g.logs, i, where_less(shape, 1.0, vector_log32(p, less_one) / shape, 0.0))
        test = convert(load(words, 2 * i + LANES), np.float32) * 2.0**-31
        store(g.tests, i, where_less(shape, 1.0, test, 2.0))
    for i in range(0, n, LANES):
        keep_rolled()
        near_one, power = split_exp32(clip(load(g.logs, i), LOG_TINY, 0.0) + math.log(CUT))
        store(out, i, times_power_of_two(near_one, power))
    for i in range(0, n, LANES):
        keep_rolled()
        # Taylor's series about 1 gives exp(-x) to within rounding.
        chance, r = splat(np.float32(0)), convert(1.0 - load(out, i), np.float32)
        for coefficient in _EXP_SERIES:
            chance = chance * r + coefficient
        flags = less_bits(chance, load(g.tests, i)) | less_bits(0.0, load(g.logs, i))
        failed = append_lanes(g.failed, failed, flags, i)
    return failed - (-n & LANES - 1)


@inline
def fill_gammas(key: Key, n: int, g: Gammas) -> None:
    """g.out[i] ~ Gam(g.shapes[i], 1). Lists are made without branches, as none is predictable."""
    for i in range(0, n, LANES):
        keep_rolled()
        store(g.small_shapes, i, convert(clip(load(g.shapes, i), 1e-30, 1.0), np.float32))
    out, first, rng = g.out, True, stream(~key)
    while n > 0:
        key = subkey(key, -2)
        failed = _round(key, n, g, out)
        for position in range(0 if first else n):
            keep_rolled()
            g.out[g.entries[position]] = out[position]
        n = n_large = 0
        for position in range(failed):
            at = np.int64(g.failed[position])
            entry, shape = at if first else g.entries[at], g.small_shapes[at]
            if g.logs[at] > 0.0:
                g.out[entry] = try_gamma_tail(rng, np.float64(shape))
                if g.out[entry] > 0.0:
                    continue
            g.entries[n], g.small_shapes[n], g.large[n_large] = entry, shape, entry
            n, n_large = n + (shape < 1.0), n_large + (shape >= 1.0)
        for position in range(n_large):
            entry = g.large[position]
            g.out[entry] = large_gamma(rng, g.shapes[entry])
        out, first = g.tried, False
