"""Drawing a sparse tensor of counts from its factors, without visiting its zeros."""

import numpy as np

from .._likelihoods import Likelihood
from .._tensor.cells import Factors, cell_keys
from .._tensor.rates import log_rates
from .impute import axis_rows, spread

_SURELY_POSITIVE = 50  # with twice this mean, the chance of a latent count below it is 1e-8


def draw_values(
    rng: np.random.Generator, factors: Factors, likelihood: Likelihood
) -> tuple[np.ndarray, np.ndarray]:
    """As `draw_counts`, under any likelihood."""
    index, latent = draw_counts(rng, factors._replace(time=likelihood.gain * factors.time))
    if latent.max(initial=0) < _SURELY_POSITIVE:
        return index, likelihood.draw_given_latent(rng, latent)
    # The cost of a draw given the latent count may grow with it, so busy cells are drawn afresh.
    cells = np.ascontiguousarray(np.vstack([index, latent]).T, np.int64)
    rates = np.exp(log_rates(cells, factors))
    busy, values = likelihood.gain * rates > 2 * _SURELY_POSITIVE, np.empty_like(latent)
    values[~busy] = likelihood.draw_given_latent(rng, latent[~busy])
    values[busy] = likelihood.draw(rng, rates[busy])
    return index, values


def draw_counts(rng: np.random.Generator, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The index and counts of the non-zero cells, in C order. Each factor must sum to 1."""
    (time, *modes), left = axis_rows(factors, np.ones(len(factors.time))), None
    if factors.exposure:  # counts are drawn under a bound on it, and thinned
        (time, *modes), left = factors.exposure.absorbed([time, *modes])
        time = time * np.prod([phi.sum(axis=0) for phi in modes], axis=0)
    totals = rng.poisson(time)
    steps, k = np.nonzero(totals)
    index, counts = [steps], totals[steps, k]
    for phi in modes:
        parent, place, counts = spread(rng, k, counts, phi)
        index, k = [*(axis[parent] for axis in index), place], k[parent]
    cells = np.array(index)
    if left:
        counts = rng.binomial(counts, left.at(cells))
        cells, counts = cells[:, counts > 0], counts[counts > 0]
    keys = cell_keys(cells, (len(totals), *factors.sizes))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    summed = np.zeros(len(first), np.int64)
    np.add.at(summed, which, counts)
    return cells[:, first], summed
