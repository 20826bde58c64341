"""What a fit keeps and runs on a Dask worker.

Blocks live outside Dask's own store of results, so that they can spill by our rules and are never
copied around behind our back. The client checks what the workers hold in every round.
"""

import asyncio
import contextlib
import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr
from distributed import Status, Worker, futures_of, get_worker
from distributed.worker import thread_state

from ... import _memory
from ..._counts.blocks import Blocks, Packer
from ..._counts.scan import Summary
from ...samplers._compiled.threads import run_on_crew
from ...samplers._tensor.cells import Pass, checksum
from ..local.parts import run_in_parts

_WATCH_SECONDS = 2.0
# Dask pauses a worker at 80% of its limit, counting all that the process holds. So blocks spill
# once the process has this share, which leaves room for compiling, the factors and the sums.
_SPILL_SHARE = 0.5

SOURCE = hashlib.sha256(
    "".join(
        sorted(path.read_text("utf-8") for path in Path(__file__).parents[2].rglob("*.py"))
    ).encode()
).hexdigest()
"""Tells apart two builds that have the same version number."""

BlockName = tuple[int, int]  # the piece's number, and the block's within it


class Job(NamedTuple):
    anchor: str  # the key of a future that the client holds for as long as the fit runs
    memory_limit: int | None
    scratch_dir: str | None


class Tag(NamedTuple):
    cells: int
    checksum: int


def of_this_task() -> Any:
    """The worker on which this thread runs a task, if it does."""
    return getattr(thread_state, "execution_state", {}).get("worker")


def that_owns(client: Any) -> Any:
    """The worker that made this client for its tasks, whose own threads use it too."""
    own = client.id.startswith("Client-worker")
    return next((w for w in Worker._instances if own and w._client is client), None)


def holds_a_thread() -> bool:
    host = of_this_task()
    return host is not None and threading.current_thread() in host.executor._threads


def needs_cluster(inputs: Sequence[xr.Variable]) -> bool:
    """Whether any of them was persisted, so that its chunks are on the workers."""
    return any(variable.chunks and futures_of(variable.data) for variable in inputs)


def usable_memory(worker: Any) -> int:
    return worker.memory_manager.memory_limit or _memory.usable_memory()


async def unseen(arrays: Sequence[Any]) -> list[str]:
    """Of the store paths of some Zarr arrays, those that this process finds no array at."""
    from ..._stores import has_key

    def sees(path: Any) -> bool:
        keys = (f"{path.path}/{name}".lstrip("/") for name in ("zarr.json", ".zarray"))
        return any(has_key(path.store, key) for key in keys)

    return [str(path) for path in arrays if not await asyncio.to_thread(sees, path)]


class _Shelf:
    def __init__(self, job: Job, worker: Any) -> None:
        _memory.check_scratch_dir(job.scratch_dir)
        usable = usable_memory(worker)
        self._crowded = _SPILL_SHARE * usable
        limit = None if job.memory_limit is None else min(job.memory_limit, usable)
        budget = _memory.block_budget(limit, usable)
        self.blocks = Blocks(budget, job.scratch_dir or worker.local_directory)
        self.tags: dict[Hashable, Tag] = {}

    def put(self, name: BlockName, cells: np.ndarray) -> Tag:
        self.blocks.put(name, cells, spill=psutil.Process().memory_info().rss > self._crowded)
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
    """Empty the shelf to disk if the worker is paused. Clear it once the anchor is gone."""
    while (shelf := _shelves.get((job.anchor, worker.id))) is not None:
        await asyncio.sleep(_WATCH_SECONDS)
        if worker.status == Status.paused:
            with contextlib.suppress(OSError):  # the client reports a worker that stays paused
                await asyncio.to_thread(shelf.blocks.spill_all)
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
