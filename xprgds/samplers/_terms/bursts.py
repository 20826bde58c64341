"""Bursts: noise b[t, k] ~ Gam(r[k], r[k]) that lasts one step. See docs/models.md.

Large counts fix the product of θ and b tightly. So each draw of b is followed by a Metropolis step
that raises one and lowers the other, and changes no rate.

Bursts adapt faster than θ, and would take over trends that belong in θ. So the warm-up divides them
by their mean, and in every tenth sweep by their moving average over 13 steps. With bursts θ should
change slowly, which takes a large h, and h is slow to grow. So θ starts at a mean of 100, and the
diagonal of Π at 0.999.
"""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from .._models.base import Design
from .._models.gibbs import GibbsSampler, GibbsState
from .._models.term import Arrays, Evidence, Term
from .._random.streams import Keys
from . import multipliers

FACTOR, SHAPE = "burst_factor", "burst_shape"
_SHAPES_EVERY = 10  # sweeps
_LEVEL_EVERY, _LEVEL_STEPS = 10, 13


class Bursts(Term):
    def __init__(self) -> None:
        super().__init__(FACTOR)

    def start(self, design: Design, keys: Keys | None) -> Arrays:
        shapes = np.full(design.K, multipliers.START_SHAPE)
        return {FACTOR: multipliers.start(keys, "bursts", shapes, design.T), SHAPE: shapes}

    def carry_over(
        self, design: Design, earlier: Mapping[str, np.ndarray], known: np.ndarray
    ) -> Arrays:
        """New steps have none."""
        if FACTOR not in earlier:
            return self.start(design, None)
        return {FACTOR: np.where(known[:, None], earlier[FACTOR], 1.0), SHAPE: earlier[SHAPE]}

    def hold(self, design: Design, fixed: Mapping[str, np.ndarray]) -> Arrays:
        return self.start(design, None) | {SHAPE: fixed[SHAPE]}

    def draw(
        self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys, warming_up: bool
    ) -> None:
        rates = chain.other_terms(s, data, FACTOR)
        if keys.sweep % _SHAPES_EVERY == 1:
            given = s.terms[SHAPE], data.y, rates
            s.terms[SHAPE] = multipliers.draw_shapes(keys("burst shape"), *given, 2)
        self._draw_and_trade(chain, s, data.y, rates, keys)
        if warming_up:
            s.terms[FACTOR] = s.terms[FACTOR] / _level_of(s.terms[FACTOR], keys.sweep)

    def draw_steps(self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys) -> None:
        self._draw_and_trade(chain, s, data.y, chain.other_terms(s, data, FACTOR), keys)

    def _draw_and_trade(
        self, chain: GibbsSampler, s: GibbsState, y: np.ndarray, rates: np.ndarray, keys: Keys
    ) -> None:
        """b[t, k] ~ Gam(r + y[t, k], r + the rest of the rate)"""
        s.terms[FACTOR] = multipliers.draw_multipliers(keys("bursts"), s.terms[SHAPE], y, rates)
        self.trade(chain, s, keys)

    def trade(self, chain: GibbsSampler, s: GibbsState, keys: Keys) -> None:
        """Large counts pin θ given the bursts, and the reverse. So move both at once."""
        old = s.terms[FACTOR]
        s.theta, s.terms[FACTOR] = multipliers.trade(
            keys("trade"), s.theta, *chain.theta_prior(s), old, s.terms[SHAPE]
        )
        chain.acceptances.count("bursts", np.count_nonzero(s.terms[FACTOR] != old), old.size)

    def free_prior(self, s: GibbsState) -> tuple[np.ndarray, np.ndarray]:
        shapes = np.broadcast_to(s.terms[SHAPE], s.theta.shape)
        return shapes, shapes

    def report(self, design: Design, s: GibbsState, keys: Keys) -> Arrays:
        future = multipliers.draw_from_prior(keys("future bursts"), s.terms[SHAPE], design.horizon)
        return {FACTOR: np.vstack([s.terms[FACTOR], future]), SHAPE: s.terms[SHAPE]}


def _level_of(bursts: np.ndarray, sweep: int) -> np.ndarray:
    """What the warm-up hands back to θ: their mean, and now and then their moving average.

    Bursts adapt faster than θ. Left alone they keep its trends, which forecasts then lose.
    """
    if sweep % _LEVEL_EVERY != 1:
        return np.asarray(bursts.mean(axis=0))
    return np.maximum(ndimage.uniform_filter1d(bursts, _LEVEL_STEPS, axis=0), 1e-6)
