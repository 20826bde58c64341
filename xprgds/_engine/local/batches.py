"""The batches of cells that the warm-up climbs on, gathered in this process."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._counts.blocks import BLOCK_CELLS, in_order
from ...samplers._random.streams import Key
from ...samplers._tensor.cells import Pass
from ...samplers._warm_up.batches import Batching, Deal
from .in_process import Runner
from .parts import run_on_named

_CELLS_AT_ONCE = 2**22


class Batches:
    """They spill to disk where the memory that the runner has left is too little."""

    def __init__(
        self, runner: Runner, batching: Batching, key: Key, on_blocks: Callable[[Pass], Pass]
    ) -> None:
        self._blocks, self._threads = runner.spare_blocks(), runner.threads
        self._lengths: list[int] = []  # of each batch, in blocks
        at_once = math.ceil(_CELLS_AT_ONCE / batching.size)
        try:
            for first in range(0, batching.kept, at_once):
                wanted = range(first, min(first + at_once, batching.kept))
                (dealt,) = runner.run([on_blocks(Deal(batching, key, wanted))])
                for cells in dealt.by_batch(wanted):
                    self._keep(in_order(cells))
        except BaseException:
            self.close()
            raise

    def _keep(self, cells: np.ndarray) -> None:
        starts = range(0, len(cells), BLOCK_CELLS)
        for number, start in enumerate(starts):
            self._blocks.put(
                (len(self._lengths), number), cells[start : start + BLOCK_CELLS].copy()
            )
        self._lengths.append(len(starts))

    def total(self, each: Pass, batches: np.ndarray) -> Any:
        names = [(batch, number) for batch in batches for number in range(self._lengths[batch])]
        return run_on_named(self._blocks, names, each, self._threads)

    def close(self) -> None:
        self._blocks.close()
