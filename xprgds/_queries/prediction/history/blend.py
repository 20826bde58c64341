"""The weights of the candidates, by the lead."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .candidates import COMPONENTS, Candidates

# The fit has seen the steps that the weights are tuned on, which flatters its components. So the
# weights are found with and without those, and the first count for this much.
_TRUST = 0.5
_RIDGE, _PRIOR_ROWS = 0.3, 20
_ROUNDS, _ROBUSTNESS = 3, 0.75
_RARE = 0.2  # counts in a step


def _rareness(candidates: Candidates) -> np.ndarray:
    return 1 / (1 + (candidates.level / _RARE) ** 2)


class Blend(NamedTuple):
    longest_lead: int
    weights: np.ndarray  # (first and longest lead, candidate)
    of_rare: float = 0.0  # the share that is added to the means of cells with hardly a count

    def basis(self, candidates: Candidates) -> np.ndarray:
        """Return how far each of the two rows of weights counts."""
        lead = np.broadcast_to(candidates.lead, candidates.level.shape)
        far = np.minimum(np.log(lead) / np.log(self.longest_lead + 1e-6), 1)
        return np.array([1 - far, far])

    def __call__(self, candidates: Candidates) -> np.ndarray:
        weights = np.tensordot(self.weights.T, self.basis(candidates), 1)
        mean = (weights * candidates.means).sum(axis=0)
        mean = np.maximum(mean, 1e-3 * candidates.means.mean(axis=0))
        return mean * (1 + self.of_rare * _rareness(candidates))


def _least_squares(
    gram: np.ndarray, cross: np.ndarray, ridge: float, prior: np.ndarray
) -> np.ndarray:
    """Return weights that are not negative and add up to 1, drawn towards the `prior` ones."""
    scale, n, firmly = np.trace(gram) / len(gram) + 1e-100, len(gram), 1e3
    root = np.linalg.cholesky(gram / scale + ridge * np.eye(n) + firmly)
    wanted = np.linalg.solve(root, cross / scale + ridge * prior + firmly)
    weights = optimize.nnls(root.T, wanted, maxiter=100 * n)[0]
    return weights / weights.sum() if weights.any() else prior


def tuned_blend(trials: Candidates, y: np.ndarray, recency: np.ndarray) -> Blend:
    """Return the weights by robust least squares, on errors scaled by each cell's own noise."""
    blend = Blend(int(trials.lead.max()), np.empty(0))
    basis, mean = blend.basis(trials), trials.means.mean(axis=0)
    centred, wanted = trials.means - mean, y - mean
    dispersion = trials.noise.mean(axis=0) + 0.3 + trials.means.var(axis=0) / (mean + 1e-6)
    variance = dispersion * (mean + 0.3 * trials.level) * trials.lead**0.3
    unflattered = np.flatnonzero(np.array(trials.kinds) != COMPONENTS)
    ridge = _RIDGE + _PRIOR_ROWS / len(y)
    for _ in range(_ROUNDS):
        # A lone count in a quiet cell is no outlier, or the mean would sink towards the median.
        squares = (y - mean) ** 2 / (variance + 0.5 * dispersion * np.maximum(y - mean, 0))
        usual = max(np.quantile(squares, 0.8) / 1.6, 0.3)
        trust = recency / variance / (1 + squares / (4 * usual)) ** _ROBUSTNESS
        sums = [((x := centred * (trust * row)) @ centred.T, x @ wanted) for row in basis]
        weights = np.zeros((len(basis), len(centred)))
        for share, used in (_TRUST, np.arange(len(centred))), (1 - _TRUST, unflattered):
            grams, crosses = zip(*((a[np.ix_(used, used)], b[used]) for a, b in sums), strict=True)
            even = np.full(len(used), 1 / len(used))
            overall = _least_squares(np.sum(grams, 0), np.sum(crosses, 0), ridge, even)
            for row, gram, cross in zip(weights, grams, crosses, strict=True):
                row[used] += share * _least_squares(gram, cross, ridge, overall)
        blend = blend._replace(weights=weights)
        mean = blend(trials)
    # A cell is listed because it had a count, so the level of a rare one is often luck.
    rare = _rareness(trials)
    of_rare = (recency * rare) @ (y - mean) / ((recency * rare**2) @ mean + _PRIOR_ROWS)
    return blend._replace(of_rare=float(np.clip(of_rare, -0.95, 0.5)))
