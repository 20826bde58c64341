"""Whether time labels are in order, and whether each step comes right after the one before.

Labels must be distinct and increasing. Text that spells dates or numbers is checked like those.
Other text is taken in the order given, unless its numbers go back, or it is in the order of the
alphabet, as grouping and pivoting leave it. The latter passes if one number counts the steps, or
counts them within each year. An ordered Categorical always passes.

A regular calendar has no gaps: months, working days, trading hours or ten-day periods. If it has
breaks, such as weekends, it may also have holidays, which are breaks up to twice as long as its
longest regular one. With steps shorter than a day, a holiday is whole days, an early close or a
late opening. Hours that are missing in the middle of a day are a gap.
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show, show_some
from .axis import MOST_LISTED, NAMES, TimeAxis
from .codes import DAY
from .steps import ticks

_CALENDAR_STEPS = 500  # enough to show a calendar's longest break, even beside a few labels
_NUMBER = re.compile(r"\d+(?::\d\d)*")


def check_labels(x: xr.DataArray | xr.Dataset, dim: Hashable) -> None:
    """Refuse time labels that are missing, repeated or known to be out of order."""
    index = x.get_index(dim)

    def at(position: int | np.integer) -> str:
        return f"{dim}={show(index[position])}"

    if len(index) < 2:
        return
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise ValueError(
            f"the time label at position {np.argmax(index.isna())} of {dim!r} is missing; "
            "give that step a label, or drop it"
        )
    if not index.is_unique:
        raise ValueError(
            f"time labels must be distinct, but {at(np.argmax(index.duplicated()))} is "
            f"repeated; add up the repeats with .groupby({dim!r}).sum()"
        )
    times = _order(index, TimeAxis.of(x, dim))
    if times is not None and (backward := np.diff(ticks(times)) <= 0).any():
        step = np.argmax(backward)
        raise ValueError(
            f"time labels must increase, but {at(step + 1)} follows {at(step)}; sort them with "
            f".sortby({dim!r}), after turning any text into dates or numbers"
        )


def check_neighbours(da: xr.DataArray, axis: TimeAxis, earlier: TimeAxis | None = None) -> None:
    """Refuse counts whose steps may not each come right after the one before.

    `axis` is their time axis. Steps that an `earlier` fit took as neighbours stay so.
    """
    index, dim = da.get_index(axis.dim), axis.dim
    new = np.ones(len(axis) - 1, bool)
    if earlier is not None:
        old, own = earlier.comparable(axis, as_times=True)
        places = old.get_indexer(own) if old.is_unique else np.full(len(own), -1)
        new = (places[:-1] < 0) | (np.diff(places) != 1)
    if new.any() and _order(index, axis) is None and (doubt := _doubt_about_text(axis.index)):
        reset = f".reset_index({dim!r})" if isinstance(index, pd.MultiIndex) else ""
        raise ValueError(
            f"the steps {dim}={show_some(axis.index)} {doubt}. Turn them into dates or numbers. Or "
            "list them in the order of time as `steps`, and fit "
            f"da.sel({{{dim!r}: steps}}){reset}.assign_coords({{{dim!r}: "
            "pd.CategoricalIndex(steps, steps, ordered=True)})"
        )
    if len(found := np.flatnonzero(gaps(axis) & new)):
        fills = (
            "Say what the missing steps are: da.prgds.gaps_as('unobserved') if they were not "
            "recorded, 'zero' if nothing happened, or 'skipped' if they do not exist"
            if whole_grid(axis) is not None
            else "The labels lie on no even grid, so add the missing steps yourself, or sum the "
            "counts into even steps. If none is missing, say so with da.prgds.gaps_as('skipped')"
        )
        raise ValueError(
            f"the time axis has {len(found):,} gap{'s' if len(found) > 1 else ''}, the first "
            f"between {dim}={show(index[found[0]])} and {dim}={show(index[found[0] + 1])}, and the "
            f"model takes neighbouring steps as equally far apart. {fills}"
        )


def gaps(axis: TimeAxis) -> np.ndarray:
    """Return whether steps are missing between each label and the next.

    The breaks of a regular calendar, such as nights and weekends, are no gaps. Nor are its
    holidays, which may make a break up to twice as long as its longest. With steps shorter than a
    day, a holiday is whole days, an early close or a late opening.
    """
    times, step = axis.times, axis.step
    if times is None or step is None or axis.marks or len(axis) < 2:
        return np.zeros(len(axis) - 1, bool)
    spacing = np.diff(ticks(times))
    # Months, years and days with a clock change differ in length, but never by half.
    wide = spacing > 1.5 * spacing.min()
    if wide.any() and step.scale:
        usual = np.diff(ticks(step.after(times[:1], max(len(times), _CALENDAR_STEPS))))
        if usual.max() > 1.5 * usual.min():
            return (spacing > 2 * usual.max()) | _missing_within_days(axis, times)
    return wide


def _missing_within_days(axis: TimeAxis, times: pd.Index) -> np.ndarray:
    """Return whether a calendar's steps are missing after each label, and not at a day's edge."""
    spacing = np.diff(ticks(times))
    hourly = isinstance(times, pd.DatetimeIndex) and spacing.min() < 0.9 * DAY
    if not hourly or (whole := whole_grid(axis)) is None:
        return np.zeros(len(spacing), bool)
    grid, places = whole
    same_day = np.diff(ticks(times.tz_localize(None)) // DAY) == 0
    # A calendar that stays open over midnight has no edge there.
    breaks = np.append(0, np.cumsum(np.diff(ticks(grid)) > 1.5 * spacing.min()))
    stays_open = (np.diff(breaks[places]) == 0) & (spacing < DAY)
    return (np.diff(places) > 1) & (same_day | stays_open)


def whole_grid(axis: TimeAxis) -> tuple[pd.Index, np.ndarray] | None:
    """Return all times from the axis's first to its last, and the places of its own among them.

    The result is None if the labels follow no rule that says which steps are missing.
    """
    times, step = axis.times, axis.step
    if times is None or step is None or not step.scale or axis.kind == NAMES:
        return None
    own = ticks(times)
    if (most := round((own[-1] - own[0]) / step.length) + 2) > MOST_LISTED:
        return None
    grid = times[:1].append(step.after(times[:1], most))
    # Floats may be off the grid by their rounding.
    slack = 0.01 * step.length if times.dtype.kind == "f" else 0
    places = pd.Index(ticks(grid)).get_indexer(own, "nearest", tolerance=slack)
    if places.min() < 0:
        return None
    grid = grid[: places[-1] + 1]
    return (grid.delete(places).append(times).sort_values() if slack else grid), places


def _order(index: pd.Index, axis: TimeAxis) -> pd.Index | None:
    """Return values that increase with time, or None if the labels do not spell out their order."""
    if isinstance(index, pd.MultiIndex):
        sortable = all(level.dtype.kind in "iufM" for level in index.levels)
        return pd.Index(index.argsort().argsort()) if sortable else None
    if axis.times is None and getattr(index, "ordered", False):
        return pd.Index(index.codes.astype(int))
    return axis.times


def _doubt_about_text(labels: pd.Index) -> str | None:
    """Return why text that spells no dates may not be in the order of time, or None.

    Grouping and pivoting sort by the alphabet, so that order is no sign of anyone's choice. It is
    right only if the first number counts the steps, or a single one counts them within each year.
    """
    text = [str(label) for label in labels]
    years, others = zip(*map(_numbers, text), strict=True)
    keys = [year + rest for year, rest in zip(years, others, strict=True)]
    if all(keys) and keys != sorted(keys):
        return "have numbers that go back, so they may not be in the order of time"
    counted = all(keys) and len(set(keys)) == len(keys) and max(map(len, others)) <= 1
    firsts = [int(found[0].replace(":", "")) for x in text if (found := _NUMBER.search(x))]
    counted |= len(firsts) == len(text) and firsts == sorted(set(firsts))
    if not counted and text in (sorted(text), sorted(text, key=str.casefold)):
        return "are in the order of the alphabet, which may not be that of time"
    return None


def _numbers(label: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the years in a label, and its other numbers. A time of day is one number."""
    found = _NUMBER.findall(label)
    years = [x for x in found if re.fullmatch(r"(1[5-9]|2[01])\d\d", x)]
    return tuple(map(int, years)), tuple(int(x.replace(":", "")) for x in found if x not in years)
