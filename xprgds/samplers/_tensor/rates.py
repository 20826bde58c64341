"""The rates of given cells, in float64, and exact sums over cells."""

import math
from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import helper, kernel, reordered
from .._compiled.pointers import Pointer, as_bytes, keep_rolled, pointer
from .cells import Factors, entry, factor_row, fill_log_products
from .packed import Packed, add_weights, cell_weight, rows_of

UNIT = 2**32  # what 1 is in an `exact_sum`


def log_rates(cells: np.ndarray, factors: Factors) -> np.ndarray:
    """ln μ for each cell: -inf only where it is exactly 0, and never by underflow."""
    offsets, out = factors.offsets(), np.empty(len(cells))
    scratch = np.empty_like(offsets), np.empty(factors.time.shape[1])
    _log_rates(as_bytes(cells), cells.itemsize, offsets, *factors.rows(), *scratch, out)
    if factors.exposure:
        with np.errstate(divide="ignore"):
            out += np.log(factors.exposure.at(cells.T))
    return out


def quick_log_rates(cells: np.ndarray, factors: Factors, packed: Packed, most: int) -> np.ndarray:
    """Like `log_rates`, but to float32's precision where the count is from 1 to `most`."""
    out, record = np.empty(len(cells)), np.zeros(cells.shape[1] + 1, np.int64)
    _quick_rates(as_bytes(cells), cells.itemsize, packed, most, record, out)
    rest = np.flatnonzero(out == 0)
    out[rest] = 1.0
    np.log(out, out=out)
    out[rest] = log_rates(cells.take(rest, axis=0), factors)
    return out


@kernel
def _quick_rates(
    raw: np.ndarray, item_width: int, packed: Packed, most: int, places: np.ndarray, out: np.ndarray
) -> None:
    """0 for a cell that is left to `log_rates`."""
    data, table, record = pointer(raw), pointer(packed.table), pointer(places)
    axes, width = len(packed.offsets), packed.table.shape[1]
    for cell in range(len(out)):
        out[cell], scale = 0.0, 1.0
        if not 0 < entry(data, item_width, cell * (axes + 1) + axes) <= most:
            continue
        for axis in range(axes):
            keep_rolled()
            row = packed.offsets[axis] + entry(data, item_width, cell * (axes + 1) + axis)
            record[axis], scale = row * width, scale * packed.scales[row]
        rows, totals = rows_of(table, record, axes, width), simd.splat(np.float32(0))
        for j in range(0, width, simd.LANES):
            keep_rolled()
            totals = add_weights(rows, j, totals)
        weight = float(simd.last_lane(simd.prefix_sum(totals)))
        if weight >= packed.trusted and scale > 1e-250:
            out[cell] = weight * scale * cell_weight(packed, rows)


def exact_sum(terms: np.ndarray) -> Any:
    """Along the last axis, in fixed point, so that the grouping of the cells cannot matter."""
    parts = np.empty((2, *terms.shape[:-1]), np.int64)
    _add_parts(np.atleast_2d(terms), parts.reshape(2, -1))
    units, fractions = parts.astype(object)  # Python's integers, which cannot overflow
    return units * UNIT + fractions


@kernel
def _add_parts(terms: np.ndarray, parts: np.ndarray) -> None:
    for i in range(len(terms)):
        units = fractions = 0
        for term in terms[i]:
            keep_rolled()
            whole = np.floor(term)
            units, fractions = units + int(whole), fractions + int((term - whole) * UNIT + 0.5)
        parts[0, i], parts[1, i] = units, fractions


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
