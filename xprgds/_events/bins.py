"""A regular time axis for the times of a table."""

import datetime
import math
import re
from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import show
from .._time import parsing
from .._time.codes import DAY, advice
from .._time.parsing import DATES, DAY_FIRST, ELAPSED, MONTH_FIRST, NUMBERS, PACKED, YEARS, Reading
from .._time.steps import ticks as _ticks
from .coverage import SpanTicks, read_span, within_span
from .extent import Extent, Time
from .options import MOST_STEPS, Frequency, Options

FIXED = pd.offsets.Tick | pd.offsets.Day


class Bins(NamedTuple):
    kind: str  # of the reading that was chosen
    reading: Reading
    ticks: np.ndarray  # of its times, by the clock of the edges
    labels: pd.Index
    edges: np.ndarray  # one more than the labels, as `ticks`
    span: SpanTicks | None = None  # as `ticks`
    zone: str | None = None  # of the table, if steps are shorter than a day

    def steps_of(self, ticks: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, ticks, "right") - 1


def nudged(values: np.ndarray, width: float) -> np.ndarray:
    """Return them raised by the rounding that they may have had, so that none misses its bin.

    A difference of large numbers, such as a spike's time less an onset, is only as exact as they
    were. That shows in its last bit that is not 0.
    """
    mantissa, exponent = np.frexp(values)
    bits = (mantissa * 2.0**53).astype(np.int64)
    last_bit = np.ldexp((bits & -bits).astype(float), exponent - 53)
    inherited = np.minimum(2 * last_bit, min(2.0**-21, 1e-3 * width))
    return values + np.maximum(inherited, 4e-15 * abs(values) + 5e-8 * width)


def choose_bins(name: Hashable, values: pd.Index, options: Options) -> Bins:
    """Return steps that hold these times. There may be some to spare, and more than `max_steps`."""
    try:
        readings = parsing.readings(values, options.time_format, options.unit)
    except parsing.Unreadable:  # although each piece of the table could be read by itself
        raise ValueError(
            f"column {name!r} cannot be read in one way throughout; correct it, or pass "
            "time_format="
        ) from None
    freq, most = options.freq, max(options.max_steps or 0, MOST_STEPS)
    if options.by_reports:
        freq = 1 if NUMBERS in readings and PACKED not in readings else None
    kind = _choose_reading(name, readings, freq)
    span = Extent.of(reading := readings[kind])
    if options.time_format is None and reading.unit_days == 28:
        _refuse_months_called_weeks(name)
    if options.by_reports:
        times = reading.times.unique().sort_values()
        edges = np.append(_ticks(times), _ticks(times)[-1] + 1)
        return Bins(kind, reading, _ticks(reading.times), _as_labels(times, span), edges)
    if kind != NUMBERS and isinstance(freq, Real):
        raise ValueError(
            f"column {name!r} holds times, so freq must be like 'D' or '20ms', not {freq!r}"
        )
    if isinstance(span.low, pd.Timestamp):
        return _dated_bins(name, kind, span, options, most)
    whole = span.whole and not (isinstance(freq, Real) and freq % 1)
    ends = None if options.span is None else read_span(options.span, span._replace(whole=whole))
    if kind == ELAPSED:
        every = _duration_edges(name, span.reaching(ends), freq, most)
    else:
        width = 1 if freq is None and YEARS in readings else freq
        every = _number_edges(name, span.reaching(ends), width, most)
    ticks, edges = _ticks(reading.times), _ticks(every)
    if ticks.dtype.kind == "f" or edges.dtype.kind == "f":
        ticks = nudged(1.0 * ticks, edges[1] - edges[0])
    if ends and isinstance(ends[1], float):  # an instant, which the span includes
        ticks = within_span(ticks, _ticks(reading.times), ends[1], edges[1] - edges[0])
    return Bins(kind, reading, ticks, _as_labels(every[:-1], span), edges, _span_ticks(ends))


def _dated_bins(name: Hashable, kind: str, span: Extent, options: Options, most: int) -> Bins:
    offset = offset_of(_own_freq(name, span) if options.freq is None else options.freq)
    times, is_short = span.reading.times, _length_of(offset) < pd.Timedelta(days=1)
    # By the local clock, the hour that a clock change repeats would be merged with its twin.
    utc = is_short and len(span.offsets) > 1
    ends = None if options.span is None else read_span(options.span, span, utc)
    origin, wide = None, span
    if utc:
        _refuse_doubtful_zones(name, span)
        times, origin = times - pd.to_timedelta(span.reading.offsets, "s"), _midnight(span)
        wide = span._replace(low=times.min(), high=times.max())
    labels, edges = _date_edges(name, wide.reaching(ends), offset, options.freq, most, origin)
    labels = _as_labels(labels, span).tz_localize("UTC" if utc else None)
    zone = _local_zone(span) if is_short else None
    return Bins(kind, span.reading, _ticks(times), labels, edges, _span_ticks(ends), zone)


def _span_ticks(ends: tuple[Time | None, Time | None] | None) -> SpanTicks | None:
    return ends and tuple(None if end is None else _ticks(pd.Index([end]))[0] for end in ends)


def _as_labels(times: pd.Index, span: Extent) -> pd.Index:
    if times.dtype.kind == "m" and span.reading.origin:  # since 1970, in a calendar of cftime's
        epoch = xr.date_range("1970", periods=1, calendar=span.reading.origin, use_cftime=True)[0]
        return xr.CFTimeIndex(epoch + times.to_pytimedelta())
    if times.dtype.kind != "M":
        return times
    fits = times[0].year > 1677 and times[-1].year < 2262
    return pd.DatetimeIndex(times.as_unit("ns") if fits else times, freq=None)


def _midnight(span: Extent) -> pd.Timestamp:
    """Return the first day's start in UTC. Offsets name no zone, but may agree on a half hour."""
    if span.reading.zone is None:
        parts = {offset % 3600 for offset in span.offsets}
        day = (span.low - pd.Timedelta(max(span.offsets), "s")).normalize()
        return day - pd.Timedelta(min(parts) * (len(parts) == 1), "s")
    return (
        span.low.normalize().tz_localize(span.reading.zone, True, "shift_forward").tz_convert(None)
    )


def _refuse_months_called_weeks(name: Hashable) -> None:
    """Only its name tells the weeks 201801 to 201812 from those months."""
    if re.search("(?i)week|wk|(?<![a-z])y*ww?$", str(name)):
        raise ValueError(
            f"column {name!r} is named like weeks, but reads as months; pass time_format='%G%V' "
            "for ISO weeks, '%Y%E' for epidemiological ones or '%Y%m' for months, with any dash "
            "that the values have"
        )


def _local_zone(span: Extent) -> str | None:
    """Return the table's zone by its name, or else by its one offset from UTC."""
    if (
        span.reading.zone
        or len(span.offsets) > 1
        or not any(span.offsets)
        or span.reading.zones.like_a_range
    ):
        return span.reading.zone
    return str(datetime.timezone(datetime.timedelta(seconds=min(span.offsets))))


def _duration_edges(name: Hashable, span: Extent, freq: Frequency | None, most: int) -> pd.Index:
    if freq is not None and not isinstance(offset_of(freq), FIXED):
        raise ValueError(f"column {name!r} holds durations, so freq must be fixed, like '7D'")
    width = (
        pd.Timedelta(span.spacing or 1, "us")
        if freq is None
        else pd.Timedelta(offset_of(freq).nanos)
    )
    first = span.low if freq is None else span.low // width * width
    steps = checked_steps(name, span.low, span.high, (span.high - first) // width + 1, most)
    return pd.timedelta_range(first, periods=steps + 1, freq=width)


def _choose_reading(name: Hashable, readings: dict[str, Reading], freq: Frequency | None) -> str:
    if ELAPSED in readings:  # cftime dates have both readings, and the other is for months
        days = DATES in readings and Extent.of(readings[DATES]).days
        fixed = isinstance(freq, Real | None) or isinstance(offset_of(freq), FIXED)
        if not days or (fixed and (freq is not None or len(days) > 1)):
            return ELAPSED
    dated = [kind for kind in (DATES, PACKED, YEARS, DAY_FIRST, MONTH_FIRST) if kind in readings]
    if NUMBERS in readings:
        low, high = readings[NUMBERS].times.min(), readings[NUMBERS].times.max()
        if freq is None and PACKED not in readings:
            if any(1700 <= low / 10**n < 2200 for n in (2, 4, 6, 8, 10)):
                raise ValueError(
                    f"column {name!r} has {low}, which may be a packed date; pass "
                    f"{advice(low, high)}; or a number as freq= if it is no date"
                )
            return NUMBERS
        if isinstance(freq, Real):
            return NUMBERS
        if not dated:
            raise ValueError(
                f"column {name!r} holds numbers from {low}; pass {advice(low, high)}; or for plain "
                "numbers give a bin width as freq="
            )
    orders = [readings[kind].times for kind in (DAY_FIRST, MONTH_FIRST) if kind in readings]
    if len(orders) == 2 and not orders[0].equals(orders[1]):
        raise ValueError(
            f"in column {name!r} day and month could be swapped: its dates may run from "
            + " or from ".join(f"{show(x.min())} to {show(x.max())}" for x in orders)
            + f"; say which with time_format=, such as {DAY_FIRST!r} or {MONTH_FIRST!r}"
        )
    return dated[0]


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
    elif span.whole and width == int(width):
        width, first = int(width), math.floor(span.low) // int(width) * int(width)
    else:
        low, high = (math.floor(x / width) for x in (span.low, span.high))
        steps = checked_steps(name, span.low, span.high, high - low + 1, most)
        return pd.Index([float(f"{i * width:.15g}") for i in range(low - 1, low + steps + 2)])
    steps = checked_steps(name, span.low, span.high, (span.high - first) // width + 1, most)
    return pd.Index(first + width * np.arange(steps + 1))


def offset_of(freq: Frequency) -> pd.DateOffset:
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
    """Return the most days on which all the dates lie. `calendars` may widen it later."""
    if span.reading.freq is not None:
        periods = pd.period_range(span.low, periods=3, freq=span.reading.freq).to_timestamp()
        months = np.diff(periods.year * 12 + periods.month)[0]
        monthly = span.reading.freq.lstrip("0123456789")[0] in "MQYA"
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


def _date_edges(
    name: Hashable,
    span: Extent,
    offset: pd.DateOffset,
    freq: Frequency | None,
    most: int,
    origin: pd.Timestamp | None,
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the labels and the edges."""
    step = _length_of(offset)
    checked_steps(name, span.low, span.high, (span.high - span.low) / step, most)
    unit = pd.Timedelta(days=0 if freq is None else span.reading.unit_days)
    if span.reading.freq is not None:
        period = span.low.to_period(span.reading.freq)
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
    zoned, zoneless, like_a_range = span.reading.zones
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
