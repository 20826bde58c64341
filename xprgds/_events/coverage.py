"""How much of each step a table covers: from `span=`, or from where its rows begin and end."""

from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._labels import show
from .._time.codes import DAY
from .extent import Extent, Time

SpanTicks = tuple[float | None, ...]  # the start of a span and the first time after it

_LEAST_SHARE = 0.01
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_NEIGHBOURS = 30
_EVENTS_LACKING = 10  # that the part of a step without rows would have had


def read_span(span: Any, times: Extent, utc: bool = False) -> tuple[Time | None, Time | None]:
    """Return its start and the first time after it, each as None or of the kind of the times.

    The end is included: all of a day, month or year; one interval of regular times; 1 for integers.
    """
    if isinstance(span, str) or not pd.api.types.is_list_like(span) or len(span) != 2:
        raise TypeError(f"span must be a pair, the first and last time covered, but is {span!r}")
    first, last = (None if x is None else _like(x, times, utc) for x in span)
    if last is None:
        return first, None
    if isinstance(last, Real):
        return first, last + 1 if times.whole and isinstance(last, Integral) else float(last)
    spacing, given = pd.Timedelta(times.spacing or 1, "us"), list(span)[1]
    regular = spacing <= _HOUR and not (last - times.low) % spacing
    tick = spacing if regular else pd.Timedelta(1, "us")
    if isinstance(last, pd.Timedelta):
        return first, last + tick
    if isinstance(given, pd.Period) or (":" not in str(given)):  # it has no time of day
        return first, (
            pd.Period(given if isinstance(given, pd.Period) else str(given)) + 1
        ).start_time
    return first, last + (_DAY if times.whole and last == last.normalize() else tick)


def _like(end: Any, times: Extent, utc: bool) -> Any:
    low = times.low
    kind = "numbers" if isinstance(low, Real) else "durations"
    kind = "dates" if isinstance(low, pd.Timestamp) else kind
    try:
        if isinstance(end, Real) != (kind == "numbers") or pd.isna(end):
            raise ValueError
        if kind != "dates":
            return end if kind == "numbers" else pd.Timedelta(end)
        if isinstance(end, str) and not end[:4].isdigit():  # day and month could be swapped
            raise ValueError
        date = end.start_time if isinstance(end, pd.Period) else pd.Timestamp(end)
    except (ValueError, TypeError):
        example = " such as '2024-01-31'" * (kind == "dates")
        raise ValueError(f"span= must hold {kind}{example}, but has {end!r}") from None
    if utc and date.tz is None:
        raise ValueError("the times cross a clock change, so give the ends of span= with a zone")
    if date.tz and not utc and date.utcoffset().total_seconds() not in times.offsets:
        raise ValueError(f"span= has {end!r}, but must go by the clock of the table's own times")
    return (date.tz_convert("UTC") if utc else date).tz_localize(None)


def within_span(ticks: np.ndarray, exact: np.ndarray, stop: float, width: float) -> np.ndarray:
    """Return the ticks, with any whose `exact` time is the end of a span moved just inside it."""
    slack = 1e-6 * width
    return np.where(abs(exact - stop) <= slack, stop - slack, ticks)


def shares(
    name: Hashable, labels: pd.Index, edges: np.ndarray, span: SpanTicks, steps: pd.DataFrame
) -> np.ndarray:
    """Return the share of each step that a span covers. A sliver without a row counts as 0."""
    used = steps.index.to_numpy()
    start = edges[used[0]] if span[0] is None else span[0]
    stop = edges[used[-1] + 1] if span[1] is None else span[1]
    if (outside := (steps["last"] >= stop) | (steps["first"] < start)).any():
        raise ValueError(
            f"the step {name}={show(labels[outside.idxmax()])} has a row outside span=; widen the "
            "span, or drop such rows"
        )
    covered = np.diff(np.clip(edges, start, stop)) / np.diff(edges)
    covered = np.where(covered < _LEAST_SHARE, 0.0, covered.round(9))
    covered[used] = np.maximum(covered[used], _LEAST_SHARE)
    return covered


def refuse_dates_of_totals(
    name: Hashable, labels: pd.Index, span: SpanTicks, steps: pd.DataFrame, shares: np.ndarray
) -> None:
    """A weekly or monthly row stands for more than its date, so that is no end of a span."""
    on_a_row = (
        span[0] == steps["first"].iloc[0] and (steps["first"] == steps["last"]).all(),
        span[1] == steps["last"].iloc[-1] + DAY,
    )
    for doubtful, step in zip(on_a_row, steps.index[[0, -1]], strict=True):
        if doubtful and len(steps) > 2 and shares[step] < 1:
            raise ValueError(
                f"the rows are whole weeks or months apart, but span= reaches only to a row's own "
                f"date, so {name}={show(labels[step])} would count as {shares[step]:.0%} covered. "
                "Leave span= out if the steps are whole, or widen it to all that the row stands for"
            )


def shares_of_ends(edges: np.ndarray, steps: pd.DataFrame, spacing: int) -> dict[int, float]:
    """Return the covered share of the first and the last step, if their rows leave part of it out.

    That is, if they start later or stop earlier than the rows of other steps do, beyond chance.
    `steps` has the first and last time, and the `count` and `rows`, of each step that has rows.
    """
    if len(steps) < 2 or (steps["first"] < steps["last"]).mean() < 0.5:  # a row for each step
        return {}
    starts, stops = edges[steps.index], edges[steps.index + 1]
    margins = (steps["first"] - starts).to_numpy(), (stops - steps["last"]).to_numpy()
    amounts, shares = steps["count" if len(steps) > 3 else "rows"].to_numpy(), {}
    for margin, other_margin, order in (*margins, 1), (*margins[::-1], -1):
        near = np.arange(len(steps))[::order][: _NEIGHBOURS + 1]
        end, others = near[0], near[1:]
        usual, wide = np.quantile(margin[others], [0.5, 0.9])
        # Rows may keep to a part of each step, such as its working days.
        length = stops[end] - starts[end] - usual - np.median(other_margin[near[:-1]]) + spacing
        lacking = margin[end] - usual
        is_unusual = length > 0 and lacking > max(3 * (wide - usual), _LEAST_SHARE * length)
        if is_unusual and lacking / length * np.median(amounts[others]) >= _EVENTS_LACKING:
            shares[steps.index[end]] = max(1 - lacking / length, _LEAST_SHARE)
    return shares
