"""Which worker takes which bundle: each gets a share that suits its threads and its pace."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

_LEAST_ROUNDS, _MOST_ROUNDS = 7, 15  # that a worker is judged on
_SLOW = 1.15  # times as long as the mean, in most of them. A bundle is up to an eighth of a share
_LEAST_WAIT = 2.0  # seconds in all, for the slowest worker, before bundles are moved
_LEAST_SPEED = 0.1  # so that a worker keeps a bundle, on which it can show that it recovered


class Pace:
    """How fast each worker's threads are, beside the others'."""

    def __init__(self) -> None:
        self._speeds: dict[str, float] = {}
        self.start_again()

    def start_again(self) -> None:
        self._lags: deque[list[float]] = deque(maxlen=_MOST_ROUNDS)
        self._patience = _LEAST_WAIT

    def strengths(self, threads: Mapping[str, int]) -> dict[str, float]:
        return {address: n * self._speeds.get(address, 1.0) for address, n in threads.items()}

    def calls_for_a_move(
        self, seconds: Mapping[str, float], cells: Mapping[str, int], threads: Mapping[str, int]
    ) -> bool:
        """Take note of a round, and return whether a worker has stayed slow."""
        if len(busy := [address for address in threads if cells[address]]) < 2:
            return False
        spent = np.array([seconds[address] for address in busy])
        self._lags.append(list(spent / spent.mean()))
        self._patience -= spent.max() - spent.mean()
        if self._patience > 0 or len(self._lags) < _LEAST_ROUNDS:
            return False
        if (lags := np.median(self._lags, axis=0)).max() < _SLOW:
            return False
        speeds = np.array([cells[address] / threads[address] for address in busy]) / lags
        relative = np.maximum(speeds / speeds.mean(), _LEAST_SPEED)
        self._speeds = dict(zip(busy, relative.tolist(), strict=True))
        return True


def assign(
    sizes: Sequence[int], held: Mapping[str, set[int]], strengths: Mapping[str, float]
) -> list[str]:
    """Return a home for each bundle, in proportion to the workers' strengths, and moving few."""
    per_strength = sum(sizes) / sum(strengths.values())
    load = dict.fromkeys(strengths, 0)
    homes: dict[int, str] = {}
    for address, numbers in held.items():
        for number in sorted(numbers - homes.keys()):
            if load[address] + sizes[number] <= per_strength * strengths[address]:
                homes[number] = address
                load[address] += sizes[number]
    for number in sorted(set(range(len(sizes))) - homes.keys()):
        homes[number] = min(load, key=lambda a: (load[a] + sizes[number]) / strengths[a])
        load[homes[number]] += sizes[number]
    return [homes[number] for number in range(len(sizes))]
