"""Labels whose counts the fit misses over a stretch of time.

A rate's band assumes that the components explain everything. A label that goes its own way, but too
little to get a component, has a band that is narrow and wrong.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..._counts.counts import Counts
from ..._counts.masks import Mask
from ..._counts.reading import delivering_here
from ..._posterior import needs
from ..._posterior.hidden import all_masks, sets_of
from ..._posterior.new_labels import aligned_counts
from ..._posterior.view import View
from ...samplers._tensor.rates import log_rates
from . import visible
from .components import one_chain
from .tables import Table

_BLOCKS = 24  # of steps; a stretch is a run of them
_CHANCE = 0.05  # that any label is named though the fit is right, at most
_LEAST_GAP = 0.05  # between the stretch and the rest, in counts over expected counts
_LEAST_COUNTS = 20
_COLUMNS = ["mode", "label", "first", "last", "count", "expected", "chance"]


class _Sums:
    """For each mode, (block, label): the counts in the cells that the fit saw, and their means."""

    def __init__(self, view: View) -> None:
        self._view, self._masks = view, all_masks(view)
        self._hidden, seen = sets_of(view, self._masks), view.ds["step_observed"].values
        self._seen, self.blocks = seen, min(_BLOCKS, int(seen.sum()))
        self.block = np.where(seen, (np.cumsum(seen) - 1) * self.blocks // max(seen.sum(), 1), -1)
        chains = (one_chain(View(view.ds.isel(chain=[c])), None) for c in range(len(view.ds.chain)))
        self._chains = [visible.mean_latent_factors(chain, self._hidden)[0] for chain in chains]
        by_draw = view.likelihood().values()
        self.likelihood = view.likelihood_type(**{k: float(x.mean()) for k, x in by_draw.items()})
        self._per_latent = self.likelihood.counts_per_rate / self.likelihood.gain
        self.counts = [np.zeros((self.blocks, view.ds.sizes[mode])) for mode in view.modes]
        self.expected = [self._expected(axis) for axis in range(1, len(view.dims))]

    def _expected(self, axis: int) -> np.ndarray:
        total = np.zeros_like(self.counts[axis - 1])
        for factors in self._chains:
            rows = np.split(factors.modes, np.cumsum(factors.sizes))[axis - 1]
            for block, in_block in enumerate(total):
                in_block += (rows * self._hidden.reach(axis, factors, self.block == block)).sum(
                    axis=1
                )
        return total * self._per_latent / len(self._chains)

    def read(self, da: xr.DataArray) -> None:
        view = self._view
        counts = Counts(
            aligned_counts(view, da), view.time_dim, None, None, view.settings.nan, False
        )
        order = list(map(str, counts.da.dims))
        for kind, variable in self._masks:
            counts.masks.append(Mask(kind, variable.transpose(*order, missing_dims="ignore")))
        counts.scan(delivering_here(self._add), view.likelihood_type)

    def _add(self, cells: np.ndarray) -> None:
        """A presence says how large its latent count is only together with its rate."""
        cells = cells[self._seen[cells[:, 0]]]
        holes, values = cells[:, -1] == 0, cells[:, -1].astype(float)
        if self.likelihood.largest:
            values[~holes] = self.likelihood.mean_latent(values[~holes], self._rates(cells[~holes]))
        holes[holes] = ~self._hidden.covers(cells[holes, :-1].T.astype(np.int64))
        lost = self._rates(cells[holes]) * self._per_latent
        for axis, (counts, expected) in enumerate(zip(self.counts, self.expected, strict=True), 1):
            np.add.at(counts, (self.block[cells[:, 0]], cells[:, axis]), values)
            np.subtract.at(expected, (self.block[cells[holes, 0]], cells[holes, axis]), lost)

    def _rates(self, cells: np.ndarray) -> np.ndarray:
        return np.mean([np.exp(log_rates(cells, x)) for x in self._chains], axis=0) + 1e-300


def misfits(view: View, da: xr.DataArray) -> pd.DataFrame:
    """Return a row for each label that the fit misses, with its worst stretch, surest first."""
    needs.checked(view, "checking the counts")
    if not view["step_observed"].any():
        raise ValueError("checking the counts needs steps that the fit observed")
    (sums := _Sums(view)).read(da)
    steps, rows = view.ds.get_index(view.time_dim), []
    judged = [np.flatnonzero(x.sum(axis=0) >= _LEAST_COUNTS) for x in sums.counts]
    for mode, counts, expected, labels in zip(
        view.modes, sums.counts, sums.expected, judged, strict=True
    ):
        counts, expected = counts[:, labels], np.maximum(expected[:, labels], 1e-12)
        chances, ends = _worst_stretches(counts, expected, sums.likelihood.dispersion)
        chances = chances * sum(map(len, judged))
        for i in np.flatnonzero(chances < _CHANCE):
            span = slice(*ends[:, i])
            inside = steps[(sums.block >= span.start) & (sums.block < span.stop)]
            figures = counts[span, i].sum(), expected[span, i].sum(), chances[i]
            rows.append((mode, view.ds.get_index(mode)[labels[i]], *inside[[0, -1]], *figures))
    table = Table(rows, columns=_COLUMNS)
    gap = (table["count"] - table["expected"]) ** 2 / table["expected"]
    return table.iloc[np.lexsort([-gap.astype(float), table["chance"]])].reset_index(drop=True)


def _worst_stretches(
    counts: np.ndarray, expected: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each label the chance of so bad a stretch anywhere, and its ends in blocks.

    A fit matches each label's total, so this asks how the total divides between a stretch and the
    rest. Stretches overlap, so each kind counts as fewer tries than it has: those that reach the
    last block as half as many, and the others as a quarter.
    """
    B, n = counts.shape
    y, mu = (np.vstack([np.zeros(n), x.cumsum(axis=0)]) for x in (counts, expected))
    mu, chances, ends = mu * y[-1] / mu[-1], np.ones(n), np.zeros((2, n), int)
    for first in range(1, B):
        for last in range(first + 1, B + 1):
            seen, mean = (
                np.stack([x[last] - x[first], x[-1] - x[last] + x[first]]) for x in (y, mu)
            )
            mean = np.maximum(mean, 1e-9)
            deviance = 2 * special.xlogy(seen, np.maximum(seen, 0) / mean).sum(axis=0) / dispersion
            tries = B / 2 if last == B else B * B / 8
            chance = 2 * tries * special.chdtrc(1, np.maximum(deviance, 0))
            worse = (chance < chances) & (abs(np.subtract(*seen / mean)) > _LEAST_GAP)
            chances[worse], ends[:, worse] = chance[worse], [[first], [last]]
    return chances, ends
