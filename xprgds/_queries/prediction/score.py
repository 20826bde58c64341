"""Scores of the held-out cells, zeros included.

Let p(y) be the chance that the model gives to a cell's true count y, averaged over the samples of
all chains, and F its distribution function.

- `information_rate` is the mean of -ln p(y). It is infinite, with a warning, if some counts are
  `impossible`: positive, with a rate of 0 in every sample.
- `mae` is the mean distance of y from the mean of p.
- `quantile_loss` is twice the sum of the pinball losses over the sum of the counts, as a mean over
  the nine deciles. Those come from 200 to 2,000 draws of each cell whose mean is above 0.05, and
  are 0 for the others. Of more than 2¹⁸ such cells, a sample stands in.
- `pit` is the exact histogram, in ten bins, of a uniform draw between F(y - 1) and F(y). It is flat
  if the predictions are calibrated, and U-shaped if they are too sure. `calibration_error` is half
  the sum of the bins' distances from 0.1.

Non-zeros are always scored exactly. If masks over only some of the dimensions hold out more than
2²¹ cells, the zeros' part is estimated from about 200,000 cells for each task. They are drawn in
proportion to their rates, and weighted by the inverse of that chance.

After a fit with documents, a cell is scored by itself, without the help of its document's other
words. Its count is taken as the negative binomial with the right mean and variance.
"""

from typing import Any

import numpy as np
import xarray as xr

from ... import _checks
from ..._arguments import Rho
from ..._counts import origin
from ..._counts.counts import naming_cells
from ..._counts.masked_counts import MaskedCounts
from ..._counts.masks import Mask
from ..._counts.region import Cells, Region, batched
from ..._labels import locate
from ..._posterior import diagonals, hidden, kept_masks, new_labels
from ..._posterior.view import View
from ...samplers._allocation.impute import HiddenSets, draw_points
from ..cores import all_cores
from ..predictive import predictive_of
from ..predictive.base import Outlook
from . import bands
from .baseline import best_baseline

TASKS = ("smoothing", "forecasting")
POINTS = 200_000
_BINS = 10
_CERTAIN_ZERO = np.array([0, 0, *[1 / _BINS] * _BINS])  # the terms of a zero whose rate is 0


def _evaluate(cells: Cells, outlook: Outlook) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's information, error and share of each PIT bin; its mean; and its μ."""
    y, n = cells.values, 0.0
    log_mass, sums = np.full(len(y), -np.inf), np.zeros((4, len(y)))
    for weight, one, *others in outlook.chances(cells.index, y):
        np.logaddexp(log_mass, one + np.log(weight), out=log_mass)
        sums += weight * np.array([*others, -np.expm1(one)])
        n += weight
    below, mean, mu, missed = sums / n
    # Most zeros are nearly certain, and their information would drown in the rounding of the logs.
    information = np.where(missed < 0.5, -np.log1p(-np.minimum(missed, 0.5)), np.log(n) - log_mass)
    inner = np.linspace(0, 1, _BINS + 1)[1:-1, None]
    spread = np.clip((inner - below) / np.maximum(np.exp(-information), 1e-300), 0, 1)
    terms = [information, abs(y - mean), np.diff(spread, axis=0, prepend=0, append=1)]
    return np.vstack(terms), mean, mu


class _Tally:
    """The sums of one task: information, error and PIT bins; and the `bands.losses`."""

    def __init__(self, steps: np.ndarray) -> None:
        self.steps = steps
        self.counts = np.zeros(2)  # zeros, non-zeros
        self.sums = np.zeros((2, 2 + _BINS))
        self.impossible, self.total, self.losses = 0, 0.0, np.zeros(2)
        # For sampled zeros: the points drawn, their total μ, and the moments of their terms.
        self.points, self.mass, self.moments = 0, 0.0, np.zeros((2, 2 + _BINS))

    def add(self, cells: Cells, terms: np.ndarray, mu: np.ndarray) -> None:
        mine = self.steps[cells.index[0]]
        if cells.sampled:
            ratios = (terms[:, mine] - _CERTAIN_ZERO[:, None]) / np.maximum(mu[mine], 1e-300)
            self.moments += ratios.sum(axis=1), (ratios**2).sum(axis=1)
            return
        for kind, chosen in enumerate([mine & (cells.values == 0), mine & (cells.values > 0)]):
            self.counts[kind] += chosen.sum()
            self.sums[kind] += terms[:, chosen].sum(axis=1)
        self.impossible += int(np.isinf(terms[0, mine]).sum())
        self.total += cells.values[mine].sum()

    def add_losses(self, cells: Cells, losses: np.ndarray, mu: np.ndarray) -> None:
        stands_for = (
            self.mass / max(self.points, 1) / np.maximum(mu, 1e-300) if cells.sampled else 1
        )
        self.losses += losses @ (self.steps[cells.index[0]] * stands_for)

    def scores(self, unvisited: float) -> dict[str, Any]:
        mean, square = self.moments / max(self.points, 1)
        error = self.mass * np.sqrt(np.maximum(square - mean**2, 0) / max(self.points, 1))
        sums, counts = self.sums.copy(), self.counts + np.array([unvisited, 0])
        sums[0] += self.mass * mean + unvisited * _CERTAIN_ZERO
        with np.errstate(invalid="ignore"):  # a task without cells scores NaN
            overall, apart, error = (
                sums.sum(axis=0) / counts.sum(),
                sums[:, 0] / counts,
                error / counts.sum(),
            )
        return {
            "information_rate": overall[0],
            "information_rate_zeros": apart[0],
            "information_rate_nonzeros": apart[1],
            "information_rate_se": error[0],
            "mae": overall[1],
            "mae_se": error[1],
            "quantile_loss": self.losses[0] / self.total if self.total else np.nan,
            "coverage": 1 - self.losses[1] / counts.sum() if counts.sum() else np.nan,
            "pit": overall[2:],
            "calibration_error": abs(overall[2:] - 1 / _BINS).sum() / 2,
            "cells": counts.sum(),
            "nonzeros": int(counts[1]),
            "impossible": self.impossible,
        }


def _draw_points(
    region: Region, tallies: list[_Tally], outlook: Outlook, seed: int
) -> list[np.ndarray]:
    """Draw cells from each held-out set, in proportion to their mean μ, equally many per task."""
    rng, n, each = np.random.default_rng(seed), 0, POINTS * len(TASKS) / max(len(tallies), 2)
    for factors in outlook.factors():
        n += 1
        for tally in tallies:
            tally.mass += sum(
                HiddenSets([cells]).rate(factors, tally.steps) for cells in region.held
            )
    points: list[list[np.ndarray]] = [[] for _ in region.held]
    for factors in outlook.factors():
        for tally in tallies:
            steps = tally.steps * (each / tally.mass if tally.mass else 0.0)
            for cells, drawn in zip(region.held, points, strict=True):
                drawn.append(draw_points(rng, cells, factors, steps))
                tally.points += drawn[-1].shape[1]
    for tally in tallies:
        tally.mass /= n
    return [np.concatenate(drawn, axis=1) for drawn in points]


def _in_forecast(view: View, da: xr.DataArray) -> tuple[View, xr.DataArray, list[Mask]]:
    """Return the steps that a forecast and some counts share, and masks that hold them out."""
    dim, da = view.time_dim, new_labels.at_forecast_steps(view, da)
    view = View(view.ds.isel({dim: new_labels.places_in(view, da, dim)}))
    masks = new_labels.wholly_covered(view, da, {dim: np.arange(da.sizes[dim])})
    masks += [mask for term in view.terms for mask in term.masks(view.ds.variables)]
    return view, da, [*masks, Mask("heldout", xr.Variable(dim, np.ones(da.sizes[dim], bool)))]


def score(view: View, da: xr.DataArray, rho: Rho) -> xr.Dataset:
    view = view.with_draw_dims()
    if is_forecast := view.origin.is_forecast:
        view, da, masks = _in_forecast(view, da)
    else:
        masks = kept_masks.from_coords(view.ds, "heldout")
    da, future = new_labels.aligned_counts(view, da), view["step_forecast"].values
    if not masks:
        raise ValueError(
            "nothing was held out of this fit, so there is nothing to score; "
            "fit with heldout=da.prgds.holdout()"
        )
    masks += kept_masks.from_coords(view.ds, "observed")
    nan = origin.nan_meaning(da, view.settings.nan)
    diagonals.refuse_counts(view, da, masks, nan)
    if is_forecast:
        masks += [Mask("observed", mask.variable) for mask in hidden.never_observed(view)]
    counts = MaskedCounts(da, view.dims, masks, nan, view.likelihood_type)
    region, outlook = predictive_of(view, rho).held_out(counts)
    groups, seed = [~future, future][is_forecast:], int(view.ds.attrs["seed"])
    scores = score_steps(da, view.dims, region, outlook, groups, seed)
    if not is_forecast:
        baseline = best_baseline(counts, groups, scores["cells"].values)
        gain = baseline - scores["information_rate"]
        scores = scores.assign(baseline_rate=baseline, baseline_gain=gain)
    return scores.rename(group="task").assign_coords(task=np.array(TASKS[is_forecast:], object))


def score_steps(
    da: xr.DataArray,
    dims: list[str],
    region: Region,
    outlook: Outlook,
    groups: list[np.ndarray],
    seed: int,
) -> xr.Dataset:
    """Return the scores of the region's cells in each group of steps, along `group`."""
    tallies, points = list(map(_Tally, groups)), None
    if region.is_too_large():
        points = _draw_points(region, tallies, outlook, seed)
    first_impossible, waiting = None, [bands.Waiting(len(dims), x) for x in (False, True)]
    with naming_cells(da, dims), all_cores():
        for cells in batched(region.walk(points)):
            terms, mean, mu = _evaluate(cells, outlook)
            if first_impossible is None and np.isinf(terms[0]).any():
                first_impossible = cells.index[:, np.argmax(terms[0])]
            drawn = mean > bands.SURELY_ZERO
            waiting[cells.sampled].add(cells.index[:, drawn], cells.values[drawn], mu[drawn])
            losses = bands.losses(cells.values, None) * ~drawn
            for tally in tallies:
                tally.add(cells, terms, mu)
                tally.add_losses(cells, losses, mu)
        for of_drawn in (x for each in waiting for x in each.losses(outlook, seed)):
            for tally in tallies:
                tally.add_losses(*of_drawn)
    if first_impossible is not None:
        _checks.warn(
            f"{sum(tally.impossible for tally in tallies):,} held-out counts have rate 0 in every "
            "sample, such as at "
            f"{locate(da, dict(zip(dims, first_impossible, strict=True)))}, "
            "so the information rate is infinite; draw more samples, or use eps_theta > 0"
        )
    rows = [t.scores(0 if points is None else region.unvisited_zeros(t.steps)) for t in tallies]
    return xr.Dataset(
        {
            name: (("group", "pit_bin")[: 1 + (name == "pit")], [row[name] for row in rows])
            for name in rows[0]
        },
        {"pit_bin": (np.arange(_BINS) + 0.5) / _BINS},
    )
