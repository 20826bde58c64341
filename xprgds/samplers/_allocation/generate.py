"""Drawing a sparse tensor of counts from its factors, without visiting its zeros."""

import numpy as np

from .._likelihoods.branches import BERNOULLI, NEGATIVE_BINOMIAL, Link
from .._tensor.cells import Factors, cell_keys
from .impute import spread

_BATCH = 2**22


def draw_values(
    rng: np.random.Generator, factors: Factors, link: Link
) -> tuple[np.ndarray, np.ndarray]:
    """As `draw_counts`, under any likelihood."""
    index, counts = draw_counts(rng, factors._replace(time=link.gain * factors.time))
    if link.kind == NEGATIVE_BINOMIAL:  # each hidden count is a burst of logarithmic size
        ends, counts = np.cumsum(counts), np.zeros_like(counts)
        for start in range(0, ends.max(initial=0), _BATCH):
            bursts = np.arange(start, min(start + _BATCH, ends[-1]))
            sizes = rng.logseries(-np.expm1(-link.gain), len(bursts))
            np.add.at(counts, np.searchsorted(ends, bursts, "right"), sizes)
    return index, np.minimum(counts, 1) if link.kind == BERNOULLI else counts


def draw_counts(rng: np.random.Generator, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The index and counts of the non-zero cells, in C order. Each factor must sum to 1."""
    totals = rng.poisson(factors.time)
    steps, k = np.nonzero(totals)
    index, counts = [steps], totals[steps, k]
    for phi in np.split(factors.modes, np.cumsum(factors.sizes[:-1])):
        parent, place, counts = spread(rng, k, counts, phi)
        index, k = [*(axis[parent] for axis in index), place], k[parent]
    cells = np.array(index)
    keys = cell_keys(cells, (len(totals), *factors.sizes))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    summed = np.zeros(len(first), np.int64)
    np.add.at(summed, which, counts)
    return cells[:, first], summed
