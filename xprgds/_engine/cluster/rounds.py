"""A round as a graph of tasks: the passes go down a tree of workers, and the sums come back up."""

import threading
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import dask
import numpy as np
from dask.task_spec import List, Task, TaskRef
from distributed import Client, Future, Worker, get_worker, secede

from ..._counts.blocks import Blocks
from ...samplers._compiled.threads import helped_by
from ...samplers._tensor.exposure import Exposure
from ..local.parts import run_in_parts
from . import parcels
from .bundles import Bundle, Cells
from .roster import Member

# Workers below each. A level costs two trips to the scheduler, and a branch one copy of the passes.
_BRANCHES = 4

_turns: WeakKeyDictionary[Worker, threading.Lock] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Share:
    """The totals over some bundles."""

    totals: list[Any]
    checksum: int
    seconds: dict[str, float]  # that each worker spent on them


def submit(
    client: Client,
    parcel: Future,
    exposures: Sequence[Future],
    workers: Mapping[str, Member],
    held: Mapping[str, Sequence[Bundle]],
) -> Future:
    """Return the future `Share` of all bundles. The parcel is on the first of the workers."""
    addresses, name, graph = list(workers), uuid.uuid4().hex, dict[Any, Task]()

    def task(address: str, function: Callable[..., Any], *args: Any) -> TaskRef:
        key = f"xprgds-{function.__name__.strip('_')}-{name}", address, len(graph)
        graph[key] = Task(key, function, *args)
        return TaskRef(key)

    def subtotal(place: int, parcel: TaskRef) -> TaskRef:
        address, below = addresses[place], range(len(addresses))[place * _BRANCHES + 1 :]
        if place and below:
            parcel = task(address, _relay, parcel)
        share, worker = None, workers[address]
        for batch in batches(held[address], worker.bytes_at_once):
            cells = List(*(bundle.future for bundle in batch))
            given = address, worker.threads, parcel, List(*exposures), cells, share
            share = task(address, _share, *given)
        assert share is not None
        others = [subtotal(child, parcel) for child in below[:_BRANCHES]]
        return task(address, _add, share, *others) if others else share

    total = subtotal(0, parcel)
    # Each task is pinned to the worker in its key, or an idle one would steal it and its bundles.
    with dask.annotate(workers=itemgetter(1)):
        return client.get(graph, [total.key], sync=False)[0]


def batches(bundles: Sequence[Bundle], most_bytes: int) -> list[list[Bundle]]:
    """Divide a worker's bundles among tasks, since Dask spills none that a running task reads."""
    found, room = [list[Bundle]()], most_bytes
    for bundle in bundles:
        if bundle.nbytes > room and found[-1]:
            found.append([])
            room = most_bytes
        found[-1].append(bundle)
        room -= bundle.nbytes
    return found


def _relay(parcel: bytes) -> bytes:
    return parcel


def _share(
    address: str,
    threads: int,
    parcel: bytes,
    exposures: list[Exposure],
    bundles: list[Cells],
    earlier: Share | None,
) -> Share:
    """Run the passes over some bundles on all of the worker's threads, one such task at a time."""
    secede()  # or the sums of one round would wait for the allocation of the next
    blocks = Blocks.holding(
        # An array as it comes off the wire would have the kernels compile again.
        np.require(block, requirements=["A", "W"])
        for bundle in bundles
        for block in bundle.blocks
    )
    with _turns.setdefault(get_worker(), threading.Lock()), helped_by(threads - 1):
        started = time.perf_counter()
        totals = run_in_parts(blocks, parcels.unpacked(parcel, exposures), threads)
        seconds = {address: time.perf_counter() - started}
        own = Share(totals, sum(bundle.checksum for bundle in bundles), seconds)
        return _sum(own, [] if earlier is None else [earlier])


def _add(first: Share, *others: Share) -> Share:
    totals = list(map(parcels.restored, first.totals))
    return _sum(Share(totals, first.checksum, first.seconds), others)


def _sum(own: Share, others: Sequence[Share]) -> Share:
    """Add shares, as they travel, to one whose totals may be changed."""
    shares = [own, *others]
    totals = [reduce(parcels.added, each) for each in zip(*(x.totals for x in shares), strict=True)]
    seconds: dict[str, float] = {}
    for share in shares:
        seconds |= {a: seconds.get(a, 0) + spent for a, spent in share.seconds.items()}
    return Share(list(map(parcels.squeezed, totals)), sum(x.checksum for x in shares), seconds)
