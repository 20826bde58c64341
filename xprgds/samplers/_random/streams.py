"""Random streams that are named, not advanced.

A stream is SplitMix64 (Steele, Lea and Flood 2014) started from a hash of what it is for: seed,
chain, sweep, variable and position. A position is a cell, a step, or a fixed batch of entries, and
none depends on the draws made for another. So results are the same under any chunking, thread
count, retry or resume.
"""

from __future__ import annotations

import hashlib
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._compiled.jit import helper, inline
from .._compiled.pointers import Intrinsic, Pointer, keep_rolled
from .._compiled.simd import LANES, Vector, lane_numbers, splat, store

if TYPE_CHECKING:
    from collections.abc import Sequence

    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

Key = np.uint64
Stream = Any  # a pointer to one uint64 on the stack of the function that opened it

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _hash(text: str) -> Key:
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=8).digest(), "<u8")[0]


_hash_of_name = lru_cache(256)(_hash)


class Keys:
    """The keys of one sweep of one chain, by variable name."""

    def __init__(self, seed: int, chain: int, sweep: int) -> None:
        self.chain, self.sweep = chain, sweep
        self._base = _hash(f"{seed}/{chain}/{sweep}")

    def __call__(self, variable: str) -> Key:
        return self._base ^ _hash_of_name(variable)

    def inner(self, number: int) -> Keys:
        """For one of several rounds within this sweep. `number` serves as its own sweep."""
        return Keys(int(self._base), self.chain, number)


@inline
def mix(z: Key) -> Key:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def subkey(key: Key, position: int) -> Key:
    """An independent key for each position. It is also 64 random bits in its own right."""
    return mix(key + np.uint64(position + 1) * GOLDEN)


@inline
def subkeys(key: Key, first: int) -> Vector:
    """`subkey` for 8 positions in a row."""
    return mix(next_states(key + np.uint64(first) * GOLDEN))


@inline
def next_states(state: Key) -> Vector:
    """What a stream's next 8 words are the `mix` of."""
    return (lane_numbers(np.uint64) + 1) * GOLDEN + state


@helper
def fill_words(key: Key, n: int, out: Pointer) -> None:
    """n random uint64, rounded up to whole vectors.

    Each lane is an SFC64 generator, as in NumPy, which needs no 64-bit products; AVX2 has none.
    """
    a = b = c = counter = splat(np.uint64(0))
    for first in range(0, 3 * LANES, LANES):
        keep_rolled()
        a, b, c = b, c, subkeys(key, first)
    for i in range(0, n, LANES):
        keep_rolled()
        words, counter = a + b + counter, counter + 1
        a, b, c = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + words
        store(out, i, words)


@intrinsic
def stream(typing_context: Context, key: types.Integer) -> Intrinsic:
    """Open the stream of a key. It must not outlive the calling function."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.alloca_once_value(builder, args[0])

    return types.CPointer(types.uint64)(types.uint64), generate


@inline
def bits(rng: Stream) -> Key:
    rng[0] += GOLDEN
    return mix(rng[0])


@inline
def uniform(rng: Stream) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(bits(rng) >> np.uint64(12))) + 0.5) * 2.0**-52
