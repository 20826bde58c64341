"""How much the counts scatter around their means, where Poisson counts have 1.

Flights that follow a timetable have little noise for a spare component to fit. So a small gain is
a real one there, and the price of a parameter is lower.
"""

import numpy as np

from .._tensor.cells import Factors, Pass
from .._tensor.rates import exact_sum, log_rates
from .batches import Batching

LARGE_MEAN = 30.0


class Scatter(Pass):
    """Σ w (y - μ) and Σ w over the non-zeros of a batch, with w = y / (μ + 1).

    Their ratio estimates the variance over the mean, and needs no zeros. Where μ is large, zeros
    are rare, and y - μ takes the place of the y in the first w, which is far less noisy.
    """

    def __init__(self, factors: Factors, counts_per_rate: float, batching: Batching) -> None:
        self._factors, self._counts_per_rate, self._batching = factors, counts_per_rate, batching

    def zero(self) -> np.ndarray:
        return np.zeros(2, object)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        counts = cells[:, -1].astype(float)
        means = np.exp(log_rates(cells, self._factors)) * self._counts_per_rate
        pieces = np.clip(np.ceil(counts / self._batching.piece), 1, self._batching.batches)
        weights = (counts > 0) / pieces / (means + 1)
        centres = means**3 / (means**2 + LARGE_MEAN**2)
        squares = np.minimum(weights * (counts - centres) * (counts - means), 1e9)
        return total + exact_sum(np.array([squares, weights * counts]))

    @staticmethod
    def finish(total: np.ndarray) -> float:
        return float(total[0] / total[1]) if total[1] else 1.0
