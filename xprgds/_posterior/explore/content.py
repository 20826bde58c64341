"""All that the page shows, as plain values. Its size does not grow with the data's."""

import math
from typing import Any

import numpy as np

from ..summaries import flows, labels, visible
from ..summaries.components import match_chains, one_chain
from ..summaries.matches import verdicts
from ..summaries.tables import chain_name, mean_and_interval
from ..view import View

_POINTS = 60_000  # in the courses of all components together
_MOST_POINTS = 600  # in one
_BARS = 12
_SEARCHED = 30_000  # labels, counted once for each component that has them
_LABEL_BYTES, _LONGEST_LABEL = 1_500_000, 120
_FLOWS = 4
_OTHER_CHAINS = 3  # the least similar


def _numbers(values: Any) -> Any:
    """To three digits, with None for NaN."""
    if np.ndim(values):
        return [_numbers(x) for x in values]
    if not math.isfinite(values):
        return None
    return 0 if abs(values) < 1e-9 else int(x) if (x := float(f"{values:.3g}")).is_integer() else x


def _pooled(counts: np.ndarray, width: int) -> np.ndarray:
    """The mean of each `width` steps, along the last axis but one, leaving out NaN."""
    starts, known = np.arange(0, counts.shape[-2], width), np.isfinite(counts)
    sums, steps = (
        np.add.reduceat(x, starts, axis=-2) for x in (np.where(known, counts, 0), known * 1)
    )
    return np.where(steps > 0, sums / np.maximum(steps, 1), np.nan)


def _courses(chain: View, width: int) -> np.ndarray:
    """(3, point, component): the mean and the 90% band."""
    sizes, chain = chain.ds.sizes, visible.thinned(chain)
    step = max(1, 2**23 // (sizes[chain.time_dim] * sizes["component"]))
    parts = (
        View(chain.ds.isel(sample=slice(s, s + step)))
        for s in range(0, chain.ds.sizes["sample"], step)
    )
    return mean_and_interval(np.concatenate([_pooled(visible.courses(x), width) for x in parts]))


def _text(label: object) -> str:
    text = labels.as_text(label)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def _labels(chain: View) -> tuple[list[dict[str, Any]], list[list[dict[str, Any]]]]:
    """For each mode the labels that are needed; and by component and mode, positions among them."""
    K, modes = chain.ds.sizes["component"], chain.modes
    rankings = labels.RANKINGS if chain.settings.K == K else labels.RANKINGS[:1]
    bars = {by: labels.leading(chain, _BARS, by) for by in rankings}
    estimates = {by: labels.estimates(chain, bars[by], by) for by in rankings}
    depth = max(_BARS, _SEARCHED // (K * len(modes)))
    searched = labels.leading(chain, depth, "weight")
    while True:
        used = {
            mode: np.unique(
                np.concatenate([x[:depth] for own in (searched, *bars.values()) for x in own[mode]])
            )
            for mode in modes
        }
        texts = {mode: list(map(_text, chain.ds.get_index(mode)[used[mode]])) for mode in modes}
        if depth <= _BARS or len(str(texts).encode(errors="replace")) <= _LABEL_BYTES:
            break
        depth = max(_BARS, depth // 2)
    weights = {mode: chain.mean_factor(mode).values for mode in modes}

    def entry(k: int, mode: str) -> dict[str, Any]:
        def rows(positions: np.ndarray, *values: np.ndarray) -> list[Any]:
            return [np.searchsorted(used[mode], positions).tolist(), *map(_numbers, values)]

        deep = searched[mode][k][:depth]
        shown = {by: rows(bars[by][mode][k], *estimates[by][mode][k]) for by in rankings}
        return shown | {"searched": rows(deep, weights[mode][deep, k])}

    described = [{"name": mode, "labels": texts[mode]} for mode in modes]
    return described, [[entry(k, mode) for mode in modes] for k in range(K)]


def _flows(chain: View, used: np.ndarray) -> list[dict[str, Any]]:
    if not flows.can_be_told(chain):
        return [{"from": [], "to": []}] * len(used)
    table = flows.mean_flows(chain)[0] * np.outer(used, used) * ~np.eye(len(used), dtype=bool)

    def largest(row: np.ndarray) -> list[Any]:
        return [[int(k), _numbers(row[k])] for k in np.argsort(-row)[:_FLOWS] if row[k] >= 0.5]

    return [{"from": largest(table[k]), "to": largest(table[:, k])} for k in range(len(used))]


def _others(view: View, chain: View, width: int) -> list[list[dict[str, Any]]]:
    """For each component, its counterparts in other chains."""
    found: list[list[dict[str, Any]]] = [[] for _ in range(chain.ds.sizes["component"])]
    if view.ds.sizes["chain"] == 1 or "component" not in view.ds.dims:
        return found
    own_first = np.argsort(view.ds["chain"].values != chain.ds["chain"].item(), kind="stable")
    _, orders, matches = match_chains(View(view.ds.isel(chain=own_first)))
    for c in range(1, len(own_first)):
        other = one_chain(View(view.ds.isel(chain=[own_first[c]])), None)
        means, captions = _courses(other, width)[0], labels.captions(other)
        for k, (partner, match) in enumerate(zip(orders[c], matches[c], strict=True)):
            described = {
                "chain": str(other.ds["chain"].item()),
                "caption": _text(captions[partner]),
            }
            found[k].append(
                described | {"match": _numbers(match), "mean": _numbers(means[:, partner])}
            )
    return [sorted(own, key=lambda x: x["match"])[:_OTHER_CHAINS] for own in found]


def content(view: View, chosen: Any) -> dict[str, Any]:
    view, chain = view.with_draw_dims(), one_chain(view, chosen)
    steps, K = chain.ds.get_index(chain.time_dim), chain.ds.sizes["component"]
    width = math.ceil(len(steps) / max(20, min(_MOST_POINTS, _POINTS // K)))
    shares, courses = visible.shares(chain), _courses(chain, width)
    modes, by_mode = _labels(chain)
    used, others = visible.in_use(shares), _others(view, chain, width)
    judged = verdicts(view, chosen)
    return {
        "model": chain.name,
        "whole": chain.counts_in_words(),
        "chain": chain_name(chain),
        "time": {
            "name": chain.time_dim,
            "labels": list(map(_text, steps[::width])),
            "pooled": width,
        },
        "modes": modes,
        "components": [
            {
                "caption": _text(caption),
                "share": _numbers(shares[k]),
                "used": bool(used[k]),
                "match": _numbers(judged["match"].iloc[k]),
                "trusted": bool(judged["trusted"].iloc[k]),
                "course": _numbers(courses[:, :, k]),
                "modes": by_mode[k],
                "flows": own_flows,
                "others": others[k],
            }
            for k, (caption, own_flows) in enumerate(
                zip(labels.captions(chain), _flows(chain, used), strict=True)
            )
        ],
    }
