"""How a climb spends its time: the size of a batch, the number of steps, and the batches of each.

All of it follows from the counts and from the sweeps that the climb may cost, never from the clock.
"""

from dataclasses import dataclass

import numpy as np

from .._models.base import Design
from .batches import Batching

_STEPS, _MEAN_BATCHES = 500, 3  # at most; and that a step takes on average
# Of the cells, in a batch and in an average step. With fewer, noise kills components that have not
# yet parted, so a short climb rather takes fewer steps.
_LEAST_FRACTIONS = 1 / 32, 1 / 16
_ROW_COSTS = 25, 8  # of a row of the factors in a sweep and in a step, where a cell costs 1
_MOST_CELLS_PER_ROW = 400  # in a batch; early steps gain nothing from more


@dataclass(frozen=True, eq=False)
class Plan:
    """Early steps take one batch each, which is cheap, and whose noise escapes poor optima.

    Small components cannot stand that noise, so later steps take as many as the time allows.
    """

    batching: Batching
    taken: np.ndarray  # for each step, how many batches it takes
    sweep_of_step: np.ndarray  # as many steps as cost about one sweep count as one

    @classmethod
    def of(cls, design: Design, cells: int, sweeps: int) -> "Plan":
        in_sweep, in_step = (cost * design.rows for cost in _ROW_COSTS)
        budget = sweeps * (cells + in_sweep)
        affordable = max(budget / (_MEAN_BATCHES * _STEPS), cells * _LEAST_FRACTIONS[0])
        size = np.clip(affordable, in_step, _MOST_CELLS_PER_ROW * design.rows)
        batching = Batching.of(cells, size, int(design.step_totals.sum()))
        least = np.clip(cells * _LEAST_FRACTIONS[1], batching.size, _MEAN_BATCHES * batching.size)
        steps = int(np.clip(budget / (least + in_step), 1, _STEPS))
        growth = np.minimum(1.25 * np.arange(1, steps + 1) / steps, 1) ** 2
        for most in range(batching.kept, 0, -1):
            taken = np.ceil(most * growth).astype(int)
            costs = np.cumsum(taken * batching.size + in_step)
            if costs[-1] <= budget:
                break
        return cls(batching, taken, np.ceil(sweeps * (costs / costs[-1])).astype(int))

    @property
    def steps(self) -> int:
        return len(self.taken)

    @property
    def is_hurried(self) -> bool:
        """Whether the time allows fewer steps than usual, even on the smallest batches."""
        return self.steps < _STEPS and self.batching.batches * _LEAST_FRACTIONS[0] >= 1

    def steps_in(self, sweeps: range) -> range:
        return range(*np.searchsorted(self.sweep_of_step, [sweeps.start, sweeps.stop]))

    def batches_of(self, step: int) -> np.ndarray:
        """Return the step's places in the cycle through the batches."""
        return (self.taken[:step].sum() + np.arange(self.taken[step])) % self.batching.kept
