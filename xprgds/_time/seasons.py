"""Where each step lies in a season's cycle, and how many values each component learns for it.

- "day" goes by the local clock, with a value for each step of a day.
- "week" has a value for each day of the week.
- "year" has a value for each step, if the steps are whole months. Shorter steps go by the share of
  the year that has passed, with up to 24 values joined by straight lines.
- A number counts the steps since the first, with a value for each step of the cycle.

If a day or a number has over 31 steps, or no whole number of them, it too gets up to 24 values
joined by straight lines. Several seasons are multiplied.

Named seasons follow the dates through gaps, leap years and clock changes. A number counts the steps
that `gaps_as` adds, and not those that it skips. It skips breaks that repeat with its own period,
such as weekends among working days with `seasons=5`. If a holiday is missing too, `fit` refuses,
and a named season will serve.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show
from .axis import TimeAxis
from .codes import DAY
from .steps import CLOCK, ELAPSED, YEAR

LEAST_CYCLES = 2
NAMED = {"day": 1.0, "week": 7.0, "year": YEAR}  # in days
_MOST_FREE_KNOTS, _SMOOTH_KNOTS = 31, 24
_DAYS_IN_YEAR = {"360_day": 360, "all_leap": 366, "julian": 366}  # of cftime's calendars


class Season(NamedTuple):
    """A posterior's settings record these."""

    name: str
    period: float  # in steps
    knots: int
    smooth: bool
    zone: str | None = None  # by whose clock a named one runs
    counts_gaps: bool = True  # whether the steps that the time axis lacks count


def named_periods(axis: TimeAxis) -> dict[str, float]:
    """In steps, for the named seasons that an axis allows."""
    if axis.clock() is None or axis.step is None:
        return {}
    year = {"year": 360.0} if getattr(axis.index, "calendar", "") == "360_day" else {}
    periods = {name: days * DAY / axis.step.length for name, days in (NAMED | year).items()}
    # Four quarters of 13 weeks are a day or two short of a year.
    whole = {name: round(x) for name, x in periods.items() if abs(x - round(x)) < 0.004 * x < 0.15}
    return {name: float(x) for name, x in (periods | whole).items() if x >= 2}


def plan(name: str, axis: TimeAxis) -> Season:
    """A number's name is its period."""
    if name not in NAMED:
        period = float(name)
        return _with_knots(name, period)._replace(counts_gaps=_counts_gaps(period, axis))
    if axis.clock() is None:
        raise ValueError(
            f"the season {name!r} needs dates along {axis.dim!r}, but it has labels such as "
            f"{show(axis.index[0])}; convert them with pd.to_datetime, or give the period as a "
            "number of steps, as in seasons=7"
        )
    if (steps := named_periods(axis).get(name)) is None:
        raise ValueError(
            f"the season {name!r} needs at least two steps in a {name}, but those along "
            f"{axis.dim!r} are longer; leave it out, or use shorter steps"
        )
    if name == "week":
        return Season(name, steps, 7, False, axis.zone)
    season = _with_knots(name, steps)._replace(zone=axis.zone)
    return season._replace(smooth=True) if name == "year" and 12 % steps else season


def _with_knots(name: str, period: float) -> Season:
    if period.is_integer() and period <= _MOST_FREE_KNOTS:
        return Season(name, period, int(period), False)
    return Season(name, period, min(round(period), _SMOOTH_KNOTS), True)


def _counts_gaps(period: float, axis: TimeAxis) -> bool:
    """Not if they come back with the period itself, as weekends do among working days."""
    gaps, lag = np.diff(axis.numbers()) > 1, round(period)
    if gaps.any():
        _refuse_codes(period, axis)
    if gaps.sum() > 1 and len(gaps) > lag == period and (gaps[lag:] == gaps[:-lag]).all():
        return False
    if gaps.sum() > max(2, len(gaps) / min(2 * period, 50)):
        raise ValueError(
            f"{axis.dim!r} has {gaps.sum():,} gaps, so a season of {period:g} steps could "
            "count the missing steps or skip them. Name the season ('day', 'week' or 'year'), or "
            "add the missing steps with .reindex(), or number the steps 0, 1, 2, … to skip them"
        )
    return True


def _refuse_codes(period: float, axis: TimeAxis) -> None:
    """Such as a year and a week, whose jump from 201852 to 201901 leaves no step out."""
    codes = np.asarray(axis.times if axis.kind == "numbers" else [])
    for base in (10, 100, 1000) if codes.dtype.kind == "i" else ():
        cycle, within = np.divmod(codes, base)
        starts = np.flatnonzero((np.diff(cycle) == 1) & (within[1:] <= 1))
        if len(starts) and within.max() < 0.6 * base and np.diff(codes).min() == 1:
            raise ValueError(
                f"along {axis.dim!r}, {show(axis.index[starts[0] + 1])} follows "
                f"{show(axis.index[starts[0]])}, so a season of {period:g} steps could count the "
                "numbers between or skip them. Turn the labels into dates, or number the steps "
                "0, 1, 2, … to skip them"
            )


def cycles_seen(season: Season, axis: TimeAxis, observed: np.ndarray) -> float:
    """From the first observed step to the last, with a step to spare for short years."""
    seen = axis.numbers(season.counts_gaps)[observed]
    return (seen[-1] - seen[0] + 1 + (not season.period.is_integer())) / season.period


def check_length(season: Season, axis: TimeAxis, observed: np.ndarray) -> None:
    if (seen := cycles_seen(season, axis, observed)) < LEAST_CYCLES:
        raise ValueError(
            f"the season {season.name!r} lasts {season.period:.4g} steps, and the observed steps "
            f"span {np.floor(100 * seen) / 100:g} of its cycles. It takes {LEAST_CYCLES} to tell "
            "a rhythm from a trend; pass a model= without this season, or fit a longer series"
        )


def phases(
    season: Season, axis: TimeAxis, earlier: tuple[TimeAxis, np.ndarray] | None = None
) -> np.ndarray:
    """From 0 up to 1: by the calendar, or else counted on from some `earlier` steps and phases."""
    steps, start = axis.numbers(season.counts_gaps), 0.0
    if season.name in NAMED and (dates := axis.clock(season.zone)) is not None:
        found = _by_calendar(season, dates)
        # Steps of 13 weeks, or of 4, 4 and 5, wander across the ends of months.
        in_days = axis.step is not None and axis.step.scale in (ELAPSED, CLOCK, None)
        if season.name != "year" or season.smooth or not in_days:
            return found
        start = np.floor(found[0] * season.period + 1e-6)
    if earlier is not None:
        anchor, steps = earlier[0].steps_to(axis, season.counts_gaps)
        start = earlier[1][anchor] * season.period
    position = steps + (np.floor(start + 1e-6) if season.period.is_integer() else start)
    return position % season.period / season.period


def _by_calendar(season: Season, dates: pd.DatetimeIndex | xr.CFTimeIndex) -> np.ndarray:
    day = np.asarray(dates.hour * 3600 + dates.minute * 60 + dates.second) / 86_400
    if season.name == "day" and season.knots < 24 and not season.smooth:
        # The nearest knot, since a clock change shifts long steps by a part of their length.
        return np.ceil(day * season.knots - 0.5) % season.knots / season.knots
    if season.name == "day":
        return day
    is_cftime = isinstance(dates, xr.CFTimeIndex)
    if season.name == "week":
        return np.asarray(dates.dayofweek if is_cftime else dates.day_of_week) / 7
    if not season.smooth:
        return (np.asarray(dates.month) - 1) / 12
    if is_cftime:
        return (dates.dayofyear - 1 + day) / _DAYS_IN_YEAR.get(dates.calendar, 365)
    return np.asarray((dates.day_of_year - 1 + day) / (365 + dates.is_leap_year))
