"""Each component's expected counts in the cells that no mask hides.

Nothing holds the rates of hidden cells in check, so summaries and pictures leave them out.
"""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..._posterior.hidden import at_every_step, seen_steps, within_steps
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ...samplers._allocation.impute import HiddenSets, axis_rows
from ...samplers._tensor.cells import Factors


def _in_selected_labels(view: View, mu: xr.DataArray) -> xr.DataArray:
    for mode, size in zip(view.modes, view.origin.shape[1:], strict=True):
        if mode in view.ds.dims and view.ds.sizes[mode] != size:  # these no longer sum to 1
            mu = mu * view[f"phi_{mode}"].sum(mode)
    return mu


def _is_even(view: View, hidden: HiddenSets) -> bool:
    """Whether all cells of a step count alike, so that the factors add up to 1 over them."""
    return not hidden and view.cell_exposure() is None


def mu_in_all(view: View) -> xr.DataArray:
    """(chain, sample, component): μ summed over the cells that the fit saw."""
    hidden, seen = within_steps(view), seen_steps(view)
    rates = view.component_rates(observed_only=True).where(seen, 0)
    mu = _in_selected_labels(view, rates.sum(view.time_dim))
    mu = mu.transpose(*DRAW, "component").compute()
    for draw, factors in () if _is_even(view, hidden) else view.each_factors(rates):
        mu[draw] = (factors.time * hidden.reach(0, factors, seen.values)).sum(axis=0)
    return mu.clip(0)


def observed_counts(view: View) -> np.ndarray:
    """(chain, sample, component): the expected counts in the cells that the fit saw."""
    return view.to_counts(mu_in_all(view)).transpose(*DRAW, "component").values


def mu_by_step(view: View) -> xr.DataArray:
    """(chain, sample, time, component): μ summed over each step's visible cells.

    At an unobserved step those are the cells that are not hidden at every step.
    """
    rates = view.component_rates(observed_only=True).transpose(*DRAW, view.time_dim, "component")
    mu = _in_selected_labels(view, rates)
    if _is_even(view, hidden := within_steps(view)):
        return mu
    mu, unseen = mu.compute().copy(), ~seen_steps(view).values
    always = at_every_step(view)
    for draw, factors in view.each_factors(rates):
        share = hidden.reach(0, factors, steps := np.ones(len(unseen)))
        if unseen.any():
            share[unseen] = always.reach(0, factors, steps)[unseen]
        mu.values[draw] = factors.time * share
    return mu


def in_use(shares: np.ndarray) -> np.ndarray:
    """Which components, along the last axis, have over a fiftieth of an even share."""
    return shares > 0.02 / shares.shape[-1]


def mu_by_label(view: View) -> Iterator[tuple[Factors, list[np.ndarray]]]:
    """Each sample's factors and, for each mode, (label, component): μ in its visible cells."""
    hidden, seen = within_steps(view), seen_steps(view)
    for _, factors in view.each_factors(view.component_rates(observed_only=True).where(seen, 0)):
        rows, axes = axis_rows(factors, seen.values), range(1, len(view.dims))
        yield factors, [rows[a] * hidden.reach(a, factors, seen.values) for a in axes]


def factors_by_label(view: View) -> Iterator[list[np.ndarray]]:
    """Yield each sample's φ for each mode, with the hidden cells' part shared among the rest."""
    hidden, seen = within_steps(view), seen_steps(view)
    for _, factors in view.each_factors(view.component_rates(observed_only=True).where(seen, 0)):
        # A component that is off throughout is taken as active at every step.
        time = np.where(factors.time.any(axis=0), factors.time, 1.0)
        rows, tables = axis_rows(factors._replace(time=time), seen.values), []
        for axis, phi in enumerate(rows[1:], 1):
            parts = phi * hidden.visible_along(axis, rows, None)
            tables.append(parts / np.maximum(parts.sum(axis=0), 1e-300) * phi.sum(axis=0))
        yield tables


def mean_factors(view: View) -> dict[str, xr.DataArray]:
    """For each mode, (label, component): how the visible counts spread over it, on average.

    Where all cells count alike, that is the mean of φ.
    """
    means = {mode: view.mean_factor(mode) for mode in view.modes}
    if _is_even(view, within_steps(view)):
        return means
    draws = view.ds.sizes["chain"] * view.ds.sizes["sample"]
    totals = [np.zeros(mean.shape) for mean in means.values()]
    for _, by_mode in mu_by_label(view):
        for total, counts in zip(totals, by_mode, strict=True):
            total += counts / np.maximum(counts.sum(axis=0), 1e-300) / draws
    return {mode: means[mode].copy(data=x) for mode, x in zip(means, totals, strict=True)}


def mean_latent_factors(chain: View, hidden: HiddenSets) -> tuple[Factors, np.ndarray]:
    """Of the latent counts; and the variance of the steps' factors between samples.

    Samples can differ widely in how much lies in hidden cells. So the steps' factors are scaled
    to give the visible cells their mean total.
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
    """Evenly spaced samples: all, unless that many weights of hidden cells would take minutes."""
    sizes = view.ds.sizes
    weights = within_steps(view).listed * sizes["component"] * sizes["sample"] * len(view.dims)
    return View(view.ds.isel(sample=slice(None, None, max(1, math.ceil(weights / 5e7)))))


def courses(chain: View) -> np.ndarray:
    """(sample, time, component): expected counts; NaN where a non-stationary fit cannot say."""
    counts = chain.to_counts(mu_by_step(chain)).where(chain.predictable_steps())
    return counts.isel(chain=0).transpose("sample", chain.time_dim, "component").values


def shares(chain: View) -> np.ndarray:
    """Each component's, of the expected counts in the cells that the fit saw."""
    counts = observed_counts(chain).mean(axis=(0, 1))
    return counts / max(counts.sum(), 1e-300)
