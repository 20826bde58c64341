"""A time axis: what its labels mean, how they go on, and where another's steps fall on it."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import LOCAL_ZONE, MARK, plain_labels, show_some, zone_name
from . import parsing
from .steps import Step, find_step, ticks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

RECORD = "time_axis"  # the posterior's attribute
REPORTS = "reports"  # as the `MARK` of labels: each is one step, however far apart they are
NAMES = "text"
MOST_LISTED = 10**6  # steps that are listed to count them
_LONGEST_RECORD = 20_000  # characters; a longer rule is found from the labels again


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """`labels` are plain. A few of them cannot show their step, so it may be `known` already."""

    labels: xr.Variable
    known: Step | None = None

    @classmethod
    def of(cls, x: xr.DataArray | xr.Dataset, dim: Hashable) -> TimeAxis:
        """Positions stand in for absent labels."""
        if dim not in x.coords:
            return cls(xr.Variable(str(dim), np.arange(x.sizes[dim])))
        return cls(plain_labels(x, dim, True))

    def __len__(self) -> int:
        return self.labels.size

    def __getitem__(self, steps: slice | Sequence[int] | np.ndarray) -> TimeAxis:
        return TimeAxis(self.labels[steps], self.known)

    @property
    def dim(self) -> str:
        return str(self.labels.dims[0])

    @cached_property
    def index(self) -> pd.Index:
        return self.labels.to_index()

    @property
    def zone(self) -> str | None:
        """By whose clock the steps go."""
        name = self.labels.attrs.get(LOCAL_ZONE, self.labels.attrs.get("timezone"))
        return name and zone_name(name)

    @property
    def kind(self) -> str:
        return self._reading[0]

    @property
    def times(self) -> pd.Index | None:
        """Numbers, timedeltas, or dates in their zone. Names have numbers if they have an order."""
        return self._reading[1]

    @cached_property
    def _reading(self) -> tuple[str, pd.Index | None, pd.Index | None]:
        """The kind, the times, and their local clock."""
        index = self.index
        if isinstance(index, xr.CFTimeIndex):
            return "dates of a calendar", index, index
        if not isinstance(index, pd.DatetimeIndex):
            return _read(index)
        dates = index.as_unit("us")  # in nanoseconds, a span overflows at 292 years
        if self.zone:
            with contextlib.suppress(Exception):  # a zone that pandas cannot read from its name
                written = zone_name(self.labels.attrs.get("timezone", self.zone))
                dates = dates.tz_localize(written, np.ones(len(dates), bool)).tz_convert(self.zone)
        return "dates", dates, dates.tz_localize(None)

    def clock(self, zone: str | None = None) -> pd.Index | None:
        """The local dates, or None. Labels that were given with a zone can go by another's."""
        times: pd.Index = self.times
        zoned = getattr(times, "tz", None) is not None
        if zone and zoned and ("timezone" in self.labels.attrs or zone == "UTC"):
            return times.tz_convert(zone).tz_localize(None)
        return self._reading[2]

    @cached_property
    def step(self) -> Step | None:
        times = self.times
        if self.known is not None or times is None:
            return self.known
        if len(times) == 1 and "period" in self.labels.attrs:
            with contextlib.suppress(ValueError):  # the user's own attribute of that name
                periods = pd.period_range(times[0], None, 9, self.labels.attrs["period"])
                times = periods.to_timestamp()
        in_order = len(times) > 1 and np.diff(ticks(times)).min() > 0
        return find_step(times, bool(self.marks)) if in_order else None

    @property
    def marks(self) -> dict[str, str]:
        """The attribute that makes reports of its steps, if they are."""
        return {MARK: REPORTS} if self.labels.attrs.get(MARK) == REPORTS else {}

    def numbers(self, counts_gaps: bool = True) -> np.ndarray:
        """Of the steps, from 0 on."""
        if not counts_gaps or self.marks or self.times is None or self.step is None:
            return np.arange(len(self))
        distances = np.round(np.diff(ticks(self.times)) / self.step.length)
        return np.append(0, np.cumsum(distances)).astype(np.int64)

    def numbers_by_clock(self) -> np.ndarray:
        """Likewise, but a clock change skips or repeats a number."""
        if not (getattr(self.times, "tz", None) and self.times is not None and self.step):
            return self.numbers()
        shift = (ticks(self.clock()) - ticks(self.times)) / self.step.length
        return self.numbers() + np.round(shift - shift[0]).astype(np.int64)

    def with_labels(self, labels: xr.Variable) -> TimeAxis:
        """Other steps of this axis, if they are of its kind."""
        if TimeAxis(labels).kind != self.kind or self.kind == NAMES:
            return TimeAxis(labels)
        labels = labels.copy(deep=False)
        labels.attrs |= self.marks
        return TimeAxis(labels, self.step)

    def following(self, n: int) -> TimeAxis | None:
        """The next n steps, if that can be told. They are labelled alike, unless as text."""
        if self.kind == NAMES or self.times is None or self.step is None or not self.step.scale:
            return None
        future, attrs = self.step.after(self.times, n), self.labels.attrs
        if self.index.dtype.kind in "iu" and self.kind == "dates":
            packed = "%Y%m%d" if self.index[0] >= 10**7 else "%Y%m"
            future = future.strftime(packed).astype(np.int64)
        elif future.dtype.kind in "mM" and self.index.dtype.kind in "mM":
            with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
                alike = future.as_unit(self.index.unit)
                future = alike if (alike == future).all() else future
        if getattr(future, "tz", None):
            onward = self.times[-1:].append(future)
            one_clock = np.ptp(ticks(onward.tz_localize(None)) - ticks(onward)) == 0
            if "timezone" not in attrs and one_clock:
                future = future.tz_localize(None)
            elif attrs.get("timezone", "UTC") == "UTC":  # as their table would have them
                future = future.tz_convert("UTC")
        return self.continued_by(future)

    def continued_by(self, labels: ArrayLike) -> TimeAxis:
        new = plain_labels(xr.Dataset(coords={self.dim: labels}), self.dim, True)
        new.attrs = self.labels.attrs | new.attrs
        return self.with_labels(new)

    def next_steps(self, n: int) -> TimeAxis:
        """As a forecast labels them."""
        if self.index.inferred_type == "string" or (future := self.following(n)) is None:
            raise ValueError(
                f"cannot tell how {self.dim}={show_some(self.index[-3:])} continues; "
                f"pass the {n} future labels as labels="
            )
        return future

    def comparable(self, other: TimeAxis, as_times: bool = False) -> tuple[pd.Index, pd.Index]:
        """The labels of both: as instants if one has a zone and the other's is known.

        `as_times`, they are so however they are written, if both are of one kind.
        """
        if self.times is None or other.times is None or self.kind != other.kind:
            return self.index, other.index
        zoned = getattr(self.times, "tz", None) and getattr(other.times, "tz", None)
        if zoned and (as_times or "timezone" in self.labels.attrs | other.labels.attrs):
            return self.times.tz_convert("UTC"), other.times.tz_convert("UTC")
        if not as_times or self.kind == NAMES:
            return self.index, other.index
        return (self.clock(), other.clock()) if self.kind == "dates" else (self.times, other.times)

    def steps_to(self, other: TimeAxis, counts_gaps: bool = True) -> tuple[int, np.ndarray]:
        """The position of one of these steps, and how far from it each of the other's lies."""
        (old, new), numbers = self.comparable(other, as_times=True), other.numbers(counts_gaps)
        if len(shared := np.flatnonzero(old.isin(new))):
            return shared[-1], numbers - numbers[new.get_loc(old[shared[-1]])]
        distance: int | np.integer = 1
        step = self.step or other.step
        if self.kind == other.kind == NAMES:
            both = TimeAxis(xr.Variable(self.dim, np.append(old, new)))
            distance = np.diff(both.numbers(counts_gaps))[len(old) - 1]
        elif self.kind == other.kind and step is not None:
            distance = round((ticks(new)[0] - ticks(old)[-1]) / step.length)
            if step.scale and (self.marks or not counts_gaps) and abs(distance) < MOST_LISTED:
                start, stop = (old[-1:], new[:1]) if distance >= 0 else (new[:1], old[-1:])
                if zone := getattr(self.times, "tz", None):
                    start = start.tz_convert(zone) if start.tz else start
                between = ticks(step.after(start, 2 * abs(distance) + 2))
                distance = (np.sign(distance) or 1) * (1 + np.argmin(abs(between - ticks(stop)[0])))
        return len(old) - 1, numbers + distance

    def record(self) -> dict[str, str]:
        """As an attribute of a posterior."""
        if self.kind == NAMES or self.times is None or self.step is None:
            return {}
        ends = {"kind": self.kind, "steps": len(self), "ends": ticks(self.times)[[0, -1]].tolist()}
        text = json.dumps(ends | self.step._asdict())
        return {RECORD: text} if len(text) < _LONGEST_RECORD else {}

    def as_recorded(self, text: str | None) -> TimeAxis:
        """With the recorded step, unless these labels are no selection of those that it had."""
        record = json.loads(text or "{}")
        if record.get("kind") != self.kind or self.times is None or not len(self):
            return self
        times, (first, last) = np.sort(ticks(self.times)), record["ends"]
        step = Step(**{name: record[name] for name in Step._fields})
        selected = len(self) < record["steps"] and first <= times[0] and times[-1] <= last
        apart = self.marks or (np.diff(times) > 0.5 * step.length).all()
        whole = (len(self), times[0], times[-1]) == (record["steps"], first, last)
        return TimeAxis(self.labels, step) if whole or (selected and apart) else self


def _read(index: pd.Index) -> tuple[str, pd.Index | None, pd.Index | None]:
    """Text that could mean several dates is only names, in the most regular of those orders."""
    if index.dtype.kind in "fm":
        return "numbers" if index.dtype.kind == "f" else "durations", index, None
    text = index.astype(str).str.strip()
    if not len(index) or re.fullmatch(r"\d+(, \d+)+", text[0]):  # the levels of a MultiIndex
        return NAMES, None, None
    try:
        found = parsing.readings(index)
    except parsing.Unreadable:
        found = {x: parsing.Reading(dates) for x, dates in parsing.doubtful_readings(text).items()}
    if parsing.NUMBERS in found and parsing.PACKED not in found:
        return "numbers", found[parsing.NUMBERS].times, None
    sure = (parsing.DATES, parsing.PACKED, parsing.DAY_FIRST, parsing.MONTH_FIRST)
    dated = [found[kind] for kind in sure if kind in found]
    if dated and all(x.times.equals(dated[0].times) for x in dated):
        local, offsets = dated[0].times, np.asarray(dated[0].offsets)
        instants = (local - offsets.astype("m8[s]")).tz_localize("UTC")
        return "dates", instants if dated[0].zones.zoned else local, local
    orders = [np.diff(ticks(reading.times)) for reading in found.values()]
    months = pd.to_datetime(text.str[:3], format="%b", errors="coerce")
    if not months.hasnans and text.str.isalpha().all():
        orders.append((np.diff(months.month) + 6) % 12 - 6)  # a year may start with any
    if text.str.fullmatch(r"\d{4}\D{1,2}\d\d").all():  # "2013/14"
        orders.append(np.diff(text.argsort().argsort()))
    if not orders or len(index) < 2:
        return NAMES, None, None
    gaps = min(orders, key=lambda gaps: ((gaps <= 0).sum(), np.ptp(gaps)))
    return NAMES, pd.Index(np.append(0, np.cumsum(gaps))), None
