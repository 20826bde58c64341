"""Terms that are a product of curves over the steps: the seasons, and the covariates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import mul

import numpy as np

from .._models.base import Design
from .._models.gibbs import GibbsSampler, GibbsState
from .._models.term import Arrays, Evidence, Term
from .._random.streams import Keys
from . import multipliers
from .curve import Curve

_WARM_UP_EVERY = 5  # sweeps


class Curves(Term):
    """The curves' positions go on beyond the `T` steps of the design."""

    steady = True
    kind: str
    # The names of its arrays: (T, K), which follows from the second; (Σ knots, K); (curves, K).
    factor: str
    knots: str
    shapes: str
    every: int  # sweeps between two exact draws

    def __init__(self, curves: Sequence[Curve], T: int) -> None:
        super().__init__(self.factor)
        self._whole = curves
        self._curves = [replace(curve, position=curve.position[:T]) for curve in curves]
        ends = np.cumsum([curve.knots for curve in curves], dtype=int)
        self._rows = [slice(end - x.knots, end) for x, end in zip(curves, ends, strict=True)]

    def _each(self) -> Iterator[tuple[int, Curve, slice]]:
        return zip(range(len(self._rows)), self._curves, self._rows, strict=True)

    def _courses(self, curves: Sequence[Curve], knots: np.ndarray) -> list[np.ndarray]:
        return [x.course(knots[rows]) for x, rows in zip(curves, self._rows, strict=True)]

    def _arrays(
        self, knots: np.ndarray, shapes: np.ndarray, courses: Sequence[np.ndarray] = ()
    ) -> Arrays:
        """A caller that has the knots' `courses` already may pass them."""
        product = reduce(mul, courses or self._courses(self._curves, knots))
        return {self.factor: product, self.knots: knots, self.shapes: shapes}

    def start(self, design: Design, keys: Keys | None) -> Arrays:
        shapes = np.full((len(self._rows), design.K), multipliers.START_SHAPE)
        knots = multipliers.start(keys, self.knots, shapes[0], self._rows[-1].stop)
        return self._arrays(knots, shapes)

    def carry_over(
        self, design: Design, earlier: Mapping[str, np.ndarray], known: np.ndarray
    ) -> Arrays:
        """Curves that the earlier fit had keep their values."""
        fresh = self.start(design, None)
        knots, shapes = fresh[self.knots], fresh[self.shapes]
        for j, curve, rows in self._each():
            if np.shape(earlier.get(curve.names.values, 0))[1:] == (curve.knots,):
                knots[rows], shapes[j] = earlier[curve.names.values].T, earlier[curve.names.shape]
        return self._arrays(knots, shapes)

    def draw(
        self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys, warming_up: bool
    ) -> None:
        if keys.sweep % (_WARM_UP_EVERY if warming_up else self.every) == 1:
            self.draw_knots(chain, s, data, keys, warming_up)
            if not warming_up:
                self.trade(chain, s, keys)

    def draw_knots(
        self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys, warming_up: bool
    ) -> None:
        """w[p, k] ~ Gam(r + Σ y[t, k], r + Σ the rest of the rate), over the steps of knot p.

        A slow curve can sit in θ just as well, and a rare one in the bursts. It would take
        thousands of sweeps to move. So the warm-up leaves those out, and asks the counts alone.
        """
        if warming_up:
            others = [x.value(s) for x in chain.design.terms if x.steady and x is not self]
            rest = math.prod(others, start=np.broadcast_to(data.reach, data.y.shape))
        else:
            rest = chain.other_terms(s, data, self.factor)
        knots, shapes = s.terms[self.knots].copy(), s.terms[self.shapes].copy()
        courses = self._courses(self._curves, knots)
        for j, curve, rows in self._each():
            beside = courses[:j] + courses[j + 1 :]
            given = data.y, rest * (reduce(mul, beside) if beside else 1.0)
            given = curve.evidence(keys, knots[rows], *given) if warming_up else given
            values, shapes[j] = curve.draw(keys, knots[rows], shapes[j], *given)
            knots[rows] = values / values.mean(axis=0) if warming_up else values
            courses[j] = curve.course(knots[rows])
        s.terms |= self._arrays(knots, shapes, courses)

    def trade(self, chain: GibbsSampler, s: GibbsState, keys: Keys) -> None:
        """Large counts pin θ given the curves, and the reverse. So move both at once."""
        shapes, rates = chain.theta_prior(s)
        s.theta = self._trade_with(chain, s, keys, "", s.theta, shapes, rates[:, None])

    def _trade_with(
        self,
        chain: GibbsSampler,
        s: GibbsState,
        keys: Keys,
        partner: str,
        x: np.ndarray,
        shapes: np.ndarray,
        rates: np.ndarray,
    ) -> np.ndarray:
        """Returns the new x[t, k] ~ Gam(shapes, rates), which takes the inverse change."""
        knots, courses = s.terms[self.knots].copy(), []
        for j, curve, rows in self._each():
            old, move = knots[rows].copy(), f"{curve.name}{partner}"
            given = s.terms[self.shapes][j], shapes, rates * x
            knots[rows], proposed = curve.trade(keys(f"trade {move}"), old, *given)
            chain.acceptances.count(f"{self.kind} {move}", (knots[rows] != old).sum(), proposed)
            courses.append(curve.course(knots[rows]))
            x = x * (curve.course(old) / courses[j])
        s.terms |= self._arrays(knots, s.terms[self.shapes], courses)
        return x

    def report(self, design: Design, s: GibbsState, keys: Keys) -> Arrays:
        knots = s.terms[self.knots]
        found = {self.factor: reduce(mul, self._courses(self._whole, knots))}
        for j, curve, rows in self._each():
            found |= {curve.names.values: knots[rows], curve.names.shape: s.terms[self.shapes][j]}
        return found


class Seasons(Curves):
    kind, factor, knots, shapes, every = "season", "seasonal_factor", "knots", "knot_shapes", 5


class Covariates(Curves):
    kind, factor, every = "covariate", "covariate_factor", 10
    knots, shapes = "covariate_knots", "covariate_shapes"

    def trade(self, chain: GibbsSampler, s: GibbsState, keys: Keys) -> None:
        """Also with the bursts, which can stand in for a value that is seldom seen."""
        super().trade(chain, s, keys)
        for term in chain.design.terms:
            if prior := term.free_prior(s):
                given = f" with {term.name}", term.value(s), *prior
                s.terms[term.name] = self._trade_with(chain, s, keys, *given)
