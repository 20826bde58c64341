"""The ways in which a column of times can be read."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._counts.seasons import zone_of
from .._counts.time_axis import packed_dates
from .codes import from_epoch, period_of, period_starts
from .columns import present, refuse

DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"
DATES, PACKED, YEARS, NUMBERS, ELAPSED = "dates", "packed", "years", "numbers", "elapsed"

_YEAR_LAST = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4})\b"
_YEAR_FIRST = r"^(\d{4})[./年-] ?(\d{1,2})[./月-] ?(\d{1,2})日?"
_OFFSET = (
    r"^(.*\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?"
    r"(?:(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?|Z|UTC|GMT)( \d{4})?(?: \(.*\))?$"
)
_ISO_WEEK = r"^(\d{4})[- ]?[Ww](\d\d?)(-\d)?$"
_WEEKDAY = r"(?i)\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]?"
_MONTH = r"(?i)(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"


class Zones(NamedTuple):
    """How many rows of text have a zone, have none, or may hold a range of times instead."""

    zoned: int = 0
    zoneless: int = 0
    like_a_range: int = 0


class Reading(NamedTuple):
    times: pd.Index  # of the distinct values; dates are by the local clock
    offsets: np.ndarray | int = 0  # from UTC, in seconds
    freq: str | None = None  # that the values themselves state
    unit_days: int = 0  # if the values name whole months, quarters or years: the shortest of those
    zones: Zones = Zones()
    zone: str | None = None  # if the column's type names one


def readings(
    column: pd.Series, time_format: str | None, unit: str | None
) -> tuple[np.ndarray, dict[str, Reading]]:
    """Each row's position among the distinct values, and every reading that suits them all."""
    codes, values = present(column)
    if isinstance(values, pd.PeriodIndex):
        return codes, {DATES: Reading(values.to_timestamp().as_unit("us"), freq=values.freqstr)}
    if values.dtype.kind == "m":
        return codes, {ELAPSED: Reading(pd.TimedeltaIndex(values))}
    if isinstance(values, pd.DatetimeIndex):
        return codes, {DATES: _from_dates(values)}
    numeric = values.dtype.kind in "iuf"
    text = pd.Index(values.to_numpy().astype(str) if numeric else values.astype(str))
    text = text.str.normalize("NFKC").str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    if time_format is not None:
        return codes, {DATES: _from_format(column, codes, text, time_format, numeric)}
    # Going through text gives a float32 the value that it shows, and so the bin.
    numbers = (
        values if numeric and values.dtype.itemsize == 8 else pd.to_numeric(text, errors="coerce")
    )
    if unit is not None:
        dates = from_epoch(numbers.to_numpy(), unit)
        refuse(column, dates.isna()[codes], f"is no time in unit={unit!r}", "correct it, or unit=")
        return codes, {DATES: Reading(dates)}
    if not numbers.hasnans:
        refuse(
            column, ~np.isfinite(numbers.to_numpy(float))[codes], "is not a time", "drop such rows"
        )
        return codes, _from_numbers(numbers)
    if text.str.fullmatch(_ISO_WEEK).all():
        text = text.str.replace(_ISO_WEEK, r"\1-W\2\3", regex=True)
        form = "%G-W%V-%u" if text.str.contains(r"\d-\d$").all() else "%G-W%V"
        return codes, {DATES: _from_format(column, codes, text, form, False)}
    return codes, _from_text(column, codes, text)


def _from_dates(dates: pd.DatetimeIndex) -> Reading:
    dates = dates.as_unit("us")
    local = dates.tz_localize(None)
    return Reading(local, (local.asi8 - dates.asi8) // 10**6, zone=zone_of(dates))


def _from_format(
    column: pd.Series, codes: np.ndarray, text: pd.Index, form: str, numeric: bool
) -> Reading:
    if numeric:  # which has lost any zeros at its ends
        fractions = np.asarray(text.str.contains(".", regex=False), bool)
        refuse(column, fractions[codes], "may have lost a final 0", "read the column as text")
    period = period_of(form)
    if text.str.isdigit().all() and not (period and form.startswith(("%Y", "%G"))):
        example = form.replace("%E", "%V").replace("%q", "4")
        text = text.str.zfill(len(pd.Timestamp("2000-11-22").strftime(example)))
    if period:
        dates = period_starts(text, form)
    else:
        dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True))
    refuse(column, dates.isna()[codes], f"does not match {form!r}", "correct it, or time_format=")
    if period:
        return Reading(dates, freq=period)
    offsets = np.zeros(len(text), np.int64)
    if "%z" in form or "%Z" in form:
        offsets[:] = [pd.to_datetime(x, format=form).utcoffset().total_seconds() for x in text]
    local = (dates.tz_localize(None) + pd.to_timedelta(offsets, "s")).as_unit("us")
    fields = set(re.findall("%-?(.)", form))
    unit_days = 365 if fields <= set("Yy") else 28 if fields <= set("YymbB") else 0
    return Reading(local, offsets, unit_days=unit_days)


def _from_numbers(numbers: pd.Index) -> dict[str, Reading]:
    floats = numbers.to_numpy(float)
    if (floats % 1).any() or (abs(floats) >= 2**63).any():
        return {NUMBERS: Reading(pd.Index(floats))}
    integers = numbers.to_numpy(np.int64)
    found = {NUMBERS: Reading(pd.Index(integers))}
    if (dates := packed_dates(integers)) is not None:
        found[PACKED] = _from_dates(dates)._replace(unit_days=28 * int(integers.max() < 10**6))
    if ((integers >= 1000) & (integers < 2200)).all():
        years = pd.DatetimeIndex((integers - 1970).astype("M8[Y]").astype("M8[us]"))
        found[YEARS] = Reading(years, unit_days=365)
    return found


def _from_text(column: pd.Series, codes: np.ndarray, text: pd.Index) -> dict[str, Reading]:
    text = text.astype(object).str.replace(_WEEKDAY, "", regex=True).str.strip()
    _refuse_seasons(column, codes, text)
    unit_days = _unit_days(text)
    zone = text.str.extract(_OFFSET)
    zones = _zones(text, codes, zone[0].notna().to_numpy())
    minutes = (zone[2].astype(float) * 60).fillna(0) + zone[3].astype(float).fillna(0)
    offsets = (minutes * np.where(zone[1] == "-", -60, 60)).to_numpy(np.int64)
    text = pd.Index(
        (zone[0] + zone[4].fillna("")).where(zone[0].notna(), text), dtype=object
    ).str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
    orders = {DAY_FIRST: r"\3-\2-\1", MONTH_FIRST: r"\3-\1-\2"}
    if not text.str.match(_YEAR_LAST).any():
        orders = {DATES: ""}
    tried = {
        name: _parse(text.str.replace(_YEAR_LAST, iso, regex=True)) for name, iso in orders.items()
    }
    found = {
        name: Reading(dates, offsets, None, unit_days, zones)
        for name, dates in tried.items()
        if not dates.hasnans
    }
    if not found:
        unread = min((dates.isna() for dates in tried.values()), key=np.sum)
        fix = "correct it, or give the form as time_format=, such as '%d/%m/%y'"
        refuse(
            column,
            unread[codes],
            "cannot be read as a date like the others, or not in one way only",
            fix,
        )
    return found


def _zones(text: pd.Index, codes: np.ndarray, has_offset: np.ndarray) -> Zones:
    """09:00-10:00 may be an hour's slot, or nine o'clock in Hawaii. After ISO's T it is Hawaii."""
    start, end = text.str.extract(r"[ T](\d\d?):\d\d ?-(\d\d?):\d\d$").astype(float).to_numpy().T
    iso = np.asarray(text.str.contains(r"\dT\d\d:\d\d-"), bool) & (end <= 12)
    like_a_range = ((end >= start) | (end == 0)) & ~iso
    zoned = has_offset | np.asarray(text.str.contains(r"\d[Zz]$"), bool)
    kinds = np.where(like_a_range, 2, np.where(zoned, 0, 1))
    return Zones(*np.bincount(kinds[codes], minlength=3).tolist())


def _refuse_seasons(column: pd.Series, codes: np.ndarray, text: pd.Index) -> None:
    year, suffix = text.str.extract(r"^(\d{4})[/-](\d\d)$").astype(float).to_numpy().T
    if len(text) > 1 and ((year + 1) % 100 == suffix).all():
        fix = "keep only the first year of each, or pass time_format= if these are months"
        refuse(column, codes >= 0, "looks like a season over two years", fix)


def _unit_days(text: pd.Index) -> int:
    if text.str.fullmatch(r"\d{4}\W?Q\d").all():
        return 90
    month = r"(?:\d\d?|[^\W\d]+\.?)"
    return 28 * int(text.str.fullmatch(rf"\d{{4}}\W{month}|{month}\W+\d{{4}}").all())


def _parse(text: pd.Index) -> pd.DatetimeIndex:
    """ISO dates, and text whose year and month cannot be mistaken. The rest is NaT."""
    named = text.str.contains(_MONTH) & text.str.contains(r"\b\d{4}\b")
    has_year = np.asarray(named | text.str.match(r"\d{4}\b|\d{4}[Q\d]|\d\d?[/-]\d{4}$"), bool)
    has_year &= ~np.asarray(text.str.contains(r":\d\d.*[+-]\d"), bool)  # a zone in an unknown form
    text = text.where(has_year)
    dates = pd.Series(
        pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).as_unit("us")
    )
    # Left to itself, the general parser would read a month above 12 as the day.
    rest = dates.isna().to_numpy() & has_year
    rest &= ~np.asarray(text.str.match(r"\d{4}-(1[3-9]|[2-9]\d)", na=False), bool)
    # It would also take a range of days for a year and a day, and skip the letter in 2015 T1.
    days = text.str.contains(r"(?<![\d:])\d\d?(?:[a-z]{2})? ?[-–—/] ?\d\d?(?![\d:])", na=False)
    lettered = text.str.fullmatch(r"\d{4}\W*[^\W\dQq]+\W*\d+", na=False)
    rest &= ~np.asarray(np.where(named, days, lettered), bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = pd.to_datetime(text[rest], format="mixed", errors="coerce", utc=True)
    as_written = [f"{date.year:04}" in x for date, x in zip(parsed, text[rest], strict=True)]
    dates[rest] = parsed.as_unit("us").where(np.array(as_written, bool))
    return pd.DatetimeIndex(dates).tz_localize(None)
