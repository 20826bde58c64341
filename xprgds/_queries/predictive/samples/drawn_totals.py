"""Each step's total over its known cells."""

from collections.abc import Iterable

import numpy as np

from ....samplers._allocation.generate import draw_values
from ....samplers._allocation.impute import HiddenSets
from ....samplers._likelihoods import Likelihood
from ....samplers._tensor.cells import Factors, among, cell_keys
from ....samplers._tensor.rates import log_rates


def draw_totals(
    rng: np.random.Generator,
    samples: Iterable[tuple[Factors, Likelihood]],
    hidden: HiddenSets,
    holes: np.ndarray,
    odds: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and (sample, step) draws. `holes` are the single unknown cells.

    With documents, `odds` has their D - 1 for each sample and component.
    """
    means, totals = [], []
    for number, (factors, likelihood) in enumerate(samples):
        T = len(factors.time)
        if likelihood.largest:  # presences do not add up to a value of their own kind
            index, values = draw_values(rng, factors, likelihood)
            unknown = np.sort(cell_keys(holes[:, :-1].T, shape := (T, *factors.sizes)))
            known = ~(hidden.covers(index) | among(cell_keys(index, shape), unknown))
            totals.append(np.bincount(index[0], values * known, T))
            means.append(totals[-1])
        else:
            shares = hidden.reach(0, factors, np.ones(T))
            in_holes = np.bincount(holes[:, 0], np.exp(log_rates(holes, factors)), T)
            mu = np.maximum((factors.time * shares).sum(axis=1) - in_holes, 0)
            drawn = mu
            if odds is not None:
                parts = factors.time * shares
                own = rng.gamma(parts / odds[number], odds[number]).sum(axis=1)
                drawn = mu * own / np.maximum(parts.sum(axis=1), 1e-300)
            totals.append(likelihood.draw(rng, drawn))
            means.append(likelihood.mean(mu))
    return np.mean(means, axis=0), np.array(totals)
