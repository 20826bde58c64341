"""Multipliers x[i, k] ~ Gam(r[k], r[k]) of the rates of Poisson counts, as the terms have them.

Their spread 1 / √r has an exponential prior, which lets them stay at 1 if they are not needed.
"""

import math

import numpy as np

from .._compiled.jit import kernel
from .._compiled.pointers import keep_rolled, pointer, recast
from .._compiled.simd import LANES, load, padded, store
from .._compiled.special import TINY, fractions, log_rising, vector_log
from .._random.dirichlet import draw_gamma_matrix
from .._random.streams import Key, Keys, fill_words, subkey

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


def start(keys: Keys | None, name: str, shapes: np.ndarray, n: int) -> np.ndarray:
    """1, or with `keys` a draw from the prior."""
    return np.ones((n, len(shapes))) if keys is None else draw_from_prior(keys(name), shapes, n)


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
    """A Metropolis step for each θ[i, k] ~ Gam(a[i, k], b[i]) and x[i, k] that keeps θ x.

    θ is multiplied by (1 + v) / (1 - v), for a uniform v around 0, so its inverse is as likely.
    """
    new, scratch = np.empty((2, *theta.shape)), np.ones((2, padded(len(shapes))))
    given = [np.ascontiguousarray(each) for each in (b, shapes, theta, a, x)] + [
        scratch.copy(),
        scratch,
        new,
    ]
    _trade(key, *given)
    return new[0], new[1]


@kernel
def _trade(
    key: Key,
    rates: np.ndarray,
    r: np.ndarray,
    thetas: np.ndarray,
    shapes: np.ndarray,
    multipliers: np.ndarray,
    drawn: np.ndarray,
    logs: np.ndarray,
    new: np.ndarray,
) -> None:
    """Row by row, in loops that have no branch, so that they vectorize."""
    ups, log_ups, log_uniforms, both = drawn[0], logs[0], logs[1], pointer(drawn)
    for i in range(len(thetas)):
        theta, a, b, x = thetas[i], shapes[i], rates[i], multipliers[i]
        fill_words(subkey(key, i), drawn.size, recast(both, Key))
        for j in range(0, drawn.size, LANES):
            store(both, j, fractions(load(recast(both, Key), j)))
        for k in range(len(r)):
            v = (2.0 * ups[k] - 1.0) * min(_STRIDE / 2 / math.sqrt(1.0 + a[k] + r[k]), 0.95)
            ups[k] = (1.0 + v) / (1.0 - v)
        for j in range(0, drawn.size, LANES):
            keep_rolled()
            store(pointer(logs), j, vector_log(load(both, j)))
        new_theta, new_x = new[0, i], new[1, i]
        for k in range(len(r)):
            up, down = theta[k] * ups[k], x[k] / ups[k]
            gain = (a[k] - r[k]) * log_ups[k] - b * (up - theta[k]) - r[k] * (down - x[k])
            ups[k] = ups[k] if (gain > log_uniforms[k]) & (min(up, down) >= TINY) else 1.0
        for k in range(len(r)):
            new_theta[k], new_x[k] = theta[k] * ups[k], x[k] / ups[k]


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
