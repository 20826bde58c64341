"""The ways in which some distinct values can be read as times. It is the only parser of dates."""

import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._labels import is_cftime, zone_of
from .codes import from_epoch, packed_dates, period_of, period_starts

DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"
DATES, PACKED, YEARS, NUMBERS, ELAPSED = "dates", "packed", "years", "numbers", "elapsed"
MONTH = r"(?i)(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?"
_YEAR_LAST = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4})\b"
_DAY_AND_CLOCK = r"\d\d?([./-])\d\d?\1\d{4} \d\d?:\d\d(:\d\d)?( [AP]M)?"
_YEAR_FIRST = r"^(\d{4})[./年-] ?(\d{1,2})[./月-] ?(\d{1,2})日?"
_CLOCK = r"(?:\d:\d\d|\dT\d{2,6})(?:[.,]\d+)?(?: ?[AaPp][Mm])?|\d ?[AaPp][Mm]"
_OFFSET = (
    rf"^(.*(?:{_CLOCK})) ?"
    r"(?:(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?|Z|UTC|GMT)( \d{4})?(?: \(.*\))?$"
)
_ISO_WEEK = r"^(\d{4})[- ]?[Ww](\d\d?)(-\d)?$"
_WEEKDAY = r"(?i)\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]?"
_DOUBTFUL = (  # whose century or order is open. Each / stands for any one separator
    *("%m/%d/%y", "%d/%m/%y", "%y/%m/%d", "%d/%b/%y", "%b/%y", "%B/%y", "%y/%b", "%m/%y"),
    *(f"{day} {time}" for day in ("%m/%d/%y", "%d/%m/%y") for time in ("%H:%M", "%H:%M:%S")),
)


class Unreadable(ValueError):
    """Its arguments: which of the values are wrong, what is wrong, and what to do."""


class Zones(NamedTuple):
    """How many values of text have a zone, have none, or may hold a range of times instead."""

    zoned: int = 0
    zoneless: int = 0
    like_a_range: int = 0


class Reading(NamedTuple):
    times: pd.Index  # dates are by the local clock
    offsets: np.ndarray | int = 0  # from UTC, in seconds
    freq: str | None = None  # that the values themselves state
    unit_days: int = 0  # if the values name whole months, quarters or years: the shortest of those
    zones: Zones = Zones()
    zone: str | None = None  # if the values' type names one
    origin: str | None = None  # the text around numbered steps, or the calendar of cftime dates


def _refuse(wrong: np.ndarray, what: str, fix: str) -> None:
    if wrong.any():
        raise Unreadable(np.asarray(wrong, bool), what, fix)


def readings(
    values: pd.Index, time_format: str | None = None, unit: str | None = None
) -> dict[str, Reading]:
    """Every reading that suits all the values."""
    if isinstance(values, pd.PeriodIndex):
        return {DATES: Reading(values.to_timestamp().as_unit("us"), freq=values.freqstr)}
    if values.dtype.kind == "m":
        return {ELAPSED: Reading(pd.TimedeltaIndex(values))}
    if isinstance(values, pd.DatetimeIndex):
        return {DATES: _from_dates(values)}
    if is_cftime(values) and values[0].calendar not in ("standard", "proleptic_gregorian"):
        return _from_cftime(values)
    numeric = values.dtype.kind in "iuf"
    # Going through text gives a float32 the value that it shows, and so the bin.
    if numeric and values.dtype.itemsize == 8 and time_format in (None, "ISO8601"):
        numbers = values
    else:
        if time_format is unit is None and (plain := _from_iso(values)):
            return {DATES: plain}
        text = pd.Index(values.to_numpy().astype(str) if numeric else values.astype(str))
        if time_format is unit is None and (orders := _from_day_and_clock(text)):
            return orders
        text = text.str.normalize("NFKC").str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        if time_format not in (None, "ISO8601"):
            return {DATES: _from_format(text, time_format, numeric)}
        numbers = pd.to_numeric(text, errors="coerce")
    if unit is not None:
        dates = from_epoch(numbers.to_numpy(), unit)
        _refuse(dates.isna(), f"is no time in unit={unit!r}", "correct it, or unit=")
        return {DATES: Reading(dates)}
    if not numbers.hasnans:
        _refuse(~np.isfinite(numbers.to_numpy(float)), "is not a time", "drop such rows")
        return _from_numbers(numbers)
    if text.str.fullmatch(_ISO_WEEK).all():
        text = text.str.replace(_ISO_WEEK, r"\1-W\2\3", regex=True)
        form = "%G-W%V-%u" if text.str.contains(r"\d-\d$").all() else "%G-W%V"
        return {DATES: _from_format(text, form, False)}
    origin = re.sub(r"\d+", "#", text[0], count=1)  # "d_1" or "week 1"; but "t-1" may be negative
    if not re.search(rf"{MONTH}|\d|(^|\W)\w?-#|^[^#]*$", origin):
        digits = text.str.extract("^" + re.escape(origin).replace(r"\#", r"(\d{1,9})", 1) + "$")[0]
        if digits.notna().all():
            return {NUMBERS: Reading(pd.Index(digits.astype(np.int64)), origin=origin)}
    return _from_text(text)


def doubtful_readings(text: pd.Index) -> dict[str, pd.DatetimeIndex]:
    """By their formats, those of text that has no whole year."""
    mark = re.search(r"[-./ ]|$", text[0])
    forms = [form.replace("/", mark[0] if mark else "") for form in _DOUBTFUL]
    likely = [x for x in forms if pd.to_datetime(text[:9], format=x, errors="coerce").notna().all()]
    tried = {form: pd.to_datetime(text, format=form, errors="coerce") for form in likely}
    return {form: dates for form, dates in tried.items() if not dates.hasnans}


def _from_dates(dates: pd.DatetimeIndex) -> Reading:
    dates = dates.as_unit("us")
    local = dates.tz_localize(None)
    return Reading(local, (local.asi8 - dates.asi8) // 10**6, zone=zone_of(dates))


def _from_cftime(values: pd.Index) -> dict[str, Reading]:
    """Steps of days have to be counted in their own calendar. Months are those of any other."""
    epoch = values[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    months = np.array([12 * (x.year - 1970) + x.month - 1 for x in values], "M8[M]")
    dates = pd.DatetimeIndex(months.astype("M8[us]"))
    days = np.minimum([x.day for x in values], dates.days_in_month) - 1
    elapsed = pd.TimedeltaIndex(np.array([x - epoch for x in values], "m8[us]"))
    return {
        DATES: Reading(dates + np.asarray(days, "m8[D]")),
        ELAPSED: Reading(elapsed, origin=epoch.calendar),
    }


def _from_iso(values: pd.Index) -> Reading | None:
    """Return text that is all ISO dates, with or without a Z. Arrow reads millions in a second."""
    if not (isinstance(values[0], str) and re.fullmatch(_ISO, values[0])):
        return None
    is_utc = values[0].endswith("Z")
    try:
        text = pa.array(values.array, pa.large_string())
        if is_utc and not values.str.endswith("Z").all():
            return None
        dates = text.cast(pa.timestamp("us", "UTC" if is_utc else None)).cast(pa.int64())
    except (pa.ArrowException, UnicodeError):
        return None
    zones = Zones(zoned=len(values)) if is_utc else Zones(zoneless=len(values))
    return Reading(pd.DatetimeIndex(dates.to_numpy().view("M8[us]")), zones=zones)


def _from_day_and_clock(text: pd.Index) -> dict[str, Reading]:
    """Return the readings of text that is all like 13/01/2024 10:22, or none if it is not."""
    if not (parts := re.fullmatch(_DAY_AND_CLOCK, text[0])):
        return {}
    mark, seconds, half = parts.groups()
    clock = ("%I" if half else "%H") + ":%M" + (":%S" if seconds else "") + (" %p" if half else "")
    readings = {}
    for order in DAY_FIRST, MONTH_FIRST:
        with suppress(ValueError):
            dates = pd.to_datetime(text, format=f"{order.replace('/', mark)} {clock}")
            readings[order] = Reading(dates.as_unit("us"), zones=Zones(zoneless=len(text)))
    return readings


def _from_format(text: pd.Index, form: str, numeric: bool) -> Reading:
    if numeric:  # which has lost any zeros at its ends
        fix = "read the column as text"
        _refuse(text.str.contains(".", regex=False), "may have lost a final 0", fix)
    period, fields = period_of(form), set(re.findall("%-?(.)", form))
    if text.str.isdigit().all() and not (period and form.startswith(("%Y", "%G"))):
        example = form.replace("%E", "%V").replace("%q", "4")
        text = text.str.zfill(len(pd.Timestamp("2000-11-22").strftime(example)))
    if period:
        dates = period_starts(text, form)
    else:
        dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True))
    if not period and fields & set("jV") and not fields & set("zZ"):
        # pandas lets day 366 or week 53 of a year that has none run on into the next year.
        years = dates.strftime("%G" if "G" in fields else "%Y" if "Y" in fields else "%y")
        dates = dates.where([str(year) in x for year, x in zip(years, text, strict=True)])
    _refuse(dates.isna(), f"does not match {form!r}", "correct it, or time_format=")
    if period:
        return Reading(dates, freq=period)
    offsets = np.zeros(len(text), np.int64)
    if fields & set("zZ"):
        offsets[:] = [pd.to_datetime(x, format=form).utcoffset().total_seconds() for x in text]
    local = (dates.tz_localize(None) + pd.to_timedelta(offsets, "s")).as_unit("us")
    unit_days = 365 if fields <= set("Yy") else 28 if fields <= set("YymbB") else 0
    return Reading(local, offsets, unit_days=unit_days * bool(fields))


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


def _from_text(given: pd.Index) -> dict[str, Reading]:
    text = given.astype(object).str.replace(_WEEKDAY, "", regex=True).str.strip()
    text = text.str.replace(r"^(Q\d)[ -]?(\d{4})$", r"\2\1", regex=True)
    _refuse_seasons(text)
    unit_days = _unit_days(text)
    zone = text.str.extract(_OFFSET)
    zones = _zones(text, zone[0].notna().to_numpy())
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
        options = ", or ".join(
            f"time_format={form!r} for dates from {dates.min():%Y-%m-%d}"
            for form, dates in doubtful_readings(given).items()
        )
        fix = f"pass {options}" if options else "correct it, or give its form as time_format="
        _refuse(unread, "cannot be read as a date like the others, or not in one way only", fix)
    return found


def _zones(text: pd.Index, has_offset: np.ndarray) -> Zones:
    """09:00-10:00 may be an hour's slot, or nine o'clock in Hawaii. After ISO's T it is Hawaii."""
    start, end = text.str.extract(r"[ T](\d\d?):\d\d ?-(\d\d?):\d\d$").astype(float).to_numpy().T
    iso = np.asarray(text.str.contains(r"\dT\d\d:\d\d-"), bool) & (end <= 12)
    like_a_range = ((end >= start) | (end == 0)) & ~iso
    zoned = has_offset | np.asarray(text.str.contains(r"\d[Zz]$"), bool)
    kinds = np.where(like_a_range, 2, np.where(zoned, 0, 1))
    return Zones(*np.bincount(kinds, minlength=3).tolist())


def _refuse_seasons(text: pd.Index) -> None:
    year, suffix = text.str.extract(r"^(\d{4})[/-](\d\d)$").astype(float).to_numpy().T
    if len(text) > 1 and ((year + 1) % 100 == suffix).all():
        fix = "keep only the first year of each, or pass time_format= if these are months"
        _refuse(np.ones(len(text), bool), "looks like a season over two years", fix)


def _unit_days(text: pd.Index) -> int:
    if text.str.fullmatch(r"\d{4}\W?Q\d").all():
        return 90
    month = r"(?:\d\d?|[^\W\d]+\.?)"
    return 28 * int(text.str.fullmatch(rf"\d{{4}}\W{month}|{month}\W+\d{{4}}").all())


def _parse(text: pd.Index) -> pd.DatetimeIndex:
    """ISO dates, and text whose year and month cannot be mistaken. The rest is NaT."""
    named = text.str.contains(MONTH) & text.str.contains(r"\b\d{4}\b")
    has_year = np.asarray(named | text.str.match(r"\d{4}\b|\d{4}[Q\d]|\d\d?[/-]\d{4}$"), bool)
    has_year &= ~np.asarray(text.str.contains(rf"(?:{_CLOCK}).*[+-]\d"), bool)  # an odd zone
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
