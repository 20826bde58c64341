"""Steps without a row, where chance cannot explain that."""

import itertools

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._labels import show_some
from ..._time.axis import TimeAxis
from ..._time.codes import DAY
from . import CHANCE


def surprise_of_zero(level: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return -ln P(0) in a negative binomial with this level and variance of its logarithm."""
    size = 1 / (0.02 + 2 * np.maximum(scatter - 1 / (level + 0.5), 0))
    return size * np.log1p(level / size)


def are_reports(axis: TimeAxis, steps: pd.DataFrame) -> bool:
    """Return whether the steps that have rows keep to a calendar of their own, without a gap.

    `steps` has the `count` and the `rows` of those, by their positions.
    """
    gaps = np.diff(steps.index)
    if len(gaps) < 2 or gaps.min() < 2 or gaps.max() > 1.5 * gaps.min():
        return False
    return bool(_usual_gap(gaps) or len(_too_busy_around(axis, steps, "rows")))


def unreported_steps(axis: TimeAxis, steps: pd.DataFrame, one_time_each: bool) -> np.ndarray:
    """Return the positions of the empty steps that cannot be zeros. Refuse those in doubt."""
    gaps = np.diff(steps.index)
    if len(gaps) < 2 or gaps.max() == 1:
        return np.empty(0, int)
    by_rows, by_count = (_too_busy_around(axis, steps, amount) for amount in ("rows", "count"))
    empty = int(gaps.sum()) - len(gaps)
    if regular := _usual_gap(gaps):
        doubt = f"The rows come about {regular} steps apart, so each may stand for several"
    elif empty > len(steps) and len(by_count) > len(by_rows):
        # A lone row may be one large event.
        doubt = (
            f"The counts around {axis.dim}={show_some(axis.index[by_count])} are high and steady"
        )
    else:
        return np.union1d(by_rows, by_count)
    reports = "freq='reports' for one step for each time in the table, or " if one_time_each else ""
    raise ValueError(
        f"there is no row in {empty:,} of the {len(axis):,} steps of {axis.dim!r}. {doubt}. Pass "
        f"{reports}a wider freq=; or absent='unobserved steps' if those steps were not reported, "
        "or absent='zero' if nothing happened"
    )


def _usual_gap(gaps: np.ndarray) -> int:
    """Return a gap that repeats, alone or in twos or threes, for too long to be random, or 0."""
    for lag, slack in itertools.product((1, 2, 3), (0, 0.25)):
        now, before = gaps[lag:], gaps[:-lag]
        stretches, _ = ndimage.label((now > 1) & (abs(now - before) <= slack * before))
        # Whatever the rate of random events, a gap is so near a given one with at most this chance.
        chances = np.minimum((0.5 + np.floor(slack * before)) / before, 1 / 3)
        evidence = np.bincount(stretches, -np.log(chances), 2)[1:]
        if evidence.max() > np.log(6 * len(gaps) / CHANCE):
            return int(np.median(now[stretches == 1 + evidence.argmax()]))
    return 0


def _too_busy_around(axis: TimeAxis, steps: pd.DataFrame, amount: str) -> np.ndarray:
    """Return the empty steps at which 0 is too far out, by their neighbours' level and scatter."""
    used, totals = steps.index.to_numpy(), steps[amount].to_numpy(float)
    empty = np.setdiff1d(np.arange(used[0], used[-1]), used, assume_unique=True)
    typical = ndimage.median_filter(totals, 7, mode="mirror")
    scatter = ndimage.uniform_filter1d(np.diff(np.log(totals + 0.5)) ** 2 / 2, 21, mode="reflect")
    at = np.searchsorted(used, empty) - 1
    level = np.minimum.reduce([totals[at], totals[at + 1], typical[at], typical[at + 1]])
    if axis.kind == "dates" and axis.step is not None and axis.step.length < 0.9 * DAY:
        level = np.fmin(level, _at_that_hour(axis.clock(), used, totals, empty))
    return empty[surprise_of_zero(level, scatter[at]) > np.log(len(axis) / CHANCE)]


def _at_that_hour(
    clock: pd.DatetimeIndex, used: np.ndarray, totals: np.ndarray, empty: np.ndarray
) -> np.ndarray:
    """Return the usual total on the days around, or in the weeks around if that is less."""
    known, usual = pd.Series(totals, clock[used]).groupby(level=0).max(), []
    for shifts in (1, 2, 3), (7, 14):
        others = [clock[empty] + np.timedelta64(s * n, "D") for n in shifts for s in (-1, 1)]
        within = [(x >= clock[0].normalize()) & (x.normalize() <= clock[-1]) for x in others]
        values = np.array([known.reindex(x, fill_value=0) for x in others])
        usual.append(
            pd.DataFrame(np.where(within, values, np.nan)).quantile(0.5, 0, False, "lower")
        )
    return np.fmin(*map(np.asarray, usual))
