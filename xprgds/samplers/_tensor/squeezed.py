"""A matrix of sums in few bytes, for sending: most are 0, and most of the rest are small."""

from dataclasses import dataclass

import numpy as np

from .._compiled.jit import kernel
from .._compiled.pointers import keep_rolled, pointer

_ELSEWHERE = 255


@dataclass(frozen=True, eq=False)
class Squeezed:
    """Both lists end with a spare entry, which the kernels read or write in place of a branch."""

    shape: tuple[int, ...]
    present: np.ndarray  # a bit for each entry: whether it is other than 0
    small: np.ndarray  # a byte for each of those
    large: np.ndarray  # the entries whose byte is `_ELSEWHERE`

    @classmethod
    def of(cls, sums: np.ndarray) -> "Squeezed":
        present, small = np.empty(-(-sums.size // 8), np.uint8), np.empty(sums.size + 1, np.uint8)
        large = np.empty(sums.size + 1, sums.dtype)
        n, m = _squeeze(sums.ravel(), present, small, large)
        small[n] = large[m] = 0
        return cls(sums.shape, present, small[: n + 1], large[: m + 1])

    def added_to(self, total: np.ndarray | None = None) -> np.ndarray:
        """In place, or to zeros."""
        total = np.zeros(self.shape, self.large.dtype) if total is None else total
        assert total.shape == self.shape
        lists = (
            np.require(x, requirements=["A", "W"]) for x in (self.present, self.small, self.large)
        )
        _add(total.reshape(-1), *lists)
        return total


@kernel
def _squeeze(
    sums: np.ndarray, present: np.ndarray, small: np.ndarray, large: np.ndarray
) -> tuple[int, int]:
    values, bytes_out, wide_out, n, m = pointer(sums), pointer(small), pointer(large), 0, 0
    for group in range(len(present)):
        bits = 0
        for j in range(min(8, len(sums) - 8 * group)):
            keep_rolled()
            value = values[8 * group + j]
            byte = min(np.uint64(value), np.uint64(_ELSEWHERE))
            bytes_out[n], wide_out[m] = byte, value
            bits, n, m = bits | (value != 0) << j, n + (value != 0), m + (byte == _ELSEWHERE)
        present[group] = bits
    return n, m


@kernel
def _add(total: np.ndarray, present: np.ndarray, small: np.ndarray, large: np.ndarray) -> None:
    out, bytes_in, wide_in, n, m = pointer(total), pointer(small), pointer(large), 0, 0
    for group in range(len(present)):
        bits = int(np.int64(present[group]))
        for j in range(min(8, len(total) - 8 * group) if bits else 0):
            keep_rolled()
            there = bits >> j & 1
            byte = there * np.int64(bytes_in[n])
            wide = int(byte == _ELSEWHERE)
            out[8 * group + j] += byte + wide * (wide_in[m] - _ELSEWHERE)
            n, m = n + there, m + wide
