"""A Gibbs sampler's warm-up, in which the weights and the transitions are not drawn.

Nothing here has to be exact. docs/models.md describes its three parts.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._factors.pruning import Trial, choose_merges
from .._random.streams import Keys
from .._tensor.cells import Stage
from .base import notice

_PLAIN = 20  # sweeps before anything is learned: until then every component is alike
_BORROWING = 100  # sweeps that learn η for a model that fixes it
_ROUND = 20  # sweeps that a batch of merges gets to prove itself
_CAUTION = 2.0  # added to the shape of η's prior, times ln(dispersion)
_STEP_PRIOR = 1.0  # a component's course is priced as a Dirichlet over the steps


def warm_up_stages(sampler: Any, sweep: int, left: int) -> list[Stage]:
    if sweep <= _PLAIN:
        return sampler.stages(sweep, True)
    pruning = left <= notice(sweep) and left % _ROUND == 0
    stages = [Stage(sampler.allocation, partial(_advance, sampler, pruning, left == 0))]
    if pruning:
        stages.insert(0, Stage(lambda s, keys: sampler.loglik_pass(s), partial(_measure, sampler)))
    return stages + sampler.likelihood_type.search_stages(sampler, sweep)


def _measure(sampler: Any, s: Any, total: Any, keys: Keys) -> Any:
    loglik = sampler.loglik(s, total)
    trial = Trial.first(loglik, sampler.design.K) if s.trial is None else Trial(*s.trial)
    return replace(s, trial=np.array(trial._replace(now=loglik)))


def _advance(sampler: Any, pruning: bool, last: bool, s: Any, sums: np.ndarray, keys: Keys) -> Any:
    """φ's prior is learned even if the model fixes it, though then only at first.

    Under a small concentration, a label that leaves a component hardly ever returns. But η grows
    as components fall silent, and in the end would silence some that a fixed prior keeps.

    Bursty counts lure components onto single bursts, a different set for each seed, so the more
    dispersed the counts, the higher the concentration is held.
    """
    s = sampler.with_hidden_counts(s, sums, keys)
    if sampler.phi_concentration is None or keys.sweep <= _BORROWING:
        boost = _CAUTION * math.log(sampler.likelihood(s).dispersion)
        s.eta = sampler.draw_eta(s, sums, keys, boost)
    if pruning:
        sums = _prune(sampler, s, sums[:, : sampler.design.K], keys, last)
    return sampler.draw_given_counts(s, sums, keys, warming_up=True)


def _prune(sampler: Any, s: Any, counts: np.ndarray, keys: Keys, last: bool) -> np.ndarray:
    """Judge the last round's merges, and make the next. Returns the counts to go on from."""
    design, trial = sampler.design, Trial(*s.trial)
    T, pairs, allowance = design.T, list[tuple[int, int]](), 0.0
    table = s.unmerged if trial.failed else np.concatenate([counts, s.theta])
    s.unmerged, table = table, table.copy()
    if not (last or np.isnan(trial.before)):
        axes = [slice(0, T), *(slice(T + rows.start, T + rows.stop) for rows in design.modes())]
        rng, prior = np.random.default_rng(keys("merges")), np.append([_STEP_PRIOR] * T, s.eta)
        pairs, allowance = choose_merges(rng, table[:-T], axes, prior, int(trial.judged().batch))
    for large, small in pairs:
        table[:, large] += table[:, small]
        table[:, small] = 0
    if pairs or trial.failed:
        s.theta = table[-T:].copy()
        sampler.keep_only(s, table[:T].any(axis=0))
        sampler.restore_latents(s, np.zeros(T, bool), keys)
    s.trial = np.array(trial.judged()._replace(allowance=allowance))
    if last:
        s.trial = s.unmerged = None
    return table[:-T].astype(np.int64)
