"""The Poisson log-likelihood, the same to the last bit however the cells are grouped."""

import math

import numpy as np

from ._cells import Factors, Pass, as_bytes, entry, factor_row
from ._jit import helper, kernel
from ._simd import pointer

_UNIT = 2**32


class LogLikelihood(Pass):
    """Σ [y ln μ - ln y!] over non-zeros plus Σ μ over holes, in fixed point so that adding is exact."""

    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    def zero(self) -> int:
        return 0

    def add(self, cells: np.ndarray, total: int) -> int:
        offsets, parts = self._factors.offsets(), np.zeros(2, np.int64)
        time, modes, _ = self._factors
        rows, product = np.empty_like(offsets), np.empty(time.shape[1])
        raw = as_bytes(cells)
        _add_terms(raw, cells.itemsize, len(cells), offsets, time, modes, rows, product, parts)
        return total + int(parts[0]) * _UNIT + int(parts[1])

    @staticmethod
    def finish(total: int, rate: float) -> float:
        """The log-likelihood, given Σ μ over the observed cells and the holes."""
        return total / _UNIT - rate


@helper
def _log_rate_from_logs(
    time: np.ndarray, modes: np.ndarray, rows: np.ndarray, logs: np.ndarray
) -> float:
    largest = -math.inf
    for k in range(len(logs)):
        logs[k] = 0.0
        for row in rows:
            logs[k] += math.log(factor_row(time, modes, row)[k])
        largest = max(largest, logs[k])
    total = 0.0
    for k in range(len(logs)):
        total += math.exp(logs[k] - largest)
    return largest + math.log(total)


@kernel
def _add_terms(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    offsets: np.ndarray,
    time: np.ndarray,
    modes: np.ndarray,
    rows: np.ndarray,
    product: np.ndarray,
    parts: np.ndarray,
) -> None:
    data, axes, K = pointer(raw), len(offsets), len(product)
    for cell in range(n_cells):
        at = cell * (axes + 1)
        for axis in range(axes):
            rows[axis] = offsets[axis] + entry(data, item_width, at + axis)
        step = time[rows[0]]
        for k in range(K):
            product[k] = step[k]
        for axis in range(1, axes):
            factor = modes[rows[axis] - len(time)]
            for k in range(K):
                product[k] *= factor[k]
        rate = 0.0
        for k in range(K):
            rate += product[k]
        count, term = entry(data, item_width, at + axes), rate
        if count > 0:
            log_rate = (
                math.log(rate) if rate > 1e-250 else _log_rate_from_logs(time, modes, rows, product)
            )
            term = count * log_rate - math.lgamma(count + 1.0)
        whole = np.floor(term)
        parts[0] += int(whole)
        parts[1] += int((term - whole) * _UNIT + 0.5)
