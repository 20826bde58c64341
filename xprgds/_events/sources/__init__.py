"""Any kind of table, as pandas pieces that have the columns which a call names.

Arrow reads the files. DuckDB loses the rows after an unclosed quote, and needs too much memory for
thousands of columns.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
import pandas as pd

from ... import _checks
from .base import Request, Table
from .files import Files
from .memory import ArrowTable, DaskTable, PandasTable


def is_path(table: object) -> bool:
    """Return whether it names one file or several."""
    paths = table if isinstance(table, list | tuple) and table else [table]
    return all(isinstance(path, str | os.PathLike) for path in paths)


@contextmanager
def opened(table: object, request: Request) -> Iterator[Table]:
    if request.header is not None:
        _checks.flag("header", request.header)
        if not (is_path(table) and request.goes_by_number):
            raise ValueError("header= is for a file whose columns go by number; leave it out")
    with ExitStack() as stack:
        if is_path(table):
            yield Files(table, request, stack)
        elif isinstance(table, pd.DataFrame | pd.Series):
            yield PandasTable(pd.DataFrame(table))
        elif dask.is_dask_collection(table) and hasattr(table, "columns"):
            yield DaskTable(table)
        elif hasattr(table, "__arrow_c_stream__") or hasattr(table, "collect_schema"):
            yield ArrowTable(table)
        else:
            raise TypeError(
                "table must be a path, a list of paths, a pandas, Dask or Polars DataFrame, or an "
                f"Arrow table, but is a {type(table).__name__}"
            )
