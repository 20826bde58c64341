"""The samples that tables and pictures rest on: those of every chain that has a component."""

import math

import dask.array
import numpy as np
import xarray as xr

from ..._posterior.averaging import was_reduced
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from .components import Profile, chain_profiles, match_chains, one_chain, permuted, with_all_dims
from .matches import MATCH, likeness
from .tables import ALL_CHAINS

_MOST_COPIED = 2**27  # bytes


def profiles_to_match(view: View) -> list[Profile] | None:
    """Return the chains' profiles if they can be matched, for a caller that needs them twice."""
    view = with_all_dims(view)
    return chain_profiles(view) if _can_be_matched(view) else None


def counted(
    view: View, chain: int | None, profiles: list[Profile] | None = None
) -> tuple[View, np.ndarray]:
    """Return the chains that count, numbered as the first is, and which components each has.

    That is the chain with this label alone, or the first alone if the others cannot be matched.
    """
    if chain is not None or not _can_be_matched(view := with_all_dims(view)):
        alone = one_chain(view, chain)
        return alone, np.ones((1, alone.ds.sizes["component"]), bool)
    profiles, orders, _ = match_chains(view, 0, profiles)
    ds, first = view.ds, np.arange(orders.shape[1])
    alike = [
        likeness(profiles[0], x)[first, order] for x, order in zip(profiles, orders, strict=True)
    ]
    has = np.array(alike) >= MATCH
    has[0] = True
    if ds.sizes.get("from_component", len(first)) != len(first):
        ds = ds.drop_dims("from_component")
    if (orders == first)[has].all():  # as a fit leaves them
        return View(ds), has
    return View(permuted(View(ds), orders, ds["component"].values)), has


def shown(view: View, chain: int | None, profiles: list[Profile] | None = None) -> View:
    """Return the chains that count as if they were one."""
    return as_one_chain(*counted(view, chain, profiles))


def as_one_chain(chains: View, has: np.ndarray) -> View:
    """Return all samples in one chain. Where a chain lacks a component, the others stand in.

    So each component's figures are right. But a sample's components no longer add up to its rates,
    and Π is left out.
    """
    if len(has) == 1:
        return chains
    ds = chains.ds.drop_dims("from_component", errors="ignore")
    sizes = {dim: ds.sizes[dim] for dim in (*DRAW, "component")}
    sources = np.stack([_standing_in(holders, sizes["sample"]) for holders in has.T], axis=-1)
    drawn = {name: x.variable for name, x in ds.data_vars.items() if set(DRAW) <= set(x.dims)}
    joined = {name: _from_chains(x, sources) for name, x in drawn.items()}
    # A component that stands in brings along the scale that its own chain gives all components.
    scale = _common_scale(chains)
    scale = scale.set_dims(sizes | dict(scale.sizes))
    ratio = _from_chains(scale, sources) / _from_chains(scale.isel(component=0), sources)
    name = "theta" if "theta" in chains.outline.terms else "lambda_"
    joined[name] = joined[name] * ratio
    labels = {"chain": [ALL_CHAINS], "sample": np.arange(len(has) * sizes["sample"])}
    return View(ds.drop_dims(DRAW).assign(joined).assign_coords(labels))


def _can_be_matched(view: View) -> bool:
    """Return whether there are several chains of single draws, with all that describes them."""
    needed = {*view.likelihood_type.variables, *(f"phi_{mode}" for mode in view.modes)}
    is_whole = view.has_rates() and needed <= set(view.ds.data_vars)
    sizes = [view.ds.sizes[dim] for dim in ("component", *view.dims)]
    return view.ds.sizes["chain"] > 1 and is_whole and all(sizes) and was_reduced(view) is False


def _standing_in(has: np.ndarray, samples: int) -> np.ndarray:
    """Return a chain for each chain and sample: itself if it has the component, else another."""
    holders, (chain, sample) = np.flatnonzero(has), np.indices((len(has), samples))
    return np.where(has[chain], chain, holders[(chain + sample) % len(holders)])


def _common_scale(view: View) -> xr.Variable:
    """Return the product of the terms that are the same for all components."""
    terms = [view.ds[name] for name in view.outline.terms]
    common = math.prod((x for x in terms if "component" not in x.dims), start=xr.DataArray(1.0))
    return view.to_counts(common).variable


def _from_chains(x: xr.Variable, sources: np.ndarray) -> xr.Variable:
    """Return the samples of all chains as one chain's, with each component from its `sources`."""
    if x.nbytes > _MOST_COPIED and not x.chunks:  # so that no copy of it is ever whole
        chunks = [1 if dim in DRAW else -1 for dim in x.dims]
        x = x.copy(data=dask.array.from_array(x.data, tuple(chunks), name=False))
    parts = []
    for chain, holders in enumerate(sources):
        part = x.isel(chain=slice(chain, chain + 1))
        for other in np.setdiff1d(holders, chain) if "component" in x.dims else ():
            stays = xr.Variable(("sample", "component"), holders != other)
            part = part.where(stays, x.isel(chain=slice(other, other + 1)))
        parts.append(part.transpose(*x.dims))
    return xr.Variable.concat(parts, "sample")
