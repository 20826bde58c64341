"""The whole array of counts, read once, and given back a part at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _memory
from ..samplers._allocation.impute import HiddenSets
from ..samplers._likelihoods import Likelihood
from ..samplers._likelihoods.poisson import Poisson
from ..samplers._tensor.cells import Pass, cell_keys, covered, run_passes
from ..samplers._tensor.exposure import Exposure
from .blocks import Blocks, Packer
from .chunks import Box, mixed
from .counts import Counts
from .masks import uncovered_by_step
from .reading import delivering_here

_CELLS_AT_ONCE = 2**22


class Columns(NamedTuple):
    """Some cells of the modes, over all steps."""

    places: np.ndarray  # (modes, n)
    values: sparse.csc_array  # (steps, n): counts, and -1 for a hole

    def take(self, chosen: slice | np.ndarray) -> "Columns":
        return Columns(self.places[:, chosen], self.values[:, chosen])


class Series:
    """The non-zeros stay in this process, or in a scratch file beyond the memory limit."""

    def __init__(
        self,
        counts: Counts,
        exposure: Exposure | None,
        stack: ExitStack,
        likelihood: type[Likelihood] = Poisson,
        memory_limit: int | None = None,
        scratch_dir: str | None = None,
        progress: bool = False,
    ) -> None:
        _memory.check_scratch_dir(scratch_dir)
        budget = _memory.block_budget(memory_limit, _memory.usable_memory())
        self._blocks = Blocks(budget // 4, scratch_dir)  # a backtest's fits need the rest
        stack.callback(self._blocks.close)
        packer = Packer(self._blocks.put)
        self.scanned = scanned = counts.scan(delivering_here(packer.add, progress), likelihood)
        packer.flush()
        self.shape, self.exposure = counts.shape, exposure
        # What NaN means is settled on the whole, so a part without a 0 raises no doubt.
        self.nan = "zero" if counts.nan == "zero" else "missing"
        whole = Box((0,) * len(self.shape), self.shape)
        known = uncovered_by_step(HiddenSets(scanned.sets), self.shape, whole)
        self.largest = np.zeros(len(known), np.int64)  # of each step's counts
        for cells in self._blocks.stream():
            known -= np.bincount(cells[cells[:, -1] == 0, 0].astype(int), minlength=len(known))
            np.maximum.at(self.largest, cells[:, 0], cells[:, -1])
        self.known = known * scanned.observed_steps  # the number of known cells in each step

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        return run_passes(passes, self._blocks.stream())

    def parts(self, stop: int) -> Iterator[Columns]:
        """Yield the cells that have a count or a hole before a step, in parts that suit the memory.

        They are dealt out by a hash, so that the first part is a fair sample of them.
        """
        listed = sum(int((cells[:, 0] < stop).sum()) for cells in self._blocks.stream())
        parts = math.ceil(listed / _CELLS_AT_ONCE)
        for part in range(parts):
            cells = np.concatenate(
                [
                    cells[(cells[:, 0] < stop) & (mixed(cells[:, 1:-1].T) % parts == part)]
                    for cells in self._blocks.stream()
                ],
                dtype=np.int64,
                casting="unsafe",
            )
            index = cells[:, 1:-1].T
            keys = cell_keys(index, self.shape[1:])
            _, first, column = np.unique(keys, return_index=True, return_inverse=True)
            values = np.where(cells[:, -1] > 0, cells[:, -1], -1)
            shape = stop, len(first)
            yield Columns(index[:, first], sparse.csc_array((values, (cells[:, 0], column)), shape))

    def dense(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Return (steps, n): the counts, and their exposure, which is 0 where they are unknown."""
        values = columns.values.toarray()
        steps, n = values.shape
        exposure = (values >= 0) * self.scanned.observed_steps[:steps, None].astype(float)
        if self.scanned.sets or self.exposure:
            index = np.vstack([np.repeat(np.arange(steps), n), np.tile(columns.places, steps)])
            exposure *= ~covered(self.scanned.sets, index).reshape(steps, n)
            if self.exposure:
                exposure *= self.exposure.at(index).reshape(steps, n)
        return np.maximum(values, 0), exposure
