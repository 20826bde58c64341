"""The factors of a mode that the exposure varies over, where a Dirichlet is not conjugate.

They are w[i, k] ~ Gam(η[i], 1). So φ[k] = w[·, k] / Σ w[·, k] has its Dirichlet prior still, and
the sum is one more weight of the component. `rates` are what multiplies w in the counts' means.
"""

import numpy as np

from .._compiled.special import TINY
from .._random.dirichlet import draw_gamma_matrix
from .._random.streams import Key


def draw_weights(
    key: Key, eta: np.ndarray, counts: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """w[i, k] ~ Gam(η[i] + counts[i, k], 1 + rates[i, k]), as φ and the sums."""
    weights = np.maximum(draw_gamma_matrix(key, eta[:, None] + counts) / (1 + rates), TINY)
    totals = weights.sum(axis=0)
    return np.maximum(weights / totals, TINY), totals
