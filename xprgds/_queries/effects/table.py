"""The table of `effects`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..._labels import are_in_order
from ..._posterior.hidden import hidden_labels, seen_steps
from ..._posterior.view import View
from ..allocation.lazy import Allocation
from ..grouping import as_array
from ..summaries import labels, visible
from ..summaries.chains import profiles_to_match, shown
from ..summaries.matches import verdicts
from ..summaries.tables import Table, of_chain
from . import documents, groups
from .clusters import by_clusters
from .comparisons import Comparison, comparisons_of
from .groups import Given, Rows
from .over_time import effect_over_time
from .regression import Estimate
from .shares import doubt_about, shares_along


class Question(NamedTuple):
    by: object
    adjust: object
    counts: object
    cluster: object


class _Answer(NamedTuple):
    given: Given  # at the rows that have counts
    comparisons: list[Comparison]
    estimates: list[Estimate]


def effects(view: View, question: Question, chain: int | None) -> pd.DataFrame:
    profiles = profiles_to_match(view)
    counting = visible.thinned(shown(view, chain, profiles))
    sizes = visible.shares(counting)
    if question.counts is None:
        answer = _of_factors(counting, question, sizes)
    else:
        answer = _of_documents(Allocation(view, question.counts, chain), question)
    described = verdicts(view, chain, profiles)[["match", "trusted"]].reset_index()
    described, tables = described.assign(description=labels.captions(counting)), []
    for each, estimate in zip(answer.comparisons, answer.estimates, strict=True):
        effect, low, high = (x / each.unit for x in estimate[:3])
        columns = {"value": [each.value] * len(effect), "against": [each.against] * len(effect)}
        figures = {"effect": effect, "low": low, "high": high, "share": estimate.base + effect}
        figures |= {"share_against": estimate.base, "p_value": estimate.p_value}
        parts = described.iloc[:, :1], Table(columns | figures | {"q_value": 1.0})
        tables.append(pd.concat([*parts, described.iloc[:, 1:]], axis=1))
    table, given = pd.concat(tables), answer.given
    used = visible.in_use(sizes)[table.index]
    table.loc[used, "q_value"] = stats.false_discovery_control(table["p_value"][used])
    table = Table(table.iloc[np.argsort(-sizes[table.index], kind="stable")].reset_index(drop=True))
    table.attrs = {"by": given.name, "along": given.dim, "labels": len(given.values)}
    if not answer.comparisons[0].is_number:
        table.attrs["sizes"] = given.values.value_counts().loc[lambda n: n > 0].to_dict()
    return of_chain(table, counting)


def _adjusting(question: Question) -> list[object]:
    adjust = question.adjust
    return [] if adjust is None else list(adjust) if isinstance(adjust, list | tuple) else [adjust]


def _of_factors(chain: View, question: Question, sizes: np.ndarray) -> _Answer:
    """Compare the shares that the model gives the labels of one dimension."""
    lacks = isinstance(question.by, str) and question.by.partition(".")[0] not in chain.ds.variables
    if lacks and chain.settings.has_dated_documents:
        raise ValueError(f"the posterior lacks {question.by!r}; to compare documents, pass counts=")
    by = as_array("by", question.by, chain.ds, chain.dims)
    if by.ndim != 1 or (dim := str(by.dims[0])) not in chain.dims:
        raise ValueError(
            f"by= must be over exactly one of {tuple(chain.dims)}, but is over {by.dims}. To "
            "compare documents, over time and a mode, pass counts="
        )
    is_time = dim == chain.time_dim
    if is_time:
        _check_steps(chain, chain.ds.get_index(dim), question)

    def at(has_counts: np.ndarray, weights: np.ndarray) -> tuple[Rows, Given, list[Comparison]]:
        rows = Rows(chain.ds, chain.dims, {dim: np.flatnonzero(has_counts)})
        given, adjusting = (
            rows.read("by", by),
            [rows.read("adjust", x) for x in _adjusting(question)],
        )
        return rows, given, comparisons_of(given, adjusting, weights[has_counts], is_time)

    visible_rows = seen_steps(chain).values if is_time else ~hidden_labels(chain, dim)
    at(visible_rows, 1.0 * visible_rows)  # to fail before the long work
    shares = shares_along(chain, dim)
    rows, given, comparisons = at(shares.weights > 0, shares.weights)
    y = shares.mean[rows.places[dim]]
    if is_time:
        return _Answer(given, comparisons, _over_time(comparisons, y, rows.places[dim]))
    extras = doubt_about(chain, dim, shares, sizes, [each.fit.contrast for each in comparisons])
    clusters = None if question.cluster is None else rows.read("cluster", question.cluster)
    return _Answer(given, comparisons, _between_rows(comparisons, y, extras, clusters))


def _of_documents(allocation: Allocation, question: Question) -> _Answer:
    da, chain = allocation.da, allocation.chain

    def as_given(argument: str, x: object) -> xr.DataArray:
        is_posteriors = isinstance(x, str) and x not in da.coords and x in chain.ds.coords
        return as_array(argument, x, chain.ds if is_posteriors else da, allocation.dims)

    named = [("by", question.by), *(("adjust", x) for x in _adjusting(question))]
    named += [] if question.cluster is None else [("cluster", question.cluster)]
    arrays = [(argument, as_given(argument, x)) for argument, x in named]
    mode = documents.mode_of(allocation, [x for _, x in arrays])
    rows, y, weights = documents.shares_of(allocation, mode)
    given, *adjusting = (rows.read(argument, x) for argument, x in arrays)
    clusters = None if question.cluster is None else adjusting.pop()
    steps = rows.places[chain.time_dim]
    # The documents of a step are no independent evidence about that step.
    if documents.is_by_step(given, steps):
        _check_steps(chain, da.get_index(chain.time_dim), question)
        for other in adjusting:
            if not documents.is_by_step(other, steps):
                raise ValueError(f"by= varies only over time, so {other.what} must too")
        firsts, y, weights = documents.by_step(rows, y, weights)
        given, *adjusting = (x.at(firsts, chain.time_dim) for x in (given, *adjusting))
        comparisons = comparisons_of(given, adjusting, weights, is_time=True)
        return _Answer(given, comparisons, _over_time(comparisons, y, steps[firsts]))
    assert mode is not None
    if clusters is None and len(set(rows.places[mode])) < len(y):
        clusters = Given(f"the labels of {mode!r}", mode, mode, pd.Series(rows.places[mode]))
    comparisons = comparisons_of(given, adjusting, weights, is_time=False)
    extras = np.zeros((len(comparisons), 1))
    return _Answer(given, comparisons, _between_rows(comparisons, y, extras, clusters))


def _check_steps(chain: View, steps: pd.Index, question: Question) -> None:
    if not chain.outline.forward:
        raise ValueError(f"{chain.name} has the same shares at every step, so none can differ")
    if not are_in_order(steps):
        raise ValueError("an effect over time needs the steps in order; use .sortby()")
    if question.cluster is not None:
        raise ValueError("an effect over time allows for all drift already; leave out cluster=")


def _over_time(comparisons: list[Comparison], y: np.ndarray, steps: np.ndarray) -> list[Estimate]:
    first = comparisons[0]
    against = None if first.is_number else first.compared & (first.fit.design[:, 0] == 0)
    return [effect_over_time(x.fit.design, y, steps, against) for x in comparisons]


def _between_rows(
    comparisons: list[Comparison], y: np.ndarray, extras: np.ndarray, clusters: Given | None
) -> list[Estimate]:
    estimates = []
    for each, extra in zip(comparisons, extras, strict=True):
        if clusters is None:
            low, high, p_value = each.fit.by_shuffling(y, each.compared, extra)
        else:
            codes = groups.cluster_codes(clusters, each.fit.design[:, 0], each.is_number)
            low, high, p_value = by_clusters(each.fit, y, codes, extra)
        estimates.append(Estimate(each.fit.contrast @ y, low, high, each.base @ y, p_value))
    return estimates
