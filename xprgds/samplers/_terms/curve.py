"""One season or covariate: a multiplier at each of some knots, and the steps' places among them.

A step between two knots first shares its counts between them. The evenness r is drawn on a random
grid, with the multipliers summed out, and then the multipliers from their gammas. Metropolis steps
trade them against θ, which can absorb a slow curve, and against bursts, which can absorb a rare
one. Those change no rate.

θ can follow a slow rhythm as well as a season can, and the rhythm would take thousands of sweeps to
pass to the season. So the warm-up draws a season from the ratio of the counts to their own moving
average. It thins the counts first, the more so the more the cycles differ, so that a single wave
does not become a season.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from .._compiled.special import TINY
from .._random.streams import Key, Keys
from . import multipliers

_CANDIDATES = 7


class CurveNames(NamedTuple):
    """In a posterior."""

    values: str  # at the knots
    shape: str
    dim: str  # of the knots
    place: str  # the coordinate over time


@dataclass(frozen=True, eq=False)
class Curve:
    """A step takes the value of the knot before it or, if `smooth`, a mean of the two around it."""

    name: str  # which keys its draws
    names: CurveNames
    knots: int
    smooth: bool
    position: np.ndarray  # of each step, counted in knots; after the last comes the first again
    window: float = 1.0  # the steps over which the warm-up takes a level that is free of it

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The knots before and after each step, and the weight of the second."""
        before = np.floor(self.position + 1e-6).astype(np.int64)
        weight = np.maximum(self.position - before, 0.0) * self.smooth
        return before % self.knots, (before + 1) % self.knots, weight

    def course(self, values: np.ndarray) -> np.ndarray:
        """(step, component), from (knot, component)."""
        return self._weights @ values

    @cached_property
    def _picks(self) -> list[sparse.csr_array]:
        ones, steps = np.ones(len(self.position)), np.arange(len(self.position))
        shape = len(steps), self.knots
        return [sparse.csr_array((ones, (steps, knot)), shape) for knot in self.neighbours[:2]]

    @cached_property
    def _weights(self) -> sparse.csr_array:
        (before, after), weight = self._picks, self.neighbours[2][:, None]
        weights = sparse.csr_array(before * (1 - weight) + after * weight)
        weights.eliminate_zeros()
        return weights

    # Each sums (step, component) to (knot, component). They are kept, since on a short axis
    # transposing a sparse matrix takes longer than multiplying by it.
    @cached_property
    def _sums_by_pick(self) -> list[sparse.csc_array]:
        return [pick.T for pick in self._picks]

    @cached_property
    def _weighted_sum(self) -> sparse.csc_array:
        return self._weights.T

    def draw(
        self, keys: Keys, values: np.ndarray, shapes: np.ndarray, y: np.ndarray, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The knots' values and their shapes r, given y[t, k] ~ Pois(rates[t, k] · course[t, k]).

        Each count is first shared between its step's two knots, by their parts of the course.
        """
        to_before, to_after = self._sums_by_pick
        counts = to_before @ y
        if self.smooth:
            _, after, weight = self.neighbours
            share = np.minimum(weight[:, None] * values[after] / self.course(values), 1.0)
            moved = np.random.default_rng(keys(f"knots {self.name}")).binomial(y, share)
            counts += to_after @ moved - to_before @ moved
        given = counts, self._weighted_sum @ rates
        shapes = multipliers.draw_shapes(keys(f"shape {self.name}"), shapes, *given, _CANDIDATES)
        return multipliers.draw_multipliers(keys(f"season {self.name}"), shapes, *given), shapes

    def trade(
        self, key: Key, values: np.ndarray, r: np.ndarray, shapes: np.ndarray, scaled: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """A Metropolis step for the knots, in which some gammas x[t, k] take the inverse change.

        x times its rate is `scaled`. No step may depend on two knots that move.
        Returns their values, and the number of proposals.
        """
        rng = np.random.default_rng(key)
        u = 2 * rng.normal(size=values.shape) / np.sqrt(1 + r + self._weighted_sum @ shapes)
        if self.smooth:
            place = (np.arange(self.knots) + rng.integers(self.knots)) % self.knots
            u[(place % 2 == 1) | (place == self.knots - 1)] = 0
        proposed = values * np.exp(u)
        change = self.course(proposed)  # in place from here on, since these arrays are large
        np.divide(self.course(values), change, out=change)
        by_step = np.log(change)
        by_step *= shapes
        change -= 1
        change *= scaled
        by_step -= change
        gain = sum(total @ by_step for total in self._sums_by_pick[: 1 + self.smooth])
        accepted = gain + r * (u - proposed + values) > -rng.exponential(size=u.shape)
        return np.where(accepted & (proposed >= TINY), proposed, values), int(np.count_nonzero(u))

    def evidence(
        self, keys: Keys, values: np.ndarray, y: np.ndarray, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the warm-up: counts and rates to `draw` from, with a level that lacks the curve.

        The counts are thinned by as much as one visit to a knot differs from the next. Otherwise
        large ones would make an effect of a wave that came once.
        """
        rates = rates * self._local_level(y, rates * self.course(values))
        new = np.diff(self.neighbours[0], prepend=-1) != 0  # where a visit to a knot starts
        seen, mean = (
            np.add.reduceat(x, np.flatnonzero(new)) for x in (y, rates * self.course(values))
        )
        scatter = ((seen - mean) ** 2).sum(axis=0) * len(seen) / max(len(seen) - self.knots, 1)
        excess = np.maximum(scatter - mean.sum(axis=0), 0) / ((mean**2).sum(axis=0) + 1e-100)
        kept = (1 / (1 + excess * mean))[np.cumsum(new) - 1]
        return np.random.default_rng(keys(f"thin {self.name}")).binomial(y, kept), rates * kept

    def _local_level(self, y: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The counts over the rates, in the window around each step."""
        counts, total = (
            np.maximum(ndimage.uniform_filter1d(x, round(self.window), 0, float, "constant"), 0)
            for x in (y, rates)
        )
        return counts / np.maximum(total, 1e-9 * total.max(axis=0) + 1e-100)
