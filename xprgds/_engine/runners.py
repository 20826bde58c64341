"""Running a fit's tasks in this process, and choosing between that and a cluster."""

import sys
import threading
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from operator import iadd
from typing import Any

import dask
import dask.local
import dask.system
import dask.threaded
import numpy as np
from dask.base import get_scheduler

from .._counts.blocks import Blocks, Packer
from .._counts.pieces import Piece
from .._counts.scan import Summary
from ..samplers._cells import Pass, run_passes
from ..samplers._threads import drain, helped_by, share_rows
from . import memory
from .feedback import progress_bar

# Sizes are in weights, non-zeros × K. A Dask round costs about as much as two million of them.
_WORTH_SPLITTING = 8_000_000
# Below this, chains in separate threads would mostly wait for the GIL.
_WORTH_THREADS = 200_000
_SLICE_CELLS = 2**14


class Runner(ABC):
    """Holds the blocks, and runs passes over them."""

    def __init__(self, get: Callable[..., Any], threads: int, progress: bool) -> None:
        self._get, self._threads, self._progress = get, threads, progress
        self._idle = ThreadPoolExecutor(threads, thread_name_prefix="xprgds-helper")
        self._inline = False  # for a fit that is too small to repay a round of Dask
        self.stop = threading.Event()

    @abstractmethod
    def read(self, pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        """Run `function(deliver, box, *chunks)` for each piece, and keep the delivered cells."""

    @abstractmethod
    def run(self, passes: Sequence[Pass]) -> list[Any]:
        """The total of each pass over all blocks."""

    def close(self) -> None:
        self._idle.shutdown(wait=False)

    def plan(self, cells: int, rows: int, K: int, chains: int) -> Blocks | None:
        """Settle how to divide the work. Returns the blocks if each chain should run by itself."""
        return None

    def map(self, name: str, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Run calls in this process, as Dask tasks if they are several. Spare threads help them."""
        if self._inline:
            return [call() for call in calls]

        def helped(call: Callable[[], Any]) -> Any:
            with helped_by(self._idle, max(0, self._threads // len(calls) - 1)):
                return call()

        if len(calls) == 1:
            return [helped(calls[0])]
        key = f"xprgds-{name}-{uuid.uuid4().hex}"
        graph = {(key, i): (partial(helped, call),) for i, call in enumerate(calls)}
        return list(self._get(graph, list(graph)))

    def _scan_bar(self, pieces: Sequence[Piece]) -> Any:
        return progress_bar(self._progress, "reading", "chunk", len(pieces))


class LocalRunner(Runner):
    def __init__(
        self, get: Callable[..., Any], threads: int, progress: bool, blocks: Blocks
    ) -> None:
        super().__init__(get, threads, progress)
        self._blocks, self._packer = blocks, Packer(blocks.put)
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

    def plan(self, cells: int, rows: int, K: int, chains: int) -> Blocks | None:
        # Each part has its own sums, so there is no gain in parts with fewer cells than rows.
        self._parts = max(1, min(self._threads, 2 * cells * K // _WORTH_SPLITTING, cells // rows))
        if self._blocks.spilled_bytes:
            return None
        if (cells + rows) * K < _WORTH_THREADS:
            self._inline = True
        return self._blocks if self._parts == 1 or chains % self._threads == 0 else None

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        with helped_by(self._idle, self._threads - 1):
            return run_in_parts(partial(self.map, "allocate"), self._blocks, passes, self._parts)

    def close(self) -> None:
        super().close()
        self._blocks.close()


def run_in_parts(
    run: Callable[[list[Callable[[], Any]]], list[Any]],
    blocks: Blocks,
    passes: Sequence[Pass],
    parts: int,
) -> list[Any]:
    """Every part takes a share of the blocks through all the passes."""
    if parts > 1 and not blocks.spilled_bytes and all(each.exact for each in passes):
        waiting = deque(blocks.slices(_SLICE_CELLS))  # so that a slow thread takes less
        shares = [drain(waiting) for _ in range(parts)]
    else:
        shares = [blocks.stream(part, parts) for part in range(parts)]
    for each in passes:
        each.prepare()
    totals = run([partial(run_passes, passes, share) for share in shares])
    return [reduce(_add, by_part) for by_part in zip(*totals, strict=True)]


def _add(total: Any, more: Any) -> Any:
    if np.ndim(total) < 2:
        return total + more
    share_rows(lambda rows: iadd(total[rows], more[rows]), *total.shape)
    return total


def make_runner(
    scheduler: Any, memory_limit: int | None, scratch_dir: str | None, progress: bool
) -> Runner:
    """The runner for `scheduler`, which is resolved as Dask resolves it."""
    refusal = (
        "scheduler must be 'threads', 'synchronous' or a dask.distributed Client, but is "
        f"{scheduler or dask.config.get('scheduler', None)!r}; for processes, pass Client()"
    )
    # Dask would import `distributed` to look for a Client, though there can be none without it.
    asked = (
        scheduler is not None or dask.config.get("scheduler", None) or "distributed" in sys.modules
    )
    try:
        get = (asked and get_scheduler(scheduler=scheduler)) or dask.threaded.get
    except ValueError:
        raise ValueError(refusal) from None
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    client = getattr(get, "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        from .cluster import ClusterRunner

        return ClusterRunner(client, threads, progress, memory_limit, scratch_dir)
    if getattr(get, "__module__", "") == "dask.multiprocessing" or hasattr(scheduler, "submit"):
        raise ValueError(refusal)
    memory.check_scratch_dir(scratch_dir)
    blocks = Blocks(memory.block_budget(memory_limit, memory.usable_memory()), scratch_dir)
    return LocalRunner(get, 1 if get is dask.local.get_sync else threads, progress, blocks)
