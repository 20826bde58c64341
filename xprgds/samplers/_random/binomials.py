"""Binomial draws for a batch whose chances are mostly near 0 or 1. `binomial` is the plain twin.

Eight entries at a time count their rarer outcome by inversion, in float32.
"""

import numpy as np

from .._compiled.jit import helper, inline
from .._compiled.pointers import Pointer, keep_rolled, pointer, recast, shifted
from .._compiled.simd import (
    LANES,
    Vector,
    convert,
    less_bits,
    load,
    padded,
    reinterpret,
    splat,
    store,
    where_less,
)
from .._compiled.special import fractions32, split_exp32, vector_log32
from .draws import binomial
from .streams import Key, fill_words, stream

_MOST_RARE = 8.0  # expected; beyond that, the plain draw is the faster
_MOST_STEPS = 40  # only rounding takes a search this far


def binomial_space(n: int) -> np.ndarray:
    return np.zeros((3, padded(n) + LANES), np.float32)


@inline
def _invert(uniforms: Vector, trials: Vector, p: Vector) -> Vector:
    """Bin(trials, p) for p ≤ ½, or -1 where the plain draw is needed."""
    drawn = where_less(trials * p, _MOST_RARE, splat(np.float32(0)), -1.0)
    trials = where_less(drawn, 0.0, 0.0, trials)
    near_one, power = split_exp32(trials * vector_log32(1.0 - p, 0.0 - p))
    mass = reinterpret(reinterpret(near_one, np.int32) + (power << 23), np.float32)
    rest, odds = uniforms - mass, p / (1.0 - p)
    for step in range(_MOST_STEPS):
        keep_rolled()
        if not less_bits(0.0, rest):
            break
        drawn = where_less(0.0, rest, drawn + 1.0, drawn)
        mass = where_less(0.0, rest, mass, 0.0) * (odds * (trials - step) * (1.0 / (step + 1)))
        rest = rest - mass
    return where_less(0.0, rest, -1.0, drawn)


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
    chances, row, rng = pointer(space), space.shape[1], stream(~key)
    sizes, rare = shifted(chances, row), recast(shifted(chances, 2 * row), np.int32)
    fill_words(key, n + 1 >> 1, recast(rare, Key))
    for i in range(n):
        chance = min(this[i], other[i]) / (this[i] + other[i])
        chances[i], sizes[i] = chance if chance > 1e-30 else 0.0, trials[i]
    for i in range(0, n, LANES):
        keep_rolled()
        drawn = _invert(fractions32(load(rare, i)), load(sizes, i), load(chances, i))
        store(rare, i, convert(drawn, np.int32))
    for i in range(n):
        out[i] = rare[i] if this[i] <= other[i] else trials[i] - rare[i]
    for i in range(n):
        if rare[i] < 0:
            out[i] = binomial(rng, trials[i], this[i], other[i])
