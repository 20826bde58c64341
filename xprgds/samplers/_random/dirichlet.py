"""Dirichlet draws for the columns of a matrix, most of whose counts are zero."""

import numpy as np

from .._compiled.jit import inline, kernel, kernel_with_gil
from .._compiled.pointers import Pointer, as_bytes, pointer, recast, shifted, take_ticket
from .._compiled.special import TINY
from .._compiled.threads import ENTRIES_PER_TASK, share_rows, together
from .draws import log_gamma
from .gammas import SPARE, fill_gammas, gamma_space, open_gammas
from .streams import Key, stream, subkey

_BATCH = 768  # so that its arrays stay in the nearest cache
_BATCHES_PER_RUN = 32
_KINDS = [np.dtype(kind) for kind in (np.int32, np.int64, np.float64)]  # one kernel serves all


def fill_dirichlet_columns(
    key: Key, concentration: float | np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    """out[:, k] ~ Dir(concentration + counts[:, k]). `counts` may have spare columns."""
    size, K = out.shape
    by_row = np.full(size, concentration, float)
    height = max(1, min(_BATCH // K, size))
    runs = np.zeros((-(-size // (_BATCHES_PER_RUN * height)), K))  # each run of rows' totals
    tickets, given = np.zeros(1, np.int64), (as_bytes(counts), _KINDS.index(counts.dtype))
    together(
        lambda: _fill_rows(key, by_row, *given, tickets, gamma_space(height * K), out, runs),
        out.size // ENTRIES_PER_TASK,
    )
    totals = runs[0] if len(runs) == 1 else runs.sum(axis=0)
    if not _invert(totals):
        # The floor would distort so small a column. A Dirichlet vector is independent of the sum
        # of its gammas, so drawing it afresh on this condition is exact.
        for k in np.flatnonzero(totals == 0).tolist():
            logs = np.empty(size)
            _fill_log_gammas(~key, k, concentration + counts[:, k].astype(float), logs)
            out[:, k] = np.exp(logs - logs.max())
            totals[k] = 1 / out[:, k].sum()
    share_rows(lambda rows: _scale_columns(totals, out[rows]), size, K)


def draw_gamma_matrix(key: Key, shapes: np.ndarray) -> np.ndarray:
    """Gam(shapes[i, k], 1), by the same kernel."""
    size, K = shapes.shape
    height, out = max(1, min(_BATCH // K, size)), np.empty((size, K))
    runs = np.zeros((-(-size // (_BATCHES_PER_RUN * height)), K))
    given = np.zeros(size), as_bytes(np.ascontiguousarray(shapes, float)), _KINDS.index(out.dtype)
    _fill_rows(key, *given, np.zeros(1, np.int64), gamma_space(height * K), out, runs)
    return out


@inline
def _add(concentration: float, counts: Pointer, K: int, out: Pointer) -> None:
    for k in range(K):
        out[k] = concentration + counts[k]


@kernel
def _fill_rows(
    key: Key,
    concentrations: np.ndarray,
    raw: np.ndarray,
    kind: int,
    tickets: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
    runs: np.ndarray,
) -> None:
    """out[i, k] ~ Gam(concentrations[i] + counts[i, k], 1), added to its run's totals too.

    Threads take runs by ticket, so none needs the GIL, and the sums do not depend on who took what.
    """
    size, K = out.shape
    batch, rows = open_gammas(scratch), (scratch.shape[1] - SPARE) // K
    counts, width = pointer(raw), len(raw) // size // (8 if kind else 4)
    length = _BATCHES_PER_RUN * rows
    run = take_ticket(pointer(tickets))
    while run < len(runs):
        totals = runs[run]
        for top in range(run * length, min(size, (run + 1) * length), rows):
            height = min(rows, size - top)
            for i in range(height):
                first, shapes = (top + i) * width, shifted(batch.shapes, i * K)
                concentration = concentrations[top + i]
                if kind == 0:
                    _add(concentration, shifted(recast(counts, np.int32), first), K, shapes)
                elif kind == 1:
                    _add(concentration, shifted(recast(counts, np.int64), first), K, shapes)
                else:
                    _add(concentration, shifted(recast(counts, np.float64), first), K, shapes)
            fill_gammas(subkey(key, top), height * K, batch)
            for i in range(height):
                drawn, row = shifted(batch.out, i * K), out[top + i]
                for k in range(K):
                    row[k] = drawn[k]
                    totals[k] += drawn[k]
        run = take_ticket(pointer(tickets))


@kernel_with_gil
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
