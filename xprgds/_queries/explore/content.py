"""All that the page shows, as plain values. Its size does not grow with the data's.

Every fact comes from the code behind the tables, before any rounding. The page only lays them out.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._posterior.view import View
from ..summaries import flows, labels, visible
from ..summaries.chains import as_one_chain, counted, profiles_to_match
from ..summaries.components import one_chain
from ..summaries.episodes import Episode, episodes_in
from ..summaries.matches import verdicts
from ..summaries.summary import timing
from ..summaries.tables import chain_name
from . import chains, terms
from .counts import from_counts
from .courses import courses, time_axis
from .index import label_index
from .text import numbers, percent, text

_FLOWS = 4
_UNUSED = "The fit did not need this component. It has next to no counts, so it means nothing."


def _flows(chain: View, has: np.ndarray, used: np.ndarray) -> list[dict[str, Any] | None]:
    if not flows.can_be_told(chain):
        return [None] * len(used)
    table = flows.mean_flows(chain, has)[0] * flows.holding(chain, has)

    def largest(row: np.ndarray) -> list[Any]:
        return [[int(k), numbers(row[k])] for k in np.argsort(-row)[:_FLOWS] if row[k] >= 0.5]

    return [{"from": largest(table[k]), "to": largest(table[:, k])} for k in range(len(used))]


def _in_words(episode: Episode | None, steps: pd.Index) -> str:
    if episode is None:
        return "no episode"
    start, end = text(steps[episode.start]), text(steps[episode.end])
    return f"episode at {start}" if start == end else f"episode from {start} to {end}"


def content(view: View, chosen: Any, counts: object = None) -> dict[str, Any]:
    view, first = view.with_draw_dims(), one_chain(view, chosen)
    profiles = profiles_to_match(view)
    each, has = counted(view, chosen, profiles)
    chain, judged = as_one_chain(each, has), verdicts(view, chosen, profiles)
    shares, time = visible.shares(chain), time_axis(chain)
    used, steps, in_time = visible.in_use(shares), chain.ds.get_index(chain.time_dim), timing(chain)

    # By what the list can be sorted: what comes first is lowest, and how each value reads.
    facts = {"share": (-shares, [f"{percent(x)} of {chain.counts_in_words()}" for x in shares])}
    if in_time is not None and np.isfinite(in_time.burstiness[used]).all():  # so several steps
        facts["peak"] = in_time.peak, [f"peak at {text(x)}" for x in steps[in_time.peak]]
        facts["burstiness"] = (
            -in_time.burstiness,
            [f"burstiness {x:.2f}" for x in in_time.burstiness],
        )
    episodes = episodes_in(chain)
    if episodes:
        leading = {episode.component: episode for episode in reversed(episodes)}
        marks = [-leading[k].mark if k in leading else 0 for k in range(len(used))]
        words = [_in_words(leading.get(k), steps) for k in range(len(used))]
        facts["episode"] = np.array(marks), words
    if (match := judged["match"]).notna().any():
        facts["match"] = -match.to_numpy(), list(map(chains.match_in_words, match))
    orders = {
        name: np.lexsort([-shares, np.where(used, x, 0), ~used]) for name, (x, _) in facts.items()
    }

    modes, by_mode = label_index(chain, used)
    others, pooled = chains.other_chains(view, first, profiles)
    (seasons, cycles), multipliers = terms.seasons(chain), terms.multipliers(chain)
    course, own_flows, anchors = courses(chain), _flows(each, has, used), terms.anchors(first)
    best, periods = from_counts(view, chosen, counts)
    captions, names = labels.captions(chain), chain.ds.get_index("component").astype(str)

    def component(k: int) -> dict[str, Any]:
        basics = {
            "id": names[k] if names.is_unique else str(k),
            "caption": text(captions[k]),
            "anchor": anchors[k],
            "used": bool(used[k]),
        }
        if not used[k]:
            return basics | {"facts": {"share": "not in use"}, "verdict": _UNUSED, "modes": []}
        return basics | {
            "facts": {name: words[k] for name, (_, words) in facts.items()},
            "trusted": bool(judged["trusted"].iloc[k]),
            "verdict": chains.verdict(view, judged.iloc[k]),
            "course": numbers(course[:, :, k]),
            "peak": 0 if in_time is None else int(in_time.peak[k]) // time["stepsPerPoint"],
            "episodes": [
                [int(step) // time["stepsPerPoint"] for step in (x.start, x.end)]
                for x in episodes
                if x.component == k
            ],
            "modes": by_mode[k],
            "documents": best[k],
            "periods": periods[k],
            "others": others[k],
            "pooled": pooled[k],
            "flows": own_flows[k],
            "seasons": [numbers(x[:, :, k]) for x in cycles],
            "multipliers": multipliers[k],
        }

    return {
        "title": f"Components of {' × '.join(chain.modes)} by {chain.time_dim}",
        "about": f"{chain.name}, {chain_name(chain)}: {used.sum()} of {len(used)} in use.",
        "time": time,
        "modes": modes,
        "seasons": seasons,
        "orders": {name: x.tolist() for name, x in orders.items()}
        | {"number": [*range(len(used))]},
        "components": [component(k) for k in range(len(used))],
    }
