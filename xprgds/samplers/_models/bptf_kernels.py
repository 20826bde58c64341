"""BPTF's pass over the data."""

import math

import numpy as np

from .._compiled.jit import kernel
from .._compiled.pointers import as_bytes, pointer
from .._compiled.special import TINY
from .._tensor.cells import Pass, entry
from .._tensor.exposure import Exposure
from .._tensor.rates import dot


class RowSums(Pass):
    """Over the non-zeros: each count, shared in proportion to the product of its rows.

    Over the holes instead, if `mode` is given: the exposure times the other modes' rows, for it.
    The total has a last row, which starts with Σ [y ln Σ_k product - ln y!].
    """

    exact = False

    def __init__(
        self,
        rows: np.ndarray,
        sizes: tuple[int, ...],
        mode: int = -1,
        exposure: Exposure | None = None,
    ) -> None:
        self._exposure = exposure
        self._rows, self._starts, self._mode = rows, np.cumsum([0, *sizes[:-1]]), mode

    def zero(self) -> np.ndarray:
        return np.zeros((len(self._rows) + 1, self._rows.shape[1]))

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        raw, scratch = as_bytes(cells), np.ones((2, total.shape[1]))
        exposure = self._exposure.at(cells.T) if self._exposure else np.ones(len(cells))
        given = self._starts, self._rows, self._mode
        _add_rows(raw, cells.itemsize, exposure, *given, scratch, total)
        return total


@kernel
def _add_rows(
    raw: np.ndarray,
    item_width: int,
    exposure: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    mode: int,
    scratch: np.ndarray,
    total: np.ndarray,
) -> None:
    data, modes, K = pointer(raw), len(starts), rows.shape[1]
    product, ones = scratch[0], scratch[1]
    for cell in range(len(exposure)):
        at = cell * (modes + 2) + 1
        count = entry(data, item_width, at + modes)
        if (count == 0) != (mode >= 0):
            continue
        for k in range(K):
            product[k] = 1.0
        for m in range(modes):
            if m != mode:
                row = rows[starts[m] + entry(data, item_width, at + m)]
                for k in range(K):
                    product[k] *= row[k]
        scale = exposure[cell]
        if count > 0:
            weight = max(dot(pointer(product), pointer(ones), K), TINY)
            scale = count / weight
            total[-1, 0] += count * math.log(weight) - math.lgamma(count + 1.0)
        for m in range(modes):
            if count > 0 or m == mode:
                row = total[starts[m] + entry(data, item_width, at + m)]
                for k in range(K):
                    row[k] += scale * product[k]
