"""Dirichlet draws for the columns of a matrix, most of whose counts are zero.

Every entry needs a gamma draw, by rejection. The first trial of each runs in loops that vectorize,
and only the few that it does not settle are drawn one by one.
"""

import math

import numpy as np

from ._draws import gamma, log_gamma, log_small_gamma, normal, small_gamma_trial
from ._jit import helper, inline, kernel
from ._special import LOG_TINY, TINY, bits_of_float, vector_exp, vector_log
from ._streams import Key, stream, subkey, uniform

_UNDECIDED = -1.0
_BATCH = 2048
_LARGEST_VECTOR_SHAPE = 1e6  # beyond it, the plain form of the test loses too many digits


@inline
def _small_trials(
    key: Key, first: int, shape: float, counts: np.ndarray, tests: np.ndarray, out: np.ndarray
) -> None:
    """What `log_small_gamma` gives, where the count is 0 and a bound accepts its first proposal.

    Three short loops keep the processor busier than one long chain of dependent steps.
    """
    for i in range(len(out)):
        out[i], tests[i] = small_gamma_trial(subkey(key, first + i), shape)
    for i in range(len(out)):
        out[i] = min(max(vector_log(out[i]) * (1.0 / shape), LOG_TINY), 0.0)
    for i in range(len(out)):
        x = vector_exp(out[i])
        sure = tests[i] + 2.0**-12 < 1.0 - x * (1.0 - x * (0.5 - x * (1 / 6)))  # below exp(-x)
        out[i] = x if sure & (x < 1.0) & (counts[i] == 0) else _UNDECIDED


@inline
def _large_trials(n: int, shapes: np.ndarray, normals: np.ndarray, out: np.ndarray) -> None:
    """Marsaglia and Tsang's trial. `out` holds the uniforms to start with."""
    for i in range(n):
        d, x = shapes[i] - 1 / 3, normals[i]
        root = 1.0 + x / math.sqrt(9.0 * d)
        v = max(root * root * root, TINY)
        accepted = vector_log(out[i]) < 0.5 * x * x + d * (1.0 - v + vector_log(v))
        out[i] = d * v if accepted & (root > 0.0) & (d < _LARGEST_VECTOR_SHAPE) else _UNDECIDED


@inline
def _fill_gammas(
    key: Key,
    first: int,
    concentration: float,
    counts: np.ndarray,
    floats: np.ndarray,
    pending: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[i] ~ Gam(concentration + counts[i], 1), for one batch."""
    shapes, normals, trials = floats[0], floats[1], floats[2]
    if concentration < 1.0:
        _small_trials(key, first, concentration, counts, trials, out)
    else:
        for i in range(len(out)):
            out[i] = _UNDECIDED
    n_pending = np.uint64(0)
    for i in range(len(out)):  # a list made without branches, since none could be predicted
        pending[n_pending] = i
        n_pending += bits_of_float(out[i]) >> np.uint64(63)
    n_large = 0
    for position in range(n_pending):
        i = pending[position]
        word, shape = subkey(key, first + i), concentration + counts[i]
        rng = stream(word)
        if shape < 1.0:
            out[i] = math.exp(log_small_gamma(rng, shape, word))
        else:
            pending[n_large], shapes[n_large] = i, shape
            normals[n_large], trials[n_large] = normal(rng), uniform(rng)
            n_large += 1
    _large_trials(n_large, shapes, normals, trials)
    for position in range(n_large):
        i = pending[position]
        out[i] = trials[position]
        if out[i] == _UNDECIDED:
            out[i] = gamma(stream(subkey(~key, first + i)), shapes[position], 1.0)


@helper
def _fill_column_in_logs(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray, k: int
) -> float:
    rng = stream(key)
    largest, total = -math.inf, 0.0
    for i in range(len(out)):
        out[i, k] = log_gamma(rng, concentration + counts[i, k])
        largest = max(largest, out[i, k])
    for i in range(len(out)):
        out[i, k] = math.exp(out[i, k] - largest)
        total += out[i, k]
    return total


@kernel
def _fill(
    key: Key,
    concentration: float,
    counts: np.ndarray,
    out: np.ndarray,
    flat: np.ndarray,
    floats: np.ndarray,
    pending: np.ndarray,
) -> None:
    size, K = out.shape
    batch_counts, totals, rows = floats[3], floats[4], floats.shape[1] // K
    for k in range(K):
        totals[k] = 0.0
    for top in range(0, size, rows):
        bottom = min(top + rows, size)
        for i in range(top, bottom):
            source, copy = counts[i], batch_counts[(i - top) * K :]
            for k in range(K):
                copy[k] = source[k]
        batch = flat[top * K : bottom * K]
        _fill_gammas(key, top * K, concentration, batch_counts, floats, pending, batch)
        for i in range(top, bottom):
            row = out[i]
            for k in range(K):
                totals[k] += row[k]
    for k in range(K):
        # The floor would distort so small a column. A Dirichlet vector is independent of the sum
        # of its gammas, so drawing it afresh on this condition is exact.
        if totals[k] < 1e-20:
            totals[k] = _fill_column_in_logs(
                subkey(key, size * K + k), concentration, counts, out, k
            )
        totals[k] = 1.0 / totals[k]
    for i in range(size):
        row = out[i]
        for k in range(K):
            row[k] = max(row[k] * totals[k], TINY)


def fill_dirichlet_columns(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray
) -> None:
    """out[:, k] ~ Dir(concentration + counts[:, k]). `counts` may have spare columns."""
    batch = max(_BATCH, out.shape[1])
    scratch = np.empty((5, batch)), np.empty(batch + 1, np.uint32)
    _fill(key, concentration, counts, out, out.reshape(-1), *scratch)
