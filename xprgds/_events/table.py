"""`from_events`: add up each piece of a table, merge the sums, and check what they say."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from . import arrays, sources, sums, times
from .columns import as_written, mode_axis
from .options import Frequency, Options, Span, limits_of
from .signs import other_columns
from .signs.running_totals import refuse_running_totals
from .signs.unused_counts import refuse_unused_counts
from .sources.base import Request, Table, with_columns, without_blank_rows
from .sources.memory import PandasTable
from .timeline import Timeline
from .tokens import holds_tokens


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
    latest: Hashable | None = None,
    blank_label: Hashable | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    progress: bool = True,
) -> xr.DataArray:
    """Count the rows of a table by time and by some of its columns.

    Repeats are added up, and steps without events are kept, as zeros. Wholly blank rows are
    skipped, and so are spaces around a label that has one spelling. Where a table plainly means
    something else than the sum of its rows, that is done and said in a line. Where it can be read
    in two ways, an error names the argument that settles it.

    Parameters
    ----------
    table
        The path or URL of a CSV file, other text in columns, a Parquet file or a workbook; or a
        folder, a glob or a list of those. Or a pandas, Dask or Polars DataFrame, or an Arrow table.
        Of files and of a Dask DataFrame, only the sums must fit in memory.
    time
        The column of times: dates with or without a zone, Periods, unambiguous text, years,
        integers like 20130105, timedeltas, plain numbers, or an ordered Categorical. Dates go by
        their local clock. Or a list of columns, such as ["year", "month"], which make the
        dimension "time".
    modes
        The columns whose values label the other dimensions. The labels are sorted. One may hold
        lists of tokens, or of pairs of a token and its count, also as text.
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
        then runs over it, with the covered share of each step as an exposure that `fit` uses. By
        default a first or last step gets one if its rows plainly cover only a part of it.
    blank
        Whether a blank count is an "error", is "zero", or leaves its cell "unobserved".
    absent
        Whether a cell that has no row is "zero" or "unobserved". With "unobserved steps" it is
        zero, unless its whole step has no row. By default it is zero, but an empty step that
        chance cannot explain is unobserved, and a busy series that lacks rows is refused.
    top
        Keeps only this many labels, those with the most counts: of each mode, or as {"word": 5000}.
    cumulative
        Whether the counts are running totals. Their differences are then taken, and the first step
        and any cell whose total falls are unobserved. By default an error if they look so.
    totals
        Whether to "drop" or "keep" labels that are the sum of others, in a mode or in an unused
        column. By default an exact sum is dropped, and one that is only close is refused.
    negative
        Whether a negative count is an "error", is "zero", or leaves its cell "unobserved".
    thousands
        The mark between thousands in counts that are text: ",", ".", " " or "'".
    latest
        The column that tells the versions of a report apart, such as "as_of". Only each cell's
        last version then counts, and the columns in use must fit in memory. False adds up all
        rows. By default an error if they look like versions.
    blank_label
        The label of rows in which a mode is blank, such as "(none)". By default they are refused.
    encoding
        That of a text file, if it is not UTF-8.
    sheet
        The name or position of a workbook's sheet, if several have the columns.
    header
        Whether a file whose columns go by number starts with a header. By default it does not,
        unless that row is 0, 1, 2 and so on: then an error if it could be data too.
    progress
        Whether to show progress through a large file, and to say what was decided.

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
    time = list(time) if isinstance(time, list) else [time]
    modes = list(modes) if isinstance(modes, list | tuple | pd.Index) else [modes]
    dim = time[0] if len(time) == 1 else "time"
    options = Options(
        freq=freq,
        time_format=time_format,
        unit=unit,
        span=span,
        max_steps=max_steps,
        blank=blank,
        negative=negative,
        absent=absent,
        thousands=thousands,
        cumulative=cumulative,
        totals=totals,
        progress=progress,
        latest=latest,
        blank_label=blank_label,
    )
    _checks.choice("similar", similar, ["error", "keep", "merge"])
    limits, wanted = limits_of(top, modes), _wanted(dim, time, modes, count)
    if options.keeps_latest:
        wanted.append(latest)
    with sources.opened(table, Request(wanted, encoding, sheet, progress, header)) as source:
        source.require(wanted)
        plan = _plan(source, time, modes, count, options, similar)
        total, plan = _read(source, plan)
    if total.cells.empty:
        raise ValueError(
            "the table has no events: it has no rows, or only blank ones or empty lists"
        )
    timeline, options = Timeline(dim, total.ends, plan.options), plan.options
    cells, labels = timeline.placed(total.cells), {}
    for axis, (name, spelled) in enumerate(zip(modes, total.labels, strict=True), start=1):
        is_text = name in source.untyped and name != plan.tokens
        sizes = np.bincount(cells[axis], cells["count"], len(spelled))
        sizes = pd.Series(sizes, as_written(spelled) if is_text else spelled)
        labels[name], positions = mode_axis(name, sizes, similar)
        cells[axis] = positions[cells[axis]]
        cells = sums.summed(cells) if len(labels[name]) < len(spelled) else cells
    cells, labels = arrays.without_totals(cells, labels, options, bool(plan.choices))
    if plan.counts is not None:
        if cumulative is None:
            refuse_running_totals(cells, list(range(1, len(modes) + 1)))
        cells = arrays.with_lacking_rows(cells, labels, timeline, options)
    return arrays.counts_array(timeline, cells, labels, limits, options)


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
    alike = [name for name in columns if str(name).strip().casefold() in ("count", "counts")]
    if (alike := [name for name in alike if name not in wanted]) and alike != ["count"]:
        raise ValueError(
            f"pass count={alike[0]!r} if that column holds counts, or count=False if not"
        )
    return "count" if alike else None


def _plan(
    source: Table,
    time: list[Hashable],
    modes: list[Hashable],
    count: Hashable,
    options: Options,
    similar: str,
) -> sums.Plan:
    """Return how to read a table, as far as its first rows tell."""
    counts = _column_of_counts(source.columns, [*time, *modes], count)
    if options.cumulative and counts is None:
        raise ValueError("cumulative=True is about a column of counts; name it with count=")
    plan = sums.Plan(time, modes, counts, options)
    source.require(plan.columns)
    head = without_blank_rows(with_columns(source.head(), source.columns))
    lists = [name for name in modes if holds_tokens(head[name], similar != "keep")]
    if len(lists) > 1:
        raise ValueError(
            f"columns {lists[0]!r} and {lists[1]!r} both hold lists; give each pair that counts a "
            "row of its own, with explode"
        )
    if count is counts is None and not lists:
        refuse_unused_counts(head, [*time, *modes])
    options = times.settled(head[time], options)
    plan = replace(plan, options=options, tokens=lists[0] if lists else None)
    single = [name for name in head.columns if source.columns.count(name) == 1]
    return replace(plan, others=other_columns.telling_columns(head[single], plan))


def _read(source: Table, plan: sums.Plan) -> tuple[sums.Sums, sums.Plan]:
    """Return the sums, and the plan that gave them. Totals in other columns take a second pass."""
    if plan.options.keeps_latest:
        others = [name for name in plan.others if name != plan.options.latest]
        plan = replace(plan, others=others)
        source = PandasTable(other_columns.latest_rows(source, plan))
    total = source.reduce(plan.columns, partial(sums.add_up, plan), sums.merge)
    if choices := other_columns.totals_in(total.sample, plan):
        plan, cells = replace(plan, others=list(choices), choices=choices), len(total)
        total = source.reduce(plan.columns, partial(sums.add_up, plan), sums.merge)
        if len(total) < cells:  # which the sample did not show
            raise other_columns.mixed_totals(plan.others[0])
    return total, plan
