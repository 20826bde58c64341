"""Dirichlet draws for the columns of a matrix, most of whose counts are zero.

Every entry needs a gamma draw. Those with a shape below 1 take the trials of `log_small_gamma`,
their plain twin, in rounds over a batch of entries, so that the loops vectorize.
"""

import math
from typing import NamedTuple

import numpy as np

from ._draws import large_gamma, log_gamma
from ._jit import inline, kernel
from ._simd import (
    LANES,
    Pointer,
    Vector,
    append_lanes,
    keep_rolled,
    less_bits,
    load,
    pointer,
    recast,
    shifted,
    splat,
    store,
    where_less,
)
from ._special import LOG_TINY, TINY, clip, fractions, vector_exp, vector_log
from ._streams import GOLDEN, Key, mix, stream, subkey, subkeys
from ._threads import share_rows

_REJECTED = -1.0
_BATCH = 1024


class _Batch(NamedTuple):
    out: Pointer
    shapes: Pointer
    small_shapes: Pointer  # this and the next two are in the order of `small`
    trials: Pointer
    words: Pointer  # uint64
    small: Pointer  # int32: the undecided entries with a shape below 1
    large: Pointer  # int32: the others


@inline
def _open_batch(scratch: np.ndarray) -> _Batch:
    floats, row = pointer(scratch), scratch.shape[1]
    return _Batch(
        floats,
        shifted(floats, row),
        shifted(floats, 2 * row),
        shifted(floats, 3 * row),
        recast(shifted(floats, 4 * row), np.uint64),
        recast(shifted(floats, 5 * row), np.int32),
        recast(shifted(floats, 6 * row), np.int32),
    )


def fill_dirichlet_columns(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray
) -> None:
    """out[:, k] ~ Dir(concentration + counts[:, k]). `counts` may have spare columns."""
    size, K = out.shape

    def draw(rows: slice) -> np.ndarray:
        scratch, totals = np.empty((7, max(_BATCH, K) + LANES)), np.zeros(K)
        _fill_gammas(key, rows.start * K, concentration, counts[rows], scratch, out[rows], totals)
        return totals

    first, *others = share_rows(draw, size, K)
    totals = sum(others, first)
    # The floor would distort so small a column. A Dirichlet vector is independent of the sum of
    # its gammas, so drawing it afresh on this condition is exact.
    if totals.min() < 1e-20:
        for k in np.flatnonzero(totals < 1e-20).tolist():
            logs = np.empty(size)
            _fill_log_gammas(~key, k, concentration + counts[:, k].astype(float), logs)
            out[:, k] = np.exp(logs - logs.max())
            totals[k] = out[:, k].sum()
    scales = 1.0 / totals
    share_rows(lambda rows: _scale_columns(scales, out[rows]), size, K)


@inline
def _test_bounds(words: Vector) -> Vector:
    """A trial's uniform for accepting lies at most 2^-12 below this, which takes the high bits."""
    return fractions(words >> 52 << 40) + 2.0**-12


@inline
def _quick_trials(key: Key, first: int, n: int, shape: float, batch: _Batch) -> int:
    """Settle the entries of one shape where a bound accepts the first trial, as it does most.

    Lists the others, and returns their number. Three short loops keep the processor busier than one
    long chain of dependent steps.
    """
    out, tests, undecided = batch.out, batch.trials, 0
    for i in range(0, n, LANES):
        keep_rolled()
        words = subkeys(key, first + i)
        store(out, i, fractions(words) * (1.0 + shape * (1 / math.e)))
        store(tests, i, where_less(shape, load(batch.shapes, i), 2.0, _test_bounds(words)))
    for i in range(0, n, LANES):
        keep_rolled()
        store(out, i, clip(vector_log(load(out, i)) * (1.0 / shape), LOG_TINY, 0.0))
    for i in range(0, n, LANES):
        keep_rolled()
        x = vector_exp(load(out, i))
        store(out, i, x)
        chance = 1.0 - x * (1.0 - x * (0.5 - x * (1 / 6)))  # a little below exp(-x)
        sure = less_bits(load(tests, i), chance) & less_bits(x, 1.0)
        undecided = append_lanes(batch.small, undecided, sure ^ 255, i)
    while undecided > 0 and batch.small[undecided - 1] >= n:
        undecided -= 1
    return undecided


@inline
def _trials(n: int, words: Pointer, shapes: Pointer, out: Pointer) -> None:
    """One whole trial each. A word gives way to that of the entry's next trial."""
    for i in range(0, n, LANES):  # `out` gets ln x for a proposal below 1, and x for one above
        keep_rolled()
        tail = load(shapes, i) * (1 / math.e)
        p = fractions(load(words, i)) * (1.0 + tail)
        log_u = vector_log(where_less(p, 1.0, p, clip((1.0 + tail - p) / tail, TINY, 1.0)))
        log_x = clip(log_u / load(shapes, i), LOG_TINY, 0.0)
        store(out, i, where_less(p, 1.0, log_x, 1.0 - log_u))
    for i in range(0, n, LANES):
        keep_rolled()
        given, word = load(out, i), load(words, i)
        log_x = vector_log(clip(given, 1.0, math.inf))
        exponent = where_less(given, 1.0, given, (load(shapes, i) - 1.0) * log_x)
        power = vector_exp(exponent)
        chance = where_less(given, 1.0, vector_exp(0.0 - power), power)
        test = _test_bounds(word) - fractions(mix(word + GOLDEN)) * 2.0**-12
        store(out, i, where_less(test, chance, where_less(given, 1.0, power, given), _REJECTED))
        store(words, i, mix(word + GOLDEN + GOLDEN))


@inline
def _finish(key: Key, first: int, undecided: int, batch: _Batch) -> None:
    """Draw the entries in `small`. Lists are made without branches, as none could be predicted."""
    out, shapes, small_shapes, trials, words, small, large = batch
    n_small = n_large = 0
    for position in range(undecided):
        keep_rolled()
        i = small[position]
        small[n_small], large[n_large], is_small = i, i, shapes[i] < 1.0
        n_small, n_large = n_small + is_small, n_large + 1 - is_small
    for position in range(n_large):
        i = large[position]
        out[i] = large_gamma(stream(subkey(key, first + i)), shapes[i])
    for position in range(n_small):
        keep_rolled()
        i = small[position]
        words[position], small_shapes[position] = subkey(key, first + i), shapes[i]
    while n_small > 0:
        store(small_shapes, n_small, splat(0.5))  # spare lanes must not hold a slow subnormal
        _trials(n_small, words, small_shapes, trials)
        tried, n_small = n_small, 0
        for position in range(tried):
            keep_rolled()
            i = small[position]
            out[i], small[n_small] = trials[position], i
            words[n_small], small_shapes[n_small] = words[position], small_shapes[position]
            n_small += trials[position] < 0.0


@kernel
def _fill_gammas(
    key: Key,
    first: int,
    concentration: float,
    counts: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
    totals: np.ndarray,
) -> None:
    """out[i, k] ~ Gam(concentration + counts[i, k], 1), added to `totals` too."""
    size, K = out.shape
    batch, rows = _open_batch(scratch), (scratch.shape[1] - LANES) // K
    for top in range(0, size, rows):
        height = min(rows, size - top)
        n, start = height * K, first + top * K
        for i in range(height):
            row = counts[top + i]
            for k in range(K):
                batch.shapes[i * K + k] = concentration + row[k]
        if TINY < concentration < 1.0:
            undecided = _quick_trials(key, start, n, concentration, batch)
        else:
            undecided = n
            for i in range(n):
                keep_rolled()
                batch.small[i] = i
        _finish(key, start, undecided, batch)
        for i in range(height):
            drawn, row = shifted(batch.out, i * K), out[top + i]
            for k in range(K):
                row[k] = drawn[k]
                totals[k] += drawn[k]


@kernel
def _fill_log_gammas(key: Key, column: int, shapes: np.ndarray, out: np.ndarray) -> None:
    rng = stream(subkey(key, column))
    for i in range(len(out)):
        out[i] = log_gamma(rng, shapes[i])


@kernel
def _scale_columns(scales: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        row = out[i]
        for k in range(len(row)):
            row[k] = max(row[k] * scales[k], TINY)
