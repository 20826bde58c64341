"""Which component drives which: the expected counts that each owes to another's previous step.

Each component passes shares of its activation on to the next step, as Π says. A large entry of Π
can matter little, because its source may be tiny. So at each step a component's expected counts are
divided among the components that fed it, in proportion to what each passed on. A flow is the sum of
those parts over the observed steps. The model must credit some source whenever a component switches
on, so a flow is listed only if the one component also leads the other.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ... import _checks
from ..._posterior.draws import each_draw
from ..._posterior.hidden import seen_steps
from ..._posterior.names import source_positions
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from . import labels, visible
from .chains import as_one_chain, counted
from .components import one_chain
from .leads import leads
from .levels import levels_of
from .pooling import unpooled
from .tables import Table, mean_and_interval, of_chain

_LEAST_SHARE = 0.01  # of the receiver's counts
NONE_HOLDS = "No flow holds: none that every chain finds is stronger than chance."


def _each_sample(
    chain: View, latent: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the flows and Π, as (to, from), and each component's counts after the first step.

    The mean of θ[t, k] is ε_θ / τ + Σ_j π[k, j] θ[t-1, j]. Its counts are shared among those terms.
    """
    dim, eps = chain.time_dim, getattr(chain.model, "eps_theta", 0)
    counts = visible.mu_by_step(chain).where(seen_steps(chain), 0)
    counts = counts if latent else chain.to_counts(counts)
    by_step = counts.variable.transpose(*DRAW, dim, "component")
    theta = chain["theta"].variable.transpose(*by_step.dims)
    pi = chain["pi"].variable.isel(from_component=source_positions(chain))
    pi = pi.transpose(*DRAW, "component", "from_component")
    floor = eps / chain["tau"].variable.transpose(*DRAW) if eps else xr.zeros_like(pi[:, :, 0, 0])
    for _, values in each_draw([by_step, theta, pi, floor]):
        y, activations, passed, least = (np.asarray(x, float) for x in values)
        per_unit = y[1:] / np.maximum(least + activations[:-1] @ passed.T, 1e-200)
        yield passed * (per_unit.T @ activations[:-1]), passed, y[1:].sum(axis=0)


def can_be_told(chain: View) -> bool:
    """Return whether it has Π, and all the components at all the steps."""
    ds = chain.ds
    whole = {ds.sizes[dim] for dim in ("component", "from_component") if dim in ds.dims}
    steps = chain.has_all_steps() and ds.sizes[chain.time_dim] > 1
    return "pi" in ds and steps and whole == {chain.settings.K}


def _each_chain(chains: View, has: np.ndarray) -> Iterator[tuple[View, np.ndarray]]:
    """Yield each chain, with its components."""
    for position, components in enumerate(has):
        yield View(chains.ds.isel(chain=slice(position, position + 1))), components


def mean_flows(
    chains: View, has: np.ndarray, latent: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flows as (to, from), and each component's counts, in the chains that have them.

    If `latent`, they are only in proportion to the counts.
    """
    flows, sizes, samples = np.zeros(()), np.zeros(()), chains.ds.sizes["sample"]
    for chain, components in _each_chain(chains, has):
        for flow, _, size in _each_sample(chain, latent):
            flows, sizes = (
                flows + flow * np.outer(components, components),
                sizes + size * components,
            )
    return flows / (1.0 * has.T @ has) / samples, sizes / has.sum(axis=0) / samples


def holding(chains: View, has: np.ndarray) -> np.ndarray:
    """Return (to, from): whether a flow holds.

    Every chain must have both components in use, give the flow some weight, and show that the one
    leads the other.
    """
    if chains.origin.pooled:
        chains = unpooled(chains)
        has = np.ones((chains.ds.sizes["chain"], has.shape[1]), bool)
    holds = np.outer(everywhere := has.all(axis=0), everywhere)
    for chain, components in _each_chain(chains, has):
        flows, sizes = mean_flows(chain, np.ones_like(components)[None], latent=True)
        used = np.flatnonzero(visible.in_use(sizes))
        steps, _, levels = levels_of(chain)
        is_leading = np.zeros_like(holds)
        is_leading[np.ix_(used, used)] = leads(levels[:, used], steps)
        holds &= is_leading & (flows >= _LEAST_SHARE * sizes[:, None])
    return holds


def transitions(view: View, n: int, chain: int | None) -> pd.DataFrame:
    n, described = _checks.whole_number("n", n, 1), one_chain(view, chain)
    if described.ds.sizes[described.time_dim] < 2 or not described.has_all_steps():
        raise ValueError(
            "a flow goes from each step to the next, so it needs all the steps, in order"
        )
    chains, has = counted(view, chain)
    flows = mean_flows(chains, has)[0]
    to, source = np.nonzero(holding(chains, has))
    best = np.argsort(-flows[to, source], kind="stable")[:n]
    to, source = to[best], source[best]
    by_sample = []
    for each, components in _each_chain(chains, has):
        for flow, pi, size in _each_sample(each):
            figures = flow[to, source], flow[to, source] / (size[to] + 1e-300), pi[to, source]
            by_sample.append(np.where(components[to] & components[source], figures, np.nan))
    draws, described = np.array(by_sample), as_one_chain(chains, has)
    names, captions = described.ds["component"].values, np.array(labels.captions(described), object)
    columns = {"from_component": names[source], "to_component": names[to]}
    (flow, share, pi), (low, high) = np.nanmean(draws, 0), _interval(draws[:, 0])
    columns |= {"flow": flow, "low": low, "high": high, "share": share, "pi": pi}
    columns |= {"from": captions[source], "to": captions[to]}
    return of_chain(Table(columns, index=pd.RangeIndex(1, len(best) + 1, name="rank")), described)


def _interval(draws: np.ndarray) -> np.ndarray:
    """Return the ends of each column's central 90%, leaving out NaN."""
    return np.reshape([mean_and_interval(x[~np.isnan(x)])[1:] for x in draws.T], (-1, 2)).T
