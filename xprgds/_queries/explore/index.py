"""The labels that the page shows as bars, and those that its search can find."""

from typing import Any

import numpy as np

from ..._posterior.view import View
from ..summaries import labels, visible
from .text import numbers, text

_BARS = 12
_ENTRIES = 30_000  # pairs of a label and a component: so many by component, and as many by label
_PER_LABEL = 3  # components
_LEAST_COUNT, _LEAST_PART = 0.5, 0.01  # of a label in a component; and of all the label's counts
_LABEL_BYTES = 1_500_000


def _label_counts(chain: View) -> list[np.ndarray]:
    """For each mode, (label, component): the mean expected counts in the cells that were seen."""
    chain, totals = visible.thinned(chain), [np.zeros(())] * len(chain.modes)
    scales = np.broadcast_to(np.ravel(chain.likelihood().counts_per_rate), chain.ds.sizes["sample"])
    for scale, by_mode in zip(scales, visible.mu_by_label(chain), strict=True):
        totals = [a + b * (scale / len(scales)) for a, b in zip(totals, by_mode, strict=True)]
    return totals


def _searched(counts: np.ndarray, entries: int) -> np.ndarray:
    """(label, component): each component's commonest labels, and the commonest labels' homes."""
    is_searched, sizes = np.zeros(counts.shape, bool), counts.sum(axis=1)
    depth, common = max(1, entries // counts.shape[1]), np.argsort(-sizes)[: entries // _PER_LABEL]
    np.put_along_axis(is_searched, np.argsort(-counts, axis=0)[:depth], True, axis=0)
    is_searched[common[:, None], np.argsort(-counts[common], axis=1)[:, :_PER_LABEL]] = True
    return is_searched & (counts >= np.maximum(_LEAST_COUNT, _LEAST_PART * sizes[:, None]))


def label_index(chain: View, used: np.ndarray) -> tuple[list[Any], list[list[Any]]]:
    """For each mode the labels that are needed; and by component and mode, positions among them."""
    K, modes = len(used), chain.modes
    rankings = labels.RANKINGS if chain.settings.K == K else labels.RANKINGS[:1]
    bars = {by: labels.leading(chain, _BARS, by) for by in rankings}
    estimates = {by: labels.estimates(chain, bars[by], by) for by in rankings}
    counts, entries = dict(zip(modes, _label_counts(chain), strict=True)), _ENTRIES // len(modes)
    while True:
        searched = {mode: _searched(counts[mode] * used, entries) for mode in modes}
        for mode, k in ((mode, k) for mode in modes for k in np.flatnonzero(used)):
            for ranked in bars.values():
                searched[mode][ranked[mode][k], k] = True
        needed = {mode: np.flatnonzero(searched[mode].any(axis=1)) for mode in modes}
        texts = {mode: list(map(text, chain.ds.get_index(mode)[needed[mode]])) for mode in modes}
        if entries <= K or len(str(texts).encode(errors="replace")) <= _LABEL_BYTES:
            break
        entries //= 2

    def entry(k: int, mode: str) -> dict[str, Any]:
        def rows(positions: np.ndarray, *values: np.ndarray) -> list[Any]:
            return [np.searchsorted(needed[mode], positions).tolist(), *map(numbers, values)]

        findable = np.flatnonzero(searched[mode][:, k])
        shown = {by: rows(bars[by][mode][k], *estimates[by][mode][k]) for by in rankings}
        return shown | {"counts": rows(findable, counts[mode][findable, k])}

    described = [{"name": mode, "labels": texts[mode]} for mode in modes]
    return described, [[entry(k, mode) for mode in modes if used[k]] for k in range(K)]
