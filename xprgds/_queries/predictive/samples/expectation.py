"""What one chain's mean factors say about a cell or a total, without that count itself."""

import math
from collections.abc import Sequence

import numpy as np

from ...._counts.blocks import make_cells
from ...._posterior.new_labels import Places
from ...._posterior.schema import DRAW
from ...._posterior.view import View
from ....samplers._allocation.impute import HiddenSets, axis_rows
from ....samplers._models.outline import DOCUMENT_DISPERSION
from ....samplers._tensor.cells import Factors
from ....samplers._tensor.leave_out import MOST_RISE, Evidence, left_out
from ....samplers._tensor.rates import log_rates
from ...summaries import visible

NEIGHBOURS = 4
_FAINT = 1e-3  # of a component's mean level: the least that other steps can predict for it


def _from_neighbours(level: np.ndarray, known: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return (2, step, component): a mean and a variance for each step, from the others alone.

    The mean is the median of the nearest steps, apart from the `known` terms. The variance is by
    how far off that is at all other steps, and by how few counts it rests on.
    """
    T, plain = len(level), level / np.maximum(known, 1e-100)
    if T == 1:
        return np.stack([level, 1e4 * level**2])
    width, steps = min(NEIGHBOURS, T - 1), np.arange(T)[:, None]
    near = np.clip(steps - width // 2, 0, T - 1 - width) + np.arange(width)
    median = np.maximum(
        np.median(plain[near + (near >= steps)], axis=1), _FAINT * plain.mean(axis=0)
    )
    errors, sizes = (
        np.maximum(x.sum(axis=0) - x, 1e-200) for x in ((plain - median) ** 2, median**2)
    )
    mean = median * known
    return np.stack([mean, mean**2 * (errors / sizes + 1 / (0.5 + width / 2 * mean * reach))])


def _known_terms(chain: View) -> np.ndarray:
    """Return the seasons, covariates and exposure as (step, component)."""
    return (
        chain.foreseen()
        .set_dims({dim: chain.ds.sizes[dim] for dim in (chain.time_dim, "component")})
        .values
    )


class Expectation:
    """On the labels of the data, whose `places` in the posterior are given."""

    def __init__(
        self, chain: View, hidden: HiddenSets, places: Places, kept: Sequence[int]
    ) -> None:
        factors, between = visible.mean_latent_factors(chain, hidden)
        level, seen = factors.time, chain.ds["step_observed"].values
        rows = axis_rows(factors, seen)
        reach, *others = (hidden.reach(a, factors, seen) for a in range(len(rows)))
        reach = reach * seen[:, None]
        counts, prior = (level * reach).sum(axis=0), np.stack([level, between])
        if not chain.outline.forward:  # one level serves all steps
            prior[1, seen] = (level**2 / np.maximum(counts - level * reach, 1e-3))[seen]
        elif seen.any():
            prior[:, seen] = _from_neighbours(level[seen], _known_terms(chain)[seen], reach[seen])
        label_counts = [phi * mass for phi, mass in zip(rows[1:], others, strict=True)]
        if not seen.any() or chain.origin.transform:  # the factors rest on other counts
            label_counts, counts = [1e15 * phi for phi in rows[1:]], np.full(len(counts), 1e15)

        steps, *labels = (places[dim] for dim in chain.dims)
        phi = [
            x[positions] * (positions >= 0)[:, None]
            for x, positions in zip(rows[1:], labels, strict=True)
        ]
        self.rows = [level[steps], *phi]  # the latent rate's factors
        self._kept, nothing = kept, [np.empty((0, len(counts)))]
        self._offsets = np.cumsum([0, 0, *(len(self.rows[axis]) for axis in kept[1:])])[: len(kept)]
        self._evidence = Evidence(
            level[steps],
            np.maximum(prior[0, steps], 1e-100),
            np.maximum(prior[1, steps], 1e-200 + 1e-12 * prior[0, steps] ** 2),
            reach[steps],
            self.summed_over([axis for axis in range(len(rows)) if axis not in kept]),
            np.concatenate(nothing + [phi[axis - 1] for axis in kept[1:]]),
            np.concatenate(nothing + [label_counts[a - 1][labels[a - 1]] for a in kept[1:]]),
            counts,
        )
        positions = chain.likelihood().values()
        self.likelihood = chain.likelihood_type(
            **{k: float(x.mean()) for k, x in positions.items()}
        )

        self._excess: list[np.ndarray] | None = (
            None  # the factors of what documents add to a variance
        )
        if (mode := chain.settings.documents) is not None:
            words = [axis for axis in range(1, len(rows)) if chain.dims[axis] != mode]
            odds = chain[DOCUMENT_DISPERSION].mean(DRAW).values - 1
            odds = odds * self.summed_over([axis for axis in words if axis not in kept])
            self._excess = [
                self.rows[0] * odds,
                *(self.rows[a] ** (2 if a in words else 1) for a in kept[1:]),
            ]

    def dispersion(self, index: np.ndarray) -> np.ndarray | float:
        """Return the variance over the mean of some totals, given their rates."""
        if self._excess is None:
            return self.likelihood.dispersion
        cells, sums = make_cells(np.vstack([index, 0 * index[0]]), 0), []
        for first, *others in self._excess, [self.rows[axis] for axis in self._kept]:
            modes = [*others, self._evidence.summed[None]]
            factors = Factors(first, np.concatenate(modes), tuple(map(len, modes)))
            sums.append(np.exp(log_rates(cells, factors)))
        return 1 + sums[0] / np.maximum(sums[1], 1e-300)

    def summed_over(self, axes: Sequence[int]) -> np.ndarray:
        ones = np.ones(self.rows[0].shape[1])
        return math.prod((self.rows[axis].sum(axis=0) for axis in axes), start=ones)

    def without_own(
        self, index: np.ndarray, cell_counts: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of the latent rate, for each unit of exposure."""
        return left_out(self._evidence, index.T + self._offsets, cell_counts, seen)

    def ceilings(self) -> list[np.ndarray]:
        """Return the rows of each kept axis, for a bound on the rate `without_own`."""
        evidence = self._evidence
        level = np.maximum(MOST_RISE * evidence.level, evidence.prior_mean)
        return [level * evidence.summed * MOST_RISE, *(self.rows[a] for a in self._kept[1:])]
