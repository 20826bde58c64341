"""The rule by which one step follows another, found from some times and used to continue them.

Times are increasing numbers, timedeltas or dates. A rule repeats some offsets with a period, on
one of several scales. Most have a single offset; ten-day periods have three in each month.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .codes import DAY

ELAPSED, CLOCK, MONTHS, YEARS = "elapsed", "clock", "months", "years"
YEAR = 365.2425  # days
_UNITS = {MONTHS: ("M", 32 * DAY, YEAR / 12), YEARS: ("Y", 367 * DAY, YEAR)}  # with room to spare
_LONGEST_GRID = 10**7


class Step(NamedTuple):
    length: float  # the mean distance between steps, in `ticks`
    scale: str | None = None  # one of the above, or a pandas frequency; None if no rule was found
    period: float = 0
    offsets: tuple[float, ...] = ()
    closed: tuple[tuple[int, ...], ...] = ()  # for each kind of `_slots`, those always skipped

    def after(self, times: pd.Index, n: int) -> pd.Index:
        """The n steps after the last of some times."""
        if self.scale not in (ELAPSED, CLOCK, *_UNITS):
            cftime = isinstance(times, xr.CFTimeIndex)
            calendar = {"calendar": times.calendar, "use_cftime": True} if cftime else {}
            found = (xr if cftime else pd).date_range(
                times[-1], None, n + 1, self.scale, **calendar
            )
            return found[found > times[-1]][:n]
        if times.dtype.kind == "f":
            return _floats_after(times.to_numpy(), self.period, n)
        ahead = n + 1
        while len(found := self._open(self._grid(times[-1:], ahead)[1:])) < n:
            ahead *= 4
        return found[:n]

    def _grid(self, first: pd.Index, n: int) -> pd.Index:
        """A time, and about n that follow it. A single offset goes on from wherever that is."""
        start = _on_scale(first, self.scale)[0]
        cycles = start // self.period + np.arange(n // len(self.offsets) + 2)
        offsets = (
            self.offsets if self.offsets[1:] or self.scale == MONTHS else [start % self.period]
        )
        grid = (cycles[:, None] * self.period + offsets).ravel()
        found = first.append(_from_scale(grid[grid > start], self.scale, first))
        return found.unique()  # a short month or a clock change may join two

    def _open(self, times: pd.Index) -> pd.Index:
        if not self.closed:
            return times
        return times[~np.any(list(map(np.isin, _slots(times), self.closed)), axis=0)]


def ticks(times: pd.Index) -> np.ndarray:
    """Numbers as they are, and all else in microseconds."""
    if isinstance(times, xr.CFTimeIndex):
        return times.asi8
    return times.as_unit("us").asi8 if times.dtype.kind in "mM" else times.to_numpy()


def find_step(times: pd.Index, reports: bool = False) -> Step:
    """From two times or more. Those of `reports` have no gaps, however far apart they are."""
    gaps = np.diff(ticks(times))
    # Months, years and days with a clock change differ in length, but never by half.
    length = float(gaps[gaps <= 1.5 * gaps.min()].mean())
    if isinstance(times, xr.CFTimeIndex):
        return Step(length, xr.infer_freq(times) if len(times) > 2 else None)
    if times.dtype.kind == "f":
        multiples = np.round(gaps / gaps.min())
        even = np.allclose(gaps / gaps.min(), multiples, rtol=1e-3)
        width = float(np.median(gaps[-5:]) if reports else gaps.sum(dtype=float) / multiples.sum())
        return Step(width, ELAPSED)._replace(period=width) if even or reports else Step(length)
    dated = isinstance(times, pd.DatetimeIndex)
    scales = [ELAPSED, CLOCK][:: -1 if gaps.min() > 0.9 * DAY else 1]
    grids = (_even(times, x, reports) for x in ([MONTHS, *scales] if dated else [ELAPSED]))
    step = next(filter(None, grids), None)
    gapless = step is not None and (step.scale == MONTHS or gaps.max() <= 1.5 * gaps.min())
    if dated and not gapless and len(times) > 2 and (freq := _pandas_frequency(times)):
        return Step(step.length if step else length, freq)
    if step is not None:
        return step._replace(closed=_closed_slots(step, times)) if dated else step
    faults, step = min(_cycles(times, reports), key=lambda pair: pair[0], default=(np.inf, None))
    if step is not None and faults <= 0.1 * len(times) * reports:
        return step
    if not reports:
        return Step(length)
    scale = scales[0] if dated else ELAPSED
    recent = np.sort(np.diff(_on_scale(times[-6:], scale)))
    return _rule(scale, recent[len(recent) // 2], [0])


def _pandas_frequency(dates: pd.DatetimeIndex) -> str | None:
    with warnings.catch_warnings():  # that an offset will take the place of its name
        warnings.simplefilter("ignore")
        found = pd.infer_freq(dates)
    return getattr(found, "freqstr", found)


def _rule(scale: str, period: int, offsets: np.ndarray | list[int]) -> Step:
    _, room, days = _UNITS.get(scale, ("", DAY, 1))
    length = float(period / len(offsets) * (days * DAY / room))
    return Step(length, scale, int(period), tuple(map(int, offsets)))


def _even(times: pd.Index, scale: str, gapless: bool) -> Step | None:
    """If all the times lie on a grid of their least distance."""
    gaps = np.diff(places := _on_scale(times, scale))
    least = gaps.min()
    if least <= 0 or (gaps % least).any() or (gapless and gaps.max() > least):
        return None
    return (
        None if scale == MONTHS and least % (32 * DAY) else _rule(scale, least, [places[0] % least])
    )


def _cycles(times: pd.Index, reports: bool) -> Iterator[tuple[int, Step]]:
    """Rules with several offsets, each with the number of times that it lacks or invents."""
    cycles = [(ELAPSED, 10**n) for n in (1, 2, 3) if reports]  # as in 202352, 202401
    if isinstance(times, pd.DatetimeIndex):
        last = _on_scale(times[-7:], CLOCK)
        cycles = [(MONTHS, 32 * DAY), *((CLOCK, x) for x in last[-1] - last[-2::-1] if x > 0)]
        cycles += [(MONTHS, 12 * 32 * DAY), (YEARS, 367 * DAY)]
    for scale, period in cycles:
        places = _on_scale(times, scale)
        offsets, seen = np.unique(places % period, return_counts=True)
        visits = (places[-1] - offsets) // period - (places[0] - 1 - offsets) // period
        if (kept := 2 * seen > visits).any() and len(places) >= 1.5 * kept.sum() + 1:
            yield np.where(kept, visits - seen, seen).sum(), _rule(scale, period, offsets[kept])


def _on_scale(times: pd.Index, scale: str | None) -> np.ndarray:
    if scale == ELAPSED:
        return ticks(times).astype(np.int64)
    local = times.tz_localize(None).as_unit("us")
    if scale not in _UNITS:
        return local.asi8
    unit, room, _ = _UNITS[scale]
    whole = local.to_numpy().astype(f"M8[{unit}]")
    within = local.asi8 - whole.astype("M8[us]").astype(np.int64)
    if scale == MONTHS and not ((local.day > 27) & ~local.is_month_end).any():
        within = np.where(local.is_month_end, within % DAY + 30 * DAY, within)
    return whole.astype(np.int64) * room + within


def _from_scale(values: np.ndarray, scale: str | None, like: pd.Index) -> pd.Index:
    if like.dtype.kind not in "mM":
        return pd.Index(values)
    if scale in _UNITS:
        unit, room, _ = _UNITS[scale]
        start, stop = (
            (values // room + i).astype(f"M8[{unit}]").astype("M8[us]").astype(np.int64)
            for i in (0, 1)
        )
        values = np.minimum(start + values % room, stop - DAY + values % DAY)
    found, zone = pd.Index(values.astype(f"{like.dtype.kind}8[us]")), getattr(like, "tz", None)
    if zone is None:
        return found
    if scale == ELAPSED:
        return found.tz_localize("UTC").tz_convert(zone)
    return found.tz_localize(zone, ambiguous=np.ones(len(found), bool), nonexistent="shift_forward")


def _floats_after(values: np.ndarray, width: float, n: int) -> pd.Index:
    """So that 0.1, 0.2 goes on to exactly 0.3."""
    ahead, kind = np.arange(1, n + 1), np.finfo(values.dtype)
    exact = float(values[-1]) + width * ahead
    short = np.array([f"{value:.{kind.precision - 1}g}" for value in exact], float)
    size = abs(values).max() * (1 + ahead / max(len(values) - 1, 1)) + abs(exact)
    # The rounding that the labels may have had; `arange` and `cumsum` pile it up.
    rounding = np.clip(2 * kind.eps * size, 1e-4 * width, 0.1 * width)
    return pd.Index(np.where(abs(short - exact) <= rounding, short, exact).astype(values.dtype))


def _slots(dates: pd.DatetimeIndex) -> list[np.ndarray]:
    minute = dates.hour * 60 + dates.minute
    return list(np.array([minute, dates.day_of_week, dates.month, minute * 7 + dates.day_of_week]))


def _closed_slots(step: Step, dates: pd.DatetimeIndex) -> tuple[tuple[int, ...], ...]:
    """Those that came up twice or more, and were skipped more often than chance would have it."""
    size = round(np.ptp(ticks(dates)) / step.length) + 1
    if not len(dates) < size < _LONGEST_GRID:
        return ()
    grid = step._grid(dates[:1], size)[:size]
    had, is_open, found = np.isin(ticks(grid), ticks(dates)), np.ones(len(grid), bool), []
    for slots in _slots(grid):
        entered = np.diff(slots, prepend=-1) != 0
        visits = np.bincount(slots[entered & is_open], minlength=slots.max() + 1)
        seen = np.bincount(slots[had], minlength=len(visits)) > 0
        skipped = 1 - had[seen[slots] & is_open].mean()
        closed = ~seen & (visits > 1) & (np.count_nonzero(visits) * skipped**visits < 0.5)
        is_open &= ~closed[slots]
        found.append(tuple(np.flatnonzero(closed).tolist()))
    return tuple(found) if any(found) else ()
