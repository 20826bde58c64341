"""How far each cell's count may be from the blend's mean."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...predictive import laws
from .candidates import Candidates

_ROWS = 6000
_PRIOR = 4.0  # the precision of the coefficients, and of the spread
_USUAL_SPREAD, _MOST_SPREAD = 0.5, 2.0
_LOG_DISPERSIONS = -9.0, 25.0
_STEP = 1e-3  # of a numerical derivative


def _features(candidates: Candidates, mean: np.ndarray) -> np.ndarray:
    """Return (…, feature), in which the dispersion's logarithm is linear.

    How far the candidates disagree would seem to help, but only since the fit has seen the trials.
    """
    lead, noise = np.log(candidates.lead) + 0 * mean, candidates.noise
    of_size = np.log1p(mean), np.log1p(mean / 100), 1 / (1 + mean)
    of_errors = np.log(noise + 0.05)
    change = np.log((mean + 0.5) / (candidates.level + 0.5))
    return np.stack([*of_size, *of_errors, change, lead, lead * np.log1p(noise[0])], axis=-1)


class Noise(NamedTuple):
    bounds: np.ndarray  # of the features that it was tuned on
    coefficients: np.ndarray
    intercept: float
    spread: float
    longest_lead: int

    def dispersion(self, candidates: Candidates, mean: np.ndarray) -> np.ndarray:
        """Return each cell's dispersion.

        Beyond the leads that the history could try, what exceeds a Poisson's keeps growing.
        """
        features = np.clip(_features(candidates, mean), *self.bounds)
        tried = np.exp(np.clip(features @ self.coefficients + self.intercept, *_LOG_DISPERSIONS))
        growth = np.sqrt(np.maximum(candidates.lead / self.longest_lead, 1))
        return tried + np.maximum(tried - 1, 0) * (growth - 1)


def tuned_noise(
    trials: Candidates,
    mean: np.ndarray,
    y: np.ndarray,
    recency: np.ndarray,
) -> Noise:
    """Fit the noise by likelihood, on a sample of the trials that favours the telling ones."""
    features = _features(trials, mean)
    bounds, centre = np.array([features.min(axis=0), features.max(axis=0)]), features.mean(axis=0)
    telling = recency * np.minimum(mean + y + 0.02, 1)
    chances = np.minimum(_ROWS * telling / telling.sum(), 1)
    rows = np.random.default_rng(0).random(len(y)) < chances
    weights, y, mean = (recency / chances)[rows], y[rows], mean[rows] + 1e-9
    features = features[rows] - centre
    covariance = features.T @ features / len(y) + 0.01 * np.eye(len(centre))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    design, levels = np.c_[np.ones(len(y)), features @ whitening], np.arange(len(laws.SHARES))
    usual = np.append(np.zeros(design.shape[1]), _USUAL_SPREAD)
    precision = np.append(0.2, np.full(design.shape[1], _PRIOR))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        dispersions = np.exp(np.clip(design @ x[:-1], *_LOG_DISPERSIONS))
        logs, beside = (
            np.maximum(laws.Law(mean, laws.dispersions(d, x[-1], levels)).log_mass(y), -1e12)
            for d in (dispersions, dispersions * np.exp(_STEP))
        )
        mixed = special.logsumexp(logs, 0, laws.SHARES[:, None])
        shares = laws.SHARES[:, None] * np.exp(logs - mixed)
        slopes = np.clip((beside - logs) / _STEP, -1e3, 1e3) * shares * weights
        gradient = np.append(slopes.sum(axis=0) @ design, slopes.sum(axis=1) @ laws.OFFSETS)
        penalty = precision * (x - usual)
        value = penalty @ (x - usual) / 2 - weights @ mixed
        return value / len(y), (penalty - gradient) / len(y)

    rough = np.log((y - mean) ** 2 / (mean + y / 2 + 1e-3) + 0.3) + 0.5
    start = np.linalg.solve(design.T @ design + np.diag(precision[:-1]), design.T @ rough)
    limits = [(None, None)] * len(start) + [(0, _MOST_SPREAD)]
    options = {"maxiter": 25, "ftol": 1e-5}
    best = optimize.minimize(loss, [*start, 0.7], jac=True, bounds=limits, options=options).x
    coefficients = whitening @ best[1:-1]
    intercept = best[0] - centre @ coefficients
    return Noise(bounds, coefficients, intercept, float(best[-1]), int(trials.lead.max()))
