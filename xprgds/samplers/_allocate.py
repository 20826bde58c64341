"""Allocation: share each count over the components, in proportion to a product of factor rows.

    (y[cell, k] for each k) ~ Multinomial(y[cell], time[t, k] · Π_m modes[i_m, k])

A hole's count is first drawn from its Poisson rate. Only the sums of y over all axes but one are kept. This is where a fit spends its time, so the
weights are float32 vectors. Its plain twin is `allocate_plainly` in the tests.
"""

import math

import numpy as np

from . import _simd as simd
from ._cells import Factors, Pass, as_bytes, entry, factor_row
from ._draws import poisson
from ._jit import helper, kernel
from ._multinomial import Target, accumulate, open_scratch, scratch_space, share, total_of
from ._simd import LANES, Pointer, load, pointer, store
from ._streams import Key, stream, subkey


class Allocator(Pass):
    """The allocation pass. Its sums have a row for each factor row, and K padded with zeros.

    `total` bounds the counts, so that the sums can be int32. It is None where there are holes.

    For the kernel, each row is scaled so that its largest entry is 2^(110/axes), and entries below 2^(-126/axes)
    become 0. A product over the axes can then neither overflow nor be subnormal, which is very
    slow. A cell is redone in float64 logarithms unless the number of its tokens that could belong
    to the flushed weights is below 2^-24, float32's own rounding.
    """

    def __init__(self, factors: Factors, key: Key, total: int | None) -> None:
        self._factors, self._key = factors, key
        self._dtype = np.int32 if total is not None and total < 2**31 else np.int64
        self._offsets = factors.offsets()
        self._shape = len(factors.time) + len(factors.modes), simd.padded(factors.time.shape[1])
        self._packed: tuple[np.ndarray, np.ndarray, float] | None = None

    def prepare(self) -> None:
        time, modes, _ = self._factors
        axes, T = len(self._offsets), len(time)
        top, floor = 2.0 ** (110 / axes), 2.0 ** (-126 / axes)
        table, scales = simd.aligned(*self._shape), np.empty(self._shape[0])
        _pack(time, top, floor, table[:T], scales[:T])
        _pack(modes, top, floor, table[T:], scales[T:])
        self._packed = table, scales, time.shape[1] * floor * top ** (axes - 1) * 2.0**24

    def zero(self) -> np.ndarray:
        return np.zeros(self._shape, self._dtype)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        if self._packed is None:
            self.prepare()
        assert self._packed is not None
        _allocate(
            as_bytes(cells),
            cells.itemsize,
            len(cells),
            self._offsets,
            *self._packed,
            self._factors.time,
            self._factors.modes,
            self._key,
            np.full((2, len(self._offsets)), -1),
            simd.aligned(1, self._shape[1]),
            scratch_space(self._shape[1]),
            total,
        )
        return total


@kernel
def _pack(
    rows: np.ndarray, top: float, floor: float, table: np.ndarray, scales: np.ndarray
) -> None:
    K = rows.shape[1]
    for i in range(len(rows)):
        row, packed = rows[i], table[i]
        # Non-negative floats are ordered as their bits are, and an integer maximum vectorizes.
        as_integers = simd.recast(pointer(row), np.int64)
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


@helper
def _weights_from_logs(
    time: np.ndarray, modes: np.ndarray, rows: np.ndarray, logs: Pointer, weights: Pointer
) -> float:
    """The weights of a cell whose float32 product cannot be trusted, and their scale."""
    K = time.shape[1]
    for k in range(K):
        logs[k] = 0.0
    for row in rows:
        factor = factor_row(time, modes, row)
        for k in range(K):
            # A zero is far below any product of positive floats, yet if every component has one,
            # the count still finds a home.
            logs[k] += math.log(factor[k]) if factor[k] > 0.0 else -1e5
    largest = -math.inf
    for k in range(K):
        largest = max(largest, logs[k])
    for k in range(K):
        weights[k] = math.exp(logs[k] - largest) if logs[k] - largest > -60.0 else 0.0
    return math.exp(largest)


@kernel
def _allocate(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    offsets: np.ndarray,
    packed: np.ndarray,
    scales: np.ndarray,
    trusted: float,
    time: np.ndarray,
    modes: np.ndarray,
    key: Key,
    positions: np.ndarray,
    product: np.ndarray,
    space: np.ndarray,
    sums: np.ndarray,
) -> None:
    data, table, fibre = pointer(raw), pointer(packed), pointer(product)
    axes, width = len(offsets), packed.shape[1]
    first_rows, rows, starts = pointer(offsets), pointer(positions[0]), pointer(positions[1])
    scratch, target = open_scratch(space), Target(pointer(sums), starts, axes)
    last = axes - 1
    fibre_key = key
    for cell in range(n_cells):
        # Cells that differ only in their last index share the product of the other rows.
        at = cell * (axes + 1)
        same = 0
        while same < last and first_rows[same] + entry(data, item_width, at + same) == rows[same]:
            same += 1
        if same < last:
            fibre_key = key
            for axis in range(last):
                rows[axis] = first_rows[axis] + entry(data, item_width, at + axis)
                start = starts[axis] = rows[axis] * width
                fibre_key = subkey(fibre_key, rows[axis])
                for j in range(0, width, LANES):
                    row = load(table, start + j)
                    store(fibre, j, load(fibre, j) * row if axis else row)
        rows[last] = first_rows[last] + entry(data, item_width, at + last)
        start = starts[last] = rows[last] * width
        count = entry(data, item_width, at + axes)
        rng = stream(subkey(fibre_key, rows[last]))

        totals = simd.splat(np.float32(0.0))
        for j in range(0, width, LANES):
            weights = load(fibre, j) * load(table, start + j)
            totals = totals + weights
            store(scratch.weights, j, weights)
            store(scratch.running, j, totals)
        prefix = simd.prefix_sum(totals)
        if count == 0:
            scale = 1.0
            for axis in range(axes):
                scale *= scales[rows[axis]]
            if (
                trusted * scale > 1.0 and total_of(prefix) < trusted
            ):  # flushing may show in the rate
                scale = _weights_from_logs(
                    time, modes, positions[0], scratch.others, scratch.weights
                )
                prefix = accumulate(scratch, width)
            count = poisson(rng, scale * total_of(prefix))
        if total_of(prefix) < trusted * count:
            _weights_from_logs(time, modes, positions[0], scratch.others, scratch.weights)
            prefix = accumulate(scratch, width)
        share(rng, count, prefix, scratch, width, target)
