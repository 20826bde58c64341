"""Whether an inferred step leaves empty steps in a pattern, which another calendar explains.

One rule serves all: a calendar fits if the times keep to it too well for chance.
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._labels import show
from .._time import codes

_CHANCE = 0.01
_MONTH = 365.2425 / 12
_CYCLES = 12 * _MONTH, 3 * _MONTH, _MONTH  # in days
_WIDEST = 14  # days, by which the dates of a cycle may differ


def refuse_codes(name: Hashable, numbers: np.ndarray, steps: int) -> None:
    """`numbers` are the distinct times, in order. As they were read, they span some `steps`."""
    fitting = []
    for form, (_, what) in codes.FORMATS.items() if len(numbers) < steps else ():
        if (dates := codes.decoded(numbers, form)) is None:
            continue
        length = _length(dates, what)
        # Few plain numbers start with a whole year, so those codes need less evidence.
        sure = form in ("%Y%q", "%Y%j") and len(numbers) > 2
        if length < steps and (sure or _beats_chance(len(numbers), length, steps)):
            fitting.append((length, f"time_format={form!r} for {what} from {show(dates[0])}"))
    if options := ", or ".join(text for _, text in sorted(fitting, key=lambda pair: pair[0])):
        raise ValueError(
            f"column {name!r} runs from {numbers[0]} to {numbers[-1]} with gaps that suit a code: "
            f"{steps - len(numbers):,} of {steps:,} steps would be zeros. Pass {options}; or "
            "freq=1, absent='zero' to keep the zeros"
        )
    # Excel counts days from 1900, and R from 1970. Steps of one's own seldom start so far from 0.
    least = 10_000 if re.search("(?i)date|datum|fecha", str(name)) else codes.EXCEL_1970
    if least < numbers[0] and numbers[-1] < 60_000:
        raise ValueError(
            f"column {name!r} has numbers from {numbers[0]}, which look like dates; pass "
            f"{codes.advice(numbers[0], numbers[-1])}; or freq=1 if they are none"
        )


def _refuse_quarters(name: Hashable, months: pd.DatetimeIndex, steps: int) -> None:
    """For times that were read as a year and a month."""
    length = np.ptp(4 * months.year + months.month) + 1
    if months.month.max() <= 4 and length < steps and _beats_chance(len(months), length, steps):
        raise ValueError(
            f"column {name!r} reads as months, but has none after April. For quarters, pass "
            "time_format='%Y0%q' for 202401, '%Y-%q' for 2024-1, or '%Y %q' for two columns; "
            "or pass freq='MS', absent='zero' to keep the other months as zeros"
        )


def _beats_chance(times: int, length: int, steps: int) -> bool:
    """Return whether times keep too well to a calendar of this length. The ends prove nothing."""
    return bool((length / steps) ** (times - 2) < _CHANCE)


def _length(dates: pd.DatetimeIndex, what: str) -> int:
    units = {"quarters": "Q", "months": "M", "days": "D", "hours": "h", "minutes": "min"}
    return int(np.ptp(dates.to_period("W" if "weeks" in what else units.get(what, "s")).asi8)) + 1


def by_months(
    name: Hashable, days: pd.DatetimeIndex, used: np.ndarray, named: bool
) -> tuple[pd.Index, np.ndarray]:
    """Return the steps, which are months if those suit, and the positions of the `used` days."""
    if (dates := _monthly(days[used], np.ptp(used) + 1)) is None:
        return days, used
    months = np.asarray(dates.year * 12 + dates.month, np.int64)
    months, width = months - months[0], np.gcd.reduce(np.diff(months))
    if named:
        _refuse_quarters(name, dates, months[-1] // width + 1)
    freq = f"{width}M{'E' if dates.is_month_end.all() else 'S'}"
    labels = pd.date_range(dates[0], dates[-1], freq=freq, unit=dates.unit)
    return pd.DatetimeIndex(labels, freq=None), months // width


def _monthly(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    """Return the label of each of some days in order, if there is one in each month or several."""
    if len(dates) < 2:
        return None
    months = dates.to_period("M")
    if dates.is_month_end.all():
        return dates
    cycle = _cycle(dates, steps) if len(dates) < steps / 2 else None
    on_one_day = dates.day.nunique() == 1 or any(
        all(map(offset.is_on_offset, dates))
        for offset in (pd.offsets.BMonthEnd(), pd.offsets.BMonthBegin())
    )
    width = np.gcd.reduce(np.diff(months.asi8)) if months.is_unique else 0
    if width and (on_one_day or (cycle and cycle <= width * _MONTH)):
        return months.to_timestamp().as_unit(dates.unit)
    return None


def _cycle(dates: pd.DatetimeIndex, steps: int) -> float | None:
    """Return the longest cycle that has one date at most, all in the same part of it."""
    days = (dates - dates[0]).days.to_numpy()
    for length in _CYCLES:
        places = np.sort(days % length)
        width = (length - np.diff(places, append=places[0] + length).max() + 1) / length
        apart = np.diff(days).min() > length / 2 > days[-1] / (steps - 1)
        if (
            apart
            and width < min(0.45, _WIDEST / length)
            and len(days) * width ** (len(days) - 1) < _CHANCE
        ):
            return length
    return None
