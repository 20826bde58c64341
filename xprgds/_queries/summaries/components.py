"""Each component's profile in one chain, and matching profiles between chains or fits.

Two components *overlap* by Σ √(p q), where p and q are the shares of their expected counts at each
step, or at each label of a mode. Their *similarity* is the overlap over time, times the mean of the
overlaps over the modes. The components of two chains are paired one to one, so that the
similarities have the largest sum. Those of the same anchor are always paired. Their `size` is the
square root of the smaller one's counts over the larger one's.

Cells that a mask hides are left out. So are wholly unobserved steps, cells that were NaN at every
step, and up to 2²² other cells that were NaN. With millions of masked cells, `peak`, `burstiness`,
`match` and lifts use only some of the samples, evenly spaced.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from ..._posterior.hidden import seen_steps
from ..._posterior.names import source_positions
from ..._posterior.schema import DRAW, STEP_FLAGS, own_dims
from ..._posterior.view import View
from . import visible


class Profile(NamedTuple):
    """Means over one chain's samples, with a column for each component."""

    counts: pd.DataFrame | None  # by observed step; None where the model has no dynamics
    factors: dict[str, pd.DataFrame]  # by label


def with_all_dims(view: View) -> View:
    ds = view.with_draw_dims().ds
    for dim in ("component", *view.dims):  # which a selection may have dropped
        if dim not in ds.dims:
            known = view.variables.items()
            lacking = [k for k, v in known if k in ds and dim in own_dims(v, view.time_dim)]
            lacking += [
                name for name in STEP_FLAGS if dim == view.time_dim and name in ds.variables
            ]
            labels = {dim: [ds[dim].values[()]]} if dim in ds.coords else {}
            widened = {name: ds[name].variable.set_dims((*ds[name].dims, dim)) for name in lacking}
            ds = ds.drop_vars(labels).assign(widened).assign_coords(labels)
    return View(ds)


def one_chain(view: View, chain: int | None) -> View:
    """Return the chain with this label, or the first, keeping `chain` as a dimension."""
    ds = with_all_dims(view).ds
    chains = ds["chain"].values.tolist()
    if chain is not None and chain not in chains:
        raise ValueError(f"chain must be one of {chains}, but is {chain!r}")
    position = 0 if chain is None else chains.index(chain)
    return View(ds.isel(chain=slice(position, position + 1)))  # a slice copies nothing


def mean_counts(chain: View) -> pd.DataFrame | None:
    """Return the mean counts in the visible cells by step, or None without dynamics.

    Only their proportions matter, so a dispersion that was dropped does no harm.
    """
    if not (chain := visible.thinned(chain)).outline.forward:
        return None
    mean = chain.in_proportion(visible.mu_by_step(chain)).mean(DRAW)
    counts = mean.reset_coords(drop=True).to_pandas()[seen_steps(chain).values]
    return counts.rename_axis(chain.time_dim)


def profile(chain: View) -> Profile:
    factors = visible.mean_factors(visible.thinned(chain))
    tables = {mode: pd.DataFrame(x, chain.ds.get_index(mode)) for mode, x in factors.items()}
    return Profile(mean_counts(chain), tables)


def _affinity(a: pd.DataFrame, b: pd.DataFrame) -> np.ndarray | None:
    """Σ √(p q) between the columns of two tables, each as a distribution over the shared labels."""
    if not a.index.equals(b.index):
        a, b = (x[~x.index.duplicated()] for x in (a, b))
        shared = a.index[a.index.isin(b.index)]
        a, b = a.loc[shared], b.loc[shared]
    roots = [np.sqrt(x.to_numpy() / np.maximum(x.to_numpy().sum(axis=0), 1e-300)) for x in (a, b)]
    return roots[0].T @ roots[1] if len(a) else None


def _affinities(a: Profile, b: Profile) -> dict[str, np.ndarray]:
    """Along each dimension in which the two share labels, with time first."""
    by_dim = {m: _affinity(a.factors[m], b.factors[m]) for m in a.factors if m in b.factors}
    if a.counts is not None and b.counts is not None:
        by_dim = {str(a.counts.index.name): _affinity(a.counts, b.counts)} | by_dim
    return {dim: np.minimum(x, 1.0) for dim, x in by_dim.items() if x is not None}


def overlaps(a: Profile, b: Profile) -> dict[str, np.ndarray]:
    """Return for each pair of components their `similarity`, and the affinities behind it."""
    if not (by_dim := _affinities(a, b)):
        raise ValueError(
            "the two fits share no time labels and no mode labels, so nothing can be matched"
        )
    parts = {f"along {dim}": x for dim, x in by_dim.items()}
    factors = [by_dim.pop(mode) for mode in a.factors if mode in by_dim]
    overall = np.prod([*by_dim.values(), *([np.mean(factors, axis=0)] if factors else [])], axis=0)
    return {"overall": overall} | parts


def similarity(a: Profile, b: Profile) -> np.ndarray:
    """Return the affinity of the activations times the mean affinity of the factors, up to 1."""
    return overlaps(a, b)["overall"]


def chain_profiles(view: View) -> list[Profile]:
    chains = range(view.ds.sizes["chain"])  # by position, since joined fits may repeat a label
    return [profile(with_all_dims(View(view.ds.isel(chain=slice(c, c + 1))))) for c in chains]


def match_chains(
    view: View, position: int = 0, profiles: list[Profile] | None = None
) -> tuple[list[Profile], np.ndarray, np.ndarray]:
    """Return the chains' profiles, and which components match those at this position, how well.

    The component of an anchor is matched with its namesakes.
    """
    profiles, anchors = profiles or chain_profiles(view), view.anchor_numbers()
    positions, allowed = np.arange(len(anchors)), anchors[:, None] == anchors
    orders, matches = (
        np.tile(positions, (len(profiles), 1)),
        np.ones((len(profiles), len(positions))),
    )
    for c in np.delete(np.arange(len(profiles)), position):
        table = similarity(profiles[position], profiles[c])
        orders[c] = linear_sum_assignment(np.where(allowed, table, -np.inf), maximize=True)[1]
        matches[c] = table[positions, orders[c]]
    return profiles, orders, matches


def independent_of(view: View, position: int) -> np.ndarray:
    """Return which chains started elsewhere than the one at this position did."""
    starts = view.starts()
    return np.array([start != starts[position] for start in starts])


def align(view: View, other: xr.Dataset | None) -> xr.Dataset:
    view = view.with_draw_dims()
    ds = view.ds
    K = ds.sizes.get("component")
    if K is None or ds.sizes.get("from_component", K) != K:
        raise ValueError("aligning needs all components; select some after aligning")
    profiles, orders, matches = match_chains(view)
    matches[1:][~independent_of(view, 0)[1:]] = np.nan
    labels = ds["component"].values
    if other is not None:
        if not isinstance(other, xr.Dataset):
            raise TypeError(f"other must be a posterior Dataset, but is a {type(other).__name__}")
        reference = one_chain(View(other), None)
        target, theirs = profile(reference), reference.ds["component"].values
        tables = [similarity(each, target) for each in profiles]
        mine, partners = linear_sum_assignment(tables[0], maximize=True)
        mine, partners = mine[np.argsort(partners)], np.sort(partners)
        spare = np.setdiff1d(np.arange(len(labels)), mine)
        orders = orders[:, np.concatenate([mine, spare])]
        labels = np.concatenate([theirs[partners], spare_labels(theirs, len(spare))])
        matches = np.zeros(orders.shape)
        for chain, table in enumerate(tables):
            matches[chain, : len(mine)] = table[orders[chain, : len(mine)], partners]
    origin = (
        ds["component_origin"].variable.set_dims({"chain": len(orders), "component": K}).values
        if "component_origin" in ds
        else np.tile(ds["component"], (len(orders), 1))
    )
    return permuted(view, orders, labels).assign_coords(
        component_match=(("chain", "component"), matches),
        component_origin=(("chain", "component"), np.take_along_axis(origin, orders, axis=1)),
    )


def spare_labels(taken: np.ndarray, n: int) -> np.ndarray:
    """Further numbers, as text if the others are names."""
    if taken.dtype.kind in "iuf":
        return taken.max() + 1 + np.arange(n)
    numbers = (str(k) for k in itertools.count(len(taken)) if str(k) not in taken)
    return np.array(list(itertools.islice(numbers, n)), object)


def permuted(view: View, orders: np.ndarray, labels: np.ndarray) -> xr.Dataset:
    ds = view.ds
    axes = [dim for dim in ("component", "from_component") if dim in ds.dims]
    if "from_component" in axes:
        ds = ds.isel(from_component=source_positions(view))
    moved = {
        name: xr.Variable.concat(
            [
                variable.isel(chain=slice(chain, chain + 1)).isel(
                    dict.fromkeys(axes, order), missing_dims="ignore"
                )
                for chain, order in enumerate(orders)
            ],
            "chain",
        )
        for name, variable in ds.data_vars.variables.items()
        if "chain" in variable.dims and set(axes) & set(variable.dims)
    }
    return (
        ds.drop_vars(moved)
        .isel(dict.fromkeys(axes, orders[0]), missing_dims="ignore")
        .assign(moved)
        .assign_coords(dict.fromkeys(axes, labels))
    )


def to_arviz(view: View) -> xr.Dataset:
    if "draw" in view.ds.variables or "draw" in view.ds.dims:
        raise ValueError(
            "ArviZ takes the name 'draw' for itself; rename that dimension before fitting"
        )
    ds = (
        align(view, None)
        if view.with_draw_dims().ds.sizes["chain"] > 1
        else view.with_draw_dims().ds
    )
    return ds.reset_coords(drop=True).rename(sample="draw").compute()
