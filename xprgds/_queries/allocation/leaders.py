"""`top(counts=)`: each component's leading labels and best documents, from the allocated counts."""

import numpy as np
import pandas as pd
from scipy import special

from ... import _checks
from ..._posterior.view import View
from ..grouping import Groups
from ..summaries.labels import RANKINGS
from ..summaries.tables import Table, of_chain
from .lazy import Allocation

_SHORT = 0.25  # of a usual document's counts: so many are added to each, so that no scrap is best
_LEAST_COUNTS, _LEAST_PART = 10, 0.02  # the latter of a component's counts in an average group


def top_of_counts(
    view: View, n: int, chain: int | None, by: str | None, counts: object, groupby: object
) -> pd.DataFrame:
    n, by = _checks.whole_number("n", n, 1), _checks.choice("by", by or "weight", RANKINGS)
    allocation = Allocation(view, counts, chain)
    groups = allocation.groups(groupby)
    modes = [mode for mode in view.modes if groups is None or mode != groups.dim]
    if not modes:
        raise ValueError(f"groupby= is over the only mode, {view.modes[0]!r}; group the steps")
    tables = [leading_labels(allocation, mode, groups, n, by) for mode in modes]
    if view.settings.documents is not None and groups is None:
        tables.append(best_documents(allocation, n))
    levels = ["component", "mode", *([groups.name] if groups else []), "rank"]
    table = pd.concat(tables).sort_values(["component", "mode", "group", "rank"], kind="stable")
    table["component"] = allocation.chain.ds.get_index("component")[table["component"]]
    figures = Table(table[["label", "count", "weight", "lift"]])
    keys = [table[name].to_numpy() for name in ("component", "mode", "rank")]
    keys[2:2] = [groups.labels[table["group"]]] if groups else []
    figures.index = pd.MultiIndex.from_arrays(keys, names=levels)
    return of_chain(figures, allocation.chain)


def leading_labels(
    allocation: Allocation, mode: str, groups: Groups | None, n: int, by: str
) -> pd.DataFrame:
    """Within a group, a label's lift is over its weight in the whole component."""
    index, values = allocation.parts([*([groups.dim] if groups else []), mode], groups)
    if not len(values):
        raise ValueError("the counts are all 0 or unknown, so no label leads")
    labels, tables = allocation.da.get_index(mode), []
    of_group = index[0] if groups else np.zeros(len(values), int)
    if groups:
        usual = pd.DataFrame(values).groupby(index[-1]).transform("sum").to_numpy()
    else:
        usual = np.broadcast_to(values.sum(axis=1, keepdims=True), values.shape)
    usual = usual / np.maximum(values.sum(axis=0) if groups else values.sum(), 1e-300)
    totals = pd.DataFrame(values).groupby(of_group).sum()
    sums = totals.to_numpy()
    for group, total, is_told in zip(totals.index, sums, is_telling(sums), strict=True):
        rows = np.flatnonzero(of_group == group)
        weights = values[rows] / np.maximum(total, 1e-300)
        lifts = weights / np.maximum(usual[rows], 1e-300)
        best = _best(weights if by == "weight" else setting_apart(weights, usual[rows]), n)
        figures = {"count": values[rows], "weight": weights, "lift": lifts}
        table = _table(mode, labels[index[-1, rows]], best, figures)
        tables.append((table[is_told[table["component"]]] if groups else table).assign(group=group))
    return pd.concat(tables)


def is_telling(totals: np.ndarray) -> np.ndarray:
    """Return for (group, ...) whether a component has enough counts there to describe it."""
    return totals >= np.maximum(_LEAST_COUNTS, _LEAST_PART * totals.mean(axis=0))


def setting_apart(weights: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return each label's part of the divergence from the usual, in which no rare label leads."""
    return special.rel_entr(weights, np.maximum(usual, 1e-300))


def best_documents(allocation: Allocation, n: int) -> pd.DataFrame:
    """Return the documents of which each component has the largest share, as `weight`."""
    settings, da = allocation.chain.settings, allocation.da
    dims = [str(settings.documents)]
    dims = dims if settings.has_dated_documents else [settings.time_dim, *dims]
    index, values = allocation.parts(dims)
    totals = values.sum(axis=1, keepdims=True)
    labels = [da.get_index(dim)[places] for dim, places in zip(dims, index, strict=True)]
    names = labels[0] if len(dims) == 1 else pd.MultiIndex.from_arrays(labels)
    shares = values / totals
    figures = {"count": values, "weight": shares}
    figures["lift"] = shares / np.maximum(values.sum(axis=0) / totals.sum(), 1e-300)
    best = _best(values / (totals + _SHORT * np.median(totals)), n)
    return _table(", ".join(dims), names, best, figures).assign(group=0)


def _best(scores: np.ndarray, n: int) -> np.ndarray:
    """Return (rank, component): the rows with the highest scores."""
    some = np.argpartition(-scores, min(n, len(scores)) - 1, axis=0)[:n]
    order = np.argsort(-np.take_along_axis(scores, some, 0), axis=0, kind="stable")
    return np.take_along_axis(some, order, 0)


def _table(
    mode: str, labels: pd.Index, best: np.ndarray, figures: dict[str, np.ndarray]
) -> pd.DataFrame:
    ranks, components = np.indices(best.shape).reshape(2, -1)
    columns = {name: x[best.ravel(), components] for name, x in figures.items()}
    named = labels[best.ravel()].to_flat_index().astype(object).to_numpy()
    table = pd.DataFrame({"component": components, "rank": ranks + 1, "label": named} | columns)
    return table[table["count"] > 1e-6].assign(mode=mode)
