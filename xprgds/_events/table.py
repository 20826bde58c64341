"""`from_events`: survey the times, add up each partition, then merge the sums."""

import contextlib
import difflib
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.chunks import coo_from_cells
from .._counts.labels import show_some
from .._counts.time_axis import find_time_dim
from .bins import MOST_STEPS, Bins, Extent, choose_bins, extent, refuse_strays
from .columns import mode_axis, present, read_counts, without_blank_rows
from .dates import readings

_LIKE_COUNTS = ("n", "size", "total", "0")  # as groupby and its kin name them
_MERGED_AT_ONCE = 8


class _Sums(NamedTuple):
    cells: pd.DataFrame  # columns 0, 1, …: the step and each mode's code; then "count"
    labels: list[pd.Index]  # for each mode, what its codes stand for


def from_events(
    table: Any,
    *,
    time: Hashable,
    modes: Hashable | Sequence[Hashable],
    count: Hashable | None = None,
    freq: Any = None,
    time_format: str | None = None,
    similar: Literal["error", "keep", "merge"] = "error",
    max_steps: int | None = None,
) -> xr.DataArray:
    """Count the rows of a table by time and by some of its columns.

    Repeats are added up, and steps without events are kept, as zeros. Wholly blank rows are
    skipped, and so are spaces around a label that has one spelling.
    Whatever is ambiguous raises an error.

    Parameters
    ----------
    table
        A pandas DataFrame, or a Dask one, which is read twice. Only the sums must fit in memory.
    time
        The column of times: dates with or without a zone, Periods, unambiguous text, years,
        integers like 20130105, timedeltas or plain numbers. Dates go by their local clock.
    modes
        The columns whose values label the other dimensions. The labels are sorted.
    count
        The column that says how many events a row stands for. By default the column "count" if
        there is one; otherwise, or with False, each row is one event.
    freq
        A pandas frequency such as "D" or "MS", binned and labelled as by `resample`, except that
        "M", "Q" and "Y" label by the start; or a width, for numbers.
        By default the widest step on which all times lie, and 1 for years.
    time_format
        For `strptime`, where text is ambiguous: "%d/%m/%Y".
    similar
        For labels that differ only in case or spaces: raise an "error", "keep" them apart, or
        "merge" them under the commonest spelling.
    max_steps
        By default over a million steps are refused, and so is an axis that a few stray dates
        stretch far. With this, any axis up to that length is accepted.

    Returns
    -------
    xarray.DataArray
        int64 counts in a `sparse.COO`, over (time, *modes).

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
    names = [time, *(modes if isinstance(modes, list | tuple | pd.Index) else [modes])]
    parts, count = _partitions(table, names, count)
    if time_format is not None and _holds_times(table, time):
        _checks.warn(
            f"time_format= has no effect, since column {time!r} holds times already; if they were "
            "misread, read the column as text"
        )
    _checks.choice("similar", similar, ["error", "keep", "merge"])
    most = MOST_STEPS if max_steps is None else _checks.whole_number("max_steps", max_steps, 1)
    run = partial(
        dask.compute, scheduler="synchronous" if isinstance(table, pd.DataFrame) else None
    )

    surveys = run(*(dask.delayed(_survey)(part, time, time_format) for part in parts))
    if not any(surveys):
        raise ValueError("the table has no events: it is empty, or all its rows are blank")
    bins = choose_bins(time, [survey for survey in surveys if survey], freq, most)
    add_up = dask.delayed(partial(_add_up, names, count, time_format, bins), traverse=False)
    sums = [add_up(part) for part, survey in zip(parts, surveys, strict=True) if survey]
    while len(sums) > 1:
        groups = range(0, len(sums), _MERGED_AT_ONCE)
        sums = [dask.delayed(_merge)(*sums[i : i + _MERGED_AT_ONCE]) for i in groups]
    (total,) = run(sums[0])
    return _as_array(total, names, bins.labels, similar, check_gaps=max_steps is None)


def _partitions(table: Any, names: list[Hashable], count: Any) -> tuple[list[Any], Hashable | None]:
    lazy = dask.is_dask_collection(table) and hasattr(table, "columns")
    if not (lazy or isinstance(table, pd.DataFrame)):
        raise TypeError(
            f"table must be a pandas or Dask DataFrame, but is a {type(table).__name__}"
        )
    index_names = (table._meta if lazy else table).index.names
    if any(
        name in index_names and name not in table.columns
        for name in (*names, count)
        if name is not None
    ):
        table = table.reset_index()
    columns = list(table.columns)
    if count is None:
        alike = [
            c
            for c in columns
            if str(c).strip().casefold() in ("count", "counts") and c not in names
        ]
        if alike and alike != ["count"]:
            raise ValueError(
                f"pass count={alike[0]!r} if that column holds counts, or count=False if not"
            )
        count = "count" if alike else False
        for name in columns if count is False else ():
            if (
                str(name).casefold() in _LIKE_COUNTS
                and name not in names
                and _is_whole(table, name)
            ):
                _checks.warn(
                    f"each row is taken as one event; pass count={name!r} if that column holds "
                    "counts, or count=False if not"
                )
    wanted = names if count is False else [*names, count]
    if not 2 <= len(names) <= _checks.MAX_MODES + 1 or len(set(wanted)) < len(wanted):
        raise ValueError(
            f"time, from 1 to {_checks.MAX_MODES} modes and count must be different columns, "
            f"but are {wanted}"
        )
    for name in wanted:
        if columns.count(name) != 1:
            close = difflib.get_close_matches(str(name), list(map(str, columns)), 1)
            raise ValueError(
                f"the table needs one column {name!r}, but has {show_some(columns)}"
                + (f"; did you mean {close[0]!r}?" if close and name not in columns else "")
            )
    _check_dimension_names(names)
    parts = table.to_delayed() if lazy else [dask.delayed(table, traverse=False)]
    return list(parts), None if count is False else count


def _check_dimension_names(names: list[Hashable]) -> None:
    for name in names:
        try:
            xr.DataArray([0], {name: [0]}, [name])
        except TypeError:  # an older xarray takes only text
            raise ValueError(
                f"xarray cannot name a dimension {name!r}; use table.rename(columns=str)"
            ) from None


def _is_whole(table: Any, name: Hashable) -> bool:
    return bool(table.dtypes[[name]].map(pd.api.types.is_integer_dtype).all())


def _holds_times(table: Any, name: Hashable) -> bool:
    dtype = table[name].dtype if name in table.columns else table.index.dtype
    return dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)


def _survey(part: pd.DataFrame, time: Hashable, time_format: str | None) -> dict[str, Extent]:
    part = without_blank_rows(part)
    found = readings(part[time], time_format)[1] if len(part) else {}
    return {kind: extent(reading) for kind, reading in found.items()}


def _summed(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby(list(cells.columns[:-1]), as_index=False, sort=False).sum()


def _add_up(
    names: list[Hashable],
    count: Hashable | None,
    time_format: str | None,
    bins: Bins,
    part: pd.DataFrame,
) -> _Sums:
    part = without_blank_rows(part)
    codes, found = readings(part[names[0]], time_format)
    modes = [present(part[name]) for name in names[1:]]
    cells = pd.DataFrame(dict(enumerate([bins.positions(found)[codes], *(c for c, _ in modes)])))
    cells["count"] = 1 if count is None else read_counts(part[count])
    return _Sums(_summed(cells), [labels.astype(object) for _, labels in modes])


def _merge(*parts: _Sums) -> _Sums:
    labels = [
        first.append(rest).unique() for first, *rest in zip(*(p.labels for p in parts), strict=True)
    ]
    tables = [part.cells.copy() for part in parts]
    for cells, part in zip(tables, parts, strict=True):
        for axis, (own, merged) in enumerate(zip(part.labels, labels, strict=True), start=1):
            cells[axis] = merged.get_indexer(own)[cells[axis]]
    return _Sums(_summed(pd.concat(tables, ignore_index=True)), labels)


def _as_array(
    total: _Sums, names: list[Hashable], steps: pd.Index, similar: str, check_gaps: bool
) -> xr.DataArray:
    cells, used = total.cells, np.unique(total.cells[0])
    if check_gaps:
        refuse_strays(names[0], steps, used)
    cells[0] -= used[0]
    coords = {names[0]: steps[used[0] : used[-1] + 1]}
    for axis, (name, labels) in enumerate(zip(names[1:], total.labels, strict=True), start=1):
        found = pd.Series(np.bincount(cells[axis], cells["count"], len(labels)), labels)
        coords[name], positions = mode_axis(name, found, similar)
        cells[axis] = positions[cells[axis]]
    *index, counts = _summed(cells[cells["count"] > 0]).to_numpy(np.int64).T
    data = coo_from_cells(np.array(index), counts, tuple(map(len, coords.values())))
    da = xr.DataArray(data, coords, names, "count")
    with contextlib.suppress(ValueError):
        if find_time_dim(da, None) == names[0]:
            return da
    da.coords[names[0]].attrs["axis"] = "T"  # so that `fit` takes the same column as time
    return da
