"""`from_matrix(documents=)`: a document-term matrix whose rows stay apart."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from .._counts import origin
from .._labels import show_some
from . import arrays, columns, times
from .options import Options, limits_of
from .sums import summed
from .timeline import Timeline

_DIM = "document"


def by_document(
    counts: scipy.sparse.csr_array,
    by_row: pd.DataFrame,
    documents: object,
    mode: Hashable,
    names: pd.Index,
    top: int | None,
    options: Options,
) -> xr.DataArray:
    about, time = (
        _described(documents, counts.shape[0]),
        by_row.columns[0] if by_row.shape[1] == 1 else "time",
    )
    dim = about.index.name or _DIM
    if len({time, dim, mode}) < 3:
        raise ValueError(f"the dimensions need different names, but would be {(time, dim, mode)}")
    if options.cumulative or options.span or options.absent or options.totals == "drop":
        raise ValueError("cumulative=, span=, absent= and totals= are about steps, not documents")
    # A step without a document has no cells to mark, and a step's documents need no exposure.
    span = None if options.freq is None or options.by_reports else (None, None)
    options = times.settled(by_row, replace(options, absent="zero", span=span))
    grains, ends = times.grains_of_rows(by_row, list(by_row), options)
    codes, spelled = pd.factorize(names)
    merged, spelled = pd.factorize(columns.one_spelling(spelled))
    entries, timeline = counts.tocoo(), Timeline(time, ends, options)
    cells = pd.DataFrame({0: grains[entries.row], 1: entries.row, 2: merged[codes][entries.col]})
    blank = np.isnan(entries.data)
    cells = cells.assign(
        count=np.nan_to_num(entries.data).astype(np.int64), blank=1 * blank, rows=1
    )
    cells = timeline.placed(summed(cells) if len(spelled) < len(names) else cells)
    labels = {dim: about.index.to_numpy(), mode: np.asarray(spelled)}
    da = arrays.counts_array(timeline, cells, labels, limits_of(top, [mode]), options)
    da, taken = origin.with_documents(da, dim), {time, dim, mode}
    known = {name: x.array if x.dtype == "category" else x.to_numpy() for name, x in about.items()}
    return da.drop_vars("exposure", errors="ignore").assign_coords(
        {f"{dim}_{name}" if name in taken else name: (dim, x) for name, x in known.items()}
    )


def _described(documents: Any, rows: int) -> pd.DataFrame:
    """Return a table with a row for each document, whose index has their labels."""
    if documents is True:
        return pd.DataFrame(index=range(rows))
    if not isinstance(documents, pd.DataFrame):
        if not pd.api.types.is_list_like(documents):
            raise TypeError(
                f"documents= takes True, a label for each row or a DataFrame, not {documents!r}"
            )
        documents = pd.DataFrame(index=pd.Index(documents))
    index = documents.index.to_flat_index()
    if len(index) != rows:
        raise ValueError(f"documents= has {len(index):,} rows, but the matrix has {rows:,}")
    if not index.is_unique:
        raise ValueError(
            f"documents= repeats the labels {show_some(index[index.duplicated()])}; give each row "
            "its own, as .reset_index() does"
        )
    return documents.set_axis(index)
