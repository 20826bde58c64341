"""A Gibbs sampler's warm-up, in which the weights and the transitions are not drawn.

Nothing here has to be exact. docs/warm-up.md describes its three parts.

It never splits a component: spare ones already find what a split would, and forcing merges to make
room for splits loses real topics.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._compiled.special import TINY
from .._models.base import Sampler
from .._models.gibbs import ANCHORS_PLACED, GibbsSampler, GibbsState, sticky_transitions
from .._models.outline import COMPONENT, FROM_COMPONENT
from .._random.streams import Keys
from .._tensor.cells import Stage
from .pruning import Trial, choose_merges

_PLAIN = 20  # sweeps before anything is learned: until then every component is alike
_BORROWING, _SMALL_PRIOR = 100, 0.1  # sweeps that learn η for a model that fixes it below this
_ROUND = 20  # sweeps that a batch of merges gets to prove itself
_DISPERSION_EVERY, _SETTLING_MOVES = 10, (1, 3)  # the sweeps that move the likelihood's variables
_PLACING_EVERY = 10  # sweeps, until the merges begin
_CARVING = 34  # a sweep by which the components differ, and that leaves time until `ANCHORS_PLACED`
_CAUTION = 2.0  # added to the shape of η's prior, times ln(dispersion)
_STEP_PRIOR = 1.0  # a component's course is priced as a Dirichlet over the steps


def warm_up_lead(sweep: int) -> int:
    """How many sweeps ahead a warm-up at this sweep has to know that it ends."""
    return min(sweep, 200)


@dataclass(frozen=True)
class OnTrial:
    """What stands in for a chain's state while merges are on trial."""

    state: GibbsState
    trial: Trial
    unmerged: np.ndarray | None  # the counts and θ to go back to


def _state(chain: GibbsState | OnTrial) -> GibbsState:
    return chain.state if isinstance(chain, OnTrial) else chain


def settling_stages(sampler: GibbsSampler, sweep: int) -> list[Stage]:
    """Of the sweeps after a climb, counted from 1. They are few, so each learns all that it can."""
    main = Stage(sampler.allocation, partial(_settle, sampler))
    return [main, *sampler.likelihood_type.search_stages(sampler, sweep in _SETTLING_MOVES)]


def _settle(sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys) -> GibbsState:
    s = sampler.with_hidden_counts(s, sums, keys)
    s.eta = sampler.draw_eta(s, sums, keys.inner(1))
    return sampler.draw_given_counts(s, sums, keys, True)


def stages(sampler: Sampler, sweep: int, left: int) -> list[Stage]:
    """Of a sweep that `left` more will follow. They are the same for any above `warm_up_lead`."""
    if sweep <= _PLAIN or not isinstance(sampler, GibbsSampler):
        return sampler.stages(sweep, True)
    own = [_passing_by(Stage(sampler.allocation, partial(_advance, sampler)))]
    if sampler.design.anchors and (for_anchors := _for_anchors(sampler, sweep, left)):
        own = [Stage(sampler.allocation, partial(for_anchors, sampler))]
    if left <= warm_up_lead(sweep) and left % _ROUND == 0:
        measure = Stage(lambda x, _: sampler.loglik_pass(_state(x)), partial(_measure, sampler))
        own = [measure, Stage(own[0].begin, partial(_advance_on_trial, sampler, left == 0))]
    return own + list(
        map(
            _passing_by,
            sampler.likelihood_type.search_stages(sampler, sweep % _DISPERSION_EVERY == 1),
        )
    )


def _passing_by(stage: Stage) -> Stage:
    """For chains that may be on trial."""

    def finish(chain: GibbsState | OnTrial, total: object, keys: Keys) -> GibbsState | OnTrial:
        s = stage.finish(_state(chain), total, keys)
        return OnTrial(s, chain.trial, chain.unmerged) if isinstance(chain, OnTrial) else s

    return Stage(lambda chain, keys: stage.begin(_state(chain), keys), finish)


def _measure(sampler: GibbsSampler, chain: GibbsState | OnTrial, total: int, keys: Keys) -> OnTrial:
    loglik = sampler.loglik(_state(chain), total)
    if isinstance(chain, OnTrial):
        return OnTrial(chain.state, chain.trial._replace(now=loglik), chain.unmerged)
    return OnTrial(chain, Trial.first(loglik, sampler.design.K), None)


def _with_prior(sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys) -> GibbsState:
    """φ's prior is learned even if the model fixes a small one, though then only at first.

    Under a small concentration, a label that leaves a component hardly ever returns. But η grows
    as components fall silent, and in the end would silence some that a fixed prior keeps. A larger
    fixed one needs no help, and finds the sharp components that bursty counts call for.

    Bursty counts lure components onto single bursts, a different set for each seed, so the more
    dispersed the counts, the higher the concentration is held.
    """
    s = sampler.with_hidden_counts(s, sums, keys)
    fixed = sampler.phi_concentration
    if fixed is None or (fixed < _SMALL_PRIOR and keys.sweep <= _BORROWING):
        boost = _CAUTION * math.log(sampler.likelihood(s).dispersion)
        s.eta = sampler.draw_eta(s, sums, keys, boost)
    return s


def _advance(sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys) -> GibbsState:
    return sampler.draw_given_counts(_with_prior(sampler, s, sums, keys), sums, keys, True)


def _for_anchors(sampler: GibbsSampler, sweep: int, left: int) -> Callable[..., GibbsState] | None:
    """In a matrix a topic is a set of steps, so a rare one can be carved out of the others."""
    if len(sampler.design.sizes) == 1 and sweep < ANCHORS_PLACED:
        carving = {_CARVING: _isolate_anchors, _CARVING + 1: _carve_anchors}
        return carving.get(sweep) if sweep + left > 2 * _CARVING else None
    return _place_anchors if sweep % _PLACING_EVERY == 0 and left > warm_up_lead(sweep) else None


def _isolate_anchors(
    sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys
) -> GibbsState:
    s, anchors = _advance(sampler, s, sums, keys), sampler.design.anchors
    assert anchors is not None
    s.phi, s.theta[:, : anchors.count] = anchors.alone(s.phi), s.theta.mean()
    return s


def _carve_anchors(
    sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys
) -> GibbsState:
    design = sampler.design
    assert design.anchors is not None
    steps, labels = np.split(table := sums[:, : design.K].astype(np.int64), [design.T])
    design.anchors.carve(np.random.default_rng(keys("carving")), steps, labels)
    n, s = design.anchors.count, s.copy()
    s.theta[:, :n] = steps[:, :n] * (s.theta.sum() / max(steps.sum(), 1))
    s.phi[:, :n] = (labels[:, :n] + TINY) / (labels[:, :n] + TINY).sum(axis=0)
    sampler.restore_latents(s, np.zeros(design.T, bool), keys)
    sums = sums.copy()
    sums[:, : design.K] = table
    return _advance(sampler, s, sums, keys)


def _place_anchors(
    sampler: GibbsSampler, s: GibbsState, sums: np.ndarray, keys: Keys
) -> GibbsState:
    """Until the merges all components have the same weight, so only counts and θ need to swap."""
    s, design = _with_prior(sampler, s, sums, keys), sampler.design
    assert design.anchors is not None
    order = design.anchors.best_order(sums[design.T :, : design.K])
    if (order != np.arange(design.K)).any():
        s.theta, sums = s.theta.take(order, axis=1), sums.take(order, axis=1)
        sampler.restore_latents(s, np.zeros(design.T, bool), keys)
    return sampler.draw_given_counts(s, sums, keys, True)


def _advance_on_trial(
    sampler: GibbsSampler, last: bool, chain: OnTrial, sums: np.ndarray, keys: Keys
) -> GibbsState | OnTrial:
    """Judge the last round's merges, and make the next."""
    s, design, trial = _with_prior(sampler, chain.state, sums, keys), sampler.design, chain.trial
    T, pairs, allowance = design.T, list[tuple[int, int]](), 0.0
    unmerged = chain.unmerged if trial.failed else np.concatenate([sums[:, : design.K], s.theta])
    assert unmerged is not None
    eta = np.full(len(s.phi), sampler.phi_concentration) if s.eta is None else s.eta
    table = unmerged.copy()
    if not (last or np.isnan(trial.before)):
        axes = design.axes()
        rng, prior = np.random.default_rng(keys("merges")), np.append([_STEP_PRIOR] * T, eta)
        pairs, allowance = choose_merges(
            rng, table[:-T], axes, prior, int(trial.judged(design.K).batch), design.anchors
        )
    for large, small in pairs:
        table[:, large] += table[:, small]
        table[:, small] = 0
    if pairs or trial.failed:
        s.theta = table[-T:].copy()
        keep_only(sampler, s, table[:T].sum(axis=0) > 0)
        sampler.restore_latents(s, np.zeros(T, bool), keys)
    s = sampler.draw_given_counts(s, table[:-T].astype(np.int64), keys, True)
    return s if last else OnTrial(s, trial.judged(design.K)._replace(allowance=allowance), unmerged)


def keep_only(sampler: GibbsSampler, s: GibbsState, live: np.ndarray) -> None:
    """Stop weights and transitions from feeding a merged component again."""
    if anchors := sampler.design.anchors:
        live = live | (np.arange(len(live)) < anchors.count)
    for name, variable in sampler.outline.variables.items():
        if variable.axes == (COMPONENT, FROM_COMPONENT):
            pi = sticky_transitions(len(live), sampler.start_diagonal, live)
            setattr(s, name, np.maximum(pi, TINY))
        elif name in sampler.weights:
            setattr(s, name, np.where(live, getattr(s, name).max(), TINY))
