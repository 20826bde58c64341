"""How closely other chains find each component, aspect by aspect, and which to trust."""

import numpy as np
import pandas as pd

from ..._posterior.view import View
from . import visible
from .components import (
    Profile,
    chain_profiles,
    independent_of,
    match_chains,
    one_chain,
    overlaps,
    with_all_dims,
)
from .tables import Table

MATCH = 0.8
_COPY = 0.95


def likeness(a: Profile, b: Profile) -> np.ndarray:
    """Return for each pair of components the least of their similarity and its parts."""
    return np.min(list(overlaps(a, b).values()), axis=0)


def figures_of_pairs(
    a: Profile, b: Profile, sizes_a: np.ndarray, sizes_b: np.ndarray
) -> dict[str, np.ndarray]:
    """Return how alike each pair is, aspect by aspect. Their match is the least of these."""
    gap = abs(np.subtract.outer(np.log(sizes_a + 1e-300), np.log(sizes_b + 1e-300)))
    return overlaps(a, b) | {"size": np.exp(-gap / 2)}


def matches(
    view: View,
    position: int = 0,
    at_hand: list[Profile] | None = None,
    partners: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return for the components of the chain at this position each figure, at its worst.

    Only chains with another start count. `match` is the least figure, or NaN without such a chain.
    `at_hand` are the chains' profiles, if the caller has them. `partners` are (chain, component)
    positions, if the components have been paired already.
    """
    profiles = at_hand or chain_profiles(view)
    orders = match_chains(view, position, profiles)[1] if partners is None else partners
    sizes = visible.observed_counts(view).mean(axis=1) + 1e-300
    profile, K, figures = profiles[position], len(orders[0]), []
    copy = _copies(profile, sizes[position])
    for c in np.flatnonzero(independent_of(view, position)):
        tables = figures_of_pairs(profile, profiles[c], sizes[position], sizes[c])
        figures.append({name: x[np.arange(K), orders[c]] for name, x in tables.items()})
        copy |= _copies(profiles[c], sizes[c])[orders[c]]
    worst = {name: np.min([x[name] for x in figures], axis=0) for name in (figures or [{}])[0]}
    match = np.min(list(worst.values()), axis=0) if worst else np.full(K, np.nan)
    trusted = (match >= MATCH) & ~copy & visible.in_use(sizes[position])
    columns = {"match": match, **worst, "copy": copy, "trusted": trusted}
    return Table(columns, index=view.ds.get_index("component"))


def _copies(profile: Profile, sizes: np.ndarray) -> np.ndarray:
    """Copies agree between chains whatever the data say, and divide their counts by chance."""
    used = visible.in_use(sizes)
    alike = (
        (likeness(profile, profile) > _COPY) & np.outer(used, used) & ~np.eye(len(used), dtype=bool)
    )
    return alike.any(axis=1)


def verdicts(view: View, chain: int | None, profiles: list[Profile] | None = None) -> pd.DataFrame:
    """Return `match` and `trusted` for the chain with this label. A pool remembers them."""
    judged, view = one_chain(view, chain), view.with_draw_dims()
    if (pooled := view.origin.pooled) and set(pooled.coords) <= judged.ds.coords.keys():
        match, trusted = (np.atleast_1d(judged.ds[name].values) for name in pooled.coords)
        match = np.where(pooled.independent, match, np.nan)
        return Table({"match": match, "trusted": trusted}, index=judged.ds.get_index("component"))
    if view.ds.sizes["chain"] > 1 and "component" in view.ds.dims:
        position = view.ds["chain"].values.tolist().index(judged.ds["chain"].item())
        return matches(with_all_dims(view), position, profiles)
    return Table({"match": np.nan, "trusted": False}, index=judged.ds.get_index("component"))
