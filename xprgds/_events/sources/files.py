"""One file or several as one table."""

import lzma
import zipfile
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd

from ..._feedback import progress_bar
from .base import Request, Table, check_columns, first_rows
from .parquet import ParquetTable
from .paths import File, files_at
from .text import TextTable
from .workbook import WORKBOOKS, sheet_of

_WORTH_A_BAR = 2**25  # bytes


@contextmanager
def _naming_damage(path: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except (EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}") from None


def _table_in(file: File, request: Request) -> Table:
    request = request._replace(names=[x for x in request.names if x not in file.partitions])
    with _naming_damage(file.name):
        if file.path.lower().endswith(WORKBOOKS):
            return sheet_of(file, request)
        with file.open() as stream:
            is_parquet = stream.read(4) == b"PAR1"
        return ParquetTable(file, request) if is_parquet else TextTable(file, request)


class Files(Table):
    """The files may differ in their columns, but each must have those that the call names."""

    def __init__(self, paths: Any, request: Request, stack: ExitStack) -> None:
        with _naming_damage(str(paths)):
            files = files_at(paths, stack)
        if request.is_wide:  # in which the name of a folder would pass for a count
            files = [file.with_only(request.names) for file in files]
        parts = [(file, _table_in(file, request)) for file in files]
        self._parts = [(file, table) for file, table in parts if table.columns]
        if not self._parts:
            raise ValueError(f"{files[0].name} is empty")
        self.has_index = all(table.has_index for _, table in self._parts)
        self._shows_progress = (
            request.progress and sum(x.system.size(x.path) for x in files) > _WORTH_A_BAR
        )
        self.require(request.names)
        self.columns = []
        for part in self._parts:
            known = set(self.columns)
            self.columns += [name for name in self._columns_of(*part) if name not in known]
        self.untyped = {x for file, table in self._parts for x in table.untyped}
        self.untyped |= {x for file, table in self._parts for x in self._added(file, table)}

    @staticmethod
    def _added(file: File, table: Table) -> dict[str, str | None]:
        return {name: x for name, x in file.partitions.items() if name not in table.columns}

    def _columns_of(self, file: File, table: Table) -> list[Hashable]:
        return [*table.columns, *self._added(file, table)]

    def require(self, names: Sequence[Hashable]) -> None:
        for file, table in self._parts:
            check_columns(self._columns_of(file, table), names, file.name)

    def head(self) -> pd.DataFrame:
        return first_rows((self._head_of(*part) for part in self._parts), self.columns)

    def _head_of(self, file: File, table: Table) -> pd.DataFrame:
        with _naming_damage(file.name):
            return table.head().assign(**self._added(file, table))

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        with progress_bar(self._shows_progress, "reading", " rows", None) as bar:
            for file, table in self._parts:
                present = None if columns is None else [x for x in columns if x in table.columns]
                with _naming_damage(file.name):
                    for piece in table.pieces(present):
                        piece = piece.assign(**self._added(file, table))
                        piece.attrs = {"file": file.name} if len(self._parts) > 1 else {}
                        yield piece
                        bar.update(len(piece))
