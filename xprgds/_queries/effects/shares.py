"""Each label's, or each step's, share in each component."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._posterior.hidden import hidden_labels, seen_steps, within_steps
from ..._posterior.view import View
from ...samplers._allocation.impute import axis_rows
from ..summaries.visible import even_modes, in_use

_HALF_WEIGHT = 50.0  # the counts at which a row weighs half as much as one that has very many
_PULL = 0.25  # of the way to equal shares; up to 0.2 was seen on overlapping planted topics


class Shares(NamedTuple):
    """Over the rows of one dimension, and the components."""

    mean: np.ndarray  # over the samples, with the prior's pull undone
    stretch: np.ndarray  # (rows,): by how much undoing it magnified a row
    variance: np.ndarray  # between the samples, before that
    weights: np.ndarray  # (rows,), from 0 for a row without counts up to 1


def each_sample(chain: View, dim: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The shares, each row's latent counts, and what multiplies its factors in those.

    A share is what the row would have if it were observed as much as the others are. Otherwise a
    country that joined late would seem to differ in all that was said before.
    """
    axis, seen = chain.dims.index(dim), seen_steps(chain)
    hidden, rates = within_steps(chain), chain.component_rates(observed_only=True)
    summed = set(even_modes(chain)) - {dim}
    for _, factors, likelihood in chain.each_sample(rates.where(seen, 0), summed):
        rows = axis_rows(factors, seen.values)[axis]
        reach = hidden.reach(axis, factors, seen.values) * likelihood.gain
        counts = rows * reach
        parts = rows * (counts.sum(axis=0) / np.maximum(rows.sum(axis=0), 1e-300))
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        yield shares, counts.sum(axis=1), reach


def shares_along(chain: View, dim: str) -> Shares:
    """A prior draws a label with few counts towards equal shares, which is undone here."""
    sums, n = [np.zeros(())] * 4, chain.ds.sizes["sample"]
    for shares, counts, reach in each_sample(chain, dim):
        sums = [a + b / n for a, b in zip(sums, (shares, shares**2, counts, reach), strict=True)]
    mean, square, counts, reach = sums
    prior, mass = _prior(chain, dim)
    lent = prior[:, None] * reach / np.maximum(mass + reach, 1e-300)
    from_data = counts - lent.sum(axis=1)
    if dim == chain.time_dim:
        from_data = from_data * seen_steps(chain).values
    else:
        from_data = from_data * ~hidden_labels(chain, dim)
    from_data = np.where(from_data >= 1, from_data, 0)
    stretch = counts / np.maximum(from_data, 1)
    return Shares(
        mean * stretch[:, None] - lent / np.maximum(from_data, 1)[:, None],
        stretch,
        np.maximum(square - mean**2, 0),
        weights_of(from_data),
    )


def weights_of(counts: np.ndarray) -> np.ndarray:
    return counts / (counts + _HALF_WEIGHT)


def doubt_about(
    chain: View, dim: str, shares: Shares, sizes: np.ndarray, contrasts: list[np.ndarray]
) -> np.ndarray:
    """Return for each contrast and component the variance that the rows' scatter does not show.

    One part comes from doubt about the components themselves. That is the variance between samples,
    less what each row's own doubt explains. The other arises where one side has few counts: if
    components overlap, those could be any one's, and are shared out too evenly.
    """
    rows, used = shares.weights > 0, in_use(sizes)
    stretched = np.array(contrasts) * shares.stretch[rows]
    draws = [stretched @ x[rows] for x, _, _ in each_sample(chain, dim)]
    shared = np.maximum(np.var(draws, axis=0) - stretched**2 @ shares.variance[rows], 0)
    pull = _PULL * np.outer(contrasts @ (1 - shares.weights[rows]), sizes - used / used.sum())
    return shared + pull**2


def _prior(chain: View, dim: str) -> tuple[np.ndarray, float]:
    """The concentration at each row, and its sum over all the labels of the fit."""
    transform = chain.origin.transform
    if dim == chain.time_dim or (transform and transform.along == dim):
        return np.zeros(chain.ds.sizes[dim]), 0.0
    prior = chain.factor_prior(dim)
    return prior, prior.mean() * chain.origin.shape[chain.dims.index(dim)]
