"""The warm-up of a large tensor: climbing the likelihood on small batches of its cells.

A sweep's draws are noisy, and a component that overlaps larger ones takes hundreds of sweeps to
stand out. So this takes expected counts in place of drawn ones, a fresh batch at each step, and
momentum. It knows nothing of the dynamics, which a few sweeps then settle. None of it is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled.special import TINY
from .._compiled.threads import share_rows
from .._factors.learned_prior import START
from .._models.base import Design
from .._models.gibbs import GibbsSampler, GibbsState
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass
from . import merging
from .batches import Batching
from .climb_kernels import ExpectedShares, move_rows
from .search import keep_only

_STEPS, _MOST_COST = 800, 36  # in all; and in sweeps
_STEP_COST = 2.0, 0.25  # of a cell, and of a parameter, over that of a cell in a sweep
_MOMENTUM = 0.85
_DAMPING = 2.0  # counts in a batch for each component, at which a row moves half as far
# The last part of the steps, over which they shrink to nothing. Only then do copies show.
_COOLING = 0.4
_ROUND = 20  # steps between merges. In the first two, the dispersion stays as it is too
_MERGE_COST = 3.0  # nats for each parameter; copies cost about 1, and true components over 10

_WELL_KNOWN = 30.0  # counts, at which a label's weight is half a parameter

OverBatch = Callable[[Pass, int], np.ndarray]


class Plan(NamedTuple):
    """As many steps as cost about one sweep are counted as one, so that time can be planned."""

    batching: Batching
    steps_per_sweep: int
    sweeps: int  # that it is worth climbing for

    @classmethod
    def of(cls, design: Design, cells: int) -> "Plan":
        parameters = design.rows * design.K
        batching = Batching.of(cells, parameters, int(design.step_totals.sum()))
        steps = max(1, round(cells / np.dot(_STEP_COST, (batching.size, parameters))))
        return cls(batching, steps, min(math.ceil(_STEPS / steps), _MOST_COST))


@dataclass(frozen=True)
class Climbing:
    """What stands in for a chain's state. Rows are the steps', and then each mode's."""

    state: GibbsState  # the start, with the dispersion so far
    shares: np.ndarray  # (rows, K) float32: how each row's latent counts divide
    speed: np.ndarray  # (rows, K) float32
    seen: np.ndarray  # (batches, rows): the latent counts that each batch had when last taken
    live: np.ndarray  # (K,) float32, 1 or 0
    factors: np.ndarray  # (rows, K), of the latent rate
    suspects: np.ndarray  # (K,) booleans: those that looked like a copy in the last round


def climb(
    sampler: GibbsSampler,
    plan: Plan,
    chain: GibbsState | Climbing,
    keys: Keys,
    sweeps: int,
    over_batch: OverBatch,
) -> GibbsState | Climbing:
    """The steps of one sweep, in a climb of so many `sweeps`."""
    steps, first = sweeps * plan.steps_per_sweep, (keys.sweep - 1) * plan.steps_per_sweep
    now = chain if isinstance(chain, Climbing) else _start(sampler, plan, chain, keys)
    for step in range(first, first + plan.steps_per_sweep):
        stride = min(1.0, (steps - step) / (_COOLING * steps)) ** 2
        now = _step(sampler, plan.batching, now, keys.inner(step), stride, over_batch)
    return now if keys.sweep < sweeps else _as_state(sampler, now, keys)


def _start(sampler: GibbsSampler, plan: Plan, s: GibbsState, keys: Keys) -> Climbing:
    factors, K = sampler.factors(s), sampler.design.K
    rows = np.vstack([factors.time * sampler.gains(s)[:, None], factors.modes])
    shares = np.vstack([np.ones_like(factors.time), factors.modes])
    shares = (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    seen = np.zeros((plan.batching.kept, len(rows)), np.float32)
    return Climbing(
        s, shares, np.zeros_like(shares), seen, np.ones(K, np.float32), rows, np.zeros(K, bool)
    )


def _step(
    sampler: GibbsSampler,
    batching: Batching,
    now: Climbing,
    keys: Keys,
    stride: float,
    over_batch: OverBatch,
) -> Climbing:
    design, s, step = sampler.design, now.state, keys.sweep
    likelihood, batch = sampler.likelihood(s), step % batching.kept
    time = now.factors[: design.T] / likelihood.gain
    factors = Factors(time, now.factors[design.T :], design.sizes, design.cell_exposure)
    most = 4 * max(design.step_totals.sum(), design.observed_rate(factors) * likelihood.gain)
    given = likelihood.for_kernels, batching, keys("shares"), most / batching.batches + 1000
    found = over_batch(expected := ExpectedShares(factors, *given), batch)
    if step >= 2 * _ROUND and found[-1, 1] > 0:
        s = replace(
            s,
            log_dispersion=likelihood.log_dispersion_for(
                found[-1, 0] / found[-1, 1], s.log_dispersion
            ),
        )
    seen = now.seen.copy()
    seen[batch] = found[:-1].sum(axis=1) / expected.unit
    per_batch = seen.sum(axis=0, dtype=float) / min(step + 1, batching.kept)
    totals = per_batch * batching.kept
    worth, shares, speed = (
        totals / (per_batch + _DAMPING * design.K),
        np.empty_like(now.shares),
        np.empty_like(now.speed),
    )
    settings = expected.unit, START, min(_MOMENTUM, step / (step + 3)), stride

    def move(rows: slice) -> None:
        arrays = (x[rows] for x in (now.shares, now.speed, shares, speed))
        move_rows(found[rows], totals[rows], worth[rows], now.live, settings, *arrays)

    share_rows(move, *shares.shape)
    live, suspects = now.live.copy(), now.suspects
    if step % _ROUND == _ROUND - 1 and step >= 2 * _ROUND:
        copies, suspects = _copies(design, shares * totals[:, None], live, suspects, keys)
        for kept, merged in copies:
            shares[:, kept] += shares[:, merged]
            shares[:, merged] = speed[:, kept] = live[merged] = 0
    before = now.factors
    if design.anchors and step % _ROUND == _ROUND - 1:
        order = design.anchors.best_order((shares * totals[:, None])[design.T :])
        swapped = (x.take(order, axis=-1) for x in (shares, speed, live, suspects, before))
        shares, speed, live, suspects, before = swapped
    rows = _factors(design, shares, totals, live, before)
    rows[: design.T] *= batching.batches / batching.kept
    return Climbing(s, shares, speed, seen, live, rows, suspects)


def _factors(
    design: Design, shares: np.ndarray, totals: np.ndarray, live: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """Each axis in turn takes the factors at which its visible cells expect these counts."""
    factors, axes = np.multiply(shares, totals[:, None]), design.axes()
    factors += START
    if anchors := design.anchors:
        labels = factors[design.T :]
        labels[anchors.rows, anchors.components] += anchors.strengths(labels, 0.0, strict=False)
    uneven, rows = design.hidden or design.cell_exposure, [before[each] for each in axes]
    for axis in [*range(1, len(axes)), 0]:
        new = rows[axis] = factors[axes[axis]]
        if uneven:
            reach = design.hidden.visible_along(axis, rows, design.cell_exposure)
            # A row that is hardly seen keeps to its component's mean.
            new /= reach + START * reach.sum(axis=0) / new.sum(axis=0) + 1e-100
        new *= 1 / new.sum(axis=0) if axis else design.observed[:, None] * live
    return factors


def _copies(
    design: Design, counts: np.ndarray, live: np.ndarray, suspects: np.ndarray, keys: Keys
) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Pairs of different components that one would serve nearly as well, and the next suspects.

    The cost is noisy and a merge is for good, so both must have been suspects before.
    """
    columns, axes = np.flatnonzero(live), design.axes()
    if len(columns) < 2:
        return [], suspects
    by_label, counts = counts[design.T :], counts[:, columns] + 1e-6
    for rows in axes[1:]:
        counts[rows] *= counts[axes[0]].sum(axis=0) / counts[rows].sum(axis=0)
    pairs, parameters = (
        merging.likely_pairs(counts, axes),
        (counts / (counts + _WELL_KNOWN)).sum(axis=0),
    )
    lost = merging.lost_fit(np.random.default_rng(keys("merges")), counts, axes, pairs)
    costs, sizes = lost / parameters[pairs].min(axis=1), counts[axes[0]].sum(axis=0)
    barred, stays = merging.spare_anchors(design.anchors, by_label, pairs, columns)
    costs, sizes = costs + barred, sizes + stays
    cheap = np.isin(np.arange(design.K), columns[pairs[costs <= _MERGE_COST]])
    costs[~suspects[columns[pairs]].all(axis=1)] = np.inf
    chosen = merging.apart(pairs, costs, sizes, len(pairs), _MERGE_COST)
    return [(columns[large], columns[small]) for _, large, small in chosen], cheap


def _as_state(sampler: GibbsSampler, now: Climbing, keys: Keys) -> GibbsState:
    """θ takes all that differs between the steps and the components."""
    design, live = sampler.design, now.live > 0
    s, seen = now.state.copy(), design.observed > 0
    s.phi = np.where(live, np.maximum(now.factors[design.T :], TINY), s.phi)
    rates = sampler.factors(s).time[seen] * sampler.likelihood(s).gain
    theta = np.full(s.theta.shape, np.nan)
    theta[seen] = s.theta[seen] * now.factors[: design.T][seen] / rates
    scale = theta[seen].mean() / sampler.start_theta
    s.theta = (
        pd.DataFrame(theta / scale).interpolate(limit_direction="both").to_numpy().copy(order="C")
    )
    s = sampler.rescaled(s, scale)[0]
    keep_only(sampler, s, live)
    sampler.restore_latents(s, np.zeros(design.T, bool), keys)
    return sampler.anchored(s)
