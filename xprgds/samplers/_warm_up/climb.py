"""The warm-up's climb of the likelihood, on batches of the cells. None of it has to be exact.

The negative binomial's dispersion follows the ratio of the counts to the latent counts. The Poisson
has none, so spare components are all that can stand for one. If the counts still scatter over twice
as much as it allows, the climb ends by splitting components until it has all K, which predicts
better.

An anchor's component starts with its own labels and little else, and can drift away from them. So
every ten steps, each anchor gets the component that has most of its labels. That component pays no
price, and is never merged away. If none suits an anchor, its prior outweighs its real counts. It
then loses those to the others, and does not pass another topic off under its name.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._compiled.simd import padded
from .._compiled.threads import share_rows
from .._models.gibbs import GibbsSampler, GibbsState
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass
from . import regrouping
from .climb_kernels import ExpectedShares, Move, move_rows
from .climbing import Climbing
from .ground import Ground
from .plan import Plan
from .scatter import Scatter

# Momentum adds up the noise of small batches, so what it loses at a step grows with that noise.
_FRICTION, _FRICTIONS = 0.04, (0.08, 0.35)
_PRIOR = 0.1  # counts in every entry of the factors, so that none is stuck at 0
_DAMPING = 2.0  # counts in a batch for each component, at which a row moves half as far
_SPARE = 1.2  # columns for each component, so that a tight K is no trap
_LEAST_FREE = 0.3  # of the cells, that the parameters are taken to leave
# Variances over the mean. Below the first, chains would differ in the scraps that they keep.
_SCATTERS = 0.2, 2.0
_ROUND = 10  # steps between two regroupings
_PARTING = 40  # steps that new components get to part before they are judged
_SEARCHING = 0.65  # of the steps. The rest only prune, and their stride shrinks

OverBatches = Callable[[Pass, np.ndarray], Any]


class Climber:
    """Takes one chain through the steps of a plan."""

    def __init__(
        self,
        sampler: GibbsSampler,
        ground: Ground,
        plan: Plan,
        over_batches: OverBatches,
        keys: Keys,
    ) -> None:
        self._sampler, self._design, self._plan = sampler, ground.design, plan
        self._ground = ground
        self._over_batches, self._keys = over_batches, keys
        self._order = np.random.default_rng(keys("order")).permutation(plan.batching.kept)
        # A climb that is too short for components to part must not judge them.
        self._regroups = plan.steps >= 3 * _PARTING
        K = self._design.K
        self._width = padded(math.ceil(_SPARE * K)) if self._regroups else K

    def climb(self, chain: GibbsState | Climbing, sweeps: range) -> GibbsState | Climbing:
        """Take the steps that count as these sweeps. The last step gives a state again."""
        now = chain if isinstance(chain, Climbing) else self._start(chain)
        now = now.with_columns(np.arange(now.width))
        for step in self._plan.steps_in(sweeps):
            self._move(now, step)
            if step % _ROUND == _ROUND - 1 or step == self._plan.steps - 1:
                now = self._regrouped(now, step)
            self._update_factors(now)
        if sweeps[-1] < self._plan.sweep_of_step[-1]:
            return now
        return self._ground.hand_over(now.state, now.factors, self._keys)

    def _start(self, state: GibbsState) -> Climbing:
        """Every component starts flat in time, with random weights on the labels."""
        design, rng = self._design, np.random.default_rng(self._keys("start"))
        factors = np.ones((design.rows, self._width))
        factors[design.T :] = rng.exponential(size=factors[design.T :].shape)
        if design.anchors:
            design.anchors.isolate(factors[design.T :])
        shares = (factors / factors.sum(axis=1, keepdims=True)).astype(np.float32)
        factors[: design.T] *= design.step_totals[:, None] / self._width
        for rows in design.axes()[1:]:
            factors[rows] /= factors[rows].sum(axis=0)
        totals, discounts = np.zeros(design.rows), np.ones(self._width)
        return Climbing(state, totals, shares, np.zeros_like(shares), factors, discounts)

    def _rates(self, now: Climbing, stride: float = 0.0) -> Factors:
        design, gain = self._design, self._sampler.likelihood(now.state).gain
        time = self._ground.evened(now.factors[: design.T] * (now.discounts / gain), stride)
        return Factors(time, now.factors[design.T :], design.sizes, design.cell_exposure)

    def _move(self, now: Climbing, step: int) -> None:
        """Share out the step's batches, and move the shares and the dispersion towards that."""
        design, plan, batching = self._design, self._plan, self._plan.batching
        batches = self._order[plan.batches_of(step)]
        fraction = len(batches) / batching.batches
        cooled = min(1.0, (1 - step / plan.steps) / (1 - _SEARCHING)) ** 2
        # A small batch ends on short strides, since large counts show the noise that it leaves.
        # But a hurried climb has no steps to spare.
        stride = cooled + (1 - cooled) * (fraction if plan.is_hurried else fraction**3)
        likelihood, rates = self._sampler.likelihood(now.state), self._rates(now, stride)
        total = max(design.step_totals.sum(), design.observed_rate(rates) * likelihood.gain)
        key, most = self._keys.inner(step)("shares"), 4 * total * fraction + 1000
        expected = ExpectedShares(rates, likelihood.for_kernels, batching, key, most)
        found = self._over_batches(expected, batches)
        counts, latents = found[-1, :2]
        # The totals cool too, or the last batches would leave their noise in them.
        news = stride * len(batches) / min(plan.taken[: step + 1].sum(), batching.kept)
        if step >= _PARTING and latents > 0:
            # It keeps pace with the rows' totals. Ahead of them it would raise every mean.
            before = now.state.log_dispersion
            wanted = likelihood.log_dispersion_for(counts / latents, before)
            now.state = replace(now.state, log_dispersion=before + news * (wanted - before))
        friction = np.clip(_FRICTION / math.sqrt(fraction), *_FRICTIONS)
        move = Move(
            unit=expected.unit,
            fraction=fraction,
            news=news,
            damping=_DAMPING * now.width * (1 - fraction),
            prior=_PRIOR,
            momentum=min(1 - float(friction), step / (step + 3)),
            stride=stride,
        )
        share_rows(
            lambda rows: move_rows(
                move, found[rows], now.totals[rows], now.shares[rows], now.speed[rows]
            ),
            *now.shares.shape,
        )

    def _regrouped(self, now: Climbing, step: int) -> Climbing:
        design, steps = self._design, self._plan.steps
        if design.anchors and step >= _PARTING:
            now = now.with_columns(design.anchors.best_order(now.counts()[design.T :]))
        if not self._regroups:
            return now
        rng = np.random.default_rng(self._keys.inner(step)("regrouping"))
        progress, rounds_left = step / (_SEARCHING * steps), (steps - 1 - step) // _ROUND
        strictness = self._strictness(now)
        if progress >= 1:
            least = math.ceil((now.width - design.K) / max(rounds_left - 1, 1))
            now = regrouping.merged(design, now, strictness, least, rng)
            while not rounds_left and now.width > design.K:
                now = regrouping.merged(design, now, strictness, now.width - design.K, rng)
            if step == steps - 1 and self._lacks_dispersion(now):
                while now.width < design.K:
                    now = regrouping.split(design, now, design.K, rng)
        elif step % _PARTING == _PARTING - 1 and step + _PARTING < _SEARCHING * steps:
            now = regrouping.merged(design, now, strictness, 0, rng)
            now = regrouping.split(design, now, self._width, rng)
        # The price rises while the search goes on. The last steps are free, to undo its bias.
        price = strictness * min(progress, 1) if rounds_left > 2 else 0
        now.discounts = regrouping.discounts(design, now, price)
        return now

    def _lacks_dispersion(self, now: Climbing) -> bool:
        """Return whether the counts scatter far more than a likelihood without a dispersion allows.

        Spare components then stand in for one, and predictions are better with all K.
        """
        return not self._sampler.likelihood_type.variables and self._scatter(now) > _SCATTERS[1]

    def _strictness(self, now: Climbing) -> float:
        """Return what multiplies the prices of parameters.

        They rise as the parameters come near the cells in number, as in generalized
        cross-validation, and they fall with the scatter of the counts. Where only some batches are
        kept, the noise that a spare component fits counts as many times as they do.
        """
        batching, scatter = self._plan.batching, np.clip(self._scatter(now), _SCATTERS[0], 1)
        free = max(regrouping.free_share(now, batching.cells), _LEAST_FREE)
        return float(scatter / free**2 * batching.batches / batching.kept)

    def _scatter(self, now: Climbing) -> float:
        likelihood = self._sampler.likelihood(now.state)
        if likelihood.largest:
            return 1.0
        scatter = Scatter(self._rates(now), likelihood.counts_per_rate, self._plan.batching)
        return scatter.finish(self._over_batches(scatter, self._order[:1]))

    def _update_factors(self, now: Climbing) -> None:
        """Each axis in turn takes the factors at which its visible cells expect its counts."""
        design, axes = self._design, self._design.axes()
        factors = np.multiply(now.shares, now.totals[:, None])
        factors += _PRIOR
        if anchors := design.anchors:
            labels = factors[design.T :]
            labels[anchors.rows, anchors.components] += anchors.strengths(labels, 0.0, strict=False)
        by_axis = [now.factors[rows] for rows in axes]
        for axis in [*range(1, len(axes)), 0]:
            new = by_axis[axis] = factors[axes[axis]]
            if design.hidden or design.cell_exposure:
                reach = design.hidden.visible_along(axis, by_axis, design.cell_exposure)
                # A row that is hardly seen keeps to its component's mean.
                new /= reach + _PRIOR * reach.sum(axis=0) / new.sum(axis=0) + 1e-100
            new *= 1 / new.sum(axis=0) if axis else design.observed[:, None]
        now.factors = factors
