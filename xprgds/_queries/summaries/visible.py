"""Each component's expected counts in the cells that no mask hides.

Nothing holds the rates of hidden cells in check, so summaries and pictures leave them out.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr

from ..._posterior.hidden import at_every_step, seen_steps, within_steps
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ...samplers._allocation.impute import HiddenSets, axis_rows
from ...samplers._tensor.cells import Factors


def _in_selected_labels(view: View, mu: xr.DataArray) -> xr.DataArray:
    for mode in view.modes:
        if mode in view.ds.dims:
            mu = mu * view.factor_total(mode)
    return mu


def even_modes(view: View) -> list[str]:
    """Return the modes that no mask or exposure varies over, whose labels therefore count alike.

    Summing them out spares reading their factors, which are most of a posterior of text.
    """
    uneven = {view.dims[axis] for axis in within_steps(view).axes}
    if (exposure := view.cell_exposure()) is not None:
        uneven.update(map(str, exposure.dims))
    return [mode for mode in view.modes if mode not in uneven]


def _seen_factors(view: View, summed: Collection[str]) -> Iterator[tuple[tuple[int, int], Factors]]:
    """Yield each draw's factors, with 0 at the steps that the fit did not see."""
    rates = view.component_rates(observed_only=True).where(seen_steps(view), 0)
    return view.each_factors(rates, summed)


def mu_in_all(view: View) -> xr.DataArray:
    """Return μ summed over the cells that the fit saw, as (chain, sample, component)."""
    hidden, seen, even = within_steps(view), seen_steps(view), even_modes(view)
    rates = view.component_rates(observed_only=True).where(seen, 0)
    mu = _in_selected_labels(view, rates.sum(view.time_dim))
    mu = mu.transpose(*DRAW, "component").compute()
    for draw, factors in () if even == view.modes else _seen_factors(view, even):
        mu.values[draw] = (factors.time * hidden.reach(0, factors, seen.values)).sum(axis=0)
    return mu.clip(0)


def observed_counts(view: View) -> np.ndarray:
    """Return the expected counts in the cells that the fit saw, as (chain, sample, component)."""
    return view.to_counts(mu_in_all(view)).transpose(*DRAW, "component").values


def mu_by_step(view: View) -> xr.DataArray:
    """Return μ summed over each step's visible cells, as (chain, sample, time, component).

    At an unobserved step those are the cells that are not hidden at every step.
    """
    rates = view.component_rates(observed_only=True).transpose(*DRAW, view.time_dim, "component")
    mu = _in_selected_labels(view, rates)
    if (even := even_modes(view)) == view.modes:
        return mu
    mu, unseen = mu.compute().copy(), ~seen_steps(view).values
    hidden, always = within_steps(view), at_every_step(view)
    for draw, factors in view.each_factors(rates, even):
        share = hidden.reach(0, factors, steps := np.ones(len(unseen)))
        if unseen.any():
            share[unseen] = always.reach(0, factors, steps)[unseen]
        mu.values[draw] = factors.time * share
    return mu


def in_use(sizes: np.ndarray) -> np.ndarray:
    """Return which components, along the last axis, have over a fiftieth of an even share."""
    return sizes > 0.02 * sizes.mean(axis=-1, keepdims=True)


def mu_by_label(view: View, summed: Collection[str] = ()) -> Iterator[list[np.ndarray]]:
    """Yield for each sample and each mode, as (label, component), μ in the visible cells."""
    hidden, seen = within_steps(view), seen_steps(view).values
    for _, factors in _seen_factors(view, summed):
        rows, axes = axis_rows(factors, seen), range(1, len(view.dims))
        yield [rows[axis] * hidden.visible_along(axis, rows, factors.exposure) for axis in axes]


def factors_by_label(view: View, summed: Collection[str] = ()) -> Iterator[list[np.ndarray]]:
    """Yield each sample's φ for each mode, with the hidden cells' part shared among the rest."""
    hidden, seen = within_steps(view), seen_steps(view).values
    for _, factors in _seen_factors(view, summed):
        # A component that is off throughout is taken as active at every step.
        time = np.where(factors.time.any(axis=0), factors.time, 1.0)
        rows = axis_rows(factors._replace(time=time), seen)
        tables = rows[1:]
        for axis in hidden.axes - {0}:
            parts = rows[axis] * hidden.visible_along(axis, rows, None)
            tables[axis - 1] = _as_shares(parts) * rows[axis].sum(axis=0)
        yield tables


def _as_shares(table: np.ndarray) -> np.ndarray:
    return table / np.maximum(table.sum(axis=0), 1e-300)


def mean_by_mode(view: View, samples: Iterator[list[np.ndarray]]) -> dict[str, np.ndarray]:
    """Return the mean of samples that each have a table for every mode."""
    totals, n = [0.0] * len(view.modes), 0
    for tables in samples:
        totals, n = [a + b for a, b in zip(totals, tables, strict=True)], n + 1
    return {mode: np.divide(total, n) for mode, total in zip(view.modes, totals, strict=True)}


def mean_factors(view: View) -> dict[str, np.ndarray]:
    """Return for each mode, as (label, component), how the visible counts spread over it."""
    even = even_modes(view)
    means = {mode: view.mean_factor(mode) for mode in even}
    if even == view.modes:
        return means
    shares = (list(map(_as_shares, tables)) for tables in mu_by_label(view, even))
    return mean_by_mode(view, shares) | means


def mean_latent_factors(chain: View, hidden: HiddenSets) -> tuple[Factors, np.ndarray]:
    """Return the mean factors of the latent counts, and the variance of the steps' factors.

    Samples can differ widely in how much lies in hidden cells. So the steps' factors are scaled to
    give the visible cells their mean total.
    """
    chain = thinned(chain)
    rates = chain.component_rates(observed_only=True).where(chain.predictable_steps(), 0)
    sums, n, steps = (
        [np.zeros(())] * 4,
        chain.ds.sizes["sample"],
        np.ones(rates.sizes[chain.time_dim]),
    )
    for _, factors, likelihood in chain.each_sample(rates):
        time = np.minimum(factors.time * likelihood.gain, 1e100)
        counts = time * hidden.reach(0, factors, steps)
        sums = [
            a + b / n for a, b in zip(sums, (time, counts, counts**2, factors.modes), strict=True)
        ]
    time, counts, square, modes = sums
    factors = factors._replace(time=time, modes=modes)
    reach = hidden.reach(0, factors, steps)
    time = np.where(reach > 1e-9 * reach.max(axis=0), counts / np.maximum(reach, 1e-300), time)
    spread = np.maximum(square / np.maximum(counts**2, 1e-300) - 1, 0)
    return factors._replace(time=time), spread * time**2


def thinned(view: View) -> View:
    """Return all samples, or evenly spaced ones if hidden cells would make all take minutes."""
    sizes = view.ds.sizes
    weights = within_steps(view).listed * sizes["component"] * sizes["sample"] * len(view.dims)
    return View(view.ds.isel(sample=slice(None, None, max(1, math.ceil(weights / 5e7)))))


def courses(chain: View) -> np.ndarray:
    """Return the expected counts as (sample, time, component), or NaN where it cannot say."""
    counts = chain.to_counts(mu_by_step(chain)).where(chain.predictable_steps())
    return counts.isel(chain=0).transpose("sample", chain.time_dim, "component").values


def shares(chain: View) -> np.ndarray:
    """Return each component's share of the expected counts in the cells that the fit saw."""
    counts = observed_counts(chain).mean(axis=(0, 1))
    return counts / max(counts.sum(), 1e-300)
