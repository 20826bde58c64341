"""Dividing passes over the blocks among the threads of one process."""

from collections import deque
from collections.abc import Hashable, Sequence
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np

from ..._counts.blocks import Blocks
from ...samplers._compiled.threads import drain, share, share_rows, spare_threads, together
from ...samplers._tensor.cells import Pass, run_passes

_LEAST_CELLS = 2**11


def run_in_parts(blocks: Blocks, passes: Sequence[Pass], parts: int) -> list[Any]:
    """The total of each pass. Up to `parts` threads of the crew each take a share through all."""
    exact = all(each.exact for each in passes)
    if exact:  # otherwise the totals' rounding would depend on which threads are free
        parts = min(parts, 1 + spare_threads())
    if parts == 1:
        return run_passes(passes, blocks.stream())
    for each in passes:
        each.prepare()
    if exact and not blocks.spilled_bytes:
        return _run_on_cells(list(blocks.stream()), passes, parts)
    return _sums(
        share([partial(run_passes, passes, blocks.stream(i, parts)) for i in range(parts)])
    )


def run_on_named(blocks: Blocks, names: Sequence[Hashable], each: Pass, parts: int) -> Any:
    """Return the total of an exact pass over some blocks. Spilled ones are read one at a time."""
    if not blocks.spilled_bytes:
        return _run_on_cells(list(map(blocks.get, names)), [each], parts)[0]
    waiting = deque(names)
    return _sums(together(lambda: run_passes([each], map(blocks.get, drain(waiting))), parts))[0]


def _run_on_cells(blocks: list[np.ndarray], passes: Sequence[Pass], parts: int) -> list[Any]:
    """Return the totals of exact passes that are prepared, over blocks that are in memory."""
    waiting = _slices(blocks, parts := min(parts, 1 + spare_threads()))
    return _sums(together(lambda: run_passes(passes, drain(waiting)), parts))


def _sums(by_part: list[list[Any]]) -> list[Any]:
    return [reduce(_add, totals) for totals in zip(*by_part, strict=True)]


def _slices(blocks: list[np.ndarray], parts: int) -> deque[np.ndarray]:
    """Ever shorter runs of cells, so that threads of any speed finish together."""
    left, runs = sum(map(len, blocks)), deque[np.ndarray]()
    for cells in blocks:
        while len(cells):
            length = max(_LEAST_CELLS, left // (2 * parts))
            runs.append(cells[:length])
            cells, left = cells[length:], left - len(runs[-1])
    return runs


def _add(total: Any, more: Any) -> Any:
    if np.ndim(total) < 2:
        return total + more
    share_rows(lambda rows: iadd(total[rows], more[rows]), *total.shape)
    return total
