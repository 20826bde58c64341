"""A Parquet file, a few rows at a time, with the types and the index that pandas gave it."""

from collections.abc import Hashable, Iterator, Sequence

import pandas as pd
import pyarrow.parquet

from . import base
from .base import Request, Table, as_requested, from_arrow, with_columns, without_blank_rows
from .paths import File


class ParquetTable(Table):
    def __init__(self, file: File, request: Request) -> None:
        self._file = file
        with file.open() as stream:
            schema = pyarrow.parquet.read_schema(stream)
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        self._range = next((index for index in indexes if isinstance(index, dict)), None)
        self._stores_index = any(isinstance(index, str) for index in indexes)
        empty = from_arrow(schema.empty_table())
        levels = [self._range["name"]] if self._range else empty.index.names
        stored = [*empty.columns, *(x for x in levels if x is not None and x not in empty.columns)]
        self.columns = as_requested(stored, request)
        self._renamed = dict(zip(stored, self.columns, strict=True))
        fields = [name for name in schema.names if name not in indexes]
        self._fields = list(zip(fields, self.columns, strict=False))

    def head(self) -> pd.DataFrame:
        return next(self._pieces(None, base.HEAD_ROWS), pd.DataFrame(columns=self.columns))

    def pieces(self, columns: Sequence[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        return self._pieces(columns, base.PIECE_BYTES // 16 // len(columns or self.columns) + 1000)

    def _pieces(self, columns: Sequence[Hashable] | None, size: int) -> Iterator[pd.DataFrame]:
        fields = [field for field, name in self._fields if columns is None or name in columns]
        with self._file.open() as stream:
            file, read = pyarrow.parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False), 0
            for batch in file.iter_batches(size, columns=fields, use_pandas_metadata=True):
                piece = (
                    from_arrow(batch)
                    if batch.num_columns
                    else pd.DataFrame(index=range(len(batch)))
                )
                if not self._stores_index:
                    piece.index = self._whole_range(file.metadata.num_rows)[read:][: len(piece)]
                read += len(piece)
                piece = piece.rename(columns=self._renamed).rename_axis(index=self._renamed)
                piece = with_columns(piece, columns or ())
                # A row that is blank in some columns may have a value in another.
                is_whole = len(fields) == len(self._fields) and not self._file.partitions
                yield without_blank_rows(piece) if is_whole and columns else piece

    def _whole_range(self, rows: int) -> pd.RangeIndex:
        """Return an index of evenly spaced numbers, of which the file keeps only the ends."""
        ends = self._range or {"start": 0, "stop": rows, "step": 1, "name": None}
        index = pd.RangeIndex(ends["start"], ends["stop"], ends["step"], name=ends["name"])
        return index if len(index) == rows else pd.RangeIndex(rows)
