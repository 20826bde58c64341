"""The weights of the candidates, by the lead and by how noisy a cell is."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .candidates import COMPONENTS, CORRECTED, Candidates

# The fit has seen the steps that the weights are tuned on, which flatters its components. So the
# weights are found with and without those, and the first count for this much.
_TRUST = 0.5
_RIDGE, _PRIOR_ROWS = 0.3, 20
_ROUNDS, _ROBUSTNESS = 3, 0.75
_NOISE_KNOTS = 0.1, 0.54, 0.98  # as quantiles
_RARE = 0.2  # counts in a step


def _noisiness(candidates: Candidates) -> np.ndarray:
    return np.log(candidates.noise.sum(axis=0) + 0.1)


def _rareness(candidates: Candidates) -> np.ndarray:
    return 1 / (1 + (candidates.level / _RARE) ** 2)


def _hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(knot, …): the weights that join the knots by straight lines."""
    return np.array([np.interp(x, knots, row) for row in np.eye(len(knots))])


class Blend(NamedTuple):
    noise_knots: np.ndarray
    lead_knots: np.ndarray
    weights: np.ndarray  # (pair of knots, candidate)
    of_rare: float = 0.0  # the share that is added to the means of cells with hardly a count

    def basis(self, candidates: Candidates) -> np.ndarray:
        by_noise = _hats(_noisiness(candidates), self.noise_knots)
        by_lead = _hats(np.log(candidates.lead), self.lead_knots)
        return np.concatenate([row * by_lead for row in by_noise])

    def __call__(self, candidates: Candidates) -> np.ndarray:
        weights = np.tensordot(self.weights.T, self.basis(candidates), 1)
        mean = (weights * candidates.means).sum(axis=0)
        mean = np.maximum(mean, 1e-3 * candidates.means.mean(axis=0))
        return mean * (1 + self.of_rare * _rareness(candidates))


def _least_squares(
    gram: np.ndarray, cross: np.ndarray, ridge: float, prior: np.ndarray
) -> np.ndarray:
    """Weights that are not negative and add up to 1, drawn towards the `prior` ones."""
    scale, n, firmly = np.trace(gram) / len(gram) + 1e-100, len(gram), 1e3
    root = np.linalg.cholesky(gram / scale + ridge * np.eye(n) + firmly)
    wanted = np.linalg.solve(root, cross / scale + ridge * prior + firmly)
    weights = optimize.nnls(root.T, wanted, maxiter=100 * n)[0]
    return weights / weights.sum() if weights.any() else prior


def tuned_blend(trials: Candidates, y: np.ndarray, recency: np.ndarray) -> Blend:
    """By robust least squares, on errors that are scaled by each cell's own noise."""
    apart = 1e-6 * np.arange(len(_NOISE_KNOTS))
    noise_knots = np.quantile(_noisiness(trials), _NOISE_KNOTS) + apart
    blend = Blend(noise_knots, np.log([1, trials.lead.max() + 1e-6]), np.empty(0))
    basis, mean = blend.basis(trials), trials.means.mean(axis=0)
    centred, wanted = trials.means - mean, y - mean
    dispersion = trials.noise.mean(axis=0) + 0.3 + trials.means.var(axis=0) / (mean + 1e-6)
    variance = dispersion * (mean + 0.3 * trials.level) * trials.lead**0.3
    unflattered = np.flatnonzero(~np.isin(trials.kinds, [COMPONENTS, CORRECTED]))
    ridge = _RIDGE + _PRIOR_ROWS / len(y)
    for _ in range(_ROUNDS):
        # A lone count in a quiet cell is no outlier, or the mean would sink towards the median.
        squares = (y - mean) ** 2 / (variance + 0.5 * dispersion * np.maximum(y - mean, 0))
        usual = max(np.quantile(squares, 0.8) / 1.6, 0.3)
        trust = recency / variance / (1 + squares / (4 * usual)) ** _ROBUSTNESS
        sums = [((x := centred * (trust * row)) @ centred.T, x @ wanted) for row in basis]
        weights = np.zeros((len(basis), len(centred)))
        for share, own in (_TRUST, np.arange(len(centred))), (1 - _TRUST, unflattered):
            grams, crosses = zip(*((a[np.ix_(own, own)], b[own]) for a, b in sums), strict=True)
            even = np.full(len(own), 1 / len(own))
            overall = _least_squares(np.sum(grams, 0), np.sum(crosses, 0), ridge, even)
            for row, gram, cross in zip(weights, grams, crosses, strict=True):
                row[own] += share * _least_squares(gram, cross, ridge, overall)
        blend = blend._replace(weights=weights)
        mean = blend(trials)
    # A cell is listed because it had a count, so the level of a rare one is often luck.
    rare = _rareness(trials)
    of_rare = (recency * rare) @ (y - mean) / ((recency * rare**2) @ mean + _PRIOR_ROWS)
    return blend._replace(of_rare=float(np.clip(of_rare, -0.95, 0.5)))
