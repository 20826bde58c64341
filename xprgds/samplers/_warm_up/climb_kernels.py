"""The compiled loops of `climb`. The tests have their plain twins."""

from typing import NamedTuple

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline, kernel, reordered
from .._compiled.pointers import Pointer, aligned, as_bytes, keep_rolled, pointer, shifted
from .._compiled.simd import LANES, convert, load, splat, store
from .._likelihoods.branches import KernelLikelihood, expected_latent, needs_rate
from .._random.streams import GOLDEN, Key, mix
from .._tensor.cells import Factors, Pass, entry
from .._tensor.packed import Packed, add_weights, cell_weight, pack, rows_of
from .batches import Batching, pieces_of

_LARGEST = 2.0**30
_GROUP = 16  # cells that go through each stage together, so that none waits for its own result


class _Sharing(NamedTuple):
    likelihood: KernelLikelihood
    piece: int
    batches: int
    key: Key
    unit: float


class _Group(NamedTuple):
    """Scratch space, with an entry for each cell of a group."""

    records: Pointer  # int64 (cells, axes + 1): where its rows begin, and its count
    weights: Pointer  # float32 (cells, K padded)
    totals: Pointer  # of its weights
    scales: Pointer  # what turns its weights into rates, and later into its shares
    chances: Pointer  # by which its shares are rounded


class ExpectedShares(Pass):
    """Each component's expected part of the latent counts of a batch, summed for each row.

    The sums count in `unit`s to a count. Parts are rounded up or down by chance, so that the sums
    are whole numbers and still unbiased. One more row has the counts of the non-zeros, and then
    their latent counts.
    """

    def __init__(
        self,
        factors: Factors,
        likelihood: KernelLikelihood,
        batching: Batching,
        key: Key,
        most: float,
    ) -> None:
        """The batch's counts, and its latent counts, must add up to less than `most`."""
        self._packed, self.unit = pack(factors), _LARGEST / most
        self._sharing = _Sharing(likelihood, batching.piece, batching.batches, key, self.unit)

    def zero(self) -> np.ndarray:
        rows, width = self._packed.table.shape
        total = aligned(rows + 1, width)
        total.fill(0)
        return total.view(np.int32)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        records = np.zeros((_GROUP, cells.shape[1]), np.int64)
        space = records, aligned(_GROUP, total.shape[1]), np.empty((3, _GROUP))
        given = as_bytes(cells), cells.itemsize, len(cells), self._packed, self._sharing
        _add_shares(*given, space, total)
        return total


@inline
def _read(
    data: Pointer, item_width: int, n: int, axes: int, packed: Packed, key: Key, group: _Group
) -> None:
    for cell in range(n):
        keep_rolled()
        record, digest, scale = shifted(group.records, cell * (axes + 1)), key, 1.0
        for axis in range(axes):
            keep_rolled()
            row = packed.offsets[axis] + entry(data, item_width, cell * (axes + 1) + axis)
            record[axis], scale = row * packed.table.shape[1], scale * packed.scales[row]
            digest = (digest ^ np.uint64(row)) * GOLDEN
        record[axes] = entry(data, item_width, cell * (axes + 1) + axes)
        group.scales[cell] = scale
        group.chances[cell] = np.int64(mix(digest) >> np.uint64(40)) * 2.0**-24


@inline
def _weigh(n: int, axes: int, packed: Packed, group: _Group) -> None:
    table, width, nothing = pointer(packed.table), packed.table.shape[1], splat(np.float32(0))
    for cell in range(n):
        keep_rolled()
        rows = rows_of(table, shifted(group.records, cell * (axes + 1)), axes, width)
        weights, totals, j = shifted(group.weights, cell * width), nothing, 0
        while j < width:
            keep_rolled()
            some = add_weights(rows, j, nothing)
            store(weights, j, some)
            totals, j = totals + some, j + LANES
        group.totals[cell] = simd.last_lane(simd.prefix_sum(totals))


@inline
def _scale(
    n: int, axes: int, packed: Packed, sharing: _Sharing, group: _Group, out: Pointer
) -> None:
    """Find what turns each cell's weights into shares, and add its two counts to `out`."""
    for cell in range(n):
        keep_rolled()
        record, weight = shifted(group.records, cell * (axes + 1)), group.totals[cell]
        count = record[axes]
        latent, part = float(count), sharing.unit / pieces_of(count, sharing.piece, sharing.batches)
        if needs_rate(sharing.likelihood, count):
            rows = rows_of(pointer(packed.table), record, axes, packed.table.shape[1])
            rate = weight * group.scales[cell] * cell_weight(packed, rows)
            latent = expected_latent(sharing.likelihood, count, rate)
        if count > 0:
            out[0] += int(count * part + group.chances[cell])
            out[1] += int(latent * part + group.chances[cell])
        group.scales[cell] = min(latent * part, _LARGEST) / weight if weight > 1e-20 else 0.0


@inline
def _credit(n: int, axes: int, width: int, group: _Group, sums: Pointer) -> None:
    for cell in range(n):
        keep_rolled()
        record = shifted(group.records, cell * (axes + 1))
        weights, j = shifted(group.weights, cell * width), 0
        scale, chance = np.float32(group.scales[cell]), np.float32(group.chances[cell])
        a, b, c, d = rows_of(sums, record, axes, width).first_four
        while j < width:
            keep_rolled()
            shares = convert(load(weights, j) * scale + chance, np.int32)
            store(a, j, load(a, j) + shares)
            store(b, j, load(b, j) + shares)
            if axes > 2:
                store(c, j, load(c, j) + shares)
            if axes > 3:
                store(d, j, load(d, j) + shares)
            for axis in range(4, axes):
                keep_rolled()
                store(sums, record[axis] + j, load(sums, record[axis] + j) + shares)
            j += LANES


@inline
def _share(
    n: int, axes: int, packed: Packed, sharing: _Sharing, group: _Group, total: np.ndarray
) -> None:
    _weigh(n, axes, packed, group)
    _scale(n, axes, packed, sharing, group, pointer(total[-1]))
    _credit(n, axes, total.shape[1], group, pointer(total))


@kernel
def _add_shares(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    packed: Packed,
    sharing: _Sharing,
    space: tuple[np.ndarray, np.ndarray, np.ndarray],
    total: np.ndarray,
) -> None:
    records, weights, floats = space
    group = _Group(
        pointer(records),
        pointer(weights),
        pointer(floats[0]),
        pointer(floats[1]),
        pointer(floats[2]),
    )
    axes = len(packed.offsets)
    for first in range(0, n_cells, _GROUP):
        n = min(_GROUP, n_cells - first)
        data = shifted(pointer(raw), first * (axes + 1) * item_width)
        _read(data, item_width, n, axes, packed, sharing.key, group)
        if axes == 2:  # the common cases are compiled apart
            _share(n, 2, packed, sharing, group, total)
        elif axes == 3:
            _share(n, 3, packed, sharing, group, total)
        elif axes == 4:
            _share(n, 4, packed, sharing, group, total)
        else:
            _share(n, axes, packed, sharing, group, total)


class Move(NamedTuple):
    unit: float  # of the sums that were found, to a count
    fraction: float  # of all cells, that they were found on
    news: float  # their weight in each row's total
    damping: float  # counts among them, at which a row moves half as far
    prior: float
    momentum: float
    stride: float


@reordered
def _sum(values: Pointer, n: int) -> np.float32:
    total = np.float32(0)
    for k in range(n):
        total += np.float32(values[k])
    return total


@kernel
def move_rows(
    move: Move, found: np.ndarray, totals: np.ndarray, shares: np.ndarray, speed: np.ndarray
) -> None:
    """Move each row's shares of its counts towards those `found`, in place and with momentum.

    The move is relative, so that a small share grows as fast as a large one.
    """
    prior, momentum = np.float32(move.prior), np.float32(move.momentum)
    per_unit, stride = np.float32(1 / move.unit), np.float32(move.stride)
    K, one, half = shares.shape[1], np.float32(1), np.float32(0.5)
    for i in range(len(shares)):
        seen, row, velocity = pointer(found[i]), pointer(shares[i]), pointer(speed[i])
        in_batch = _sum(seen, K) * per_unit
        totals[i] += move.news * (in_batch / move.fraction - totals[i])
        total = np.float32(totals[i])
        worth = np.float32(totals[i] / (totals[i] * move.fraction + move.damping + 1e-9))
        for k in range(K):
            size = total * row[k] + prior
            excess = np.float32(seen[k]) * per_unit - in_batch * row[k]
            pull = min(max(excess * worth / size, -one), one)
            velocity[k] = momentum * velocity[k] + pull
            change = min(max(one + stride * (pull + momentum * velocity[k]), half), one + one)
            least = max(total * half * half, np.float32(1e-3)) * row[k]
            row[k] = max(size * change - prior, max(least, np.float32(1e-9)))
        scale = one / _sum(row, K)
        for k in range(K):
            row[k] *= scale
