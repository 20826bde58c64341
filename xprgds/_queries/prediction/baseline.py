"""The baseline of `score` is the mean of the cells that the fit saw, along one dimension.

A *line* is the cells that differ only along that dimension. A held-out count is taken as negative
binomial around its line's mean, with the one dispersion that the lines show.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._counts.chunks import unique_cells
from ..._counts.listing import Listing
from ..._counts.masked_counts import MaskedCounts
from ...samplers._allocation.impute import HiddenSets
from ...samplers._tensor.cells import covered
from ..predictive import negative_binomial
from ..predictive.laws import NEAR_POISSON
from ..predictive.totals import SparseRows

_MOST_BLIND = 0.02  # of a task's non-zeros, that may lie in lines of which the fit saw nothing


def best_baseline(
    counts: MaskedCounts, tasks: Sequence[np.ndarray], cells: np.ndarray
) -> xr.Variable:
    """Return each task's rate for the mean over time, or if that is unknown over the best mode."""
    rates = {0: _Baseline(counts, 0, tasks).information(cells)}
    if np.isnan(rates[0][cells > 0]).any():
        modes = range(1, len(counts.shape))
        rates |= {axis: _Baseline(counts, axis, tasks).information(cells) for axis in modes}
    best = min(rates, key=lambda a: (np.isnan(rates[a]).sum(), np.nansum(rates[a] * cells)))
    return xr.Variable("group", rates[best], {"mean_over": counts.dims[best]})


class _Baseline:
    """`tasks` say which steps belong to each task."""

    def __init__(self, counts: MaskedCounts, axis: int, tasks: Sequence[np.ndarray]) -> None:
        self._rules, self._axis, self._tasks = counts.rules, axis, np.array(tasks)
        self._others = [a for a in range(len(counts.shape)) if a != axis]
        self._shape = tuple(counts.shape[a] for a in self._others)
        parts, held = list[SparseRows](), []
        for listing in replace(counts, wanted="known").listings([x for _, x in counts.pieces()]):
            sums, nonzeros = self._listed(listing)
            parts.append(sums)
            held.append(nonzeros)
            if sum(x.places.shape[1] for x in parts[1:]) > parts[0].places.shape[1]:
                parts = [SparseRows.of(parts, self._shape)]
        self._lines, self._held = SparseRows.of(parts, self._shape), np.hstack(held)

    def _listed(self, listing: Listing) -> tuple[SparseRows, np.ndarray]:
        """Return sums by line, and the held-out non-zeros with their counts as a last row.

        The sums are of the seen counts and their squares, of the single cells that are not seen,
        and for each task of what single cells add to its held-out ones.
        """
        rules, index, y = self._rules, listing.places, listing.counts
        is_held = rules.is_among(index, listing.held) | covered(rules.held, index)
        unknown = unique_cells([listing.unknown, listing.nans], rules.shape)
        single = unique_cells([unknown, listing.held], rules.shape)
        single = single[:, ~covered(rules.unknown, single)]
        was_held, is_known = covered(rules.held, single), ~rules.is_among(single, unknown)
        seen = y[~is_held].astype(float)
        values = np.zeros((3 + len(self._tasks), len(seen) + single.shape[1]))
        values[:2, : len(seen)] = seen, seen**2
        values[2, len(seen) :] = ~was_held
        values[3:, len(seen) :] = self._tasks[:, single[0]] * (1.0 * is_known - was_held)
        places = np.hstack([index[:, ~is_held], single])[self._others]
        return SparseRows(places, values), np.vstack([index[:, is_held], y[is_held]])

    def _visible(self, lines: np.ndarray, hidden: HiddenSets, steps: np.ndarray) -> np.ndarray:
        """Return how many cells of each line lie at some steps, and outside some sets."""
        index = dict(zip(self._others, lines, strict=True))
        along = steps if self._axis == 0 else np.ones(self._rules.shape[self._axis])
        cells = hidden.visible_at(index, {self._axis: 1.0 * along[:, None]})[:, 0]
        return cells if self._axis == 0 else cells * steps[index[0]]

    def information(self, cells: np.ndarray) -> np.ndarray:
        """Return for each task the nats per cell, given how many held-out `cells` it has.

        It is NaN if the fit saw nothing of the task's lines, so that they have no mean.
        """
        rules, (sums, squares, unseen, *more_held) = self._rules, self._lines.values
        unknown, hidden = HiddenSets(rules.unknown), HiddenSets(rules.unknown + rules.held)
        places, every_step = self._lines.places, np.ones(rules.shape[0])
        n = np.maximum(self._visible(places, hidden, every_step) - unseen, 1)
        # A line without counts gets what those with a single one suggest (Good 1953).
        lines, length = np.prod(self._shape, dtype=float), rules.shape[self._axis]
        least = min(0.5, (np.count_nonzero(sums == 1) + 1) / lines) / length
        means, busy = sums / n + least, sums > 0
        scatter = (squares[busy] * n[busy] / sums[busy] - sums[busy]).sum()
        odds = max(scatter / max((n[busy] - 1).sum(), 1) - 1, NEAR_POISSON)

        def nats(y: np.ndarray | float, mean: np.ndarray) -> np.ndarray:
            if rules.likelihood.largest:
                chance = np.minimum(mean, 1 - 0.5 / length)
                return -np.log(np.where(y, chance, 1 - chance))
            return -negative_binomial.log_mass(y, mean / odds, np.array(odds))

        index, y = self._held[:-1], self._held[-1]
        own = index[self._others]
        mean, single = SparseRows(places, np.array([sums / n, unseen])).at(own, self._shape)
        is_blind = self._visible(own, hidden, every_step) <= single
        # The few counts in such lines get the mean of those in the others.
        guess = np.where(is_blind, y[~is_blind].mean() if not is_blind.all() else 1, mean + least)
        beyond_zero = nats(y, guess) - nats(0.0, mean + least)
        totals = []
        for steps, more, size in zip(self._tasks, more_held, cells, strict=True):
            held = self._visible(places, unknown, steps) - self._visible(places, hidden, steps)
            held, in_task = held + more, steps[index[0]]
            of_zeros = held @ nats(0.0, means) + (size - held.sum()) * nats(0.0, np.array(least))
            has_means = is_blind[in_task].sum() <= _MOST_BLIND * in_task.sum()
            totals.append(of_zeros + beyond_zero[in_task].sum() if has_means else np.nan)
        return np.array(totals) / np.where(cells > 0, cells, np.nan)
