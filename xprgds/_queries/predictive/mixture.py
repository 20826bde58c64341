"""The distribution of some cells or totals, with tails that stay right far out."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .laws import NEAR_POISSON, NOTHING, Law


class Mixture(NamedTuple):
    """A law over (part, cell), and each part's share."""

    law: Law
    shares: np.ndarray
    binary: bool = False  # whether values above 1 are cut to 1

    @classmethod
    def even(cls, mean: np.ndarray, variance: np.ndarray, binary: bool) -> "Mixture":
        """Return an even mixture of the negative binomials that have these moments."""
        dispersion = np.clip(variance / np.maximum(mean, NOTHING), 1 + NEAR_POISSON, 1e15)
        return cls(Law(mean, dispersion), np.full(len(mean), 1 / len(mean)), binary)

    def at(self, cells: np.ndarray) -> "Mixture":
        return self._replace(law=self.law.at(np.s_[:, cells]))

    def mean(self) -> np.ndarray:
        each = -np.expm1(self.law.log_mass(np.zeros(1))) if self.binary else self.law.mean
        return self.shares @ np.where(each > 2 * NOTHING, each, 0)

    def least_log_tail(self, y: np.ndarray) -> np.ndarray:
        """Return a bound on `log_tail` that is much cheaper: no tail is below its first mass."""
        return (self.law.log_mass(y) + np.log(self.shares)[:, None]).max(axis=0)

    def log_tail(self, y: np.ndarray) -> np.ndarray:
        """Return ln P of a value as large as y, or of one as small, whichever is less likely."""
        upper, lower = special.logsumexp(self.law.log_tails(y), 1, self.shares[:, None])
        return np.minimum(np.minimum(upper, np.where(self.binary & (y > 0), 0, lower)), 0)
