"""What the other chains make of each component, in sentences and as dashed lines."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._posterior.view import View
from ..summaries import labels, pooling, visible
from ..summaries.components import Profile, independent_of, match_chains, one_chain, with_all_dims
from ..summaries.matches import MATCH, figures_of_pairs
from .courses import courses
from .text import numbers, percent, text

_SHOWN = 3  # other chains, the least similar

Others = list[list[dict[str, Any]]]  # by component


def match_in_words(match: float) -> str:
    """It is rounded down, so that one under the limit never reads as the limit."""
    return f"match {math.floor(100 * match + 1e-9) / 100:.2f}"


def verdict(view: View, judged: pd.Series) -> str:
    """Of a component in use, given its row of `verdicts`."""
    view, pooled = view.with_draw_dims(), view.origin.pooled
    several = pooled or view.ds.sizes["chain"] > 1
    if several and not (pooled.independent if pooled else independent_of(view, 0).any()):
        return "Not trusted: the chains had the same start, so they confirm nothing."
    if np.isnan(judged["match"]):
        return "There is no other chain to confirm this component."
    if judged["trusted"]:
        return "Trusted: every chain finds this component."
    if judged["match"] < MATCH:
        return f"Not trusted: its match is under {MATCH}, so another run may not find it."
    return "Not trusted: a chain has a near copy of it, and copies divide their counts by chance."


def other_chains(
    view: View, chain: View, profiles: list[Profile] | None
) -> tuple[Others, list[str]]:
    """Each component's counterparts, and a sentence on its share once the chains are pooled."""
    K, view = chain.ds.sizes["component"], view.with_draw_dims()
    if view.origin.pooled:
        return _within_pool(pooling.unpooled(chain)), [""] * K
    if view.ds.sizes["chain"] == 1 or "component" not in view.ds.dims:
        return [[] for _ in range(K)], [""] * K
    own_first = np.argsort(view.ds["chain"].values != chain.ds["chain"].item(), kind="stable")
    view = with_all_dims(View(view.ds.isel(chain=own_first)))
    profiles, orders, _ = match_chains(view, 0, profiles and [profiles[c] for c in own_first])
    counts = visible.observed_counts(view)
    sizes, by_component = (
        counts.mean(axis=1),
        [list[tuple[float, dict[str, Any]]]() for _ in range(K)],
    )
    for c in np.flatnonzero(independent_of(view, 0)):
        other = one_chain(View(view.ds.isel(chain=[c])), None)
        means, captions = courses(other)[0], labels.captions(other)
        figures = figures_of_pairs(profiles[0], profiles[c], sizes[0], sizes[c])
        worst = np.min(list(figures.values()), axis=0)
        for k, partner in enumerate(orders[c]):
            weakest = _weak_point({name: x[k, partner] for name, x in figures.items()})
            note = f"Its partner in chain {other.ds['chain'].item()} is {text(captions[partner])}."
            shown = {"note": f"{note} {weakest}", "mean": numbers(means[:, partner])}
            by_component[k].append((worst[k, partner], shown))
    for partners in filter(None, by_component):
        partners.sort(key=lambda x: x[0])
        match, least_similar = partners[0]
        least_similar["note"] += f" That gives the {match_in_words(match)}."
    others = [[x for _, x in partners[:_SHOWN]] for partners in by_component]
    whole = view.settings.K == K
    return others, _pooled_shares(counts, pooling.columns_of(view, profiles)) if whole else [""] * K


def _weak_point(figures: dict[str, float]) -> str:
    name = min(figures.keys() - {"overall"}, key=lambda name: (figures[name], name))
    return f"They differ most {'in size' if name == 'size' else name}."


def _pooled_shares(counts: np.ndarray, places: np.ndarray) -> list[str]:
    """For the first chain's components. `counts` are by chain, sample and component."""
    places, sizes = places[:, : counts.shape[2]], counts.mean(axis=1)
    shares = (np.take_along_axis(sizes, places, axis=1) * (places >= 0)).sum(axis=0) / sizes.sum()
    return [
        f"Pooled over the chains, it has {percent(share)} of the counts"
        + ("." if n == len(places) else f", since only {n} of the {len(places)} have it.")
        for share, n in zip(shares, (places >= 0).sum(axis=0), strict=True)
    ]


def _within_pool(chains: View) -> Others:
    by_component: Others = [[] for _ in range(chains.ds.sizes["component"])]
    shares, n = [], chains.ds.sizes["chain"]
    for c in range(n if n > 1 else 0):
        chain = View(chains.ds.isel(chain=[c]))
        means, name = courses(chain)[0], f"Chain {chain.ds['chain'].item()}"
        shares.append(visible.shares(chain))
        for k, share in enumerate(shares[-1]):
            has = f"gives it {percent(share)} of {chain.counts_in_words()}" if share else "lacks it"
            by_component[k].append({"note": f"{name} {has}.", "mean": numbers(means[:, k])})
    if len(shares) > _SHOWN:  # the smallest, the median and the largest
        picks = np.argsort(shares, axis=0)[[0, n // 2, -1]].T
        return [[notes[c] for c in pick] for notes, pick in zip(by_component, picks, strict=True)]
    return by_component
