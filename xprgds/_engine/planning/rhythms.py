"""Whether the counts follow the day, the week or the year, judged before any fit.

A rhythm is there if one cycle foretells the next. The square roots of the counts, less their trend,
are correlated with those of one cycle earlier. That correlation must be over 0.45, and over two
standard errors. This is asked of the steps' totals, and of 16 groups of each mode's labels, whose
rhythms may cancel in the total. Hidden steps play no part.

With one rhythm, "auto" adds all the seasons that the dates allow. Counts that follow the week tend
to have the year's holidays too, and a season stays flat where it is not needed. A weak rhythm, or
one in a few labels alone, can be missed. `diagnostics()` looks again in the fitted components.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._counts.counts import Scanned
from ..._time import seasons
from ..._time.axis import TimeAxis
from ...samplers._tensor.cells import Pass

_GROUPS = 16  # of each mode's labels
# Monthly news has a yearly correlation of 0.3, and is predicted better without a season. Travel,
# illness and sales have from 0.55 to 0.95.
_LEAST_CORRELATION, _LEAST_DEVIATIONS = 0.45, 2.0

RunPasses = Callable[[Sequence[Pass]], list[Any]]


class _GroupTotals(Pass):
    """The counts of each step in each group of labels, with a row for each step."""

    def __init__(self, shape: Sequence[int]) -> None:
        self._shape = shape[0], (len(shape) - 1) * _GROUPS

    def zero(self) -> np.ndarray:
        return np.zeros(self._shape, np.int64)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        starts = cells[:, 0].astype(np.int64) * total.shape[1]
        counts = cells[:, -1].astype(np.int64)
        for mode, labels in enumerate(cells.T[1:-1]):
            np.add.at(total.reshape(-1), starts + mode * _GROUPS + labels % _GROUPS, counts)
        return total


def seasons_in(axis: TimeAxis, scanned: Scanned, shape: Sequence[int], run: RunPasses) -> list[str]:
    """Return the names of all the seasons that the dates allow, if the counts show one of them.

    Counts that follow the calendar have its holidays too, and a season's prior keeps it flat where
    it is not needed.
    """
    observed = scanned.observed_steps
    possible = [seasons.plan(name, axis) for name in seasons.named_periods(axis)]
    possible = [
        x for x in possible if seasons.cycles_seen(x, axis, observed) >= seasons.LEAST_CYCLES
    ]
    if not possible:
        return []
    (by_group,) = run([_GroupTotals(shape)])
    tables = [x[observed] for x in (scanned.step_totals[:, None], by_group)]
    for season in possible:
        knots = np.floor(seasons.phases(season, axis)[observed] * season.knots + 1e-6)
        if any(repeats_itself(table, knots) for table in tables):
            return [x.name for x in possible]
    return []


def repeats_itself(counts: np.ndarray, knots: np.ndarray) -> bool:
    """Return whether (step, series) counts stray from their trends alike at each knot of a cycle.

    A visit is a run of steps at one knot. Each is compared with the last visit to that knot.
    """
    starts = np.flatnonzero(np.diff(knots, prepend=-1))
    lengths, knots = np.diff(starts, append=len(counts)), knots[starts]
    swings = np.sqrt(np.add.reduceat(counts, starts) / lengths[:, None])
    for _ in range(2):  # the second time takes out the bend of a trend
        swings -= ndimage.uniform_filter1d(swings, len(set(knots)), axis=0)
    last = pd.Series(range(len(knots))).groupby(knots).shift().dropna()
    now, then = swings[last.index], swings[last.to_numpy(int)]
    products = (now * then).sum(axis=1)
    least = max(
        _LEAST_CORRELATION * np.sqrt(np.square(now).sum() * np.square(then).sum()),
        _LEAST_DEVIATIONS * np.sqrt(np.square(products).sum()),
    )
    return bool(products.sum() > least + 1e-9)
