"""A regular time axis for a column of times, from a survey of its partitions."""

import datetime
import math
import re
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show
from .._time.codes import DAY, advice
from .._time.parsing import (
    DATES,
    DAY_FIRST,
    ELAPSED,
    MONTH_FIRST,
    NUMBERS,
    PACKED,
    YEARS,
    Reading,
    Zones,
)
from .._time.steps import ticks as _ticks
from .coverage import SpanTicks, Time, read_span
from .options import MOST_STEPS, Frequency, Options

_FIXED = pd.offsets.Tick | pd.offsets.Day


class Extent(NamedTuple):
    """What the choice of bins needs to know of one reading of one partition."""

    low: Any
    high: Any
    spacing: int  # the greatest common divisor of the distances; 0 if unknown or for a single time
    whole: bool  # integers, or midnights
    offsets: frozenset[int]
    freq: str | None
    checksum: int
    unit_days: int = 0
    zones: Zones = Zones()
    zone: str | None = None
    days: frozenset[int] = frozenset()  # of the month; 0 stands for the last
    origin: str | None = None
    distinct: tuple[pd.Index, ...] = ()  # all the times, if each is to be a step

    @property
    def coarse(self) -> bool:
        """Whether the times are whole weeks or months apart."""
        weekly = self.spacing > 0 and self.spacing % (7 * DAY) == 0
        return self.whole and bool(self.days) and (weekly or len(self.days) == 1)


def extent(reading: Reading, keep: bool = False) -> Extent:
    times, dated = reading.times, isinstance(reading.times, pd.DatetimeIndex)
    if times.dtype.kind == "f":
        return Extent(
            times.min(), times.max(), 0, False, frozenset(), None, 0, distinct=(times,) * keep
        )
    ticks = _ticks(times)
    return Extent(
        low=times.min(),
        high=times.max(),
        spacing=int(np.gcd.reduce(ticks - ticks[0])),
        whole=not (dated and (ticks % DAY).any()),
        offsets=frozenset(np.unique(reading.offsets).tolist()),
        freq=reading.freq,
        checksum=hash(ticks.tobytes()),
        unit_days=reading.unit_days,
        zones=reading.zones,
        zone=reading.zone,
        days=frozenset(np.unique(times.day * ~times.is_month_end) if dated else ()),
        origin=reading.origin,
        distinct=(times,) * keep,
    )


def _merged(parts: Sequence[Extent]) -> Extent:
    lows = pd.Index([part.low for part in parts])
    across = extent(Reading(lows))
    return Extent(
        low=across.low,
        high=max(part.high for part in parts),
        spacing=math.gcd(across.spacing, *(part.spacing for part in parts)),
        whole=all(part.whole for part in parts),
        offsets=frozenset().union(*(part.offsets for part in parts)),
        freq=parts[0].freq,
        checksum=0,
        unit_days=min(part.unit_days for part in parts),
        zones=Zones(*np.sum([part.zones for part in parts], axis=0).tolist()),
        zone=parts[0].zone,
        days=frozenset().union(*(part.days for part in parts)),
        origin=parts[0].origin,
        distinct=sum((part.distinct for part in parts), ()),
    )


class Bins(NamedTuple):
    kinds: tuple[str, ...]  # a partition is read in the first of these ways that suits it
    labels: pd.Index
    edges: np.ndarray  # one more than the labels, as `ticks`
    utc: bool = False
    periods: bool = False  # whether the times state their own length
    months: bool = False  # whether they name whole months
    span: SpanTicks | None = None  # as `ticks`
    coarse: bool = False  # as for an `Extent`
    zone: str | None = None  # of the table, if steps are shorter than a day

    def ticks(self, found: dict[str, Reading]) -> np.ndarray:
        reading = next(found[kind] for kind in self.kinds if kind in found)
        times = reading.times - pd.to_timedelta(reading.offsets, "s") if self.utc else reading.times
        ticks = _ticks(times)
        return _nudged(ticks, self.edges[1] - self.edges[0]) if ticks.dtype.kind == "f" else ticks

    def steps_of(self, ticks: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, ticks, "right") - 1


def _nudged(values: np.ndarray, width: float) -> np.ndarray:
    """Raised by the rounding that they may have had, so that none falls short of its bin's edge.

    A difference of large numbers, such as a spike's time less an onset, is only as exact as they
    were. That shows in its last bit that is not 0.
    """
    mantissa, exponent = np.frexp(values)
    bits = (mantissa * 2.0**53).astype(np.int64)
    last_bit = np.ldexp((bits & -bits).astype(float), exponent - 53)
    inherited = np.minimum(2 * last_bit, min(2.0**-21, 1e-3 * width))
    return values + np.maximum(inherited, 4e-15 * abs(values) + 5e-8 * width)


def choose_bins(name: Hashable, surveys: Sequence[dict[str, Extent]], options: Options) -> Bins:
    """There may be bins to spare, and more than `max_steps`."""
    if not (surveys := list(filter(None, surveys))):
        raise ValueError("the table has no events: it is empty, or all its rows are blank")
    freq, given, most = options.freq, options.span, max(options.max_steps or 0, MOST_STEPS)
    if options.by_reports:
        freq = None if any(NUMBERS not in x or PACKED in x for x in surveys) else 1
    kinds = _choose_reading(name, surveys, freq)
    span = _merged([next(survey[k] for k in kinds if k in survey) for survey in surveys])
    if options.time_format is None and span.unit_days == 28:
        _refuse_months_called_weeks(name)
    if options.by_reports:
        times = span.distinct[0].append(list(span.distinct[1:])).unique().sort_values()
        edges = np.append(_ticks(times), _ticks(times)[-1] + 1)
        return Bins(kinds, _as_labels(times, span), edges)
    if kinds != (NUMBERS,) and isinstance(freq, Real):
        raise ValueError(
            f"column {name!r} holds times, so freq must be like 'D' or '20ms', not {freq!r}"
        )
    dated = isinstance(span.low, pd.Timestamp)
    offset = _offset(_own_freq(name, span) if freq is None else freq) if dated else None
    utc = dated and _goes_by_utc(name, span, offset)
    whole = span.whole and not (isinstance(freq, Real) and freq % 1)
    ends = None if given is None else read_span(given, span._replace(whole=whole), utc)
    low, high = span.low, span.high
    if utc:
        low -= pd.Timedelta(max(span.offsets), "s")
        high -= pd.Timedelta(min(span.offsets), "s")
    reach = [low, high, *(end for end in ends or () if end is not None)]
    wide = span._replace(low=min(reach), high=max(reach))
    if dated:
        labels, edges = _date_bins(name, wide, offset, freq, most, _midnight(span) if utc else None)
    else:
        if kinds == (ELAPSED,):
            every = _duration_edges(name, wide, freq, most)
        else:
            years = freq is None and all(YEARS in survey for survey in surveys)
            every = _number_edges(name, wide, 1 if years else freq, most)
        labels, edges = every[:-1], _ticks(every)
    labels = _as_labels(labels, span).tz_localize("UTC") if utc else _as_labels(labels, span)
    forms = span.freq is not None, span.unit_days == 28
    ticks = ends and tuple(None if end is None else _ticks(pd.Index([end]))[0] for end in ends)
    zone = _local_zone(span) if dated and _length_of(offset) < pd.Timedelta(days=1) else None
    return Bins(kinds, labels, edges, utc, *forms, ticks, span.coarse, zone)


def _as_labels(times: pd.Index, span: Extent) -> pd.Index:
    if times.dtype.kind == "m" and span.origin:  # since 1970, in a calendar of cftime's
        epoch = xr.date_range("1970", periods=1, calendar=span.origin, use_cftime=True)[0]
        return xr.CFTimeIndex(epoch + times.to_pytimedelta())
    if times.dtype.kind != "M":
        return times
    fits = times[0].year > 1677 and times[-1].year < 2262
    return pd.DatetimeIndex(times.as_unit("ns") if fits else times, freq=None)


def _midnight(span: Extent) -> pd.Timestamp:
    """In UTC, where the first day starts. Offsets name no zone, but may agree on a half hour."""
    if span.zone is None:
        parts = {offset % 3600 for offset in span.offsets}
        day = (span.low - pd.Timedelta(max(span.offsets), "s")).normalize()
        return day - pd.Timedelta(min(parts) * (len(parts) == 1), "s")
    return span.low.normalize().tz_localize(span.zone, True, "shift_forward").tz_convert(None)


def _refuse_months_called_weeks(name: Hashable) -> None:
    """Only its name tells the weeks 201801 to 201812 from those months."""
    if re.search("(?i)week|wk|(?<![a-z])y*ww?$", str(name)):
        raise ValueError(
            f"column {name!r} is named like weeks, but reads as months; pass time_format='%G%V' "
            "for ISO weeks, '%Y%E' for epidemiological ones or '%Y%m' for months, with any dash "
            "that the values have"
        )


def _local_zone(span: Extent) -> str | None:
    """By its name, or else by its one offset from UTC."""
    if span.zone or len(span.offsets) > 1 or not any(span.offsets) or span.zones.like_a_range:
        return span.zone
    return str(datetime.timezone(datetime.timedelta(seconds=min(span.offsets))))


def _duration_edges(name: Hashable, span: Extent, freq: Frequency | None, most: int) -> pd.Index:
    if freq is not None and not isinstance(_offset(freq), _FIXED):
        raise ValueError(f"column {name!r} holds durations, so freq must be fixed, like '7D'")
    width = (
        pd.Timedelta(span.spacing or 1, "us") if freq is None else pd.Timedelta(_offset(freq).nanos)
    )
    first = span.low if freq is None else span.low // width * width
    steps = checked_steps(name, span.low, span.high, (span.high - first) // width + 1, most)
    return pd.timedelta_range(first, periods=steps + 1, freq=width)


def _choose_reading(
    name: Hashable, surveys: Sequence[dict[str, Extent]], freq: Frequency | None
) -> tuple[str, ...]:
    def all_have(*kinds: str) -> bool:
        return all(any(kind in survey for kind in kinds) for survey in surveys)

    if len({x.origin for survey in surveys for x in list(survey.values())[-1:]}) > 1:
        raise ValueError(f"column {name!r} cannot be read in one way throughout; correct it")
    if all_have(ELAPSED):  # cftime dates have both readings, and the other is for months
        days = all_have(DATES) and _merged([survey[DATES] for survey in surveys]).days
        fixed = isinstance(freq, Real | None) or isinstance(_offset(freq), _FIXED)
        if not days or (fixed and (freq is not None or len(days) > 1)):
            return (ELAPSED,)
    if all_have(NUMBERS) and (isinstance(freq, Real) or (freq is None and not all_have(PACKED))):
        span = _merged([survey[NUMBERS] for survey in surveys])
        if freq is None and any(1700 <= span.low / 10**n < 2200 for n in (2, 4, 6, 8, 10)):
            raise ValueError(
                f"column {name!r} has {span.low}, which may be a packed date; pass "
                f"{advice(span.low, span.high)}; or a number as freq= if it is no date"
            )
        return (NUMBERS,)
    options = [(DATES, PACKED, YEARS, order) for order in (DAY_FIRST, MONTH_FIRST)]
    possible = [kinds for kinds in options if all_have(*kinds)]
    if not possible and all_have(NUMBERS):
        span = _merged([survey[NUMBERS] for survey in surveys])
        raise ValueError(
            f"column {name!r} holds numbers from {span.low}; pass {advice(span.low, span.high)}; "
            "or for plain numbers give a bin width as freq="
        )
    if not possible:
        raise ValueError(
            f"column {name!r} cannot be read as dates in one way throughout; pass time_format=, "
            "or use pd.to_datetime"
        )
    for survey in surveys if len(possible) == 2 else ():
        if DAY_FIRST in survey and survey[DAY_FIRST].checksum != survey[MONTH_FIRST].checksum:
            raise ValueError(
                f"in column {name!r} day and month could be swapped: its dates may run from "
                + " or from ".join(
                    f"{show(survey[k].low)} to {show(survey[k].high)}"
                    for k in (DAY_FIRST, MONTH_FIRST)
                )
                + f"; say which with time_format=, such as {DAY_FIRST!r} or {MONTH_FIRST!r}"
            )
    return possible[0]


def checked_steps(name: Hashable, low: Time, high: Time, steps: float, most: int) -> int:
    if steps > most:
        raise ValueError(
            f"column {name!r} runs from {show(low)} to {show(high)}, which makes about "
            f"{int(steps):,} steps; correct it if one end is a stray value, choose a wider freq=, "
            f"or raise max_steps={_if_dates(low, high)}"
        )
    return int(steps)


def _if_dates(low: Time, high: Time) -> str:
    large = isinstance(low, Real) and float(low) > 10_000
    return f". If these are dates, pass {advice(low, high)}" if large else ""


def _number_edges(name: Hashable, span: Extent, width: Any, most: int) -> pd.Index:
    if width is None:
        if not span.whole:
            raise ValueError(
                f"column {name!r} has fractions, so give the width of a bin as freq="
                + _if_dates(span.low, span.high)
            )
        width, first = span.spacing or 1, span.low
    elif isinstance(width, bool) or not 0 < width < math.inf:
        raise ValueError(f"freq must be a positive bin width, but is {width!r}")
    elif span.whole and width == int(width):
        width, first = int(width), math.floor(span.low) // int(width) * int(width)
    else:
        low, high = (math.floor(x / width) for x in (span.low, span.high))
        steps = checked_steps(name, span.low, span.high, high - low + 1, most)
        return pd.Index([float(f"{i * width:.15g}") for i in range(low - 1, low + steps + 2)])
    steps = checked_steps(name, span.low, span.high, (span.high - first) // width + 1, most)
    return pd.Index(first + width * np.arange(steps + 1))


def _offset(freq: Frequency) -> pd.DateOffset:
    if isinstance(freq, str):  # the names that periods go by mean bins labelled by their start
        freq = re.sub(r"^(\d*)([MQY])(-DEC)?$", r"\1\2S", re.sub(r"^(\d*)A\b", r"\1Y", freq))
    try:
        offset = pd.tseries.frequencies.to_offset(freq)
    except (ValueError, TypeError):
        raise ValueError(
            f"freq={freq!r} is not a pandas frequency such as 'D', 'W' or 'MS'"
        ) from None
    if offset.n < 1 or isinstance(offset, pd.offsets.BusinessHour):
        raise ValueError(f"freq must be positive and leave no hours out, but is {freq!r}")
    return offset


def _own_freq(name: Hashable, span: Extent) -> str | pd.Timedelta:
    """The widest number of days on which all the dates lie. `calendars` may widen it later."""
    if span.freq is not None:
        periods = pd.period_range(span.low, periods=3, freq=span.freq).to_timestamp()
        months = np.diff(periods.year * 12 + periods.month)[0]
        monthly = span.freq.lstrip("0123456789")[0] in "MQYA"
        return (
            f"{months}MS" if monthly else (periods[1:] - periods[:-1]).min()
        )  # not over a weekend
    if not span.whole:
        raise ValueError(
            f"column {name!r} has times of day, so give a step as freq=, such as 'D' or 'h'"
        )
    return f"{span.spacing // DAY or 1}D"


def _length_of(offset: pd.DateOffset) -> pd.Timedelta:
    some_day = pd.Timestamp("2001-01-01") + offset
    return (some_day + offset) - some_day


def _goes_by_utc(name: Hashable, span: Extent, offset: pd.DateOffset) -> bool:
    """By the local clock, the hour that a clock change repeats would be merged with its twin."""
    if utc := len(span.offsets) > 1 and _length_of(offset) < pd.Timedelta(days=1):
        _refuse_doubtful_zones(name, span)
    return utc


def _date_bins(
    name: Hashable,
    span: Extent,
    offset: pd.DateOffset,
    freq: Frequency | None,
    most: int,
    origin: pd.Timestamp | None,
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The labels and the edges."""
    step = _length_of(offset)
    checked_steps(name, span.low, span.high, (span.high - span.low) / step, most)
    unit = pd.Timedelta(days=0 if freq is None else span.unit_days)
    if span.freq is not None:
        period = span.low.to_period(span.freq)
        unit = period.end_time - period.start_time
    if unit > 1.2 * step:  # the steps between would look like observed zeros
        raise ValueError(f"column {name!r} holds periods longer than freq={freq!r}; widen it")
    ends = pd.Series(0, pd.DatetimeIndex([span.low, span.high]))
    labels = ends.resample(offset, origin=origin or "start_day").size().index
    if pd.Grouper(freq=offset).closed == "right":  # labelled by its last day
        edges = _ticks(labels.insert(0, labels[0] - offset)) + DAY
    else:
        edges = _ticks(labels.insert(len(labels), labels[-1] + offset))
    return labels, edges


def _refuse_doubtful_zones(name: Hashable, span: Extent) -> None:
    zoned, zoneless, like_a_range = span.zones
    if zoneless:
        raise ValueError(
            f"column {name!r} has times with a zone and times without; give all a zone, or none"
        )
    if like_a_range > zoned or (like_a_range and min(span.offsets) < -12 * 3600):
        raise ValueError(
            f"column {name!r} has times like 09:00-10:00, which may be ranges; keep only the start "
            "of each, or pass a time_format= that ends in %z if the second part is a zone"
        )


def refuse_strays(name: Hashable, labels: pd.Index, used: np.ndarray) -> None:
    """Refuse an axis that a few rows stretch far. `used` are the sorted steps that have rows.

    The bulk is the span of all but the outer 2% of them. A gap outside it is refused if it is
    three times as long as the bulk, and over 300 steps.
    """
    few = max(1, len(used) // 50)
    gaps = np.diff(used, append=used[-1])
    if len(used) < 10:  # too few to have a bulk, so only a huge gap counts
        bulk, least = len(labels) - np.sort(gaps)[-2 if len(used) > 3 else -1 :].sum(), 10_000
    else:
        bulk, least = used[-1 - few] - used[few], 300
        gaps[few : -1 - few] = 0
    at = int(np.argmax(gaps))
    if gaps[at] > max(least, 3 * bulk):
        raise ValueError(
            f"column {name!r} has no row between {show(labels[used[at]])} and "
            f"{show(labels[used[at + 1]])}, which is {gaps[at] - 1:,} of {len(labels):,} steps; "
            f"correct the stray value, or pass max_steps={len(labels)} if the gap is real"
        )
