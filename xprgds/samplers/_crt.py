"""The Chinese restaurant table distribution."""

import math

import numpy as np

from ._draws import binomial
from ._jit import helper, inline
from ._streams import Key, Stream, bits, subkey, uniform

_ONE_BY_ONE = 256


@inline
def _trials(key: Key, first: int, n: int, a: float) -> int:
    """The successes among n trials from `first` on. Each takes 32 bits, and the loop vectorizes."""
    successes, end = 0, float(first + n)
    for pair in range((n + 1) >> 1):
        word, i = subkey(key, pair), first + 2.0 * np.int32(pair)
        low = np.int32(word) * 2.0**-32 + (0.5 + 2.0**-33)
        high = np.int32(word >> np.uint64(32)) * 2.0**-32 + (0.5 + 2.0**-33)
        successes += int(low * (a + i) < a) + int((high * (a + i + 1.0) < a) & (i + 1.0 < end))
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
        length = min(n - i, int(min(math.sqrt(8.0 * i * (1.0 + i / max(a, 1e-100))), 4.0 * i)))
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
