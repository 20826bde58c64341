"""Scores of the held-out cells. docs/prediction.md has the formulas."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ... import _checks
from ..._arguments import Rho
from ..._counts.blocks import make_cells
from ..._counts.counts import naming_cells
from ..._labels import locate
from ...samplers._allocation.impute import HiddenSets, draw_points
from ...samplers._likelihoods import Likelihood
from ...samplers._likelihoods.branches import fill_log_masses
from ...samplers._tensor.cells import Factors
from ...samplers._tensor.rates import log_rates
from .. import kept_masks
from ..new_labels import aligned_counts
from ..view import View
from .heldout import Cells, Region, batched

TASKS = ("smoothing", "forecasting")
MOST_VISITED = 2**21
POINTS = 200_000
_BINS = 10
_CERTAIN_ZERO = np.array([0, 0, *[1 / _BINS] * _BINS])  # the terms of a zero whose rate is 0

Samples = Callable[[], Iterator[tuple[Factors, Likelihood]]]


def _evaluate(cells: Cells, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """For each cell: its information, its error and its share of each PIT bin; and its mean μ."""
    y, rows, n = cells.values, make_cells(cells.index, 0), 0
    log_mass, one, sums = np.full(len(y), -np.inf), np.empty(len(y)), np.zeros((4, len(y)))
    for factors, likelihood in samples():
        logs = log_rates(rows, factors)
        fill_log_masses(likelihood.for_kernels, y, logs, one)
        np.logaddexp(log_mass, one, out=log_mass)
        rate = np.exp(logs)
        sums[0, y > 0] += likelihood.below(y[y > 0], rate[y > 0])
        sums[1:] += likelihood.mean(rate), rate, -np.expm1(one)
        n += 1
    below, mean, mu, missed = sums / n
    # Most zeros are nearly certain, and their information would drown in the rounding of the logs.
    information = np.where(missed < 0.5, -np.log1p(-np.minimum(missed, 0.5)), np.log(n) - log_mass)
    inner = np.linspace(0, 1, _BINS + 1)[1:-1, None]
    spread = np.clip((inner - below) / np.maximum(np.exp(-information), 1e-300), 0, 1)
    return np.vstack([information, abs(y - mean), np.diff(spread, axis=0, prepend=0, append=1)]), mu


class _Tally:
    """The sums of one task: information, error and PIT bins."""

    def __init__(self, steps: np.ndarray) -> None:
        self.steps = steps
        self.counts = np.zeros(2)  # zeros, non-zeros
        self.sums = np.zeros((2, 2 + _BINS))
        self.impossible = 0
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
            "pit": overall[2:],
            "calibration_error": abs(overall[2:] - 1 / _BINS).sum() / 2,
            "cells": counts.sum(),
            "nonzeros": int(counts[1]),
            "impossible": self.impossible,
        }


def _draw_points(
    region: Region, tallies: list[_Tally], samples: Samples, seed: int
) -> list[np.ndarray]:
    """For each held-out set, cells drawn in proportion to their mean μ, equally many per task."""
    rng, n, each = np.random.default_rng(seed), 0, POINTS * len(TASKS) / max(len(tallies), 2)
    for factors, _ in samples():
        n += 1
        for tally in tallies:
            tally.mass += sum(
                HiddenSets([cells]).rate(factors, tally.steps) for cells in region.held
            )
    points: list[list[np.ndarray]] = [[] for _ in region.held]
    for factors, _ in samples():
        for tally in tallies:
            steps = tally.steps * (each / tally.mass if tally.mass else 0.0)
            for cells, drawn in zip(region.held, points, strict=True):
                drawn.append(draw_points(rng, cells, factors, steps))
                tally.points += drawn[-1].shape[1]
    for tally in tallies:
        tally.mass /= n
    return [np.concatenate(drawn, axis=1) for drawn in points]


def score(view: View, da: xr.DataArray, rho: Rho) -> xr.Dataset:
    view = view.with_draw_dims()
    view.need_own_dims("scoring")
    view.need_dims([*view.dims, "component"], "scoring")
    future = view.need("step_forecast", "scoring").values
    ds, da = view.ds, aligned_counts(view, da)
    heldout = kept_masks.from_coords(ds, "heldout")
    if not heldout:
        raise ValueError(
            "nothing was held out of this fit, so there is nothing to score; "
            "fit with heldout=da.prgds.holdout()"
        )
    masks = heldout + kept_masks.from_coords(ds, "observed")
    region = Region(da, view.dims, masks, view.settings.nan, view.likelihood_type)
    rates = _rates_where_scored(view, region, rho)

    def samples() -> Iterator[tuple[Factors, Likelihood]]:
        return (each[1:] for each in view.each_sample(rates))

    scores = score_steps(da, view.dims, region, samples, [~future, future], int(ds.attrs["seed"]))
    return scores.rename(group="task").assign_coords(task=np.array(TASKS, object))


def score_steps(
    da: xr.DataArray,
    dims: list[str],
    region: Region,
    samples: Samples,
    groups: list[np.ndarray],
    seed: int,
) -> xr.Dataset:
    """The scores of the region's cells in each group of steps, along the dimension `group`."""
    tallies, points = list(map(_Tally, groups)), None
    if region.size(np.ones(region.shape[0], bool)) > MOST_VISITED:
        points = _draw_points(region, tallies, samples, seed)
    first_impossible = None
    with naming_cells(da, dims):
        for cells in batched(region.walk(points)):
            terms, mu = _evaluate(cells, samples)
            if first_impossible is None and np.isinf(terms[0]).any():
                first_impossible = cells.index[:, np.argmax(terms[0])]
            for tally in tallies:
                tally.add(cells, terms, mu)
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


def _rates_where_scored(view: View, region: Region, rho: Rho) -> xr.DataArray:
    """ρλθ by step. Steps without a held-out cell are 0, and so need no ρ from the caller."""
    dim, scored = view.time_dim, region.steps()
    steps = np.arange(len(scored))
    if not isinstance(rho, xr.DataArray) and np.asarray(rho).shape == scored.shape:
        rho = np.asarray(rho)[scored].tolist()
    ds = view.ds if dim in view.ds.coords else view.ds.assign_coords({dim: steps})
    rates = View(ds.isel({dim: scored})).component_rates(rho).reset_coords(drop=True).compute()
    return rates.assign_coords({dim: steps[scored]}).reindex({dim: steps}, fill_value=0)
