"""A known multiplier of each cell's rate, held over its own axes only."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Exposure:
    axes: tuple[int, ...]  # increasing; time is 0
    values: np.ndarray  # float64 over those axes, in C order

    @property
    def modes(self) -> list[int]:
        """The positions of its modes among all modes."""
        return [axis - 1 for axis in self.axes if axis]

    def at(self, index: np.ndarray | Mapping[int, np.ndarray]) -> np.ndarray:
        """For cells with a position on at least these axes."""
        return self.values[tuple(index[axis] for axis in self.axes)]

    def strides(self, ndim: int) -> np.ndarray:
        """For each axis of the tensor, how far a step along it moves in the flat values."""
        strides = np.zeros(ndim, np.int64)
        for place, axis in enumerate(self.axes):
            strides[axis] = math.prod(self.values.shape[place + 1 :])
        return strides

    def steps(self, start: int, stop: int) -> "Exposure":
        return Exposure(self.axes, self.values[start:stop]) if self.axes[0] == 0 else self

    def absorbed(self, rows: Sequence[np.ndarray]) -> tuple[list[np.ndarray], "Exposure"]:
        """The rows with each one's largest exposure taken in, and the fraction that is left."""
        rows, left = list(rows), self.values
        for place, axis in enumerate(self.axes):
            others = tuple(other for other in range(left.ndim) if other != place)
            largest = left.max(axis=others, keepdims=True)
            rows[axis] = rows[axis] * largest.reshape(-1, 1)
            left = left / np.where(largest > 0, largest, 1.0)
        return rows, Exposure(self.axes, left)


def total_along(axis: int, rows: Sequence[np.ndarray], exposure: Exposure | None) -> np.ndarray:
    """For each row of an axis and each k: Σ exposure · Π of the other axes' rows, over its cells.

    It keeps away from BLAS, whose threads would show in the rounding.
    """
    kept = list(exposure.axes) if exposure else []
    table: Any = exposure.values[..., None] if exposure else np.ones(1)
    k = len(rows)
    free = math.prod(row.sum(axis=0) for a, row in enumerate(rows) if a not in (axis, *kept))
    for other in sorted(set(kept) - {axis}, key=lambda a: -len(rows[a])):
        rest = [a for a in kept if a != other]
        table, kept = np.einsum(table, [*kept, k], rows[other], [other, k], [*rest, k]), rest
    return np.broadcast_to(table * free, rows[axis].shape)
