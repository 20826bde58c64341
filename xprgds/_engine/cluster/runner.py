"""Running a fit on a `dask.distributed` cluster whose workers may come and go.

Workers keep the blocks. A round sends the factors out as one task per worker, and each task
returns its sums with a checksum of its blocks. If those are wrong, or the workers have changed,
the client takes stock: it drops duplicates, has lost blocks read again, and evens out the load.
"""

import asyncio
import concurrent.futures
import contextlib
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import dask
import dask.threaded
from distributed import Client, KilledWorker, rejoin, secede

from ... import _memory
from ..._counts.blocks import Blocks
from ..._counts.pieces import Piece
from ..._counts.scan import Summary
from ...samplers._tensor.cells import Pass
from ..local.in_process import Runner
from . import worker
from .roster import POLL_SECONDS, Roster
from .worker import BlockName, Job, Tag

_MOST_ATTEMPTS = 20
_BLOCKS_PER_MOVE = 32

# What losing a worker looks like from the client.
_LOST = (concurrent.futures.CancelledError, KilledWorker)


class _WorkersChanged(Exception):
    pass


class ClusterRunner(Runner):
    def __init__(
        self,
        client: Client,
        threads: int,
        progress: bool,
        memory_limit: int | None,
        scratch_dir: str | None,
        inputs: Sequence[Any],
    ) -> None:
        super().__init__(dask.threaded.get, threads, progress)
        self._client = client
        self._job = Job(f"xprgds-anchor-{uuid.uuid4().hex}", memory_limit, scratch_dir)
        self._anchor = client.submit(int, key=self._job.anchor)
        self._roster = Roster(client, self.stop, inputs)
        # A fit that is itself a task gives up its place, which its own tasks may be waiting for.
        self._seceded = worker.holds_a_thread()
        if self._seceded:
            secede()
        self._pieces: list[tuple[Piece, Callable[..., Summary]]] = []
        self._manifest: dict[BlockName, Tag] = {}
        self._settled: dict[str, int] = {}  # the workers, when the blocks were last in order

    def read(self, pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        first = len(self._pieces)
        self._pieces += [(piece, function) for piece in pieces]
        self._settled = {}
        with self._scan_bar(pieces) as bar:
            results = self._read(dict.fromkeys(range(first, len(self._pieces))), bar)
        for _, tags in results:
            self._manifest |= tags
        return [summary for summary, _ in results]

    def _read(self, wanted: dict[int, Any], bar: Any = None) -> list[Any]:
        tasks = []
        for number, only in wanted.items():
            piece, function = self._pieces[number]
            tasks.append(piece.task(partial(worker.read, self._job, number, only, function)))
        self._roster.ready()
        # An array in the client's memory has to travel in the graph, once.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            futures = self._client.compute(tasks)

        reached: dict[int, float] = {}  # when each number of finished tasks was first seen

        def tick() -> None:
            self._roster.ready()
            done, now = sum(future.done() for future in futures), time.monotonic()
            if self._roster.stuck() and now - reached.setdefault(done, now) > self._roster.patience:
                raise self._roster.paused_error()
            if bar is not None:
                bar.update(done - bar.n)

        with self._cancelling(futures):
            try:
                results = self._wait(self._client.gather(futures, asynchronous=True), tick)
            except Exception:
                self._roster.vet(self._roster.present())  # an unfit newcomer may be the cause
                raise
            tick()
        return results

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        expected = sum(tag.checksum for tag in self._manifest.values())
        cause = None
        for _ in range(_MOST_ATTEMPTS):
            try:
                workers = self._roster.ready()
                if workers != self._settled:
                    self._take_stock(workers)
                checksums, shares = zip(*self._round(passes, workers), strict=True)
                if sum(checksums) == expected:
                    return [reduce(add, totals) for totals in zip(*shares, strict=True)]
            except (_WorkersChanged, *_LOST) as error:
                cause = error
            self._settled = {}
        raise RuntimeError(
            f"the cluster failed {_MOST_ATTEMPTS} times in a row to finish a sweep; workers may "
            "be running out of memory, so lower memory_limit=. A fit with a store can be resumed"
        ) from cause

    def _round(self, passes: Sequence[Pass], workers: dict[str, int]) -> list[Any]:
        # Factors that travel inside tasks pile up on the scheduler; scattered ones do not. They go
        # to one worker, where the others fetch them, because a broadcast hangs if a worker dies.
        first = [next(iter(workers))]
        scatter = self._client.scatter([_Parcel(passes)], first, hash=False, asynchronous=True)
        try:
            (parcel,) = self._wait(scatter, partial(self._expect, workers))
        except (
            OSError,
            KeyError,
            ValueError,
        ) as error:  # as raised for a worker that has just died
            time.sleep(POLL_SECONDS)
            raise _WorkersChanged from error
        futures = [self._submit(address, _allocate, parcel) for address in workers]
        return self._gather(futures, workers)

    def _take_stock(self, workers: dict[str, int]) -> None:
        held = self._inventory(workers)
        lost: dict[int, set[BlockName]] = defaultdict(set)
        for name in set(self._manifest).difference(*held.values()):
            lost[name[0]].add(name)
        if lost:
            again = {name: tag for _, tags in self._read(lost) for name, tag in tags.items()}
            if any(again.get(name) != self._manifest[name] for ns in lost.values() for name in ns):
                raise RuntimeError(
                    "the counts changed during the fit: a chunk that had to be read again, after "
                    "a worker was lost, differs from what it was"
                )
            held = self._inventory(workers)
        homes = assign({name: tag.cells for name, tag in self._manifest.items()}, held, workers)
        self._move(homes, held, workers)
        self._settled = workers

    def _inventory(self, workers: dict[str, int]) -> dict[str, set[BlockName]]:
        answers = dict(self._gather([self._submit(a, worker.inventory) for a in workers], workers))
        if answers.keys() != workers.keys():
            raise _WorkersChanged
        return {address: set(names) for address, names in answers.items()}

    def _move(
        self, homes: dict[BlockName, str], held: dict[str, set[BlockName]], workers: dict[str, int]
    ) -> None:
        """Copy blocks from worker to worker, a few at a time, and drop those not at home."""
        for source, names in held.items():
            leaving = defaultdict(list)
            for name in sorted(names):
                if homes[name] != source and name not in held[homes[name]]:
                    leaving[homes[name]].append(name)
            for home, moving in leaving.items():
                for start in range(0, len(moving), _BLOCKS_PER_MOVE):
                    parcel = self._submit(source, worker.fetch, moving[start:][:_BLOCKS_PER_MOVE])
                    self._gather([self._submit(home, worker.receive, parcel)], workers)
            away = [name for name in names if homes[name] != source]
            self._gather([self._submit(source, worker.drop, source, away)], workers)

    def _submit(self, address: str, function: Callable[..., Any], *args: Any) -> Any:
        # Strictly pinned, so that no idle worker steals it. `_gather` gives up if the worker dies.
        key = f"xprgds-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self._client.submit(partial(function, self._job), *args, key=key, workers=[address])

    def _gather(self, futures: list[Any], workers: dict[str, int]) -> list[Any]:
        with self._cancelling(futures):
            gathering = self._client.gather(futures, asynchronous=True)
            return self._wait(gathering, partial(self._expect, workers))

    @contextlib.contextmanager
    def _cancelling(self, futures: list[Any]) -> Iterator[None]:
        try:
            yield
        finally:  # a traceback would keep them, and their tasks, alive
            for future in futures:
                future.release()

    def _wait(self, coroutine: Any, check: Callable[[], Any]) -> Any:
        """Wait for the client's coroutine, calling `check` now and then, which may raise."""
        loop: Any = self._client.loop
        waiting = asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([waiting], POLL_SECONDS).done:
                if self.stop.is_set():
                    raise KeyboardInterrupt
                check()
            return waiting.result()
        finally:
            waiting.cancel()

    def _expect(self, workers: dict[str, int]) -> None:
        if not workers.keys() <= self._roster.present().keys():
            raise _WorkersChanged

    def spare_blocks(self) -> Blocks:
        """`scratch_dir` is the workers', and may not exist here."""
        return Blocks(_memory.block_budget(self._job.memory_limit, _memory.usable_memory()), None)

    def close(self) -> None:
        self._anchor.release()
        with contextlib.suppress(Exception):  # each worker also clears up once the anchor is gone
            self._client.run(worker.clear, self._job, on_error="ignore", callback_timeout=5)
        if self._seceded:
            rejoin()


class _Parcel:
    """Passes in a wrapper that Dask does not take apart."""

    def __init__(self, passes: Sequence[Pass]) -> None:
        self.passes = passes


def _allocate(job: Job, parcel: _Parcel) -> tuple[int, list[Any]]:
    return worker.run(job, parcel.passes)


def assign(
    sizes: dict[BlockName, int], held: dict[str, set[BlockName]], threads: dict[str, int]
) -> dict[BlockName, str]:
    """A home for each block that is held somewhere: even by threads, and moving few."""
    per_thread = sum(sizes.values()) / sum(threads.values())
    load = dict.fromkeys(threads, 0)
    homes: dict[BlockName, str] = {}
    for address, names in held.items():
        for name in sorted(names - homes.keys()):
            if load[address] + sizes[name] <= per_thread * threads[address]:
                homes[name] = address
                load[address] += sizes[name]
    for name in sorted(set().union(*held.values()) - homes.keys(), key=lambda name: -sizes[name]):
        homes[name] = min(
            load, key=lambda address: (load[address] + sizes[name]) / threads[address]
        )
        load[homes[name]] += sizes[name]
    return homes
