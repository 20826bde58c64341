"""Where each step lies in a season's cycle, from the time labels."""

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .labels import LOCAL_ZONE, instants, show
from .time_axis import label_positions, packed_dates, step_numbers

LEAST_CYCLES = 2
NAMED = {"day": 1.0, "week": 7.0, "year": 365.2425}  # in days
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


def zone_of(index: pd.Index) -> str | None:
    """By a name that pandas reads back."""
    first = index.left if isinstance(index, pd.IntervalIndex) else pd.Index(list(index[:1]))
    zone = getattr(first, "tz", None)
    return zone and re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"dateutil/\2", str(zone))


def dates_of(labels: xr.Variable, zone: str | None = None) -> Any:
    """The plain labels as dates by a zone's clock, or None if they are no dates."""
    index = labels.to_index()
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        own = instants(labels, or_local=zone == "UTC")
        return own.tz_convert(zone).tz_localize(None) if zone and getattr(own, "tz", "") else index
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{1,8}").all():
        index = index.astype(np.int64)
    if index.dtype.kind in "iu":
        return packed_dates(index.to_numpy(np.int64))
    if index.inferred_type == "string":
        by_clock = index.str.replace(r"(:\d\d(\.\d+)?)(Z|[+-]\d\d:?\d\d)$", r"\1", regex=True)
        with contextlib.suppress(ValueError):
            return pd.to_datetime(by_clock, format="ISO8601").tz_localize(None)
    return None


def _days_per_step(labels: xr.Variable) -> float | None:
    if (dates := dates_of(labels)) is None or len(dates) < 2:
        return None
    own = instants(labels)
    if isinstance(own, pd.DatetimeIndex):
        dates = own.as_unit("us")  # in nanoseconds, a span overflows at 292 years
    elif not dates.is_unique:  # text that repeats an hour
        dates = pd.to_datetime(own, format="ISO8601", utc=True)
    return (dates[-1] - dates[0]).total_seconds() / 86_400 / step_numbers(dates)[-1]


def named_periods(labels: xr.Variable) -> dict[str, float]:
    """In steps, for the named seasons that these labels allow."""
    if (step := _days_per_step(labels)) is None:
        return {}
    year = {"year": 360.0} if getattr(labels.to_index(), "calendar", "") == "360_day" else {}
    periods = {name: days / step for name, days in (NAMED | year).items()}
    # Months and days with a clock change differ in length.
    whole = {name: round(x) for name, x in periods.items() if abs(x - round(x)) < 0.004 * x < 0.15}
    return {name: float(x) for name, x in (periods | whole).items() if x >= 2}


def plan(name: str, labels: xr.Variable, zone: str | None) -> Season:
    """`labels` are plain. A number's name is its period."""
    dim, zone = labels.dims[0], labels.attrs.get(LOCAL_ZONE, zone)
    if name not in NAMED:
        period = float(name)
        return _with_knots(name, period)._replace(counts_gaps=_counts_gaps(period, labels))
    if dates_of(labels) is None:
        raise ValueError(
            f"the season {name!r} needs dates along {dim!r}, but it has labels such as "
            f"{show(labels.values[0])}; convert them with pd.to_datetime, or give the period as a "
            "number of steps, as in seasons=7"
        )
    if (steps := named_periods(labels).get(name)) is None:
        raise ValueError(
            f"the season {name!r} needs at least two steps in a {name}, but those along {dim!r} "
            "are longer; leave it out, or use shorter steps"
        )
    if name == "week":
        return Season(name, steps, 7, False, zone)
    season = _with_knots(name, steps)._replace(zone=zone)
    return season._replace(smooth=True) if name == "year" and 12 % steps else season


def _with_knots(name: str, period: float) -> Season:
    if period.is_integer() and period <= _MOST_FREE_KNOTS:
        return Season(name, period, int(period), False)
    return Season(name, period, min(round(period), _SMOOTH_KNOTS), True)


def _counts_gaps(period: float, labels: xr.Variable) -> bool:
    """Not if they come back with the period itself, as weekends do among working days."""
    gaps, lag = np.diff(step_numbers(instants(labels))) > 1, round(period)
    _refuse_codes(period, labels)
    if gaps.sum() > 1 and len(gaps) > lag == period and (gaps[lag:] == gaps[:-lag]).all():
        return False
    if gaps.sum() > max(2, len(gaps) / min(2 * period, 50)):
        raise ValueError(
            f"{labels.dims[0]!r} has {gaps.sum():,} gaps, so a season of {period:g} steps could "
            "count the missing steps or skip them. Name the season ('day', 'week' or 'year'), or "
            "add the missing steps with .reindex(), or number the steps 0, 1, 2, … to skip them"
        )
    return True


def _refuse_codes(period: float, labels: xr.Variable) -> None:
    """Such as a year and a week, whose jump from 201852 to 201901 leaves no step out."""
    index = labels.to_index()
    codes = pd.to_numeric(index, errors="coerce") if index.inferred_type == "string" else index
    if codes.dtype.kind not in "iu" or dates_of(labels) is not None:
        return
    for base in (10, 100, 1000):
        cycle, within = np.divmod(codes.to_numpy(np.int64), base)
        starts = np.flatnonzero((np.diff(cycle) == 1) & (within[1:] <= 1))
        if len(starts) and within.max() < 0.6 * base and np.diff(codes).min() == 1:
            raise ValueError(
                f"along {labels.dims[0]!r}, {show(index[starts[0] + 1])} follows "
                f"{show(index[starts[0]])}, so a season of {period:g} steps could count the "
                "numbers between or skip them. Turn the labels into dates, or number the steps "
                "0, 1, 2, … to skip them"
            )


def numbers(season: Season, index: pd.Index) -> np.ndarray:
    """Of the steps, as this season counts them."""
    return step_numbers(index) if season.counts_gaps else np.arange(len(index))


def cycles_seen(season: Season, labels: xr.Variable, observed: np.ndarray) -> float:
    """From the first observed step to the last, with a step to spare for short years."""
    dates = dates_of(labels) if labels.dtype.kind != "M" and season.name in NAMED else None
    seen = numbers(season, instants(labels) if dates is None else dates)[observed]
    return (seen[-1] - seen[0] + 1 + (not season.period.is_integer())) / season.period


def check_length(season: Season, labels: xr.Variable, observed: np.ndarray) -> None:
    if (seen := cycles_seen(season, labels, observed)) < LEAST_CYCLES:
        raise ValueError(
            f"the season {season.name!r} lasts {season.period:.4g} steps, and the observed steps "
            f"span {np.floor(100 * seen) / 100:g} of its cycles. It takes {LEAST_CYCLES} to tell "
            "a rhythm from a trend; leave this season out, or fit a longer series"
        )


def phases(
    season: Season, labels: xr.Variable, earlier: tuple[xr.Variable, np.ndarray] | None = None
) -> np.ndarray:
    """From 0 up to 1. Without dates they go on from some `earlier` labels and phases, or from 0."""
    if season.name in NAMED and (dates := dates_of(labels, season.zone)) is not None:
        return _by_calendar(season, dates)
    steps, start = numbers(season, instants(labels)), 0.0
    if earlier is not None:
        steps, anchor = _steps_since(season, instants(earlier[0]), instants(labels))
        start = earlier[1][anchor] * season.period
    position = steps + (np.round(start) if season.period.is_integer() else start)
    return position % season.period / season.period


def _steps_since(season: Season, old: pd.Index, new: pd.Index) -> tuple[np.ndarray, int]:
    """From one of the old steps to each new one, and that step's position."""
    if len(shared := np.flatnonzero(old.isin(new))):
        steps = numbers(season, new)
        return steps - steps[new.get_loc(old[shared[-1]])], shared[-1]
    if getattr(old, "tz", None) and getattr(new, "tz", None):
        new = new.tz_convert(old.tz)
    both = old.append(new)
    order = np.argsort(label_positions(both), kind="stable")
    steps = numbers(season, both[order])[np.argsort(order)]
    return steps[len(old) :] - steps[len(old) - 1], len(old) - 1


def _by_calendar(season: Season, dates: Any) -> np.ndarray:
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
