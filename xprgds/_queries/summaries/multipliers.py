"""What each covariate does to each component's rate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._posterior.view import View
from ..._terms.covariates import Covariate, Covariates
from . import visible
from .chains import shown
from .tables import Table, mean_and_interval, of_chain

_COLUMNS = ["component", "covariate", "value", "against", "multiplier", "low", "high"]


def each_covariate(chain: View) -> Iterator[tuple[Covariate, np.ndarray]]:
    """Yield each covariate with its (sample, level, component) multipliers, at seen levels.

    They are relative to one level, since their common scale trades with that of θ.
    """
    if (term := Covariates.of(chain)) is None:
        raise ValueError("a multiplier needs a fit that has covariates; pass fit(covariates=...)")
    for x in term.each:
        weights = term.weights(chain, x.names, "a multiplier").isel(chain=0)
        draws = weights.transpose("sample", x.names.dim, "component").values[:, : x.seen]
        yield x, draws / draws[:, [x.reference]]


def median_and_interval(draws: np.ndarray) -> np.ndarray:
    """Return the median and the 90% interval. A ratio's mean would follow its rare large draws."""
    return np.concatenate([np.median(draws, axis=0)[None], mean_and_interval(draws)[1:]])


def multipliers(view: View, chain: int | None) -> pd.DataFrame:
    view = shown(view, chain)
    by_covariate = [(x, median_and_interval(draws)) for x, draws in each_covariate(view)]
    shares, names = visible.shares(view), view.ds["component"].values.tolist()
    rows = [
        (names[k], x.name, x.levels[level], x.levels[x.reference], *estimates[:, level, k])
        for k in np.argsort(-shares, kind="stable")
        if visible.in_use(shares)[k]
        for x, estimates in by_covariate
        for level in range(x.seen)
        if level != x.reference
    ]
    return of_chain(Table(rows, columns=_COLUMNS), view)
