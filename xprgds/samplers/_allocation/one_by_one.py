"""The cells that allocation takes one at a time: latent counts, large counts, tiny weights."""

import math

import numpy as np

from .._compiled.jit import helper, inline
from .._compiled.pointers import keep_rolled, pointer
from .._compiled.simd import LANES
from .._likelihoods.branches import KernelLikelihood, latent_count, needs_rate
from .._random.streams import GOLDEN, stream
from .._tensor.cells import fill_log_products
from .._tensor.packed import Packed, Rows, cell_weight, rows_of
from .large_counts import FEW_TOKENS, Scratch, refill_slot, share_most
from .tokens import CAPACITY, Batch, enqueue_few, place_tokens, record_of, total_in

# Far below any product of positive floats, yet if every component has a 0, the count finds a home.
_LOG_OF_ZERO = -1e5


@helper
def _redo_in_logs(packed: Packed, rows: Rows, scratch: Scratch, batch: Batch, slot: int) -> float:
    """Refill a slot whose float32 product cannot be trusted. Returns the scale of its weights."""
    K, logs = packed.time.shape[1], scratch.doubles
    for axis in range(rows.axes):
        keep_rolled()
        batch.spare[axis] = rows.record[axis] // rows.width
    largest = fill_log_products(
        packed.time, packed.modes, batch.spare, rows.axes, _LOG_OF_ZERO, logs
    )
    for k in range(rows.width):
        log = logs[k] - largest if k < K else -math.inf
        scratch.weights[k] = math.exp(log) if log > -60.0 else 0.0
    refill_slot(rows, scratch, batch, slot)
    return math.exp(largest)


@inline
def _scale(packed: Packed, rows: Rows) -> float:
    """What turns a cell's weights into its rates."""
    scale = 1.0
    for axis in range(rows.axes):
        keep_rolled()
        scale *= packed.scales[np.uint64(rows.record[axis]) // np.uint64(rows.width)]
    return scale


@helper
def queue_one_by_one(
    packed: Packed,
    likelihood: KernelLikelihood,
    scratch: Scratch,
    batch: Batch,
    listed: int,
    queued: int,
) -> int:
    """Share out or queue the counts of the listed cells. Returns the queue's new length."""
    for position in range(listed):
        slot = batch.set_aside[position]
        rows = rows_of(pointer(packed.table), record_of(batch, slot), batch.axes, batch.width)
        count, rng, in_logs = rows.record[batch.axes], stream(batch.keys[slot]), False
        if needs_rate(likelihood, count):
            scale, weight = _scale(packed, rows), cell_weight(packed, rows)
            # Most holes have so low a rate that no flushed weight could bring them a token.
            negligible = count == 0 and packed.trusted * scale * weight < 1.0
            if total_in(batch, slot) < packed.trusted and not negligible:
                scale, in_logs = _redo_in_logs(packed, rows, scratch, batch, slot), True
            count = latent_count(rng, likelihood, count, weight * scale * total_in(batch, slot))
        if total_in(batch, slot) < packed.trusted * count and not in_logs:
            _redo_in_logs(packed, rows, scratch, batch, slot)
            in_logs = True
        if count > FEW_TOKENS:
            count = share_most(rng, count, rows, not in_logs, scratch, batch, slot)
        while True:
            enqueue_few(batch, queued, slot, rng[0])
            queued += min(count, LANES)
            if queued > CAPACITY - LANES:
                place_tokens(batch, queued)
                queued = 0
            if count <= LANES:
                break
            count, rng[0] = count - LANES, rng[0] + np.uint64(LANES) * GOLDEN
    return queued
