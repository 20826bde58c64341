"""Running a fit on a `dask.distributed` cluster whose workers may come and go.

Dask keeps the bundles of cells, spills them, and computes lost ones again. The client only says
which worker takes which. It says so anew when the workers change or one stays slow, and Dask then
moves the bundles to the tasks that need them.
"""

import concurrent.futures
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import dask.threaded
from distributed import Client, Future, KilledWorker, Scheduler, get_worker, worker_client

from ..._counts.blocks import Blocks
from ..._counts.pieces import Piece
from ..._counts.scan import Summary
from ...samplers._tensor.cells import Pass
from ...samplers._tensor.exposure import Exposure
from ..local.in_process import Runner
from . import bundles, parcels, rounds
from .bundles import Bundle
from .placement import Pace, assign
from .roster import POLL_SECONDS, Member, Roster, described

_MOST_ATTEMPTS = 20
_IN_MEMORY = 0.4  # of a worker's memory: bundles beyond that are likely to be spilled


class _WorkersChanged(Exception):
    pass


# What losing a worker looks like from the client.
_LOST = (_WorkersChanged, concurrent.futures.CancelledError, KilledWorker)


class _Round(NamedTuple):
    future: Future
    workers: dict[str, Member]
    held: dict[str, list[Bundle]]


def _in_a_task() -> bool:
    with suppress(ValueError):
        return get_worker() is not None
    return False


def memory_of_a_task(client: Client) -> int | None:
    """Return a thread's share of a worker's memory, if this code runs on one of the workers."""
    if not (_in_a_task() or client.id.startswith("Client-worker")):
        return None
    return min(member.memory // member.threads for member, _ in described(client).values())


class ClusterRunner(Runner):
    def __init__(
        self, client: Client, threads: int, progress: bool, blocks: Blocks, inputs: Sequence[Any]
    ) -> None:
        """`blocks` is the room in this process, and `inputs` the Zarr arrays that are read."""
        super().__init__(dask.threaded.get, threads, progress, blocks)
        self._client, self._roster = client, Roster(client, self.stop, inputs)
        self._stack = ExitStack()
        if _in_a_task():  # which gives up its thread, since its own tasks may be waiting for that
            self._stack.enter_context(worker_client())
        self._bundles: list[Bundle] = []
        self._checksum, self._pace = 0, Pace()
        self._workers: dict[str, Member] = {}  # as they were when the bundles were dealt
        self._held: dict[str, list[Bundle]] = {}
        self._exposures: dict[Exposure, Future] = {}
        self._under_way: set[Future] = set()
        # A process that runs the scheduler can reach the workers, so it need not go through that.
        hosting = isinstance(getattr(client.cluster, "scheduler", None), Scheduler)
        self._direct = True if hosting and client.direct_to_workers is None else None

    def read(self, pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
        with self._scan_bar(pieces) as bar:
            reading = bundles.read(self._client, self._roster, pieces, function, bar)
        self._bundles += reading.bundles
        self._checksum += reading.checksum
        self._workers = {}
        return reading.summaries

    def run(self, passes: Sequence[Pass]) -> list[Any]:
        return self.start(passes)()

    def start(self, passes: Sequence[Pass]) -> Callable[[], list[Any]]:
        try:
            return partial(self._finish, passes, self._send(passes))
        except _LOST:
            self._workers = {}
            return partial(self._finish, passes, None)

    def _finish(self, passes: Sequence[Pass], sent: _Round | None) -> list[Any]:
        cause = None
        for _ in range(_MOST_ATTEMPTS):
            try:
                sent = sent or self._send(passes)
                return self._receive(sent)
            except _LOST as error:
                if sent is None or sent.held is self._held:
                    self._workers = {}
                cause, sent = error, None
        raise RuntimeError(
            f"the cluster failed {_MOST_ATTEMPTS} times in a row to finish a sweep. Its workers "
            "may be running out of memory. A fit with a store can be resumed"
        ) from cause

    def _send(self, passes: Sequence[Pass]) -> _Round:
        if self.stop.is_set():
            raise KeyboardInterrupt
        if (workers := self._roster.ready()) != self._workers:
            self._deal(workers)
        parcel, exposures = parcels.packed(passes)
        self._exposures = {x: self._exposures.get(x) or self._scatter(x) for x in exposures}
        for held in self._held.values():  # what was read last is the least likely to be spilled
            held.reverse()
        there = self._scatter(parcel)
        try:
            given = there, list(self._exposures.values()), workers, self._held
            self._under_way.add(future := rounds.submit(self._client, *given))
        finally:
            there.release()
        return _Round(future, workers, self._held)

    def _scatter(self, value: object) -> Future:
        """Send it to the first worker. Inside a task, it would pile up on the scheduler."""
        root, how = list(self._workers)[:1], {"hash": False, "direct": self._direct}
        scattering = self._client.scatter([value], root, asynchronous=True, **how)
        try:
            return self._roster.wait(scattering, partial(self._expect, self._workers))[0]
        except (OSError, KeyError, ValueError) as error:  # for a worker that has just died
            time.sleep(POLL_SECONDS)
            raise _WorkersChanged from error

    def _receive(self, sent: _Round) -> list[Any]:
        gathering = self._client.gather(sent.future, direct=self._direct, asynchronous=True)
        try:
            share = self._roster.wait(gathering, partial(self._expect, sent.workers))
        finally:
            self._under_way.discard(sent.future)
            sent.future.release()
        if (share.checksum - self._checksum) % 2**64:
            raise RuntimeError(
                "the counts changed during the fit: a chunk that had to be read again, after a "
                "worker was lost, differs from what it was"
            )
        cells = {address: sum(x.cells for x in held) for address, held in sent.held.items()}
        threads = {address: member.threads for address, member in sent.workers.items()}
        if sent.held is self._held and self._pace.calls_for_a_move(share.seconds, cells, threads):
            self._workers = {}
        return list(map(parcels.restored, share.totals))

    def _expect(self, workers: dict[str, Member]) -> None:
        if not workers.keys() <= self._roster.present().keys():
            raise _WorkersChanged

    def _deal(self, workers: dict[str, Member]) -> None:
        """Share the bundles among the workers, once all of them exist."""
        futures = [bundle.future for bundle in self._bundles]
        self._roster.results(self._client.map(bool, futures, pure=False))
        holders = self._client.who_has(futures)
        held = {a: {i for i, x in enumerate(futures) if a in holders[x.key]} for a in workers}
        strengths = self._pace.strengths({a: member.threads for a, member in workers.items()})
        homes = assign([bundle.cells for bundle in self._bundles], held, strengths)
        self._held = {address: [] for address in workers}
        for bundle, home in zip(self._bundles, homes, strict=True):
            self._held[home].append(bundle)
        # Two rounds at once would each read the spilled bundles.
        self.overlaps = all(
            sum(bundle.nbytes for bundle in self._held[address]) < _IN_MEMORY * member.memory
            for address, member in workers.items()
        )
        self._workers, self._exposures = workers, {}
        self._pace.start_again()

    def close(self) -> None:
        self._roster.close()
        bundled = (bundle.future for bundle in self._bundles)
        for future in *self._under_way, *self._exposures.values(), *bundled:
            future.release()
        self._stack.close()
        super().close()
