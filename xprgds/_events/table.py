"""`from_events`: survey the times, add up each partition, then merge the sums."""

import re
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from . import frames, hints, sums
from .arrays import Axis, commonest, labelled, limits_of, time_axis
from .bins import MOST_STEPS, Bins, choose_bins
from .codes import UNITS
from .columns import BLANKS, mode_axis

_MERGED_AT_ONCE = 8


def from_events(
    table: Any,
    *,
    time: Hashable | list[Hashable],
    modes: Hashable | Sequence[Hashable],
    count: Hashable | None = None,
    freq: Any = None,
    time_format: str | None = None,
    similar: Literal["error", "keep", "merge"] = "error",
    max_steps: int | None = None,
    unit: Literal["s", "ms", "us", "ns", "excel"] | None = None,
    span: tuple[Any, Any] | None = None,
    blank: Literal["error", "unobserved", "zero"] = "error",
    absent: Literal["zero", "unobserved"] = "zero",
    top: int | Mapping[Hashable, int] | None = None,
) -> xr.DataArray:
    """Count the rows of a table by time and by some of its columns.

    Repeats are added up, and steps without events are kept, as zeros. Wholly blank rows are
    skipped, and so are spaces around a label that has one spelling.
    Whatever is ambiguous raises an error.

    Parameters
    ----------
    table
        A pandas or Polars DataFrame, eager or lazy, or an Arrow table. A Dask DataFrame is read
        twice, and only its sums must fit in memory.
    time
        The column of times: dates with or without a zone, Periods, unambiguous text, years,
        integers like 20130105, timedeltas or plain numbers. Dates go by their local clock.
        Or a list of columns, such as ["year", "month"], which make the dimension "time".
    modes
        The columns whose values label the other dimensions. The labels are sorted. One may hold
        lists, and then each token is an event.
    count
        The column that says how many events a row stands for. By default the column "count" if
        there is one; otherwise, or with False, each row is one event.
    freq
        A pandas frequency such as "D" or "MS", binned and labelled as by `resample`, except that
        "M", "Q" and "Y" label by the start; or a width, for numbers.
        By default the widest step on which all times lie, and 1 for years.
    time_format
        For `strptime`, where text is ambiguous: "%d/%m/%Y". With a year, %V is an ISO week, %E an
        epidemiological week and %q a quarter. Several columns are joined by spaces: "%Y %V".
    similar
        For labels that differ only in case or spaces: raise an "error", "keep" them apart, or
        "merge" them under the commonest spelling.
    max_steps
        By default over a million steps are refused, and so is an axis that a few stray dates
        stretch far. With this, any axis up to that length is accepted.
    unit
        Reads numbers as Unix times in "s", "ms", "us" or "ns", in UTC; or as "excel" dates.
    span
        The first and last time that the table covers, both included; either may be None. The axis
        then runs over it, with the covered share of each step as an exposure that `fit` uses.
    blank
        Whether a blank count is an "error", is "zero", or leaves its cell "unobserved".
    absent
        Whether a cell that has no row is "zero" or "unobserved".
    top
        Keeps only this many labels, those with the most counts: of each mode, or as {"word": 5000}.

    Returns
    -------
    xarray.DataArray
        int64 counts in a `sparse.COO`, over time and the modes. They are float64 if some are
        unobserved, and so NaN.

    Examples
    --------
    >>> import pandas as pd, xprgds
    >>> days = ["2024-01-05", "2024-01-09", "2024-03-01"]
    >>> table = pd.DataFrame({"day": days, "who": ["a", "a", "b"]})
    >>> xprgds.from_events(table, time="day", modes=["who"], freq="MS").data.todense()
    array([[2, 0],
           [0, 0],
           [0, 1]])
    """
    times = list(time) if isinstance(time, list) else [time]
    modes = list(modes) if isinstance(modes, list | tuple | pd.Index) else [modes]
    dim = times[0] if len(times) == 1 else "time"
    _check_options(freq, time_format, unit, span)
    _checks.choice("similar", similar, ["error", "keep", "merge"])
    _checks.choice("blank", blank, BLANKS)
    _checks.choice("absent", absent, ["zero", "unobserved"])
    most = MOST_STEPS if max_steps is None else _checks.whole_number("max_steps", max_steps, 1)
    limits = limits_of(top, modes)
    table, column = _checked_table(table, dim, times, modes, count)
    if len(times) > 1:
        time_format = time_format or frames.format_of_parts(times)
    elif (time_format or unit) and _holds_times(table[dim].dtype):
        _checks.warn(
            f"{'unit' if unit else 'time_format'}= has no effect, since column {dim!r} holds times "
            "already; if they were misread, read the column as text"
        )
    plan = sums.Plan(times, modes, column, time_format, unit, blank, count is column is None)
    bins, total = _read(table, plan, dim, freq, most, span)
    _point_out_counts(total)
    axis = time_axis(dim, bins, total.steps, most, check_gaps=max_steps is None)
    return _as_array(total, dim, axis, modes, similar, limits, absent)


def _check_options(freq: Any, time_format: Any, unit: Any, span: Any) -> None:
    if unit is not None:
        _checks.choice("unit", unit, list(UNITS))
    if unit is not None and time_format is not None:
        raise ValueError("unit= is for numbers and time_format= for text or codes; choose one")
    if span is not None and freq is None:
        raise ValueError("span= says how much of each step is covered, so give the step as freq=")


def _checked_table(
    table: Any, dim: Hashable, times: list[Hashable], modes: list[Hashable], count: Any
) -> tuple[Any, Hashable | None]:
    """The table, and its column of counts."""
    wanted = [*times, *modes, *([] if count is None or count is False else [count])]
    if (
        not (times and 1 <= len(modes) <= _checks.MAX_MODES)
        or len(set(wanted)) < len(wanted)
        or dim in modes
    ):
        raise ValueError(
            f"time, from 1 to {_checks.MAX_MODES} modes and count must be different columns, "
            f"but are {wanted}"
        )
    table = frames.with_columns(frames.as_frame(table, wanted), wanted)
    for name in (dim, *modes):
        try:
            xr.DataArray([0], {name: [0]}, [name])
        except TypeError:  # an older xarray takes only text
            raise ValueError(
                f"xarray cannot name a dimension {name!r}; use table.rename(columns=str)"
            ) from None
    if count is not None:
        return table, None if count is False else count
    alike = [name for name in table.columns if frames.is_count_name(name) and name not in wanted]
    if alike and alike != ["count"]:
        raise ValueError(
            f"pass count={alike[0]!r} if that column holds counts, or count=False if not"
        )
    return table, "count" if alike else None


def _holds_times(dtype: Any) -> bool:
    return dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)


def _read(
    table: Any, plan: sums.Plan, dim: Hashable, freq: Any, most: int, span: Any
) -> tuple[Bins, sums.Sums]:
    parts = frames.partitions(table)
    run = partial(
        dask.compute, scheduler="synchronous" if isinstance(table, pd.DataFrame) else None
    )
    survey = dask.delayed(partial(sums.survey, plan), traverse=False)
    if not any(surveys := run(*map(survey, parts))):
        raise ValueError("the table has no events: it is empty, or all its rows are blank")
    bins = choose_bins(dim, [found for found in surveys if found], freq, most, span)
    if plan.time_format is None and bins.months:
        _refuse_months_called_weeks(dim)
    add_up = dask.delayed(partial(sums.add_up, plan, bins), traverse=False)
    totals = [add_up(part) for part, found in zip(parts, surveys, strict=True) if found]
    while len(totals) > 1:
        groups = range(0, len(totals), _MERGED_AT_ONCE)
        totals = [dask.delayed(sums.merge)(*totals[i : i + _MERGED_AT_ONCE]) for i in groups]
    return bins, run(totals[0])[0]


def _refuse_months_called_weeks(name: Hashable) -> None:
    """Only its name tells the weeks 201801 to 201812 from those months."""
    if re.search("(?i)week|wk|(?<![a-z])y*ww?$", str(name)):
        raise ValueError(
            f"column {name!r} is named like weeks, but reads as months; pass time_format='%G%V' "
            "for ISO weeks, '%Y%E' for epidemiological ones or '%Y%m' for months, with any dash "
            "that the values have"
        )


def _point_out_counts(total: sums.Sums) -> None:
    holds = {
        hints.SURE: True,
        hints.NAMED: not total.repeats,
        hints.PLAIN: not (total.cells["rows"] > 1).any(),
    }
    names = [
        name for need in holds for name, own in total.hints.items() if own == need and holds[need]
    ]
    if options := " or ".join(f"count={name!r}" for name in names[:3]):
        _checks.warn(
            f"each row is taken as one event; pass {options} if that column holds counts, or "
            "count=False if not"
        )


def _as_array(
    total: sums.Sums,
    dim: Hashable,
    axis: Axis,
    modes: list[Hashable],
    similar: str,
    limits: dict[Hashable, int],
    absent: str,
) -> xr.DataArray:
    cells, coords = total.cells, {dim: axis.labels}
    if cells.empty:
        raise ValueError("the table has no events: all its lists are empty")
    cells[0] = axis.positions[cells[0]]
    kept = np.ones(len(cells), bool)
    for i, (name, own) in enumerate(zip(modes, total.labels, strict=True), start=1):
        found = pd.Series(np.bincount(cells[i], cells["count"], len(own)), own)
        labels, positions = mode_axis(name, found, similar)
        chosen = commonest(np.bincount(positions, found), limits.get(name))
        coords[name], places = labels[chosen], np.full(len(labels), -1)
        places[chosen] = np.arange(len(chosen))
        cells[i] = places[positions][cells[i]]
        kept &= cells[i].to_numpy() >= 0
    *index, counts, blanks, _ = sums.summed(cells[kept]).to_numpy(np.int64).T
    values = np.where(blanks > 0, np.nan, counts) if blanks.any() else counts
    return labelled(np.array(index), values, coords, axis.exposure, absent, axis.zone)
