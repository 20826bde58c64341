"""Binomial draws for a batch whose chances are mostly near 0 or 1. `binomial` is the plain twin.

A round skips ahead, in every entry at once, to its next trial that has the rarer outcome.
"""

import numpy as np

from .._compiled.jit import helper
from .._compiled.pointers import Pointer, keep_rolled, pointer, recast, shifted
from .._compiled.simd import LANES, load, padded, store
from .._compiled.special import fractions, vector_log
from .draws import binomial
from .streams import Key, fill_words, stream, subkey

_MOST_RARE = 4.0  # expected; beyond that, the plain draw is the faster
_MOST_TRIALS = 2**20  # beyond that, the rounding of 1 - p would show


def binomial_space(n: int) -> np.ndarray:
    return np.full((5, padded(n) + LANES), 0.5)


@helper
def _fill_uniforms(key: Key, n: int, out: Pointer) -> None:
    fill_words(key, n, recast(out, Key))
    for i in range(0, n, LANES):
        keep_rolled()
        store(out, i, fractions(load(recast(out, Key), i)))


@helper
def _take_logs(values: Pointer, n: int) -> None:
    for i in range(0, n, LANES):
        keep_rolled()
        store(values, i, vector_log(load(values, i)))


@helper
def fill_binomials(
    key: Key,
    n: int,
    trials: Pointer,
    this: Pointer,
    other: Pointer,
    space: np.ndarray,
    out: Pointer,
) -> None:
    """out[i] ~ Bin(trials[i], this[i] / (this[i] + other[i])), for weights that are not both 0."""
    floats, row, rng = pointer(space), space.shape[1], stream(~key)
    chances, uniforms, common = floats, shifted(floats, row), shifted(floats, 2 * row)
    left, entries = shifted(floats, 3 * row), recast(shifted(floats, 4 * row), np.int64)
    _fill_uniforms(key, n, uniforms)
    for i in range(n):
        chances[i], out[i] = min(this[i], other[i]) / (this[i] + other[i]), 0
    pending = 0
    for i in range(n):
        keep_rolled()
        u, expected = uniforms[i], trials[i] * chances[i]
        if expected > _MOST_RARE or trials[i] > _MOST_TRIALS:
            out[i] = binomial(rng, trials[i], min(this[i], other[i]), max(this[i], other[i]))
            continue
        entries[pending], uniforms[pending], left[pending] = i, u, trials[i]
        common[pending] = 1.0 - chances[i]
        pending += u > 1.0 - expected  # or else none is rare, as (1 - p)^n is at least that
    _take_logs(common, pending)
    while pending > 0:
        _take_logs(uniforms, pending)
        tried, pending = pending, 0
        for j in range(tried):
            left[j] -= np.floor(uniforms[j] / min(common[j], -1e-300)) + 1.0
        for j in range(tried):
            keep_rolled()
            i, rest = entries[j], left[j]
            out[i] += rest >= 0.0
            entries[pending], common[pending], left[pending] = i, common[j], rest
            pending += rest > 0.0
        key = subkey(key, -2)
        _fill_uniforms(key, pending, uniforms)
    for i in range(n):
        out[i] = out[i] if this[i] <= other[i] else trials[i] - out[i]
