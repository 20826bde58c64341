"""The table of `effects`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._labels import show
from ..._posterior.hidden import hidden_labels, seen_steps
from ..._posterior.view import View
from ..summaries import labels, visible
from ..summaries.chains import profiles_to_match, shown
from ..summaries.matches import verdicts
from ..summaries.tables import Table, of_chain
from . import groups
from .drift import LEAST_SPARE_STEPS, with_drift
from .groups import Given
from .regression import Regression
from .shares import Shares, each_sample, shares_along

_PULL = 0.25  # of the way to equal shares; up to 0.2 was seen on overlapping planted topics


class Comparison(NamedTuple):
    value: object
    against: object
    fit: Regression
    compared: np.ndarray  # the rows on either side
    base: np.ndarray  # this times the shares is their mean at `against`


def effects(view: View, by: object, adjust: object, chain: int | None) -> pd.DataFrame:
    profiles = profiles_to_match(view)
    counting = visible.thinned(shown(view, chain, profiles))
    given, adjusting = _read(counting, by, adjust)
    _comparisons(
        given, adjusting, _might_have_counts(counting, given.dim) * 1.0, counting
    )  # to fail early
    shares = shares_along(counting, given.dim)
    comparisons, rows = _comparisons(given, adjusting, shares.weights, counting), shares.weights > 0
    y, tables = shares.mean[rows], []
    described = verdicts(view, chain, profiles)[["match", "trusted"]].reset_index()
    described = described.assign(description=labels.captions(counting))
    sizes = visible.shares(counting)
    extras = (
        _shared_doubt(counting, given.dim, shares, comparisons)
        + _pull_left(shares, sizes, comparisons) ** 2
    )
    for each, extra in zip(comparisons, extras, strict=True):
        if given.dim == counting.time_dim:
            interval = with_drift(each.fit, y, np.flatnonzero(rows), extra)
        else:
            interval = each.fit.by_shuffling(y, each.compared, extra)
        effect, base = each.fit.contrast @ y, each.base @ y
        columns = {"value": [each.value] * len(effect), "against": [each.against] * len(effect)}
        figures = {"effect": effect, "low": interval.low, "high": interval.high}
        figures |= {"share": base + effect, "share_against": base, "p_value": interval.p_value}
        parts = described.iloc[:, :1], Table(columns | figures | {"q_value": 1.0})
        tables.append(pd.concat([*parts, described.iloc[:, 1:]], axis=1))
    table = pd.concat(tables)
    used = visible.in_use(sizes)[table.index]
    table.loc[used, "q_value"] = stats.false_discovery_control(table["p_value"][used])
    table = Table(table.iloc[np.argsort(-sizes[table.index], kind="stable")].reset_index(drop=True))
    table.attrs = {"by": given.name, "along": given.dim, "labels": int(rows.sum())}
    if groups.coded(given, rows).levels is not None:
        table.attrs["sizes"] = given.values[rows].value_counts().loc[lambda n: n > 0].to_dict()
    return of_chain(table, counting)


def _read(chain: View, by: object, adjust: object) -> tuple[Given, list[Given]]:
    given = groups.read(chain, "by", by)
    each = adjust if isinstance(adjust, list | tuple) else [adjust] * (adjust is not None)
    adjusting = [groups.read(chain, "adjust", x) for x in each]
    for other in adjusting:
        if other.dim != given.dim:
            raise ValueError(
                f"{other.what} is over {other.dim!r}, but must be over {given.dim!r}, as by= is"
            )
    if given.dim == chain.time_dim and not chain.outline.forward:
        raise ValueError(f"{chain.name} has the same shares at every step, so none can differ")
    steps = chain.ds.get_index(chain.time_dim)
    if given.dim == chain.time_dim and not (
        steps.inferred_type == "string" or steps.is_monotonic_increasing
    ):
        raise ValueError("an effect over time needs the steps in order; use .sortby()")
    return given, adjusting


def _might_have_counts(chain: View, dim: str) -> np.ndarray:
    if dim == chain.time_dim:
        return seen_steps(chain).values
    return ~hidden_labels(chain, dim)


def _comparisons(
    given: Given, adjusting: list[Given], weights: np.ndarray, chain: View
) -> list[Comparison]:
    rows, dim = weights > 0, given.dim
    (columns, levels), weights = groups.coded(given, rows), weights[rows]
    groups.check_groups(given, rows)
    others = np.column_stack(
        [np.ones(len(weights)), *(groups.coded(x, rows)[0] for x in adjusting)]
    )
    others[:, 1:] -= np.average(others[:, 1:], 0, weights)
    others[:, 1:] /= np.maximum(abs(others[:, 1:]).max(axis=0), 1e-300)
    if levels is None:  # a number is compared with its mean
        mean = float(np.average(columns[:, 0], 0, weights))
        columns, levels, compared = columns - mean, [mean, mean + 1], np.ones((len(weights), 1))
    else:
        compared = columns + (columns.sum(axis=1, keepdims=True) == 0)
    least, comparisons = LEAST_SPARE_STEPS if dim == chain.time_dim else 2, []
    base = Regression(others[:, 0], np.column_stack([columns, others[:, 1:]]), weights)
    for j, level in enumerate(levels[1:]):
        rest = np.column_stack([others, np.delete(columns, j, axis=1)])
        fit = Regression(columns[:, j], rest, weights)
        if fit.spare_rows < least:
            raise ValueError(
                f"only {len(weights)} labels along {dim!r} have observed counts, and this "
                f"comparison needs at least {len(weights) + least - fit.spare_rows}"
            )
        if not fit.is_determined:
            raise ValueError(
                f"adjust= leaves nothing to compare: it tells exactly where {given.what} is "
                f"{show(level)}. Adjust for less"
            )
        comparisons.append(Comparison(level, levels[0], fit, compared[:, j] > 0, base.contrast))
    return comparisons


def _pull_left(shares: Shares, sizes: np.ndarray, comparisons: list[Comparison]) -> np.ndarray:
    """For each comparison, about how far it may be off because one side has few counts.

    Where components overlap, a few counts could be any one's, and are shared out too evenly.
    """
    doubt, used = 1 - shares.weights[shares.weights > 0], visible.in_use(sizes)
    return _PULL * np.outer(
        [x.fit.contrast @ doubt for x in comparisons], sizes - used / used.sum()
    )


def _shared_doubt(
    chain: View, dim: str, shares: Shares, comparisons: list[Comparison]
) -> np.ndarray:
    """For each comparison, the variance that comes from doubt about the components themselves.

    That is the variance of the effect between samples, less what each row's own doubt explains,
    since the regression already sees that as noise.
    """
    rows = shares.weights > 0
    contrasts = np.array([each.fit.contrast * shares.stretch[rows] for each in comparisons])
    draws = [contrasts @ x[rows] for x, _, _ in each_sample(chain, dim)]
    return np.maximum(np.var(draws, axis=0) - contrasts**2 @ shares.variance[rows], 0)
