"""Seasons and bursts: two more terms of a rate over (time, component). See docs/models.md."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._factors import multipliers
from .._factors.seasons import Cycle
from .._random.streams import Key, Keys
from .gibbs import GibbsState
from .outline import BURSTS, COMPONENT, SEASONS, TIME, Forward, Outline, Variable, season_names

_SEASONS_EVERY, _BURST_SHAPES_EVERY = 5, 10  # sweeps
_LEVEL_EVERY, _LEVEL_STEPS = 10, 13


@dataclass
class RhythmState(GibbsState):
    knots: np.ndarray | None = field(default=None, kw_only=True)  # (Σ knots, K), season by season
    knot_shapes: np.ndarray | None = field(default=None, kw_only=True)  # (seasons, K)
    seasonal_factor: np.ndarray | None = field(default=None, kw_only=True)  # (T, K): from the knots
    burst_factor: np.ndarray | None = field(default=None, kw_only=True)  # (T, K)
    burst_shape: np.ndarray | None = field(default=None, kw_only=True)  # (K,)


def with_rhythm(outline: Outline, seasons: tuple[str, ...], bursts: bool) -> Outline:
    variables, terms, forward = dict(outline.variables), outline.terms, outline.forward
    for season, names in zip(seasons, map(season_names, seasons), strict=True):
        variables[names.values] = Variable((names.dim, COMPONENT), long_name=f"season {season}")
        variables[names.shape] = Variable((COMPONENT,), long_name=f"evenness of season {season}")
    if seasons:
        variables[SEASONS] = Variable((TIME, COMPONENT), long_name="product of the seasons")
        terms = (*terms, SEASONS)
    if bursts:
        variables[BURSTS] = Variable((TIME, COMPONENT), long_name="passing burst")
        variables["burst_shape"] = Variable((COMPONENT,), long_name="evenness of the bursts")
        own = outline.forward
        assert own is not None

        def draw(key: Key, steps: int, shape: np.ndarray, *inputs: Any) -> tuple[np.ndarray, ...]:
            return multipliers.draw_from_prior(~key, shape, steps), *own.draw(key, steps, *inputs)

        terms = (*terms, BURSTS)
        forward = Forward(("burst_shape", *own.inputs), (BURSTS, *own.outputs), draw)
    return replace(outline, variables=variables, terms=terms, forward=forward, seasons=seasons)


def _level_of(bursts: np.ndarray, sweep: int) -> np.ndarray:
    """What the warm-up hands back to θ: their mean, and now and then their moving average.

    Bursts adapt faster than θ. Left alone they keep its trends, which forecasts then lose.
    """
    if sweep % _LEVEL_EVERY != 1:
        return np.asarray(bursts.mean(axis=0))
    return np.maximum(ndimage.uniform_filter1d(bursts, _LEVEL_STEPS, axis=0), 1e-6)


class Rhythm:
    """The part of a sampler that draws them. Without either, it does nothing."""

    def __init__(self, sampler: Any) -> None:
        design = sampler.design
        self._sampler, self._design, self._bursts = sampler, design, BURSTS in sampler.outline.terms
        self._cycles = [replace(cycle, phase=cycle.phase[: design.T]) for cycle in design.cycles]
        ends = np.cumsum([cycle.knots for cycle in design.cycles], dtype=int)
        self._rows = [slice(end - c.knots, end) for c, end in zip(self._cycles, ends, strict=True)]

    def _product(self, cycles: list[Cycle], knots: np.ndarray, without: int = -1) -> Any:
        each = enumerate(zip(cycles, self._rows, strict=True))
        return math.prod(cycle.course(knots[rows]) for j, (cycle, rows) in each if j != without)

    def start(self, s: Any, keys: Keys | None = None) -> None:
        """At 1, or with `keys` at a draw from the prior."""
        T, shapes = self._design.T, np.full(self._design.K, multipliers.START_SHAPE)

        def values(name: str, n: int) -> np.ndarray:
            if keys is None:
                return np.ones((n, len(shapes)))
            return multipliers.draw_from_prior(keys(name), shapes, n)

        if self._cycles:
            s.knots = values("knots", self._rows[-1].stop)
            s.knot_shapes = np.tile(shapes, (len(self._cycles), 1))
            s.seasonal_factor = self._product(self._cycles, s.knots)
        if self._bursts:
            s.burst_factor, s.burst_shape = values("bursts", T), shapes

    def carry_over(self, s: Any, earlier: dict[str, Any], known: np.ndarray) -> None:
        """Seasons that the earlier fit had keep their values. New steps have no bursts."""
        for j, (cycle, rows) in enumerate(zip(self._cycles, self._rows, strict=True)):
            names = season_names(cycle.name)
            if np.shape(earlier.get(names.values, 0))[1:] == (cycle.knots,):
                s.knots[rows], s.knot_shapes[j] = earlier[names.values].T, earlier[names.shape]
        if self._cycles:
            s.seasonal_factor = self._product(self._cycles, s.knots)
        if self._bursts:
            s.burst_factor = np.where(known[:, None], s.burst_factor, 1.0)

    def update(self, s: Any, y: np.ndarray, keys: Keys, warming_up: bool) -> None:
        if self._cycles and keys.sweep % _SEASONS_EVERY == 1:
            self.draw_seasons(s, y, keys, warming_up)
            if not warming_up:
                self.trade_seasons(s, keys)
        if self._bursts:
            self.draw_bursts(s, y, keys)
            self.trade_bursts(s, keys)
            if warming_up:
                s.burst_factor = s.burst_factor / _level_of(s.burst_factor, keys.sweep)

    def update_steps(self, s: Any, y: np.ndarray, keys: Keys) -> None:
        """The bursts alone, with their shapes held fixed."""
        if self._bursts:
            rates = self._sampler.other_terms(s, BURSTS)
            s.burst_factor = multipliers.draw_multipliers(keys("bursts"), s.burst_shape, y, rates)
            self.trade_bursts(s, keys)

    def draw_seasons(self, s: Any, y: np.ndarray, keys: Keys, warming_up: bool) -> None:
        """s[p, k] ~ Gam(r + Σ y[t, k], r + Σ the rest of the rate), over the steps of knot p.

        A slow rhythm can sit in θ just as well, and would take thousands of sweeps to move. So the
        warm-up leaves θ out, and asks the counts alone.
        """
        rest = self._sampler.other_terms(s, SEASONS)
        if warming_up:
            rest = np.broadcast_to(self._sampler.reach(s), y.shape)
        s.knots, s.knot_shapes = s.knots.copy(), s.knot_shapes.copy()
        for j, (cycle, rows) in enumerate(zip(self._cycles, self._rows, strict=True)):
            rates = rest * self._product(self._cycles, s.knots, without=j)
            given = cycle.evidence(keys, s.knots[rows], y, rates) if warming_up else (y, rates)
            values, s.knot_shapes[j] = cycle.draw(keys, s.knots[rows], s.knot_shapes[j], *given)
            s.knots[rows] = values / values.mean(axis=0) if warming_up else values
        s.seasonal_factor = self._product(self._cycles, s.knots)

    def draw_bursts(self, s: Any, y: np.ndarray, keys: Keys) -> None:
        """b[t, k] ~ Gam(r + y[t, k], r + the rest of the rate)"""
        rates = self._sampler.other_terms(s, BURSTS)
        if keys.sweep % _BURST_SHAPES_EVERY == 1:
            s.burst_shape = multipliers.draw_shapes(keys("burst shape"), s.burst_shape, y, rates, 2)
        s.burst_factor = multipliers.draw_multipliers(keys("bursts"), s.burst_shape, y, rates)

    def trade_seasons(self, s: Any, keys: Keys) -> None:
        """Large counts pin θ given the seasons, and the reverse. So move both at once."""
        shapes, rates = self._sampler.theta_prior(s)
        s.knots = s.knots.copy()
        for cycle, rows, r in zip(self._cycles, self._rows, s.knot_shapes, strict=True):
            old = s.knots[rows]
            new, proposed = cycle.trade(keys, old, r, shapes, rates[:, None] * s.theta)
            self._sampler.acceptances.count(f"season {cycle.name}", (new != old).sum(), proposed)
            s.theta = s.theta * (cycle.course(old) / cycle.course(new))
            s.knots[rows] = new
        s.seasonal_factor = self._product(self._cycles, s.knots)

    def trade_bursts(self, s: Any, keys: Keys) -> None:
        """Likewise for the bursts."""
        shapes, rates = self._sampler.theta_prior(s)
        old = s.burst_factor
        s.theta, s.burst_factor = multipliers.trade(
            keys("trade"), s.theta, shapes, rates, old, s.burst_shape
        )
        accepted = np.count_nonzero(s.burst_factor != old)
        self._sampler.acceptances.count("bursts", accepted, old.size)

    def report(self, s: Any, keys: Keys) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for j, (cycle, rows) in enumerate(zip(self._cycles, self._rows, strict=True)):
            names = season_names(cycle.name)
            found |= {names.values: s.knots[rows], names.shape: s.knot_shapes[j]}
        if self._cycles:
            found[SEASONS] = self._product(list(self._design.cycles), s.knots)
        if self._bursts:
            horizon = self._design.horizon
            future = multipliers.draw_from_prior(keys("future bursts"), s.burst_shape, horizon)
            found |= {BURSTS: np.vstack([s.burst_factor, future]), "burst_shape": s.burst_shape}
        return found
