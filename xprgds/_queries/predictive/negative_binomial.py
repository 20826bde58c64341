"""The negative binomial on arrays. The samplers' kernels have their own.

Its mean is size × odds, and its variance over its mean is 1 + odds.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats


def log_mass(y: np.ndarray | float, size: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return ln P(y). Unlike SciPy's own, it stays exact where the counts are nearly Poisson."""
    ways = np.where(y > 0, -np.log(size + y) - special.betaln(size, y + 1), 0)
    return ways + y * np.log(odds) - (size + y) * np.log1p(odds)


def at_least(y: np.ndarray, size: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return the chance of y or more."""
    return np.where(y > 0, special.betainc(np.maximum(y, 1), size, odds / (1 + odds)), 1.0)


def below(y: np.ndarray, size: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return the chance of less than y."""
    return np.where(y > 0, special.betaincc(np.maximum(y, 1), size, odds / (1 + odds)), 0.0)


def quantiles(
    levels: Sequence[float] | np.ndarray, size: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """Return a row of counts for each level."""
    return stats.nbinom.ppf(np.reshape(levels, (-1, 1)), size, 1 / (1 + odds))
