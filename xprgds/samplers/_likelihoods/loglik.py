"""The pass that adds up the log-likelihood."""

import math

import numpy as np

from .._compiled.jit import kernel
from .._tensor.cells import Factors, Pass
from .._tensor.packed import Packed, pack
from .._tensor.rates import UNIT, exact_sum, log_rates, quick_log_rates
from .branches import BERNOULLI, SMALL_COUNT, KernelLikelihood, log_odds


class LogLikelihood(Pass):
    """Σ ln[P(y) / P(0)] over the non-zeros, plus Σ gain · μ over the holes.

    If `quick`, the rates of small counts have float32's precision, and take a third of the time.
    """

    def __init__(self, factors: Factors, likelihood: KernelLikelihood, quick: bool = False) -> None:
        self._factors, self._likelihood, self._quick = factors, likelihood, quick
        self._packed: Packed | None = None

    def prepare(self) -> Packed | None:
        if self._quick and self._packed is None:
            self._packed = pack(self._factors)
        return self._packed

    def zero(self) -> int:
        return 0

    def add(self, cells: np.ndarray, total: int) -> int:
        if (packed := self.prepare()) is None:
            terms = log_rates(cells, self._factors)
        else:
            terms = quick_log_rates(cells, self._factors, packed, SMALL_COUNT)
        _to_loglik_terms(self._likelihood, cells[:, -1].astype(np.int64), terms)
        return total + exact_sum(terms)

    @staticmethod
    def finish(total: int, likelihood: KernelLikelihood, rate: float) -> float:
        """The log-likelihood, given Σ μ over the observed cells and the holes."""
        return total / UNIT - likelihood.gain * rate


@kernel
def _to_loglik_terms(likelihood: KernelLikelihood, values: np.ndarray, terms: np.ndarray) -> None:
    of_one = log_odds(likelihood, 1, 0.0)
    for i in range(len(terms)):
        if values[i] == 1 and likelihood.kind != BERNOULLI:  # most are, and their odds are linear
            terms[i] += of_one
        elif values[i] > 0:
            terms[i] = log_odds(likelihood, values[i], terms[i])
        else:
            terms[i] = likelihood.gain * math.exp(terms[i])
