"""The rates of given cells, in float64, and the sums over cells that are built on them."""

import math
from typing import Any

import numpy as np

from .._compiled.jit import helper, kernel, reordered
from .._compiled.pointers import Pointer, keep_rolled, pointer
from .._compiled.special import TINY, log_rising
from .._likelihoods.branches import Link, log_odds
from .cells import Factors, Pass, as_bytes, entry, factor_row, fill_log_products

_UNIT = 2**32


def log_rates(cells: np.ndarray, factors: Factors) -> np.ndarray:
    """ln μ for each cell: -inf only where it is exactly 0, and never by underflow."""
    offsets, out = factors.offsets(), np.empty(len(cells))
    scratch = np.empty_like(offsets), np.empty(factors.time.shape[1])
    _log_rates(as_bytes(cells), cells.itemsize, offsets, *factors.rows(), *scratch, out)
    return out


def _exact_sum(terms: np.ndarray) -> Any:
    """Along the last axis, in fixed point, so that the grouping of the cells cannot matter."""
    parts = np.empty((2, *terms.shape[:-1]), np.int64)
    _add_parts(np.atleast_2d(terms), parts.reshape(2, -1))
    units, fractions = parts.astype(object)  # Python's integers, which cannot overflow
    return units * _UNIT + fractions


@kernel
def _add_parts(terms: np.ndarray, parts: np.ndarray) -> None:
    for i in range(len(terms)):
        units = fractions = 0
        for term in terms[i]:
            keep_rolled()
            whole = np.floor(term)
            units, fractions = units + int(whole), fractions + int((term - whole) * _UNIT + 0.5)
        parts[0, i], parts[1, i] = units, fractions


class LogLikelihood(Pass):
    """Σ ln[P(y) / P(0)] over the non-zeros, plus Σ gain · μ over the holes."""

    def __init__(self, factors: Factors, link: Link) -> None:
        self._factors, self._link = factors, link

    def zero(self) -> int:
        return 0

    def add(self, cells: np.ndarray, total: int) -> int:
        terms = log_rates(cells, self._factors)
        _to_loglik_terms(self._link, cells[:, -1].astype(np.int64), terms)
        return total + _exact_sum(terms)

    @staticmethod
    def finish(total: int, link: Link, rate: float) -> float:
        """The log-likelihood, given Σ μ over the observed cells and the holes."""
        return total / _UNIT - link.gain * rate


class RisingFactorials(Pass):
    """For each scale s, Σ ln[Γ(y + sμ) / (Γ(sμ) (sμ)^y)] over non-zeros; last, Σ μ over holes."""

    def __init__(self, factors: Factors, scales: np.ndarray) -> None:
        self._factors, self._scales = factors, scales

    def zero(self) -> np.ndarray:
        return np.zeros(len(self._scales) + 1, object)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        cells = cells.compress(cells[:, -1] != 1, axis=0)  # whose term is 0
        terms = np.zeros((len(total), len(cells)))
        rates = log_rates(cells, self._factors)
        _fill_rising(self._scales, cells[:, -1].astype(np.int64), rates, terms)
        return total + _exact_sum(terms)

    @staticmethod
    def finish(total: np.ndarray) -> tuple[np.ndarray, float]:
        return ((total[:-1] - total[0]) / _UNIT).astype(float), total[-1] / _UNIT


@kernel
def _to_loglik_terms(link: Link, values: np.ndarray, terms: np.ndarray) -> None:
    for i in range(len(terms)):
        if values[i] > 0:
            terms[i] = log_odds(link, values[i], terms[i])
        else:
            terms[i] = link.gain * math.exp(terms[i])


@kernel
def _fill_rising(
    scales: np.ndarray, values: np.ndarray, rates: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(values)):
        rate = math.exp(rates[i])
        if values[i] == 0:
            out[-1, i] = rate
            continue
        for j in range(len(scales)):
            shape = max(scales[j] * rate, TINY)
            if values[i] <= 16 and shape > 1e-15:
                product, inverse = 1.0, 1.0 / shape
                for step in range(1, values[i]):
                    product *= 1.0 + step * inverse
                out[j, i] = math.log(product)
            else:
                out[j, i] = log_rising(shape, float(values[i]))


@reordered
def dot(a: Pointer, b: Pointer, K: int) -> float:
    total = 0.0
    for k in range(K):
        total += a[k] * b[k]
    return total


@helper
def _log_rate_from_logs(
    time: np.ndarray, modes: np.ndarray, rows: np.ndarray, logs: np.ndarray
) -> float:
    largest = fill_log_products(time, modes, pointer(rows), len(rows), -math.inf, pointer(logs))
    if largest == -math.inf:
        return largest
    total = 0.0
    for k in range(len(logs)):
        total += math.exp(logs[k] - largest)
    return largest + math.log(total)


@kernel
def _log_rates(
    raw: np.ndarray,
    item_width: int,
    offsets: np.ndarray,
    time: np.ndarray,
    modes: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    data, axes, K = pointer(raw), len(offsets), len(scratch)
    for cell in range(len(out)):
        for axis in range(axes):
            rows[axis] = offsets[axis] + entry(data, item_width, cell * (axes + 1) + axis)
        product = factor_row(time, modes, rows[0])
        for axis in range(1, axes - 1):
            factor = factor_row(time, modes, rows[axis])
            if axis == 1:
                for k in range(K):
                    scratch[k] = product[k] * factor[k]
            else:
                for k in range(K):
                    scratch[k] *= factor[k]
            product = pointer(scratch)
        rate = dot(product, factor_row(time, modes, rows[-1]), K)
        out[cell] = (
            math.log(rate) if rate > 1e-250 else _log_rate_from_logs(time, modes, rows, scratch)
        )
