"""`from_events`: survey the times, add up each piece, then merge the sums."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from . import frames, hints, sums
from .arrays import counts_array
from .bins import Bins, choose_bins
from .columns import integers_if_so, mode_axis
from .files import TableFile, is_path
from .options import Frequency, Options, Span, limits_of

_MERGED_AT_ONCE = 8


def from_events(
    table: object,
    *,
    time: Hashable | list[Hashable],
    modes: Hashable | Sequence[Hashable],
    count: Hashable | None = None,
    freq: Frequency | None = None,
    time_format: str | None = None,
    similar: Literal["error", "keep", "merge"] = "error",
    max_steps: int | None = None,
    unit: Literal["s", "ms", "us", "ns", "D", "excel"] | None = None,
    span: Span | None = None,
    blank: Literal["error", "unobserved", "zero"] = "error",
    absent: Literal["zero", "unobserved", "unobserved steps"] | None = None,
    top: int | Mapping[Hashable, int] | None = None,
    cumulative: bool | None = None,
    totals: Literal["drop", "keep"] | None = None,
    negative: Literal["error", "unobserved", "zero"] = "error",
    thousands: str | None = None,
    encoding: str | None = None,
    progress: bool = True,
) -> xr.DataArray:
    """Count the rows of a table by time and by some of its columns.

    Repeats are added up, and steps without events are kept, as zeros. Wholly blank rows are
    skipped, and so are spaces around a label that has one spelling.
    Whatever is ambiguous raises an error, and counts that look misread bring a warning.

    Parameters
    ----------
    table
        The path or URL of a CSV, TSV or Parquet file; a pandas, Dask or Polars DataFrame; or an
        Arrow table. A file or a Dask DataFrame is read twice, and only its sums must fit in memory.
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
        "reports" makes a step of each distinct time, however far apart they are. By default the
        widest step on which all times lie, and 1 for years.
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
        Reads numbers as Unix times in "s", "ms", "us" or "ns", in UTC; as days since 1970, "D"; or
        as "excel" dates.
    span
        The first and last time that the table covers, both included; either may be None. The axis
        then runs over it, with the covered share of each step as an exposure that `fit` uses.
    blank
        Whether a blank count is an "error", is "zero", or leaves its cell "unobserved".
    absent
        Whether a cell that has no row is "zero" or "unobserved". With "unobserved steps" it is
        zero, unless its whole step has no row. By default it is zero, with a warning of empty
        steps that chance cannot explain.
    top
        Keeps only this many labels, those with the most counts: of each mode, or as {"word": 5000}.
    cumulative
        Whether the counts are running totals. Their differences are then taken, and the first step
        and any cell whose total falls are unobserved. By default a warning if they look so.
    totals
        Whether to "drop" or "keep" a label that is the sum of the others. By default a warning.
    negative
        Whether a negative count is an "error", is "zero", or leaves its cell "unobserved".
    thousands
        The mark between thousands in counts that are text: ",", ".", " " or "'".
    encoding
        Of a file that is neither Unicode nor Western Windows text.
    progress
        Whether to show progress through a large file.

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
    options = Options(
        freq,
        time_format,
        unit,
        span,
        max_steps,
        blank,
        negative,
        absent,
        thousands,
        cumulative,
        totals,
    )
    _checks.choice("similar", similar, ["error", "keep", "merge"])
    limits, wanted = limits_of(top, modes), _wanted(dim, times, modes, count)
    if is_path(table):
        table = TableFile(table, wanted, encoding, _checks.flag("progress", progress))
        frames.check_columns(table.columns, wanted)
    else:
        table = frames.with_columns(frames.as_frame(table, wanted), wanted)
    column = _column_of_counts(table.columns, wanted, count)
    if cumulative and column is None:
        raise ValueError("cumulative=True is about a column of counts; name it with count=")
    plan = plan_for(table, times, modes, column, options)._replace(
        wants_hints=count is column is None
    )
    if isinstance(table, TableFile):
        bins, total = _read_file(table, plan, dim)
    else:
        bins, total = _read(table, plan, dim)
    _point_out_counts(total)
    if (cells := total.cells).empty:
        raise ValueError("the table has no events: all its lists are empty")
    labels = {}
    for i, (name, spelled) in enumerate(zip(modes, total.labels, strict=True), start=1):
        spelled = (
            integers_if_so(spelled) if isinstance(table, TableFile) and table.is_text else spelled
        )
        found = pd.Series(np.bincount(cells[i], cells["count"], len(spelled)), spelled)
        labels[name], positions = mode_axis(name, found, similar)
        cells[i] = positions[cells[i]]
        cells = sums.summed(cells) if len(labels[name]) < len(spelled) else cells
    return counts_array(dim, bins, cells, total.steps, labels, limits, options)


def _wanted(
    dim: Hashable, times: list[Hashable], modes: list[Hashable], count: Hashable
) -> list[Hashable]:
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
    return wanted


def _column_of_counts(
    columns: Iterable[Hashable], wanted: list[Hashable], count: Hashable
) -> Hashable:
    if count is not None:
        return None if count is False else count
    alike = [name for name in columns if frames.is_count_name(name) and name not in wanted]
    if alike and alike != ["count"]:
        raise ValueError(
            f"pass count={alike[0]!r} if that column holds counts, or count=False if not"
        )
    return "count" if alike else None


def plan_for(
    table: TableFile | frames.Frame,
    times: list[Hashable],
    modes: list[Hashable],
    counts: Hashable,
    options: Options,
) -> sums.Plan:
    dtype = None if isinstance(table, TableFile) else table[times[0]].dtype
    if len(times) > 1:
        options = replace(options, time_format=options.time_format or frames.format_of_parts(times))
    elif (
        (options.time_format or options.unit)
        and dtype is not None
        and (dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype))
    ):
        _checks.warn(
            f"{'unit' if options.unit else 'time_format'}= has no effect, since column "
            f"{times[0]!r} holds times already; if they were misread, read the column as text"
        )
    return sums.Plan(times, modes, counts, options)


def _read(table: frames.Frame, plan: sums.Plan, dim: Hashable) -> tuple[Bins, sums.Sums]:
    if isinstance(table, pd.DataFrame):
        bins = choose_bins(dim, [sums.survey(plan, table)], plan.options)
        return bins, sums.add_up(plan, bins, table)
    parts = list(table.to_delayed())
    surveys = dask.compute(*map(dask.delayed(partial(sums.survey, plan), traverse=False), parts))
    bins = choose_bins(dim, surveys, plan.options)
    add_up = dask.delayed(partial(sums.add_up, plan, bins), traverse=False)
    totals = [add_up(part) for part, found in zip(parts, surveys, strict=True) if found]
    while len(totals) > 1:
        groups = range(0, len(totals), _MERGED_AT_ONCE)
        totals = [dask.delayed(sums.merge)(*totals[i : i + _MERGED_AT_ONCE]) for i in groups]
    return bins, totals[0].compute()


def _read_file(file: TableFile, plan: sums.Plan, dim: Hashable) -> tuple[Bins, sums.Sums]:
    text, totals = [*plan.time, *plan.modes], list[sums.Sums]()

    def pieces(title: str) -> Iterable[pd.DataFrame]:
        return (frames.with_columns(piece, text) for piece in file.pieces(title, text))

    surveys = [sums.survey(plan, piece) for piece in pieces("reading times")]
    bins = choose_bins(dim, surveys, plan.options)
    for piece, found in zip(pieces("counting"), surveys, strict=True):
        totals += [sums.add_up(plan, bins, piece)] if found else []
        # Merging whenever the new sums outgrow the old keeps both the time and the memory linear.
        if totals[1:] and sum(len(x.cells) for x in totals[1:]) >= len(totals[0].cells):
            totals = [sums.merge(*totals)]
    return bins, sums.merge(*totals) if totals[1:] else totals[0]


def _point_out_counts(total: sums.Sums) -> None:
    holds = {
        hints.SURE: True,
        hints.NAMED: not total.repeats,
        hints.PLAIN: not (total.cells["rows"] > 1).any(),
    }
    names = [
        name for need in holds for name, hint in total.hints.items() if hint == need and holds[need]
    ]
    if options := " or ".join(f"count={name!r}" for name in names[:3]):
        _checks.warn(
            f"each row is taken as one event; pass {options} if that column holds counts, or "
            "count=False if not"
        )
