"""A sheet of an Excel or OpenDocument workbook."""

import warnings
from importlib.util import find_spec

import pandas as pd

from ..._labels import show_some
from .base import Request, Table, without_blank_rows
from .header import HEADER_ROWS, is_named, likely_header, named_header
from .memory import PandasTable
from .paths import File

WORKBOOKS = ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"


def sheet_of(file: File, request: Request) -> Table:
    """Return the sheet that was asked for, or else the only one that has the columns."""
    if find_spec("python_calamine") is None:
        raise ImportError("reading a workbook needs an extra: pip install 'xprgds[excel]'")
    from python_calamine import CalamineError

    asked = None if request.sheet is None else [request.sheet]
    try:
        with file.open() as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about how pandas calls calamine
            sheets = pd.read_excel(
                stream, asked, header=None, dtype=object, na_filter=False, engine="calamine"
            )
    except CalamineError as error:
        raise OSError(error) from None
    rows = {name: x[:HEADER_ROWS].to_numpy().tolist() for name, x in sheets.items() if x.size}
    headers = {
        name: named_header(x, request) if is_named(request.names) else None
        for name, x in rows.items()
    }
    if not (fitting := [name for name in rows if headers[name]] or list(rows)):
        raise ValueError(f"{file.name} is empty")
    if len(fitting) > 1:
        raise ValueError(
            f"{file.name} has the sheets {show_some(fitting)}; say which to read, as in "
            f"sheet={fitting[0]!r}"
        )
    header = headers[fitting[0]] or likely_header(rows[fitting[0]], request, from_pandas=True)
    cells = sheets[fitting[0]].iloc[header.skipped :, : len(header.names)]
    cells = cells.set_axis(header.names, axis=1).set_axis(cells.index + 1)
    table = PandasTable(without_blank_rows(cells.mask(cells == "")).infer_objects())
    table.has_index = False
    return table
