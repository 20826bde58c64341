"""`from_matrix`: a wide table or a matrix as cells, which then go the way of a long table's."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse
import sparse
import xarray as xr

from .. import _checks
from .._labels import show, show_some
from . import arrays, columns, sources, times, wide
from .documents import by_document
from .options import UNOBSERVED_STEPS, Frequency, Options, Span, limits_of
from .signs.running_totals import refuse_running_totals
from .sources.base import Request
from .timeline import Timeline

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def from_matrix(
    matrix: object,
    *,
    time: Hashable | ArrayLike | None = None,
    labels: Sequence[Hashable] | Hashable | None = None,
    mode: Hashable | None = None,
    documents: bool | ArrayLike | pd.DataFrame = False,
    freq: Frequency | None = None,
    time_format: str | None = None,
    unit: Literal["s", "ms", "us", "ns", "D", "excel"] | None = None,
    span: Span | None = None,
    blank: Literal["error", "unobserved", "zero"] = "error",
    absent: Literal["zero", "unobserved", "unobserved steps"] | None = None,
    top: int | None = None,
    max_steps: int | None = None,
    sideways: bool | None = None,
    cumulative: bool | None = None,
    totals: Literal["drop", "keep"] | None = None,
    negative: Literal["error", "unobserved", "zero"] = "error",
    thousands: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    progress: bool = True,
) -> xr.DataArray:
    """Counts from a wide table or a document-term matrix, with a time for each row.

    The rows of a step are added up. The labels keep their order, and nothing is made dense.

    Parameters
    ----------
    matrix
        A table in any form that `from_events` takes, a SciPy sparse matrix, or a 2-D array.
    time
        One time for each row, in any form that `from_events` takes. For a table, it may instead
        name the column or columns that hold them. By default a table's index, or the row's number.
    labels
        One for each column. By default a table's column names, or the column's number. For a table
        that is sideways, the name of the column that holds them.
    mode
        The name of their dimension. By default the name of a table's columns, or "label".
    documents
        Keeps the rows apart, along a dimension "document", for a fit in which each has topics of
        its own. Pass True to number them, or a label for each row, or a DataFrame with a row for
        each. Its index then labels them, and names the dimension if it has a name. Its
        columns become coordinates.
    absent
        Whether a step that has no row is "zero" or "unobserved".
    sideways
        Whether a table has the times in its header, and a row for each label. Rows with the same
        label are then added up. By default it is read so if only its header has times.
    freq, time_format, unit, span, blank, top, max_steps
        As for `from_events`.
    cumulative, totals, negative, thousands, encoding, sheet, header, progress
        As for `from_events`.

    Returns
    -------
    xarray.DataArray
        Counts in a `sparse.COO`, over (time, mode) or (time, document, mode).

    Examples
    --------
    >>> import scipy.sparse, xprgds
    >>> documents = scipy.sparse.csr_array([[1, 0], [2, 1], [0, 4]])
    >>> da = xprgds.from_matrix(documents, time=[1990, 1990, 1992], labels=["tax", "war"])
    >>> da.as_numpy().values
    array([[3, 1],
           [0, 0],
           [0, 4]])
    """
    options = Options(
        freq=freq,
        time_format=time_format,
        unit=unit,
        span=span,
        max_steps=max_steps,
        blank=blank,
        negative=negative,
        absent=UNOBSERVED_STEPS if absent == "unobserved" else absent,
        thousands=thousands,
        cumulative=cumulative,
        totals=totals,
        progress=progress,
    )
    if sideways is not None and _checks.flag("sideways", sideways) and time is not None:
        raise ValueError("sideways=True takes the times from the header, so leave out time=")
    time, documents = _in_order_of(matrix, time), _in_order_of(matrix, documents)
    is_array = isinstance(matrix, np.ndarray | sparse.SparseArray | list)
    if scipy.sparse.issparse(matrix) or (is_array and not sources.is_path(matrix)):
        if sideways:
            raise ValueError("sideways=True is for a table with a header; transpose an array")
        counts = _from_array(matrix, options)
        by_row = wide.given_times(
            np.arange(counts.shape[0]) if time is None else time, counts.shape[0]
        )
        names = pd.Index(range(counts.shape[1]))
    else:
        is_file = sources.is_path(matrix)
        named = wide.named_columns(time, labels, is_file)
        request = Request(named, encoding, sheet, progress, header, is_wide=True)
        with sources.opened(matrix, request) as source:
            if sideways is None and time is None and not pd.api.types.is_list_like(labels):
                sideways = wide.is_sideways(source, options)
            if sideways:
                counts, by_row, names = wide.from_sideways(source, labels, options)
            else:
                counts, by_row, names = wide.from_upright(source, time, options)
    mode = (names.name or "label") if mode is None else mode
    if not sideways:
        names = _checked_labels(names if labels is None else labels, counts.shape[1])
    if documents is not False:
        return by_document(counts, by_row, documents, mode, names, top, options)
    return _by_step(counts, by_row, mode, names, top, options)


def _in_order_of(matrix: object, given: Any) -> Any:
    """Match a Series or a table to the rows by label, unless those are merely numbered."""
    if isinstance(matrix, pd.DataFrame) and isinstance(given, pd.Series | pd.DataFrame):
        rows, own = matrix.index, given.index
        is_labelled = rows.is_unique and not rows.equals(pd.RangeIndex(len(rows)))
        if is_labelled and len(own) == len(rows) and rows.isin(own).all():
            return given.loc[rows]
    return given


def _by_step(
    counts: scipy.sparse.csr_array,
    by_row: pd.DataFrame,
    mode: Hashable,
    names: pd.Index,
    top: int | None,
    options: Options,
) -> xr.DataArray:
    """Add up the rows that have the same time, and the columns that have the same name."""
    if mode == (dim := by_row.columns[0] if by_row.shape[1] == 1 else "time"):
        raise ValueError(f"mode={mode!r} is the name of the time dimension; choose another")
    limits, options = limits_of(top, [mode]), times.settled(by_row, options)
    grains, ends = times.grains_of_rows(by_row, list(by_row), options)
    timeline, (rows, grains) = Timeline(dim, ends, options), pd.factorize(grains)
    codes, spelled = pd.factorize(names)
    merged, spelled = pd.factorize(columns.one_spelling(spelled))
    total = scipy.sparse.coo_array(_adding(rows).T @ counts @ _adding(merged[codes]))
    cells = pd.DataFrame({0: grains[total.row], 1: total.col}).assign(
        count=np.nan_to_num(total.data).astype(np.int64),
        blank=1 * np.isnan(total.data),
        rows=np.bincount(rows)[total.row],
    )
    cells, modes = arrays.without_totals(
        timeline.placed(cells), {mode: np.asarray(spelled)}, options
    )
    if options.cumulative is None:
        refuse_running_totals(cells, [1])
    return arrays.counts_array(timeline, cells.assign(rows=1), modes, limits, options)


def _adding(groups: np.ndarray) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def _from_array(
    matrix: np.ndarray | scipy.sparse.sparray | sparse.SparseArray, options: Options
) -> scipy.sparse.csr_array:
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    matrix = np.asarray(matrix) if isinstance(matrix, list) else matrix
    if matrix.ndim != 2 or not all(matrix.shape) or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"matrix must hold numbers in rows and columns, but has the shape {matrix.shape} and "
            f"dtype {matrix.dtype}"
        )
    if max(matrix.shape) > _checks.MAX_LENGTH:
        raise ValueError(
            f"matrix has the shape {matrix.shape}, but may have at most {_checks.MAX_LENGTH:,} "
            "rows or columns; select those that have counts"
        )
    if isinstance(matrix, sparse.SparseArray):
        matrix = matrix.asformat("coo").to_scipy_sparse()
    listed = scipy.sparse.coo_array(matrix)
    blank = np.isnan(values := listed.data.astype(float))
    values[blank] = 0
    for name, wrong, what, fix in columns.faults(values, blank):
        if getattr(options, name, "error") == "error" and wrong.any():
            at = int(np.argmax(wrong))
            raise ValueError(
                f"matrix has {show(float(listed.data[at]))} in row {listed.row[at]}, column "
                f"{listed.col[at]}, which {what}; {fix}"
            )
    counts, unknown = columns.resolved(values, blank, options)
    values = np.where(unknown, np.nan, counts)
    return scipy.sparse.csr_array((values, (listed.row, listed.col)), listed.shape)


def _checked_labels(labels: Any, width: int) -> pd.Index:
    if isinstance(labels, dict | set | str):
        raise TypeError(
            "labels= must be in the order of the columns, as get_feature_names_out() gives them"
        )
    names = pd.Index(list(labels), tupleize_cols=False)
    if len(names) != width:
        raise ValueError(
            f"labels= must have one for each of the {width:,} columns, but has {len(names):,}"
        )
    if names.hasnans or not names.is_unique:
        wrong = names[names.duplicated() | names.isna()]
        raise ValueError(
            f"each column needs a label of its own, but {show_some(wrong)} is repeated or missing"
        )
    return names
