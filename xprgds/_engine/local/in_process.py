"""What runs a fit's tasks, and running them in this process."""

import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask

from ..._counts.blocks import Blocks, Packer
from ..._counts.pieces import Piece
from ..._counts.scan import Summary
from ..._feedback import progress_bar
from ...samplers._compiled.threads import run_on_crew
from ...samplers._tensor.cells import Pass
from .parts import run_in_parts

# Sizes are in weights, non-zeros × K.
_WORTH_A_PART = 500_000
# Below this, chains in separate threads would mostly wait for the GIL.
_WORTH_THREADS = 200_000


class Runner(ABC):
    """Holds the blocks, and runs passes over them."""

    overlaps = False
    """Whether it pays to `start` some chains' passes, and to update other chains meanwhile."""

    def __init__(
        self, get: Callable[..., Any], threads: int, progress: bool, blocks: Blocks
    ) -> None:
        self._get, self.threads, self._progress = get, threads, progress
        self._blocks = blocks  # those in this process
        self._inline = False  # for a fit that is too small to repay a round of Dask
        self.stop = threading.Event()

    @abstractmethod
    def read(self, pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        """Run `function(deliver, box, *chunks)` for each piece, and keep the delivered cells."""

    @abstractmethod
    def run(self, passes: Sequence[Pass]) -> list[Any]:
        """The total of each pass over all blocks."""

    def start(self, passes: Sequence[Pass]) -> Callable[[], list[Any]]:
        """Like `run`, for a caller that has other work to do before it calls for the totals."""
        return partial(self.run, passes)

    def spare_blocks(self) -> Blocks:
        """Return room in this process for further cells."""
        return self._blocks.beside()

    def close(self) -> None:
        self._blocks.close()

    def plan(self, cells: int, rows: int, K: int) -> Callable[[Pass], Any] | None:
        """Settle how to divide the work.

        If each chain should run by itself, returns what gives it a pass's total inside `map`.
        """
        return None

    def map(self, name: str, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Run calls in this process, on a crew with a Dask task for each thread."""
        if self._inline:
            return [call() for call in calls]
        key = f"xprgds-{name}-{uuid.uuid4().hex}"

        def launch(tasks: list[Callable[[], None]]) -> None:
            graph = {(key, i): (task,) for i, task in enumerate(tasks)}
            self._get(graph, list(graph))

        return run_on_crew(calls, self.threads, launch)

    def _scan_bar(self, pieces: Sequence[Piece]) -> Any:
        return progress_bar(self._progress, "reading", "chunk", len(pieces))


class LocalRunner(Runner):
    def __init__(
        self, get: Callable[..., Any], threads: int, progress: bool, blocks: Blocks
    ) -> None:
        super().__init__(get, threads, progress, blocks)
        self._packer = Packer(blocks.put)
        self._parts = 1

    def read(self, pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        with self._scan_bar(pieces) as bar:

            def read_one(*args: Any) -> Summary:
                summary = function(self._packer.add, *args)
                bar.update()
                return summary

            summaries = dask.compute(*(p.task(read_one) for p in pieces), scheduler=self._get)
        self._packer.flush()
        return list(summaries)

    def plan(self, cells: int, rows: int, K: int) -> Callable[[Pass], Any] | None:
        # Each part has its own sums, so there is no gain in parts with fewer cells than rows.
        self._parts = max(1, min(self.threads, cells * K // _WORTH_A_PART, cells // rows))
        if self._blocks.spilled_bytes:
            return None
        self._inline = (cells + rows) * K < _WORTH_THREADS
        return lambda each: run_in_parts(self._blocks, [each], self._parts)[0]

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        return self.map("allocate", [partial(run_in_parts, self._blocks, passes, self._parts)])[0]
