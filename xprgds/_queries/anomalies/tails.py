"""Tail chances of the negative binomial that has a given mean and variance, as logarithms."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..prediction import negative_binomial

_NOTHING = 1e-200  # stands for a mean of 0, so that a count there has a finite surprise


class Predictive(NamedTuple):
    """(chain, cell) arrays. The distribution is the even mixture over chains."""

    size: np.ndarray
    odds: np.ndarray  # the variance over the mean, less 1
    binary: bool  # whether values above 1 are cut to 1

    @classmethod
    def with_moments(cls, mean: np.ndarray, variance: np.ndarray, binary: bool) -> "Predictive":
        mean = np.maximum(mean, _NOTHING)
        odds = np.clip(variance / mean - 1, 1e-9, 1e15)
        return cls(mean / odds, odds, binary)

    def at(self, cells: np.ndarray) -> "Predictive":
        return self._replace(size=self.size[:, cells], odds=self.odds[:, cells])

    def mean(self) -> np.ndarray:
        each = -np.expm1(-self.size * np.log1p(self.odds)) if self.binary else self.size * self.odds
        return np.where(each > 2 * _NOTHING, each, 0).mean(axis=0)

    def log_masses(self, y: np.ndarray) -> np.ndarray:
        return negative_binomial.log_mass(y, self.size, self.odds)

    def least_log_tail(self, y: np.ndarray) -> np.ndarray:
        """A tail is no less than its first mass, which is much cheaper."""
        return self.log_masses(y).max(axis=0) - np.log(len(self.size))

    def log_tail(self, y: np.ndarray) -> np.ndarray:
        """Of a value as large as y, or of one as small, whichever is less likely."""
        size, p, masses = self.size, self.odds / (1 + self.odds), self.log_masses(y)
        upper = negative_binomial.at_least(y, size, self.odds)
        lower = np.where(
            self.binary & (y > 0), 1.0, negative_binomial.below(y + 1, size, self.odds)
        )
        # Where a tail rounds to 0, its masses fall about geometrically, at these ratios.
        ratios = p * (y + size) / (y + 1), y / (p * np.maximum(y - 1 + size, 1e-200))
        sides = []
        for tail, ratio in zip((upper, lower), ratios, strict=True):
            far = masses - np.log1p(-np.minimum(ratio, 1 - 1e-12))
            logs = np.where(tail > 1e-250, np.log(np.maximum(tail, 1e-250)), far)
            sides.append(special.logsumexp(logs, axis=0) - np.log(len(logs)))
        return np.minimum(np.minimum(*sides), 0)
