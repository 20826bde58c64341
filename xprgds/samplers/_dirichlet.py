"""Dirichlet draws for the columns of a matrix, most of whose counts are zero."""

import numpy as np

from ._draws import log_gamma
from ._gammas import fill_gammas, gamma_space, open_gammas
from ._jit import brief, kernel
from ._pointers import shifted
from ._simd import LANES
from ._special import TINY
from ._streams import Key, stream, subkey
from ._threads import share_rows

_BATCH = 768  # so that its arrays stay in the nearest cache


def fill_dirichlet_columns(
    key: Key, concentration: float, counts: np.ndarray, out: np.ndarray
) -> None:
    """out[:, k] ~ Dir(concentration + counts[:, k]). `counts` may have spare columns."""
    size, K = out.shape

    def draw(rows: slice) -> np.ndarray:
        scratch, totals = gamma_space(max(_BATCH, K)), np.zeros(K)
        _fill_rows(key, rows.start, concentration, counts[rows], scratch, out[rows], totals)
        return totals

    first, *others = share_rows(draw, size, K)
    totals = sum(others, first)
    if not _invert(totals):
        # The floor would distort so small a column. A Dirichlet vector is independent of the sum
        # of its gammas, so drawing it afresh on this condition is exact.
        for k in np.flatnonzero(totals == 0).tolist():
            logs = np.empty(size)
            _fill_log_gammas(~key, k, concentration + counts[:, k].astype(float), logs)
            out[:, k] = np.exp(logs - logs.max())
            totals[k] = 1 / out[:, k].sum()
    share_rows(lambda rows: _scale_columns(totals, out[rows]), size, K)


@kernel
def _fill_rows(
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
    batch, rows = open_gammas(scratch), (scratch.shape[1] - LANES) // K
    for top in range(0, size, rows):
        height = min(rows, size - top)
        for i in range(height):
            row = counts[top + i]
            for k in range(K):
                batch.shapes[i * K + k] = concentration + row[k]
        fill_gammas(subkey(key, first + top), height * K, batch)
        for i in range(height):
            drawn, row = shifted(batch.out, i * K), out[top + i]
            for k in range(K):
                row[k] = drawn[k]
                totals[k] += drawn[k]


@brief
def _invert(totals: np.ndarray) -> bool:
    """In place, with 0 for those that are too small. Returns whether none is."""
    fine = True
    for k in range(len(totals)):
        fine &= totals[k] >= 1e-20
        totals[k] = 1.0 / totals[k] if totals[k] >= 1e-20 else 0.0
    return fine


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
