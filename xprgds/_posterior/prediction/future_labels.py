"""Continuing the labels of a time axis."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._counts.labels import show_some
from ..._counts.time_axis import packed_dates


def continue_labels(time: xr.DataArray, steps: int) -> Any:
    index = time.to_index()
    if "period" in time.attrs and isinstance(index, pd.DatetimeIndex):
        with contextlib.suppress(ValueError):  # the user's own attribute of that name
            periods = index.to_period(time.attrs["period"])
            spacing = np.diff(periods.asi8).min() if len(index) > 1 else periods.freq.n
            ordinals = periods.asi8[-1] + spacing * np.arange(1, steps + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq)
    found = None
    if len(index) > 1:
        if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            found = _dates(index, steps, time.attrs.get("timezone"))
        elif index.dtype.kind in "iufm":
            found = _numbers(index, steps)
    if found is None:
        raise ValueError(
            f"cannot tell how {time.name}={show_some(index[-3:])} continues; "
            f"pass the {steps} future labels as labels="
        )
    return found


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
    months = np.diff(wall.year * 12 + wall.month)
    if (months > 0).all() and not (months % months.min()).any() and len(set(wall.time)) == 1:
        if wall.is_month_end.all():
            return pd.DatetimeIndex(
                [index[-1] + pd.offsets.MonthEnd(months.min() * i) for i in range(1, steps + 1)]
            )
        if len(set(wall.day)) == 1:
            return pd.DatetimeIndex(
                [index[-1] + pd.DateOffset(months=months.min() * i) for i in range(1, steps + 1)]
            )
    if len(index) > 2 and (frequency := pd.DatetimeIndex(index, freq="infer").freq) is not None:
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency)[1:]
    if (
        len(index) > 9
        and wall.day_of_week.max() < 5
        and np.diff(wall).min() == pd.Timedelta(days=1)
    ):
        return pd.date_range(index[-1], periods=steps + 1, freq="B")[1:]  # with holidays left out
    elapsed = _numbers(index - index[0], steps)
    return None if elapsed is None else index[0] + pd.TimedeltaIndex(elapsed)
