"""Dirichlet draws for the columns of a matrix, most of whose counts are zero."""

import math

import numpy as np

from ._draws import gamma, log_gamma, log_small_gamma, small_gamma_trial
from ._jit import helper, inline, kernel
from ._special import LOG_TINY, TINY, vector_exp, vector_log
from ._streams import Key, stream, subkey

_UNDECIDED = -1.0


@inline
def _first_trials(key: Key, shape: float, tests: np.ndarray, row: np.ndarray) -> None:
    """What `log_small_gamma` would give, wherever a cheap bound accepts its first proposal.

    With a shape of 0.01 that is 99% of the time. The loops vectorize, and three short ones keep
    the processor busier than one long chain of dependent steps.
    """
    for k in range(len(row)):
        row[k], tests[k] = small_gamma_trial(subkey(key, k), shape)
    for k in range(len(row)):
        row[k] = min(max(vector_log(row[k]) * (1.0 / shape), LOG_TINY), 0.0)
    for k in range(len(row)):
        x = vector_exp(row[k])
        row[k] = x if tests[k] + 2.0**-12 < 1.0 - x else _UNDECIDED


@helper
def _fill_column_in_logs(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray, k: int
) -> None:
    rng = stream(key)
    largest = -math.inf
    for i in range(len(out)):
        out[i, k] = log_gamma(rng, concentration + counts[i, k])
        largest = max(largest, out[i, k])
    for i in range(len(out)):
        out[i, k] = math.exp(out[i, k] - largest)


@kernel
def _fill(
    key: Key,
    concentration: float,
    counts: np.ndarray,
    out: np.ndarray,
    totals: np.ndarray,
    tests: np.ndarray,
    pending: np.ndarray,
) -> None:
    size, K = out.shape
    for i in range(size):
        row, row_counts, row_key = out[i], counts[i], subkey(key, i)
        _first_trials(row_key, concentration, tests, row)
        n_pending = 0
        for k in range(K):  # a list without branches, since none could be predicted
            pending[np.uint64(n_pending)] = k
            n_pending += (row[k] == _UNDECIDED) | (row_counts[k] > 0) | (concentration >= 1.0)
        for position in range(n_pending):
            k = pending[position]
            word = subkey(row_key, k)
            shape = concentration + row_counts[k]
            if shape < 1.0:
                row[k] = math.exp(log_small_gamma(stream(word), shape, word))
            else:
                row[k] = gamma(stream(word), shape, 1.0)
        for k in range(K):
            totals[k] += row[k]
    for k in range(K):
        # The floor would distort so small a column. A Dirichlet vector is independent of the sum
        # of its gammas, so drawing it afresh on this condition is exact.
        if totals[k] < 1e-20:
            _fill_column_in_logs(subkey(key, size + k), concentration, counts, out, k)
            totals[k] = 0.0
            for i in range(size):
                totals[k] += out[i, k]
        totals[k] = 1.0 / totals[k]
    for i in range(size):
        row = out[i]
        for k in range(K):
            row[k] = max(row[k] * totals[k], TINY)


def fill_dirichlet_columns(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray
) -> None:
    """out[:, k] ~ Dir(concentration + counts[:, k]). `counts` may have spare columns."""
    K = out.shape[1]
    _fill(key, concentration, counts, out, np.zeros(K), np.empty(K), np.empty(K + 1, np.uint32))
