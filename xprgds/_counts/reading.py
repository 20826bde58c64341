"""Reading pieces into this process, a few at a time, from wherever they are held."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import dask
import dask.system
import numpy as np
from dask.delayed import Delayed

from .._feedback import progress_bar
from .pieces import Piece
from .scan import Deliver, Summary

T = TypeVar("T")

Reader = Callable[[Sequence[Piece], Callable[..., Summary]], list[Summary]]
"""Runs `function(deliver, box, *chunks)` for each piece, and keeps the cells that it delivers."""


def each_result(pieces: Sequence[Piece], function: Callable[..., T]) -> Iterator[T]:
    """Yield `function(box, *chunks)` for each piece.

    Chunks of a Dask array are computed where Dask is set to, since a cluster may hold them.
    """
    for first in range(0, len(pieces), dask.system.CPU_COUNT):
        batch = pieces[first : first + dask.system.CPU_COUNT]
        of_dask = any(isinstance(source, Delayed) for source in batch[0].sources)
        tasks = [piece.task(function) for piece in batch]
        yield from dask.compute(*tasks, scheduler=None if of_dask else "threads")


def each_chunks(pieces: Sequence[Piece]) -> Iterator[tuple[Any, ...]]:
    """Yield the chunk of each array, for each piece."""
    return each_result(pieces, _without_box)


def delivering_here(deliver: Deliver, progress: bool = False) -> Reader:
    """Return a reader that hands all cells to a function in this process."""

    def read(pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        summaries = []
        with progress_bar(progress, "reading", "chunk", len(pieces)) as bar:
            for summary, blocks in each_result(pieces, partial(_with_cells, function)):
                summaries.append(summary)
                for cells in blocks:
                    deliver(cells)
                bar.update()
        return summaries

    return read


def _without_box(box: object, *chunks: Any) -> tuple[Any, ...]:
    return chunks


def _with_cells(function: Callable[..., Summary], *args: Any) -> tuple[Summary, list[np.ndarray]]:
    blocks: list[np.ndarray] = []
    return function(blocks.append, *args), blocks
