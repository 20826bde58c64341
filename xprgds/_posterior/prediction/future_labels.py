"""Continuing the labels of a time axis."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._counts.labels import LOCAL_ZONE, show_some
from ..._counts.time_axis import packed_dates

_LONGEST_GRID = 10**7


def continue_labels(time: xr.DataArray, steps: int) -> Any:
    index = time.to_index()
    if "period" in time.attrs and isinstance(index, pd.DatetimeIndex):
        with contextlib.suppress(ValueError):  # the user's own attribute of that name
            periods = index.to_period(time.attrs["period"])
            spacing = np.diff(periods.asi8).min() if len(index) > 1 else periods.freq.n

            def grid(n: int) -> pd.PeriodIndex:
                ordinals = periods.asi8[0] + spacing * np.arange(n)
                return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq)

            return _while_open(grid, (periods.asi8 - periods.asi8[0]) // spacing, steps)
    found = None
    if len(index) > 1:
        if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            found = _dates(index, steps, time.attrs.get("timezone"))
            if found is not None and LOCAL_ZONE in time.attrs and "timezone" not in time.attrs:
                found = _across_a_clock_change(index[-1], found, time.attrs[LOCAL_ZONE])
        elif index.dtype.kind in "iufm":
            found = _numbers(index, steps)
    if found is None:
        raise ValueError(
            f"cannot tell how {time.name}={show_some(index[-3:])} continues; "
            f"pass the {steps} future labels as labels="
        )
    return found


def _across_a_clock_change(last: pd.Timestamp, future: pd.DatetimeIndex, zone: str) -> Any:
    """Evenly spaced steps by the local clock go on in UTC if it changes, as their table would."""
    steps = future.insert(0, last)
    with contextlib.suppress(Exception):  # a zone that pandas cannot read back from its name
        even = last.tz_localize(zone, ambiguous=True) + (steps - last)
        if len(set(np.diff(steps))) == 1 and (even.tz_localize(None) != steps).any():
            return even[1:].tz_convert("UTC")
    return future


def _numbers(index: pd.Index, steps: int) -> Any:
    values = index.to_numpy(np.int64 if index.dtype.kind in "iu" else None)
    if values.dtype.kind == "i" and (dates := packed_dates(values)) is not None:
        future = _dates(dates, steps, None)
        form = "%Y%m%d" if values[0] >= 10**7 else "%Y%m"
        return None if future is None else future.strftime(form).astype(np.int64)
    spacing = np.diff(values)
    multiples = spacing / spacing.min()
    if not np.allclose(
        multiples, np.round(multiples), rtol=1e-3 if values.dtype.kind == "f" else 0
    ):
        return None
    if values.dtype.kind != "f":
        return values[-1] + spacing.min() * np.arange(1, steps + 1)
    step = (float(values[-1]) - float(values[0])) / np.round(multiples).sum()
    ahead = np.arange(1, steps + 1)
    exact = float(values[-1]) + step * ahead
    digits = np.finfo(values.dtype).precision - 1  # so that 0.1, 0.2 goes on to exactly 0.3
    short = np.array([f"{value:.{digits}g}" for value in exact], float)
    size = abs(values).max() * (1 + ahead / (len(values) - 1)) + abs(exact)
    # The rounding that the labels may have had; `arange` and `cumsum` pile it up.
    rounding = np.clip(2 * np.finfo(values.dtype).eps * size, 1e-4 * step, 0.1 * step)
    return np.where(abs(short - exact) <= rounding, short, exact).astype(values.dtype)


def _dates(index: Any, steps: int, zone: str | None) -> Any:
    if isinstance(index, xr.CFTimeIndex):
        frequency = xr.infer_freq(index) if len(index) > 2 else None
        if frequency is None:
            return None
        return xr.date_range(
            index[-1], periods=steps + 1, freq=frequency, calendar=index.calendar, use_cftime=True
        )[1:]
    if zone is not None:
        with contextlib.suppress(Exception):  # a zone that pandas cannot read back from its name
            index = index.tz_localize(zone, ambiguous=np.ones(len(index), bool))
    wall = index.tz_localize(None)
    months, days = wall.year * 12 + wall.month, (wall.normalize() - wall[0].normalize()).days
    same_time = len(set(wall.time)) == 1
    on_one_day = wall.is_month_end.all() or len(set(wall.day)) == 1
    if same_time and on_one_day and (places := _places(months)) is not None:
        return _while_open(partial(_months, index, int(np.diff(months).min())), places, steps)
    if len(index) > 2 and (frequency := pd.DatetimeIndex(index, freq="infer").freq) is not None:
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency)[1:]
    if same_time and (places := _places(days)) is not None:
        return _while_open(partial(_days, index[0], int(np.diff(days).min())), places, steps)
    if (places := _places(index.asi8)) is None:
        return None
    step = (index[1:] - index[:-1]).min()
    if places[-1] > _LONGEST_GRID:
        return pd.date_range(index[-1], periods=steps + 1, freq=step)[1:]
    return _while_open(lambda n: pd.date_range(index[0], periods=n, freq=step), places, steps)


def _months(index: pd.DatetimeIndex, width: int, n: int) -> pd.DatetimeIndex:
    ends = index.is_month_end.all()
    shifts = (
        pd.offsets.MonthEnd(i) if ends else pd.DateOffset(months=i)
        for i in range(0, n * width, width)
    )
    return pd.DatetimeIndex([index[0] + shift for shift in shifts])


def _days(first: pd.Timestamp, width: int, n: int) -> pd.DatetimeIndex:
    """By the local clock."""
    days = pd.date_range(first.tz_localize(None), periods=n, freq=f"{width}D")
    return days.tz_localize(first.tz, ambiguous=np.ones(n, bool), nonexistent="shift_forward")


def _places(values: Any) -> np.ndarray | None:
    """On a grid of their least distance, if they all lie on one."""
    distances = np.diff(np.asarray(values, np.int64))
    if distances.min() <= 0 or (distances % distances.min()).any():
        return None
    return np.append(0, np.cumsum(distances // distances.min()))


def _while_open(grid: Callable[[int], Any], places: np.ndarray, steps: int) -> Any:
    """The next steps of a grid, less the hours, weekdays and months that the axis always skips.

    `grid(n)` gives its first n labels, and `places` are those that the axis has.
    """
    past = int(places[-1]) + 1
    had = np.isin(np.arange(past), places)
    if had.all():
        return grid(past + steps)[past:]
    ahead = steps
    while True:
        labels = grid(past + ahead)
        dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        minute = dates.hour * 60 + dates.minute
        is_open = np.ones(len(labels), bool)
        for slots in minute, dates.day_of_week, dates.month, minute * 7 + dates.day_of_week:
            is_open &= ~_closed(np.asarray(slots), had, is_open[:past])
        if is_open[past:].sum() >= steps:
            return labels[past:][is_open[past:]][:steps]
        ahead *= 4


def _closed(slots: np.ndarray, had: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Slots that came up twice or more, and were skipped more often than chance would have it."""
    own, size = slots[: len(had)], slots.max() + 1
    entered = np.diff(own, prepend=-1) != 0
    visits = np.bincount(own[entered & is_open], minlength=size)
    seen = np.bincount(own[had], minlength=size) > 0
    skipped = 1 - had[seen[own] & is_open].mean()
    return (~seen & (visits > 1) & (np.count_nonzero(visits) * skipped**visits < 0.5))[slots]
