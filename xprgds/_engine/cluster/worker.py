"""What a fit keeps and runs on a Dask worker.

Blocks live outside Dask's own store of results, so that they can spill by our rules and are never
copied around behind our back. The client checks what the workers hold in every round.
"""

import asyncio
import contextlib
import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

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

T = TypeVar("T")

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


class Shelf:
    """The blocks of one fit. Rounds and changes take turns, so a round sees one set of them."""

    def __init__(self, job: Job, worker: Any) -> None:
        _memory.check_scratch_dir(job.scratch_dir)
        usable = usable_memory(worker)
        self._crowded = _SPILL_SHARE * usable
        limit = None if job.memory_limit is None else min(job.memory_limit, usable)
        budget = _memory.block_budget(limit, usable)
        self.blocks = Blocks(budget, job.scratch_dir or worker.local_directory)
        self.tags: dict[Hashable, Tag] = {}
        self.rounds: set[asyncio.Future[Any]] = set()  # that are under way
        self._touched: dict[int, np.ndarray] = {}  # by axis: how many blocks have each place
        self._threads = worker.state.nthreads
        self._turns = ThreadPoolExecutor(1, thread_name_prefix="xprgds-turn")
        self._crew = ThreadPoolExecutor(self._threads, thread_name_prefix="xprgds-allocate")

    def in_turn(self, function: Callable[..., T], *args: Any) -> Future[T]:
        return self._turns.submit(function, *args)

    def put(self, name: BlockName, cells: np.ndarray) -> Tag:
        tag = Tag(len(cells), checksum(cells))
        self.in_turn(self._put, name, cells, tag).result()
        return tag

    def _put(self, name: BlockName, cells: np.ndarray, tag: Tag) -> None:
        self.drop(name)
        self.blocks.put(name, cells, spill=psutil.Process().memory_info().rss > self._crowded)
        self.tags[name] = tag
        for axis, places in enumerate(cells.T[:-1]):
            touched = self._touched.get(axis, np.zeros(0, np.int32))
            if (missing := int(places.max()) + 1 - len(touched)) > 0:
                touched = self._touched[axis] = np.pad(touched, (0, missing))
            touched[places] += 1  # once, however often a place occurs

    def drop(self, name: BlockName) -> None:
        if self.tags.pop(name, None) is not None:
            for axis, places in enumerate(self.blocks.get(name).T[:-1]):
                self._touched[axis][places] -= 1
            self.blocks.drop(name)

    def rows(self, lengths: Sequence[int]) -> np.ndarray:
        """Whether the cells touch each row of factors whose axes have these lengths."""
        rows, start = np.zeros(sum(lengths), bool), 0
        for axis, length in enumerate(lengths):
            touched = self._touched.get(axis, rows[:0])[:length]
            rows[start : start + len(touched)], start = touched > 0, start + length
        return rows

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        """Each pass's total over the blocks."""
        whole = partial(run_in_parts, self.blocks, passes, self._threads)
        return run_on_crew([whole], self._threads, lambda x: list(self._crew.map(call, x)))[0]

    def close(self) -> None:
        for each in self.rounds:
            each.cancel()
        for pool in self._turns, self._crew:
            pool.shutdown(wait=False)
        self.blocks.close()


_shelves: dict[tuple[str, str], Shelf] = {}
_lock = threading.Lock()


def shelf_if_any(job: Job, worker: Any) -> Shelf | None:
    return _shelves.get((job.anchor, worker.id))


def shelf_of(job: Job) -> Shelf:
    worker = get_worker()
    with _lock:
        if (job.anchor, worker.id) not in _shelves:
            _shelves[job.anchor, worker.id] = Shelf(job, worker)
            worker.loop.add_callback(_watch, job, worker)
        return _shelves[job.anchor, worker.id]


async def _watch(job: Job, worker: Any) -> None:
    """Empty the shelf to disk if the worker is paused. Clear it once the anchor is gone."""
    while (shelf := shelf_if_any(job, worker)) is not None:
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
        shelf.close()


def read(
    job: Job,
    number: int,
    only: set[BlockName] | None,
    function: Callable[..., Summary],
    *args: Any,
) -> tuple[Summary, dict[BlockName, Tag]]:
    """Read a piece, and keep its blocks here: all of them, or only some that were lost."""
    shelf, tags = shelf_of(job), {}

    def keep(position: int, cells: np.ndarray) -> None:
        if only is None or (number, position) in only:
            tags[number, position] = shelf.put((number, position), cells)

    packer = Packer(keep)
    summary = function(packer.add, *args)
    packer.flush()
    return summary, tags


def fetch(job: Job, names: Sequence[BlockName]) -> dict[BlockName, np.ndarray]:
    shelf = shelf_of(job)
    return {name: shelf.blocks.get(name) for name in names if name in shelf.tags}


def receive(job: Job, blocks: dict[BlockName, np.ndarray]) -> None:
    for name, cells in blocks.items():
        shelf_of(job).put(name, np.array(cells))  # a copy that is writable, as all others are


def drop(job: Job, address: str, names: Sequence[BlockName]) -> None:
    shelf = shelf_of(job)
    for name in names if get_worker().address == address else ():
        shelf.in_turn(shelf.drop, name).result()
