"""The Chinese restaurant table distribution."""

import math

import numpy as np

from .._compiled.jit import helper, inline
from .._compiled.pointers import keep_rolled, pointer
from .._compiled.simd import WIDE, convert, count_bits, less_bits, load_wide, reinterpret
from .draws import binomial
from .streams import Key, Stream, bits, subkeys, uniform

_ONE_BY_ONE = 256
_POSITIONS = np.arange(WIDE, dtype=np.float32)


@inline
def _trials(key: Key, first: int, n: int, a: float) -> int:
    """The successes among n trials from `first` on, in float32. Each takes 31 random bits."""
    successes, weight = 0, np.float32(min(max(a, 1e-30), 1e20))
    for done in range(0, n, WIDE):
        keep_rolled()
        uniforms = convert(reinterpret(subkeys(key, done), np.int32) >> 1, np.float32) + 0.5
        others = load_wide(pointer(_POSITIONS), 0) + np.float32(first + done)
        won = less_bits(uniforms * (others + weight), weight * np.float32(2**31))
        successes += count_bits(won & (1 << min(n - done, WIDE)) - 1)
    return successes


@helper
def crt(rng: Stream, n: int, a: float) -> int:
    """The successes among n trials with chances a / (a + i), i = 0..n-1. The first is certain.

    Beyond the first few, trials go in blocks over which the chance barely falls. Every trial of a
    block gets the block's least chance through one binomial draw. The small excess of each over
    that is drawn by skipping ahead to candidates and thinning them. The cost is O(√n) at worst.
    """
    tables, i = min(n, 1), 1
    while i < n:
        length = min(n - i, 4 * i)
        if length >= _ONE_BY_ONE:
            length = int(min(length, math.sqrt(8.0 * i * (1.0 + i / max(a, 1e-100)))))
        if length < _ONE_BY_ONE:
            tables += _trials(bits(rng), i, min(_ONE_BY_ONE, n - i), a)
            i += _ONE_BY_ONE
            continue
        last = i + length - 1
        # P(trial j succeeds | it fails at the least chance) = a (last - j) / (last (a + j))
        most = a / (a + i) * (last - i) / last
        extra, j = 0, i - 1.0
        while most > 0.0:
            j += 1.0 + np.floor(math.log(uniform(rng)) / math.log1p(-most))
            if j >= last:
                break
            extra += uniform(rng) * most < a / (a + j) * (last - j) / last
        tables += extra + binomial(rng, length - extra, a, float(last))
        i += length
    return tables
