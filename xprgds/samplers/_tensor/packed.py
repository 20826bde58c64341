"""Factors in the form that the float32 kernels take."""

from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline, kernel
from .._compiled.pointers import Pointer, aligned, keep_rolled, pointer, recast, shifted
from .._compiled.simd import Vector, load
from .._compiled.threads import share_rows
from .cells import Factors


class Packed(NamedTuple):
    """Each row is scaled so that its largest entry is 2^(110/axes).

    Entries below 2^(-126/axes) become 0. A product over the axes can then neither overflow nor be
    subnormal, which is very slow. A cell is redone in float64 logarithms unless the expected number
    of its tokens that belong to the flushed weights is below 2^-24, float32's own rounding.
    """

    table: np.ndarray  # float32 (rows, K padded)
    scales: np.ndarray  # (rows,): what turns a row of the table back into its factors
    trusted: float  # the least total weight per token at which flushing does not matter
    offsets: np.ndarray  # the first row of each axis
    time: np.ndarray
    modes: np.ndarray
    exposure: np.ndarray  # flat
    strides: np.ndarray  # into it, for each axis; empty if there is none


_NO_EXPOSURE = np.ones(1), np.zeros(0, np.int64)


def pack(factors: Factors) -> Packed:
    time, modes = factors.rows()
    offsets, (T, K) = factors.offsets(), time.shape
    top, floor = 2.0 ** (110 / len(offsets)), 2.0 ** (-126 / len(offsets))
    table, scales = aligned(T + len(modes), simd.padded(K)), np.empty(T + len(modes))
    _pack(time, top, floor, table[:T], scales[:T])
    share_rows(
        lambda rows: _pack(modes[rows], top, floor, table[T:][rows], scales[T:][rows]), *modes.shape
    )
    trusted = K * floor * top ** (len(offsets) - 1) * 2.0**24
    given = factors.exposure
    exposure = (given.values.ravel(), given.strides(len(offsets))) if given else _NO_EXPOSURE
    return Packed(table, scales, trusted, offsets, time, modes, *exposure)


@kernel
def _pack(
    rows: np.ndarray, top: float, floor: float, table: np.ndarray, scales: np.ndarray
) -> None:
    K = rows.shape[1]
    for i in range(len(rows)):
        row, packed = rows[i], table[i]
        # Non-negative floats are ordered as their bits are, and an integer maximum vectorizes.
        as_integers = recast(pointer(row), np.int64)
        largest = 0
        for k in range(K):
            largest = max(largest, as_integers[k])
        scale = top / max(np.int64(largest).view(np.float64), 1e-280)
        scales[i] = 1.0 / scale
        for k in range(K):
            value = row[k] * scale
            packed[k] = value if value >= floor else 0.0
        for k in range(K, len(packed)):
            packed[k] = 0.0


class Rows(NamedTuple):
    """A cell's rows of the table."""

    table: Pointer
    record: Pointer  # where each begins
    axes: int
    width: int
    first_four: tuple[Pointer, ...]


@inline
def rows_of(table: Pointer, record: Pointer, axes: int, width: int) -> Rows:
    first_two = shifted(table, record[0]), shifted(table, record[1])
    next_two = shifted(table, record[min(2, axes)]), shifted(table, record[min(3, axes)])
    return Rows(table, record, axes, width, first_two + next_two)


@inline
def add_weights(rows: Rows, j: int, totals: Vector) -> Vector:
    """Add eight of a cell's weights, from component j on."""
    a, b, c, d = rows.first_four
    weights = load(a, j)
    if rows.axes > 2:
        weights = weights * load(c, j)
        if rows.axes > 3:
            weights = weights * load(d, j)
            for axis in range(4, rows.axes):
                keep_rolled()
                weights = weights * load(rows.table, rows.record[axis] + j)
    return simd.multiply_add(weights, load(b, j), totals)


@inline
def cell_weight(packed: Packed, rows: Rows) -> float:
    """Its exposure, or 1."""
    position = 0
    for axis in range(len(packed.strides)):
        keep_rolled()
        position += (rows.record[axis] // rows.width - packed.offsets[axis]) * packed.strides[axis]
    return packed.exposure[position]
