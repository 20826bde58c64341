"""What a fit keeps and runs on a Dask worker.

Blocks live outside Dask's own store of results, so that they can spill by our rules and are never
copied around behind our back. The client checks what the workers hold in every round.
"""

import asyncio
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

from .._counts.blocks import Blocks, Packer
from .._counts.scan import Summary
from ..samplers._cells import Pass, checksum
from ..samplers._threads import run_on_crew
from . import memory
from .parts import run_in_parts

_WATCH_SECONDS = 2.0

BlockName = tuple[int, int]  # the piece's number, and the block's within it


class Job(NamedTuple):
    anchor: str  # the key of a future that the client holds for as long as the fit runs
    memory_limit: int | None
    scratch_dir: str | None


class Tag(NamedTuple):
    cells: int
    checksum: int


class _Shelf:
    def __init__(self, job: Job, worker: Any) -> None:
        memory.check_scratch_dir(job.scratch_dir)
        # A worker pauses at 80% of its limit, counting all that it holds.
        usable = worker.memory_manager.memory_limit or memory.usable_memory()
        limit = None if job.memory_limit is None else min(job.memory_limit, usable)
        budget = memory.block_budget(limit, usable)
        self.blocks = Blocks(budget, job.scratch_dir or worker.local_directory)
        self.tags: dict[Hashable, Tag] = {}

    def put(self, name: BlockName, cells: np.ndarray) -> Tag:
        self.blocks.put(name, cells)
        self.tags[name] = Tag(len(cells), checksum(cells))
        return self.tags[name]


_shelves: dict[tuple[str, str], _Shelf] = {}
_lock = threading.Lock()


def _shelf(job: Job) -> _Shelf:
    worker = get_worker()
    with _lock:
        if (job.anchor, worker.id) not in _shelves:
            _shelves[job.anchor, worker.id] = _Shelf(job, worker)
            worker.loop.add_callback(_watch, job, worker)
        return _shelves[job.anchor, worker.id]


async def _watch(job: Job, worker: Any) -> None:
    """Clear the shelf once the anchor is gone, even if the client was killed."""
    while (job.anchor, worker.id) in _shelves:
        await asyncio.sleep(_WATCH_SECONDS)
        try:
            if (await worker.scheduler.get_task_status(keys=[job.anchor]))[job.anchor] is None:
                clear(job, worker)
        except (OSError, RuntimeError):  # the scheduler has gone, or this worker is closing
            clear(job, worker)


def clear(job: Job, dask_worker: Any) -> None:
    if (shelf := _shelves.pop((job.anchor, dask_worker.id), None)) is not None:
        shelf.blocks.close()


def read(
    job: Job,
    number: int,
    only: set[BlockName] | None,
    function: Callable[..., Summary],
    *args: Any,
) -> tuple[Summary, dict[BlockName, Tag]]:
    """Read a piece, and keep its blocks here: all of them, or only some that were lost."""
    shelf, tags = _shelf(job), {}

    def keep(position: int, cells: np.ndarray) -> None:
        if only is None or (number, position) in only:
            tags[number, position] = shelf.put((number, position), cells)

    packer = Packer(keep)
    summary = function(packer.add, *args)
    packer.flush()
    return summary, tags


def inventory(job: Job) -> tuple[str, list[Hashable]]:
    return get_worker().address, list(_shelf(job).tags)


def fetch(job: Job, names: Sequence[BlockName]) -> dict[BlockName, np.ndarray]:
    shelf = _shelf(job)
    return {name: shelf.blocks.get(name) for name in names if name in shelf.tags}


def receive(job: Job, blocks: dict[BlockName, np.ndarray]) -> None:
    for name, cells in blocks.items():
        _shelf(job).put(name, np.array(cells))  # a copy that is writable, as all others are


def drop(job: Job, address: str, names: Sequence[BlockName]) -> None:
    shelf = _shelf(job)
    for name in names if get_worker().address == address else ():
        shelf.tags.pop(name, None)
        shelf.blocks.drop(name)


def run(job: Job, passes: Sequence[Pass]) -> tuple[int, list[Any]]:
    """The checksum of all that this worker holds, and each pass's total over it."""
    shelf, threads = _shelf(job), get_worker().state.nthreads
    before = dict(shelf.tags)
    whole = partial(run_in_parts, shelf.blocks, passes, threads)
    with ThreadPoolExecutor(threads, thread_name_prefix="xprgds-allocate") as pool:
        (totals,) = run_on_crew([whole], threads, lambda tasks: list(pool.map(call, tasks)))
    # A straggling task may have changed the shelf meanwhile; then the round must not count.
    return sum(tag.checksum for tag in before.values()) + (shelf.tags != before), totals
