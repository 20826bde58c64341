"""Multipliers x[i, k] ~ Gam(r[k], r[k]) of the rates of Poisson counts, as seasons and bursts are.

Their spread 1 / √r has an exponential prior, which lets them stay at 1 if they are not needed.
"""

import math

import numpy as np

from .._compiled.jit import kernel
from .._compiled.special import TINY, log_rising
from .._random.dirichlet import draw_gamma_matrix
from .._random.streams import Key, stream, uniform

MEAN_SPREAD = 0.5
START_SHAPE = 1 / MEAN_SPREAD**2

_SPACINGS = 0.05, 2.5  # of the candidates' ln r; posterior spreads lie between the two
_STRIDE = 3.5  # the longest step of a trade, in standard deviations
_SHAPES = 1e-6, 1e16  # the prior's mass beyond is below 1e-7


def draw_multipliers(
    key: Key, shapes: np.ndarray, counts: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """x[i, k] ~ Gam(r[k] + counts[i, k], r[k] + rates[i, k])"""
    drawn = draw_gamma_matrix(key, shapes + counts)
    drawn /= shapes + rates
    return np.maximum(drawn, TINY, out=drawn)


def draw_from_prior(key: Key, shapes: np.ndarray, n: int) -> np.ndarray:
    nothing = np.zeros((n, len(shapes)))
    return draw_multipliers(key, shapes, nothing, nothing) if n else nothing


def draw_shapes(
    key: Key, shapes: np.ndarray, counts: np.ndarray, rates: np.ndarray, candidates: int
) -> np.ndarray:
    """r, with the multipliers summed out, so they must be drawn next.

    It is a Gibbs draw among evenly spaced values of ln r, in which the current one has a uniformly
    random place.
    """
    rng, K = np.random.default_rng(key), len(shapes)
    steps = np.arange(candidates)[:, None] - rng.integers(candidates, size=K)
    low, high = np.log(_SPACINGS)
    grid = shapes * np.exp(steps * np.exp(rng.uniform(low, high, K)))
    log_weights = np.where((grid > _SHAPES[0]) & (grid < _SHAPES[1]), log_prior(grid), -np.inf)
    _add_log_marginals(grid, counts.astype(float), np.ascontiguousarray(rates), log_weights)
    return grid[np.argmax(log_weights + rng.gumbel(size=grid.shape), axis=0), np.arange(K)]


def trade(
    key: Key, theta: np.ndarray, a: np.ndarray, b: np.ndarray, x: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Metropolis step for each θ[i, k] ~ Gam(a[i, k], b[i]) and x[i, k] that keeps θ x."""
    theta, x = theta.copy(), x.copy()
    _trade(key, theta, a, b, x, shapes)
    return theta, x


@kernel
def _trade(
    key: Key, theta: np.ndarray, a: np.ndarray, b: np.ndarray, x: np.ndarray, shapes: np.ndarray
) -> None:
    rng = stream(key)
    for i in range(len(theta)):
        for k, r in enumerate(shapes):
            if theta[i, k] > 0.0:
                u = (2.0 * uniform(rng) - 1.0) * _STRIDE / math.sqrt(1.0 + a[i, k] + r)
                up = math.exp(u)
                new_theta, new_x = theta[i, k] * up, x[i, k] / up
                gain = (a[i, k] - r) * u - b[i] * (new_theta - theta[i, k]) - r * (new_x - x[i, k])
                if min(new_theta, new_x) >= TINY and (gain > 0.0 or uniform(rng) < math.exp(gain)):
                    theta[i, k], x[i, k] = new_theta, new_x


def log_prior(shapes: np.ndarray) -> np.ndarray:
    """The density of ln r, up to a constant."""
    return -0.5 * np.log(shapes) - shapes**-0.5 / MEAN_SPREAD


@kernel
def _add_log_marginals(
    grid: np.ndarray, counts: np.ndarray, rates: np.ndarray, out: np.ndarray
) -> None:
    """The part of each column's negative binomial log-likelihood that depends on r."""
    for i in range(len(counts)):
        for k in range(counts.shape[1]):
            count, rate = counts[i, k], rates[i, k]
            for j in range(len(grid) if rate > 0.0 else 0):
                out[j, k] -= (grid[j, k] + count) * math.log1p(rate / grid[j, k])
                if count > 1.0:
                    out[j, k] += log_rising(grid[j, k], count)
