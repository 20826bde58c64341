"""Whether an inferred step leaves empty steps in a pattern, which another calendar explains.

One rule serves all: a calendar fits if the times keep to it too well for chance.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._counts.labels import show
from . import codes

_CHANCE = 0.01
_MONTH = 365.2425 / 12
_CYCLES = {_MONTH: ("a month", "MS"), _MONTH / 2: ("half a month", "SMS"), 7.0: ("a week", "W")}


def refuse_codes(
    name: Hashable, numbers: np.ndarray, steps: int, forms: Iterable[str] = codes.FORMATS
) -> None:
    """`numbers` are the distinct times, in order. As they were read, they span some `steps`."""
    fitting, lengths = [], []
    for form in forms if len(numbers) < steps else ():
        what = codes.FORMATS[form][1]
        if (dates := codes.decoded(numbers, form)) is None:
            continue
        length = _length(dates, what)
        # Few plain numbers start with a whole year, so those codes need less evidence.
        sure = form in ("%Y%q", "%Y%j") and len(numbers) > 2
        if length < steps and (sure or (length / steps) ** (len(numbers) - 2) < _CHANCE):
            fitting.append(f"time_format={form!r} for {what} from {show(dates[0])}")
            lengths.append(length)
    if fitting:
        options = ", or ".join(fitting[i] for i in np.argsort(lengths, kind="stable"))
        raise ValueError(
            f"column {name!r} runs from {numbers[0]} to {numbers[-1]} with gaps that suit a code: "
            f"{steps - len(numbers):,} of {steps:,} steps would be zeros. Pass {options}; or "
            "freq= to keep the zeros"
        )


def _length(dates: pd.DatetimeIndex, what: str) -> int:
    units = {"quarters": "Q", "months": "M", "days": "D", "hours": "h", "minutes": "min"}
    return int(np.ptp(dates.to_period("W" if "weeks" in what else units.get(what, "s")).asi8)) + 1


def monthly_axis(name: Hashable, dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    """For distinct days in order: the label of each, if they are one a month or in several months.

    Days that keep to another cycle are refused, since it is less sure that they stand for it.
    """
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
    if months.is_unique and (on_one_day or cycle == _MONTH):
        return months.to_timestamp().as_unit(dates.unit)
    if cycle:
        every, freq = _CYCLES[cycle]
        raise ValueError(
            f"column {name!r} has a date about once in {every}, so {steps - len(dates):,} of "
            f"{steps:,} steps would be zeros. If a row stands for {every}, give such a step, as "
            f"with freq={freq!r}; if nothing happened on the other days, pass freq='D'"
        )
    return None


def _cycle(dates: pd.DatetimeIndex, steps: int) -> float | None:
    """The longest cycle that has one date at most, all in the same part of it."""
    days = (dates - dates[0]).days.to_numpy()
    for length in _CYCLES:
        places = np.sort(days % length)
        width = (length - np.diff(places, append=places[0] + length).max() + 1) / length
        apart = np.diff(days).min() > length / 2 > days[-1] / (steps - 1)
        if apart and width < 0.45 and len(days) * width ** (len(days) - 1) < _CHANCE:
            return length
    return None
