"""Running a fit on a `dask.distributed` cluster whose workers may come and go.

Workers keep the blocks. In a round the client sends the factors to one of them, and gets back the
sums of all, with a checksum of their blocks. If that is wrong, or the workers have changed, or one
stays slow, the client takes stock: it drops duplicates, has lost blocks read again, and evens out
the load.
"""

import asyncio
import concurrent.futures
import contextlib
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.threaded
from distributed import Client, KilledWorker, Scheduler, rejoin, secede

from ... import _memory
from ..._counts.blocks import Blocks
from ..._counts.pieces import Piece
from ..._counts.scan import Summary
from ...samplers._tensor.cells import Pass
from ..local.in_process import Runner
from . import parcels, tree, worker
from .placement import Pace, assign
from .roster import POLL_SECONDS, Roster
from .worker import BlockName, Job, Tag

_MOST_ATTEMPTS = 20
_BLOCKS_PER_MOVE = 32


class _WorkersChanged(Exception):
    pass


# What losing a worker looks like from the client.
_LOST = (_WorkersChanged, concurrent.futures.CancelledError, KilledWorker)


class _Round(NamedTuple):
    future: Any
    workers: dict[str, int]
    layout: int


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
        self._layout, self._sender, self._pace = 0, parcels.Sender(), Pace()
        self._under_way: dict[str, Any] = {}  # the futures of rounds, by key
        # A process that runs the scheduler can reach the workers, so it need not go through that.
        hosting = isinstance(getattr(client.cluster, "scheduler", None), Scheduler)
        self._direct = True if hosting and client.direct_to_workers is None else None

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
        return self.start(passes)()

    def start(self, passes: Sequence[Pass]) -> Callable[[], list[Any]]:
        try:
            return partial(self._finish, passes, self._send(passes))
        except _LOST:
            self._settled = {}
            return partial(self._finish, passes, None)

    def _finish(self, passes: Sequence[Pass], sent: _Round | None) -> list[Any]:
        cause = None
        for _ in range(_MOST_ATTEMPTS):
            try:
                sent = sent or self._send(passes)
                return self._receive(sent)
            except _LOST as error:
                if sent is None or sent.layout == self._layout:
                    self._settled = {}
                cause, sent = error, None
        raise RuntimeError(
            f"the cluster failed {_MOST_ATTEMPTS} times in a row to finish a sweep. Workers may "
            "be unable to reach each other, or be running out of memory, in which case lower "
            "memory_limit=. A fit with a store can be resumed"
        ) from cause

    def _send(self, passes: Sequence[Pass]) -> _Round:
        if self.stop.is_set():
            raise KeyboardInterrupt
        if (workers := self._roster.ready()) != self._settled:
            self._take_stock(workers)
        order = tree.Order(self._job, self._layout, list(workers), self._sender.parcel(passes))
        # Factors that travel inside tasks pile up on the scheduler; scattered ones do not.
        how = {"hash": False, "direct": self._direct, "asynchronous": True}
        scatter = self._client.scatter([order], root := order.workers[:1], **how)
        try:
            (there,) = self._wait(scatter, partial(self._expect, workers))
        except (OSError, KeyError, ValueError) as error:  # for a worker that has just died
            time.sleep(POLL_SECONDS)
            raise _WorkersChanged from error
        key = f"xprgds-round-{uuid.uuid4().hex}"
        with self._cancelling([there]):
            self._under_way[key] = self._client.submit(tree.allocate, there, key=key, workers=root)
        return _Round(self._under_way[key], workers, self._layout)

    def _receive(self, sent: _Round) -> list[Any]:
        (share,) = self._gather([self._under_way.pop(sent.future.key)], sent.workers)
        if share is None or share.checksum != sum(x.checksum for x in self._manifest.values()):
            raise _WorkersChanged
        # Two rounds would each read the spilled blocks.
        self.overlaps = not any(effort.spilled for effort in share.efforts.values())
        if sent.layout == self._layout and self._pace.calls_for_a_move(share.efforts, sent.workers):
            self._settled = {}
        return list(map(parcels.restored, share.totals))

    def _take_stock(self, workers: dict[str, int]) -> None:
        self._layout, self._sender = self._layout + 1, parcels.Sender()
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
        sizes, started = {name: tag.cells for name, tag in self._manifest.items()}, time.monotonic()
        self._move(assign(sizes, held, self._pace.strengths(workers)), held, workers)
        self._pace.start_again(time.monotonic() - started)
        self._settled = workers

    def _inventory(self, workers: dict[str, int]) -> dict[str, set[BlockName]]:
        answers = dict(self._gather([self._submit(a, tree.enlist) for a in workers], workers))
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
            if away := [name for name in names if homes[name] != source]:
                self._gather([self._submit(source, worker.drop, source, away)], workers)

    def _submit(self, address: str, function: Callable[..., Any], *args: Any) -> Any:
        # Strictly pinned, so that no idle worker steals it. `_gather` gives up if the worker dies.
        key = f"xprgds-{function.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(partial(function, self._job), *args, key=key, workers=[address])

    def _gather(self, futures: list[Any], workers: dict[str, int]) -> list[Any]:
        with self._cancelling(futures):
            gathering = self._client.gather(futures, direct=self._direct, asynchronous=True)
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
        for future in self._anchor, *self._under_way.values():
            future.release()
        with contextlib.suppress(Exception):  # each worker also clears up once the anchor is gone
            self._client.run(worker.clear, self._job, on_error="ignore", callback_timeout=5)
        if self._seceded:
            rejoin()
