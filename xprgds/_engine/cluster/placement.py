"""Which worker holds which block: each gets a share that suits its threads and its pace."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from .tree import Effort
from .worker import BlockName

_LEAST_ROUNDS, _MOST_ROUNDS = 7, 15  # that a worker is judged on
_SLOW = 1.1  # times as long as the mean, in most of them
_LEAST_WAIT = 1.0  # seconds, for the slowest worker, before blocks are moved
_WAIT_PER_MOVE = 10  # and at least so many times what the last move took
_LEAST_SPEED = 0.05  # so that a worker keeps some blocks, on which it can show that it recovered


class Pace:
    """How fast each worker's threads are, beside the others'."""

    def __init__(self) -> None:
        self._speeds: dict[str, float] = {}
        self.start_again(0.0)

    def start_again(self, seconds: float) -> None:
        """After blocks were moved, which took so long."""
        self._lags: deque[list[float]] = deque(maxlen=_MOST_ROUNDS)
        self._patience = max(_LEAST_WAIT, _WAIT_PER_MOVE * seconds)

    def strengths(self, threads: Mapping[str, int]) -> dict[str, float]:
        return {address: n * self._speeds.get(address, 1.0) for address, n in threads.items()}

    def calls_for_a_move(self, efforts: Mapping[str, Effort], threads: Mapping[str, int]) -> bool:
        """Take note of a round."""
        busy = [address for address in threads if efforts[address].cells]
        if len(busy) < 2:
            return False
        seconds = np.array([efforts[address].seconds for address in busy])
        self._lags.append(list(seconds / seconds.mean()))
        self._patience -= seconds.max() - seconds.mean()
        if self._patience > 0 or len(self._lags) < _LEAST_ROUNDS:
            return False
        if (lags := np.median(self._lags, axis=0)).max() < _SLOW:
            return False
        speeds = np.array([efforts[address].cells / threads[address] for address in busy]) / lags
        relative = np.maximum(speeds / speeds.mean(), _LEAST_SPEED)
        self._speeds = dict(zip(busy, relative.tolist(), strict=True))
        return True


def assign(
    sizes: dict[BlockName, int], held: dict[str, set[BlockName]], strengths: Mapping[str, float]
) -> dict[BlockName, str]:
    """A home for each block that is held somewhere: in proportion to strength, and moving few."""
    per_strength = sum(sizes.values()) / sum(strengths.values())
    load = dict.fromkeys(strengths, 0)
    homes: dict[BlockName, str] = {}
    for address, names in held.items():
        for name in sorted(names - homes.keys()):
            if load[address] + sizes[name] <= per_strength * strengths[address]:
                homes[name] = address
                load[address] += sizes[name]
    for name in sorted(set().union(*held.values()) - homes.keys(), key=lambda name: -sizes[name]):
        homes[name] = min(load, key=lambda a: (load[a] + sizes[name]) / strengths[a])
        load[homes[name]] += sizes[name]
    return homes
