"""The periods that a time axis allows, and each cell's own season."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal, sparse

from ...._terms.base import Term
from ...._terms.seasons import Seasons
from ...._time import seasons
from ...._time.axis import TimeAxis

_CYCLES = 6.0  # the half-life of a cell's season


class Rhythm(NamedTuple):
    period: float  # 1 for none
    steps: np.ndarray  # the number of each step, as the period counts them
    counts_gaps: bool = True

    def continued(self, past: TimeAxis, future: TimeAxis) -> "Rhythm":
        anchor, distances = past.steps_to(future, self.counts_gaps)
        clock_changes = future.numbers_by_clock() - future.numbers()
        later = self.steps[anchor] + distances + clock_changes
        return self._replace(steps=np.append(self.steps, later))


def rhythms(axis: TimeAxis, terms: Sequence[Term], origin: int, horizon: int) -> list[Rhythm]:
    """Return the calendar's, and any that the `terms` give as a number, that fit the past twice."""
    given = {x.name: x for term in terms if isinstance(term, Seasons) for x in term.each}
    numeric = [given[name] for name in sorted(given) if name not in seasons.NAMED]
    periods, axis = seasons.named_periods(axis[: origin + 1]), axis[: origin + 1 + horizon]
    allowed = [Rhythm(x.period, axis.numbers(x.counts_gaps), x.counts_gaps) for x in numeric]
    allowed += [Rhythm(period, axis.numbers_by_clock()) for period in periods.values()]
    return [x for x in allowed if x.steps[origin] + 1 >= seasons.LEAST_CYCLES * x.period]


def fading_sums(x: np.ndarray, half_life: float) -> np.ndarray:
    """Return for each row the sum of those up to it, with weights that halve with age."""
    return signal.lfilter([1.0], [1.0, -(0.5 ** (1 / half_life))], x, axis=0)


class Phases:
    """A rhythm over the first T steps, for forecasts from some origins to some targets."""

    def __init__(self, rhythm: Rhythm, T: int, origins: np.ndarray, targets: np.ndarray) -> None:
        self._n = n = round(rhythm.period)
        cycles, phases = np.divmod(np.floor(rhythm.steps * n / rhythm.period + 1e-9).astype(int), n)
        # A phase is known in the origin's own cycle if it has passed.
        passed = phases[targets] - (cycles[targets] > cycles[origins]) < phases[origins]
        cycles = np.unique(cycles[:T], return_inverse=True)[1]
        self._bins = sparse.csr_array(
            (np.ones(T), (cycles * n + phases[:T], np.arange(T))), ((cycles.max() + 1) * n, T)
        )
        self._past = np.maximum(cycles - 1, 0), phases[:T]
        self._ahead = np.maximum(cycles[origins] - ~passed, 0), phases[targets]
        stop = np.clip(np.arange(T) + 1, np.sum(cycles == 0), T)
        self._window = np.searchsorted(rhythm.steps[:T], rhythm.steps[stop - 1] - n, "right"), stop
        self.is_known = origins >= stop[0] - 1  # whether a whole cycle has passed

    def _cycle_sums(self, x: np.ndarray) -> np.ndarray:
        """Return for each step the sum over the cycle that ends there."""
        sums = np.vstack([np.zeros((1, x.shape[1])), x.cumsum(axis=0)])
        return np.maximum(sums[self._window[1]] - sums[self._window[0]], 0)

    def season(
        self, y: np.ndarray, exposure: np.ndarray, prior: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's season at the past steps, and at the targets.

        It is the counts in a phase over those that the cycle around them would give, each with
        `prior` counts added. A past step's comes from the cycles before it.
        """
        usual = exposure * self._cycle_sums(y) / np.maximum(self._cycle_sums(exposure), 1e-9)
        binned = [(self._bins @ x).reshape(-1, self._n, y.shape[1]) for x in (y, usual)]
        counts, expected = (fading_sums(x, _CYCLES) + prior for x in binned)
        season = counts / expected
        return season[self._past], season[self._ahead]
