"""How much the counts scatter around their means, where Poisson counts have 1.

Flights that follow a timetable have little noise for a spare component to fit. So a small gain is
a real one there, and the price of a parameter is lower.
"""

import numpy as np

from .._tensor.cells import Factors, Pass
from .._tensor.rates import exact_sum, log_rates
from .batches import Batching


class Scatter(Pass):
    """Σ w (y - μ) and Σ w over the non-zeros of a batch, with w = y / (μ + 1).

    Their ratio estimates the variance over the mean, and needs no zeros.
    """

    def __init__(self, factors: Factors, counts_per_rate: float, batching: Batching) -> None:
        self._factors, self._counts_per_rate, self._batching = factors, counts_per_rate, batching

    def zero(self) -> np.ndarray:
        return np.zeros(2, object)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        counts = cells[:, -1].astype(float)
        means = np.exp(log_rates(cells, self._factors)) * self._counts_per_rate
        pieces = np.clip(np.ceil(counts / self._batching.piece), 1, self._batching.batches)
        weights = counts / pieces / (means + 1)
        return total + exact_sum(np.array([np.minimum(weights * (counts - means), 1e9), weights]))

    @staticmethod
    def finish(total: np.ndarray) -> float:
        return float(total[0] / total[1]) if total[1] else 1.0
