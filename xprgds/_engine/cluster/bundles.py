"""The cells on a cluster: equal bundles of blocks, each a future that Dask can compute again."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Client, Future

from ..._counts.blocks import Packer
from ..._counts.pieces import Piece
from ..._counts.scan import Summary
from ...samplers._tensor.cells import checksum
from .roster import Member, Roster

_PER_WORKER = 8  # at least, so that the others can share those of a worker that leaves
_MOST_CELLS = 2**22  # so that workers which join later find enough bundles


@dataclass(frozen=True, eq=False)
class Cells:
    """What a piece holds, or a bundle."""

    blocks: list[np.ndarray]
    checksum: int

    @classmethod
    def of(cls, blocks: list[np.ndarray]) -> "Cells":
        return cls(blocks, sum(map(checksum, blocks)) % 2**64)

    def __sizeof__(self) -> int:  # by which Dask decides what to spill
        return sum(block.nbytes for block in self.blocks)


class Bundle(NamedTuple):
    future: Future
    cells: int
    nbytes: int


class Reading(NamedTuple):
    summaries: list[Summary]
    bundles: list[Bundle]
    checksum: int


class _Report(NamedTuple):
    summary: Summary
    cells: int
    nbytes: int
    checksum: int


def read(
    client: Client,
    roster: Roster,
    pieces: Sequence[Piece],
    function: Callable[..., Summary],
    bar: Any,
) -> Reading:
    """Read the pieces on the workers, and cut what they hold into bundles."""
    roster.ready()
    name = uuid.uuid4().hex
    reads = [piece.task(partial(_read, function)) for piece in pieces]
    reporting = [
        dask.delayed(_report)(each, dask_key_name=f"xprgds-report-{name}-{number}")
        for number, each in enumerate(reads)
    ]
    # An array in the client's memory has to travel in the graph.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        futures = client.compute([*reads, *reporting], optimize_graph=False)
    held, reported = futures[: len(reads)], futures[len(reads) :]
    try:
        reports: list[_Report] = roster.results(reported, lambda done: bar.update(done - bar.n))
        holders = client.who_has(held)
        # The pieces of one worker are neighbours, so that few cells travel.
        order = sorted(range(len(held)), key=lambda i: list(holders.get(held[i].key, ())))
        bundles = _bundled(
            client, [held[i] for i in order], [reports[i] for i in order], roster.ready()
        )
    finally:  # a traceback would keep them alive
        for future in futures:
            future.release()
    return Reading([x.summary for x in reports], bundles, sum(x.checksum for x in reports))


def _bundled(
    client: Client, pieces: list[Future], reports: list[_Report], workers: Mapping[str, Member]
) -> list[Bundle]:
    edges = np.cumsum([0, *(report.cells for report in reports)])
    if not (cells := int(edges[-1])):
        return []
    width = math.ceil(sum(report.nbytes for report in reports) / cells)
    room = min(worker.bytes_at_once for worker in workers.values())
    per_worker = math.ceil(cells / min(_MOST_CELLS, room / 2 / width) / len(workers))
    count = min(cells, len(workers) * max(per_worker, _PER_WORKER))
    bundles = []
    for number in range(count):
        start, stop = cells * number // count, cells * (number + 1) // count
        first, last = np.searchsorted(edges, [start, stop - 1], "right") - 1
        packing = partial(_pack, start - int(edges[first]), stop - start)
        key = f"xprgds-bundle-{uuid.uuid4().hex}"
        future = client.submit(packing, *pieces[first : last + 1], key=key)
        bundles.append(Bundle(future, stop - start, (stop - start) * width))
    return bundles


def _read(function: Callable[..., Summary], *args: Any) -> tuple[Summary, Cells]:
    blocks: list[np.ndarray] = []
    return function(blocks.append, *args), Cells.of(blocks)


def _report(piece: tuple[Summary, Cells]) -> _Report:
    summary, cells = piece
    return _Report(summary, sum(map(len, cells.blocks)), cells.__sizeof__(), cells.checksum)


def _pack(skipped: int, wanted: int, *pieces: tuple[Summary, Cells]) -> Cells:
    """Return a run of the pieces' cells, in full blocks."""
    blocks: list[np.ndarray] = []
    packer = Packer(lambda _, block: blocks.append(block))
    for block in (block for _, cells in pieces for block in cells.blocks):
        packer.add(part := block[skipped:][:wanted])
        skipped, wanted = max(0, skipped - len(block)), wanted - len(part)
    packer.flush()
    return Cells.of(blocks)
