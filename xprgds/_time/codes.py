"""Times that are written as codes: numbered weeks and quarters, and counts from an epoch."""

import re

import numpy as np
import pandas as pd

from .._labels import show

DAY = 86_400 * 10**6  # in microseconds, as all dates are counted
UNITS = {"s": 10**6, "ms": 10**3, "us": 1, "ns": 1e-3, "excel": DAY, "D": DAY}
EXCEL_1970 = 25_569
_FIELDS = {"Y": r"(?P<year>\d{4})", "G": r"(?P<year>\d{4})", "y": r"(?P<short>\d\d)"}
_PERIODS = {"V": "W-SUN", "E": "W-SAT", "U": "W-SAT", "W": "W-SUN", "q": "Q-DEC"}
FORMATS = {  # that an integer may have, with their numbers of digits
    "%Y%q": (5, "quarters"),
    "%Y0%q": (6, "quarters"),
    "%y%m": (4, "months"),
    "%G%V": (6, "ISO weeks"),
    "%Y%E": (6, "epidemiological weeks"),
    "%y%V": (4, "ISO weeks"),
    "%y%m%d": (6, "days"),
    "%Y%j": (7, "days"),
    "%Y%m%d%H": (10, "hours"),
    "%Y%m%d%H%M": (12, "minutes"),
    "%Y%m%d%H%M%S": (14, "seconds"),
}


def from_epoch(numbers: np.ndarray, unit: str) -> pd.DatetimeIndex:
    """NaT for what lies outside the years 1 to 9999, or among Excel's miscounted first days."""
    if unit == "excel":  # its fractions of a day are not exact
        ticks = np.round((numbers.astype(float) - EXCEL_1970) * UNITS[unit], -3)
    elif numbers.dtype.kind in "iu" and unit == "ns":
        ticks = numbers // 1000
    else:
        ticks = np.round(numbers.astype(float) * UNITS[unit])
    valid = (ticks > -6e16) & (ticks < 2.5e17) & ((numbers > 60) | (unit != "excel"))
    return pd.DatetimeIndex(np.where(valid, ticks, 0).astype(np.int64).astype("M8[us]")).where(
        valid
    )


def period_of(form: str) -> str | None:
    """The pandas frequency of a format that has a year, a week or quarter, and nothing else."""
    fields = re.findall("%(.)", form)
    numbered = [_PERIODS[field] for field in fields if field in _PERIODS]
    return numbered[0] if numbered and len(fields) == 2 and set(fields) & set(_FIELDS) else None


def period_starts(text: pd.Index, form: str) -> pd.DatetimeIndex:
    """NaT for what does not match, or names a week that its year lacks."""
    field = next(x for x in re.findall("%(.)", form) if x in _PERIODS)
    patterns = _FIELDS | {field: r"(?P<n>\d)" if field == "q" else r"(?P<n>\d\d?)"}
    pattern = re.sub("%(.)", lambda match: patterns[match[1]], re.escape(form))
    parts = text.astype(object).str.extract(f"(?i)^{pattern}$").astype(float)
    year = parts["year"] if "year" in parts else (parts["short"] + 31) % 100 + 1969
    n, years = parts["n"].fillna(1).to_numpy(int), (year.fillna(1970) - 1970).to_numpy(int)
    this, following = ((years + i).astype("M8[Y]").astype("M8[D]") for i in (0, 1))
    if field == "q":
        starts, valid = this.astype("M8[M]") + (n - 1) * np.timedelta64(3, "M"), (n >= 1) & (n <= 4)
    else:  # week 1 holds 4 January, or 7 January if strftime numbers the weeks, from 0
        day, first = "Mon" if field in "VW" else "Sun", 1 if field in "VE" else 0
        this, following = (
            np.busday_offset(x + np.timedelta64(3 if first else 6, "D"), 0, "backward", day)
            for x in (this, following)
        )
        starts = this + (n - 1) * np.timedelta64(7, "D")
        valid = (n >= first) & (starts < following)
    return pd.DatetimeIndex(starts.astype("M8[us]")).where(valid & year.notna().to_numpy())


def decoded(numbers: np.ndarray, form: str) -> pd.DatetimeIndex | None:
    """The dates, if all the integers are codes in one of the `FORMATS`, of likely years."""
    digits = FORMATS[form][0]
    shortest = digits - form.startswith("%y")  # a number has lost the 0 of 2005
    if numbers.min() < 10 ** (shortest - 1) or numbers.max() >= 10**digits:
        return None
    if len(numbers) > 100 and decoded(numbers[:100], form) is None:  # which is quick to see
        return None
    text = pd.Index(numbers.astype(np.int64).astype(str)).str.zfill(digits)
    if period_of(form):
        dates = period_starts(text, form)
    else:
        dates = pd.to_datetime(text, format=form, errors="coerce")
        dates = dates.where(dates.strftime(form) == text)
    return (
        None if dates.hasnans or not 1700 <= dates.year.min() <= dates.year.max() < 2200 else dates
    )


def packed_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates that integers like 20130105 or 201301 stand for, if all of them do."""
    for digits, form in ((8, "%Y%m%d"), (6, "%Y%m")):
        years = numbers // 10 ** (digits - 4)
        if ((years >= 1700) & (years < 2200)).all():
            dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
            return None if dates.hasnans else dates
    return None


def advice(low: float, high: float) -> str:
    """The arguments that would read numbers in this range as dates, with what each gives."""
    ends, found = np.array([low, high]), []
    for form, (_, what) in FORMATS.items() if ends.dtype.kind in "iu" else ():
        if (dates := decoded(ends, form)) is not None:
            found.append(f"time_format={form!r} for {what} from {show(dates[0])}")
    for unit in UNITS:
        dates = from_epoch(ends, unit)
        if (
            not dates.hasnans
            and (1920 if unit == "excel" else 1975) <= dates.year[0] <= dates.year[1] < 2100
        ):
            what = {"excel": "Excel dates", "D": "days since 1970"}.get(unit, "Unix times")
            found.append(f"unit={unit!r} for {what} from {show(dates[0])}")
    return ", or ".join(found) or "time_format= for a code, or unit= for Unix or Excel times"
