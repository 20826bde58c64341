"""The most surprising counts so far."""

import math

import numpy as np

from .mixture import Mixture


class Surprises:
    """The n lowest tail chances so far."""

    def __init__(self, n: int, axes: int) -> None:
        self.n, self.index = n, np.empty((axes, 0), np.int64)
        self.values = np.empty((3, 0))  # the log of the tail chance, the count, and its mean

    @property
    def bar(self) -> float:
        """The log of the tail chance that it takes to get in."""
        return float(self.values[0, -1]) if self.values.shape[1] == self.n else math.inf

    def offer(self, index: np.ndarray, y: np.ndarray, mixture: Mixture) -> None:
        hopeful = mixture.least_log_tail(y) <= self.bar
        index, y, mixture = index[:, hopeful], y[hopeful], mixture.at(hopeful)
        index = np.hstack([self.index, index])
        values = np.hstack([self.values, [mixture.log_tail(y), y, mixture.mean()]])
        order = np.lexsort([*index[::-1], values[0]])[: self.n]
        self.index, self.values = index[:, order], values[:, order]
