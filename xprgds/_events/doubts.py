"""Signs, in the counts themselves, that a table does not mean what it was read as.

Cells are a table with a column for the step and for each mode, numbered from 0, and their `count`.
"""

import itertools
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import ndimage, special

from .._checks import warn
from .._labels import show, show_some
from .._time.axis import TimeAxis
from .._time.codes import DAY

_CHANCE = 0.01  # of a false alarm in a table
_SAMPLED_CELLS = 2**18
_TOTAL = r"(?i)(^|[\W_])(tota+l\w*|all|sum|overall|world|(ins)?gesamt)($|[\W_])"


def warn_of_empty_steps(axis: TimeAxis, steps: pd.DataFrame, one_time_each: bool) -> None:
    """`steps` has the `count` and the `rows` of those that have any, by their positions."""
    used, gaps = steps.index.to_numpy(), np.diff(steps.index)
    if len(used) < 6 or gaps.max() == 1:
        return
    empty = np.setdiff1d(np.arange(used[0], used[-1]), used, assume_unique=True)
    if regular := _usual_gap(gaps):
        pattern = f"The rows come about {regular} steps apart"
    elif len(empty := empty[_too_busy_around(axis, steps, empty)]):
        pattern = _pattern(axis, empty, used)
    else:
        return
    fixes = ["absent='unobserved steps' if they were not reported", "absent='zero' if they are 0"]
    if one_time_each:
        fixes.insert(0 if regular else 2, "freq='reports' for one step for each time in the table")
    warn(
        f"there is no row in {len(empty):,} of the {len(axis):,} steps, though chance cannot "
        f"explain that: {axis.dim}={show_some(axis.index[empty])}. {pattern}. They would be "
        f"fitted as zeros. Pass {', or '.join(fixes)}"
    )


def _usual_gap(gaps: np.ndarray) -> int:
    """If they repeat, alone or in twos or threes, for too long a stretch to be random. Else 0."""
    for lag, slack in itertools.product((1, 2, 3), (0, 0.25)):
        now, before = gaps[lag:], gaps[:-lag]
        stretches, _ = ndimage.label((now > 1) & (abs(now - before) <= slack * before))
        # Whatever the rate of random events, a gap is so near a given one with at most this chance.
        chances = np.minimum((0.5 + np.floor(slack * before)) / before, 1 / 3)
        evidence = np.bincount(stretches, -np.log(chances), 2)[1:]
        if evidence.max() > np.log(6 * len(gaps) / _CHANCE):
            return int(np.median(now[stretches == 1 + evidence.argmax()]))
    return 0


def _too_busy_around(axis: TimeAxis, steps: pd.DataFrame, empty: np.ndarray) -> np.ndarray:
    """Whether 0 is too far out in a negative binomial with the neighbours' level and scatter."""
    used = steps.index.to_numpy()
    # Where steps are often empty, a row is taken for one event, however large its count.
    totals = steps["rows" if (np.diff(used) > 1).mean() > 0.25 else "count"].to_numpy(float)
    typical = ndimage.median_filter(totals, 7, mode="mirror")
    changes = np.diff(np.log(totals + 0.5)) ** 2 / 2
    scatter = ndimage.uniform_filter1d(changes, 21, mode="reflect")
    at = np.searchsorted(used, empty) - 1
    level = np.minimum.reduce([totals[at], totals[at + 1], typical[at], typical[at + 1]])
    size = 1 / (0.02 + 2 * np.maximum(scatter[at] - 1 / (typical[at] + 0.5), 0))
    if axis.kind == "dates" and axis.step is not None and axis.step.length < 0.9 * DAY:
        level = np.fmin(level, _at_that_hour(axis.clock(), used, totals, empty))
    return size * np.log1p(level / size) > np.log(len(axis) / _CHANCE)


def _at_that_hour(
    clock: pd.DatetimeIndex, used: np.ndarray, totals: np.ndarray, empty: np.ndarray
) -> np.ndarray:
    """The usual total on the days around, or in the weeks around if that is less."""
    known, found = pd.Series(totals, clock[used]).groupby(level=0).max(), []
    for shifts in (1, 2, 3), (7, 14):
        others = [clock[empty] + np.timedelta64(s * n, "D") for n in shifts for s in (-1, 1)]
        within = [(x >= clock[0].normalize()) & (x.normalize() <= clock[-1]) for x in others]
        values = np.array([known.reindex(x, fill_value=0) for x in others])
        found.append(
            pd.DataFrame(np.where(within, values, np.nan)).quantile(0.5, 0, False, "lower")
        )
    return np.fmin(*map(np.asarray, found))


def _pattern(axis: TimeAxis, empty: np.ndarray, used: np.ndarray) -> str:
    runs = np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)
    longest, dates = max(runs, key=len), axis.clock()
    if dates is not None and len(runs) > 2:
        for part, values in ("on", dates.strftime("%A")), ("in", dates.strftime("%B")):
            names, recur = values[empty].unique(), part == "on" or len(set(dates.year[empty])) > 1
            if recur and len(names) <= 3 < len(values.unique()):
                return f"All fall {part} {' or '.join(names)}"
    if len(longest) > 8 and min((used < longest[0]).sum(), (used > longest[0]).sum()) == 1:
        return (
            "They set one step apart from the rest, so check its date; a calendar year beside an "
            "ISO week can do that"
        )
    if len(longest) == 1:
        return f"{'Each' if runs[1:] else 'It'} lies between two busy steps"
    return f"They make {len(runs):,} run{'s' * (len(runs) > 1)} of up to {len(longest):,} steps"


def warn_of_running_totals(cells: pd.DataFrame, modes: list[int]) -> None:
    """New counts fall about as often as they rise. A sample of the series is enough to see that."""
    series = pd.util.hash_pandas_object(cells[modes], index=False).to_numpy()
    kept = (cells["count"] > 0) & (series % np.uint64(len(cells) // _SAMPLED_CELLS + 1) == 0)
    sample = cells[kept].assign(series=series[kept]).sort_values(["series", 0])
    change = sample.groupby("series")["count"].diff()
    tally = (
        pd.DataFrame({"all": change.abs() > 0, "falls": change < 0}).groupby(sample["series"]).sum()
    )
    tally = tally[tally["all"] >= 3]
    rising, (changes, falls) = 10 * tally["falls"] <= tally["all"], tally.sum()
    if (
        2 * rising.sum() > len(tally)
        and 4 * falls < changes
        and special.bdtr(falls, changes, 0.5) < 1e-4
    ):
        warn(
            f"in {rising.mean():.0%} of the series the counts almost never fall, so they look like "
            "running totals. Pass cumulative=True to take their differences, which leaves the "
            "first step unobserved, and any cell whose total falls; or cumulative=False if they "
            "are new counts"
        )


def total_label(cells: pd.DataFrame, keys: list[int], mode: int, labels: np.ndarray) -> int | None:
    """One that is the sum of the others, far more closely than chance would have it.

    If it is named like a total, it only has to be the largest, since there may be subtotals too.
    """
    sizes = np.bincount(cells[mode], cells["count"], len(labels))
    top = int(np.argmax(sizes))
    named = bool(re.search(_TOTAL, str(labels[top])))
    if np.count_nonzero(sizes) < 3 or not (named or sizes[top] > 0.45 * sizes.sum()):
        return None
    whole = cells["count"] * (cells[mode] == top)
    parts = pd.DataFrame({"top": whole, "rest": cells["count"] - whole, "blank": cells["blank"]})
    groups = parts.groupby([cells[key] for key in keys if key != mode], sort=False)
    sums = groups.sum().assign(most=groups["rest"].max())
    sums = sums[sums["top"] + sums["rest"] > 0]
    equal = abs(sums["top"] - sums["rest"]) <= 0.1 * np.sqrt(sums["top"])
    equal |= (sums["blank"] > 0) & (sums["top"] >= sums["rest"]) & (equal.sum() > 2)
    if equal.mean() >= 0.8 and sums["top"][equal].sum() >= 20 and equal.sum() > 2:
        return top
    holds_all = (sums["top"] >= sums["most"]).all() and 5 * sizes[top] > sizes.sum()
    return top if named and holds_all else None


def warn_of_total(mode: Hashable, label: object) -> None:
    warn(
        f"{mode}={show(label)} looks like the total of the other labels, so every event would be "
        "counted twice. Pass totals='drop' to leave it out, or totals='keep' if it is no total"
    )
