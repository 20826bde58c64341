"""The compiled loops of `climb`. The tests have their plain twins."""

import numpy as np

from .._compiled import simd
from .._compiled.jit import kernel, reordered
from .._compiled.pointers import Pointer, as_bytes, keep_rolled, pointer
from .._compiled.simd import LANES, convert, load, splat, store
from .._likelihoods.branches import KernelLikelihood, expected_latent, needs_rate
from .._random.streams import GOLDEN, Key, mix
from .._tensor.cells import Factors, Pass, entry
from .._tensor.packed import Packed, add_weights, cell_weight, pack, rows_of
from .batches import Batching, pieces_of

_LARGEST = 2.0**30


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
        self._likelihood, self._batching, self._key = likelihood, batching, key

    def zero(self) -> np.ndarray:
        rows, width = self._packed.table.shape
        return np.zeros((rows + 1, width), np.int32)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        places, weights = (
            np.zeros(cells.shape[1] + 1, np.int64),
            np.empty_like(total[0], np.float32),
        )
        given = as_bytes(cells), cells.itemsize, len(cells), self._packed, self._likelihood
        batches, _, _, piece = self._batching
        _add_shares(*given, piece, batches, self._key, self.unit, places, weights, total)
        return total


@kernel
def _add_shares(
    raw: np.ndarray,
    item_width: int,
    n_cells: int,
    packed: Packed,
    likelihood: KernelLikelihood,
    piece: int,
    batches: int,
    key: Key,
    unit: float,
    places: np.ndarray,
    scratch: np.ndarray,
    total: np.ndarray,
) -> None:
    data, table, sums = pointer(raw), pointer(packed.table), pointer(total)
    record, weights, nothing = pointer(places), pointer(scratch), splat(np.float32(0))
    axes, width, counts, latents = len(packed.offsets), len(scratch), 0, 0
    for cell in range(n_cells):
        digest, scale = key, 1.0
        for axis in range(axes):
            keep_rolled()
            row = packed.offsets[axis] + entry(data, item_width, cell * (axes + 1) + axis)
            record[axis], scale = row * width, scale * packed.scales[row]
            digest = (digest ^ np.uint64(row)) * GOLDEN
        rows, totals = rows_of(table, record, axes, width), nothing
        for j in range(0, width, LANES):
            keep_rolled()
            some = add_weights(rows, j, nothing)
            store(weights, j, some)
            totals = totals + some
        weight = float(simd.last_lane(simd.prefix_sum(totals)))
        count = entry(data, item_width, cell * (axes + 1) + axes)
        latent, part = float(count), unit / pieces_of(count, piece, batches)
        if needs_rate(likelihood, count):
            latent = expected_latent(likelihood, count, weight * scale * cell_weight(packed, rows))
        chance = np.float32(np.int64(mix(digest) >> np.uint64(40))) * np.float32(2.0**-24)
        if count > 0:
            counts, latents = (
                counts + int(count * part + chance),
                latents + int(latent * part + chance),
            )
        each = np.float32(min(latent * part, _LARGEST) / weight if weight > 1e-20 else 0.0)
        for j in range(0, width, LANES):
            keep_rolled()
            shares = convert(load(weights, j) * each + chance, np.int32)
            store(sums, record[0] + j, load(sums, record[0] + j) + shares)
            store(sums, record[1] + j, load(sums, record[1] + j) + shares)
            for axis in range(2, axes):
                keep_rolled()
                store(sums, record[axis] + j, load(sums, record[axis] + j) + shares)
    total[-1, 0] += counts
    total[-1, 1] += latents


@reordered
def _sum(values: Pointer, n: int) -> np.float32:
    total = np.float32(0)
    for k in range(n):
        total += values[k]
    return total


@kernel
def move_rows(
    found: np.ndarray,
    totals: np.ndarray,
    worth: np.ndarray,
    live: np.ndarray,
    settings: tuple[float, float, float, float],
    old: np.ndarray,
    old_speed: np.ndarray,
    new: np.ndarray,
    speed: np.ndarray,
) -> None:
    """Move each row's shares of its counts towards those `found` in a batch, with momentum.

    A row has `totals` counts, and one of the batch's is `worth` several of those. The move is
    relative, so that a small share grows as fast as a large one.
    """
    unit, prior, momentum, stride = map(np.float32, settings)
    K, one, half = len(live), np.float32(1), np.float32(0.5)
    for i in range(len(old)):
        seen, shares, out, was, now = found[i], old[i], new[i], old_speed[i], speed[i]
        for k in range(K):
            out[k] = np.float32(seen[k]) / unit
        in_batch, total, each = _sum(pointer(out), K), np.float32(totals[i]), np.float32(worth[i])
        for k in range(K):
            size = total * shares[k] + prior
            pull = min(max((out[k] - in_batch * shares[k]) * each / size, -one), one)
            now[k] = momentum * was[k] + pull
            change = min(max(one + stride * (pull + momentum * now[k]), half), one + one)
            out[k] = (
                max(size * change - prior, max(total * shares[k] * half * half, np.float32(1e-9)))
                * live[k]
            )
        scale = one / _sum(pointer(out), K)
        for k in range(K):
            out[k] *= scale
