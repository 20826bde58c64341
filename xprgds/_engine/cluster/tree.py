"""A round, as the workers see it: the factors go down a binary tree, and the sums come back up.

Only the root has a task. The other workers are called by their parents, over the connections on
which Dask's workers fetch data from each other, as its own shuffle does. A task for each worker
would make the scheduler's work grow with their number, and add a trip to it for each level.
"""

import asyncio
import time
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from types import MethodType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from distributed import Status, get_worker, secede
from distributed.protocol import to_serialize

from ...samplers._tensor.exposure import Exposure
from . import parcels, worker
from .parcels import Parcel
from .worker import Job, Shelf

_HANDLER = "xprgds_round"


@dataclass(frozen=True, eq=False)
class Order:
    job: Job
    layout: int  # a number that changes whenever workers or blocks may have moved
    workers: list[str]  # the one that gets this order, and then all below it
    parcel: Parcel


class Effort(NamedTuple):
    cells: int
    seconds: float
    spilled: bool


@dataclass(eq=False)
class Share:
    """Of a worker and all below it."""

    checksum: int  # of their blocks
    totals: list[Any]
    rows: np.ndarray  # whether their cells touch each row of the factors
    efforts: dict[str, Effort]


@dataclass
class _Memory:
    """What a worker keeps from one round for the next."""

    exposures: dict[str, Exposure] = field(default_factory=dict)
    below: dict[str, tuple[Hashable, np.ndarray]] = field(default_factory=dict)  # rows, and as of


_memories: WeakKeyDictionary[Shelf, _Memory] = WeakKeyDictionary()


def enlist(job: Job) -> tuple[str, list[Hashable]]:
    """Make this worker answer its parent. Returns its address and its blocks."""
    host = get_worker()
    host.handlers[_HANDLER] = MethodType(_answer, host)
    return host.address, list(worker.shelf_of(job).tags)


def allocate(order: Order) -> Share | None:
    """The root's task. It gives None if a worker was lost, or lacked something."""
    host: Any = get_worker()
    secede()  # so that the next round can set out before this one is back
    found = asyncio.run_coroutine_threadsafe(_serve(host, order), host.loop.asyncio_loop).result()
    if isinstance(found, BaseException):
        raise found
    return found


def branches(workers: list[str]) -> list[list[str]]:
    """Below the first."""
    middle = 1 + len(workers) // 2
    return [branch for branch in (workers[1:middle], workers[middle:]) if branch]


async def _answer(host: Any, order: Order) -> Any:
    return to_serialize(await _serve(host, order))


async def _serve(host: Any, order: Order) -> Share | BaseException | None:
    """An error is passed on as a value, so that it is not taken for a lost connection."""
    if (shelf := worker.shelf_if_any(order.job, host)) is None:
        return None
    work = asyncio.ensure_future(_share(host, shelf, order))
    shelf.rounds.add(work)
    await asyncio.wait([work])
    shelf.rounds.discard(work)
    found = None if work.cancelled() else work.exception() or work.result()
    return found if host.status in (Status.running, Status.paused) else None


async def _share(host: Any, shelf: Shelf, order: Order) -> Share | None:
    memory, given = _memories.setdefault(shelf, _Memory()), order.parcel.exposures
    known = memory.exposures | {name: x for name, x in given.items() if x is not None}
    if not given.keys() <= known.keys():
        return None
    memory.exposures = {name: known[name] for name in given}
    *others, own = await asyncio.gather(
        *(_ask(host, memory, replace(order, workers=x)) for x in branches(order.workers)),
        asyncio.wrap_future(shelf.in_turn(_own_share, shelf, order, memory.exposures)),
    )
    shares = [share for share in (own, *others) if share is not None]
    return await asyncio.to_thread(_sum, *shares) if len(shares) > len(others) else None


async def _ask(host: Any, memory: _Memory, order: Order) -> Share | None:
    child, now = order.workers[0], (order.layout, order.parcel.lengths)
    if (known := memory.below.get(child)) and known[0] == now:
        order = replace(order, parcel=await asyncio.to_thread(order.parcel.only, known[1]))
    try:
        found = await getattr(host.rpc(child), _HANDLER)(order=to_serialize(order))
    except OSError:
        return None
    if isinstance(found, BaseException):
        raise found
    if found is not None and order.parcel.tables:
        memory.below[child] = now, found.rows
    return found


def _own_share(shelf: Shelf, order: Order, exposures: dict[str, Exposure]) -> Share | None:
    started, rows = time.perf_counter(), shelf.rows(order.parcel.lengths)
    if not order.parcel.covers(rows):
        return None
    totals, tags = shelf.run(order.parcel.open(exposures)), shelf.tags.values()
    cells, spilled = sum(tag.cells for tag in tags), shelf.blocks.spilled_bytes > 0
    effort = Effort(cells, time.perf_counter() - started, spilled)
    return Share(sum(tag.checksum for tag in tags), totals, rows, {order.workers[0]: effort})


def _sum(own: Share, *others: Share) -> Share:
    for other in others:
        own.checksum += other.checksum
        own.totals = list(map(parcels.added, own.totals, other.totals))
        own.rows |= other.rows
        own.efforts |= other.efforts
    return replace(own, totals=list(map(parcels.squeezed, own.totals)))
