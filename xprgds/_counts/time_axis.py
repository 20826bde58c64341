"""Finding the time dimension, and checking that its labels are in order and evenly spaced."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import warn
from .labels import show

_TIME_NAME = re.compile(
    r"(t|(time_?)?(step|bin|stamp)s?|times|date(time)?s?|(year|quarter|month|week|day|hour|minute"
    r"|second|period)s?|(t|time)_\w+)",
    re.IGNORECASE,
)
_DATE_KINDS = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
_DATE_FORMATS = (
    *("ISO8601", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%Y"),
    *("%b %Y", "%B %Y", "%b-%y", "%d %b %Y", "%b %d, %Y", "%b", "%B"),
    *("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%B %d, %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y"),
)


def find_time_dim(da: xr.DataArray, time_dim: Hashable | None) -> Hashable:
    if time_dim is not None:
        if time_dim not in da.dims:
            raise ValueError(f"time_dim={time_dim!r} is not one of the dimensions {da.dims}")
        return time_dim
    for candidates in (
        [dim for dim in da.dims if dim in da.coords and da.coords[dim].attrs.get("axis") == "T"],
        [dim for dim in da.dims if str(dim).lower() == "time"],
        [dim for dim in da.dims if dim in da.indexes and _is_date_like(da.indexes[dim])],
        [dim for dim in da.dims if is_time_name(dim)],
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    raise ValueError(
        f"cannot tell which of the dimensions {tuple(candidates) or da.dims} is time; "
        "name it with time_dim="
    )


def is_time_name(name: Hashable) -> bool:
    return str(name).lower() == "time" or bool(_TIME_NAME.fullmatch(str(name)))


def _is_date_like(index: pd.Index) -> bool:
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    return isinstance(index, xr.CFTimeIndex) or index.inferred_type in _DATE_KINDS


def check_time_labels(dim: Hashable, index: pd.Index) -> None:
    """Refuse missing, repeated and unsorted labels, and warn of the first gap."""

    def at(position: int) -> str:
        return f"{dim}={show(index[position])}"

    if len(index) < 2:
        return
    nested = isinstance(index, pd.MultiIndex)
    if not nested and index.hasnans:
        raise ValueError(
            f"the time label at position {np.argmax(index.isna())} of {dim!r} is missing; "
            "give that step a label, or drop it"
        )
    if not index.is_unique:
        raise ValueError(
            f"time labels must be distinct, but {at(int(np.argmax(index.duplicated())))} is "
            f"repeated; add up the repeats with .groupby({dim!r}).sum()"
        )
    if nested:
        ranks = index.argsort().argsort()
        spacing = (
            np.diff(ranks) if all(level.dtype.kind in "iufM" for level in index.levels) else None
        )
    else:
        spacing = _spacing(index)
    if spacing is None:
        return
    if (spacing <= 0).any():
        step = int(np.argmax(spacing <= 0))
        raise ValueError(
            f"time labels must increase, but {at(step + 1)} follows {at(step)}; sort them with "
            f".sortby({dim!r}), after turning any text into dates or numbers"
        )
    # Months, years and days with a clock change differ in length, but never by half.
    gaps = np.flatnonzero(spacing > 1.5 * spacing.min())
    if len(gaps):
        warn(
            f"the time axis has {len(gaps)} gap{'s' * (len(gaps) > 1)}, the first between "
            f"{at(gaps[0])} and {at(gaps[0] + 1)}. The model takes neighbouring steps as equally "
            "far apart: .reindex() to add the missing steps, as 0 if nothing happened and as NaN "
            "if they were not observed"
        )


def label_positions(index: pd.Index) -> np.ndarray:
    """Numbers in the labels' own order and spacing, or 0, 1, 2, … if they have none."""
    spacing = _spacing(index) if len(index) > 1 else None
    return np.arange(len(index)) if spacing is None else np.append(0, np.cumsum(spacing))


def step_numbers(index: pd.Index) -> np.ndarray:
    """From 0 on, counting the steps that gaps leave out."""
    spacing = np.diff(label_positions(index))
    if not len(spacing) or spacing.min() <= 0:
        return np.arange(len(index))
    step = spacing[spacing <= 1.5 * spacing.min()].mean()
    return np.append(0, np.cumsum(np.round(spacing / step))).astype(np.int64)


def _spacing(index: pd.Index) -> np.ndarray | None:
    """The distances between neighbouring labels, or None for labels that have no known order."""
    if isinstance(index, pd.CategoricalIndex):
        plain = _spacing(pd.Index(np.asarray(index)))
        return np.diff(index.codes.astype(int)) if plain is None and index.ordered else plain
    if isinstance(index, pd.IntervalIndex):
        return _spacing(index.left)
    if isinstance(index, pd.PeriodIndex):
        return np.diff(index.asi8)
    if isinstance(index, xr.CFTimeIndex):
        return np.array([step.total_seconds() for step in np.diff(index.values)])
    if _is_date_like(index):
        elapsed = "timedelta" in index.inferred_type
        times = pd.to_timedelta(index) if elapsed else pd.to_datetime(index, utc=True)
        return np.diff(times.asi8)
    if pd.api.types.is_numeric_dtype(index):
        numbers = index.to_numpy(np.int64 if index.inferred_type == "integer" else float)
        dates = packed_dates(numbers)
        return np.diff(numbers if dates is None else dates.asi8)
    return _text_spacing(index.astype(str).str.strip())


def packed_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates that integers like 20130105 or 201301 stand for, if all of them do."""
    for digits, form in ((8, "%Y%m%d"), (6, "%Y%m")):
        years = numbers // 10 ** (digits - 4)
        if numbers.dtype.kind == "i" and ((years >= 1700) & (years < 2200)).all():
            dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
            if not dates.hasnans:
                return dates
    return None


def _text_spacing(text: pd.Index) -> np.ndarray | None:
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.hasnans:
        return _spacing(numbers)
    readings = []
    for form in _DATE_FORMATS:
        dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
        if not dates.hasnans:
            spacing = np.diff(dates.asi8)
            if form in ("%b", "%B"):  # a year of bare months may start with any of them
                spacing = (np.diff(dates.month) + 6) % 12 - 6
            readings.append(spacing)
    quarters = text.str.replace(r"^(Q\d)[ -]?(\d{4})$", r"\2\1", regex=True)
    if quarters.str.fullmatch(r"\d{4}[ -]?Q[1-4]").all():
        return np.diff([4 * int(label[:4]) + int(label[-1]) for label in quarters])
    if readings:  # where day and month can be swapped, the more regular reading is the one meant
        return min(readings, key=lambda spacing: ((spacing <= 0).sum(), np.ptp(spacing)))
    parts = text.str.extract(r"^(\D*)(\d+)(\D*)$")  # "week 1", "week 2", …
    if parts[1].notna().all() and parts[0].nunique() == parts[2].nunique() == 1:
        return np.diff(parts[1].astype(float))
    if text.str.fullmatch(r"\d{4}\D{1,2}\d\d").all():  # "2013-W05", "2013/14"
        return np.diff(text.argsort().argsort())
    if text.str.contains(r"\d").all():
        warn(
            f"cannot tell whether time labels such as {text[0]!r} are in order, so they are taken "
            "as given; turn them into dates or numbers to have them checked"
        )
    return None
