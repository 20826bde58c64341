"""A cell's own level, by a discounted gamma-Poisson filter. Forecasts and baselines share it.

The level is the sum of the cell's counts over the sum of its exposures, both under weights that
halve with age.
"""

import numpy as np
import pandas as pd

_MOST_HALVINGS = 200  # old steps keep a trace of weight, for cells that have been unknown since


class Filter:
    """For some targets. `ages` is (target, step), and infinite where a step may not be used."""

    def __init__(self, ages: np.ndarray) -> None:
        ages = ages - ages.min(axis=1, keepdims=True)
        # Many targets have the same ages, and so the same sums.
        self._row_of = pd.factorize(np.array([row.tobytes() for row in ages], object))[0]
        ages = ages[np.unique(self._row_of, return_index=True)[1]]
        self._usable = ages < np.inf
        self._ages = ages[self._usable]

    @classmethod
    def from_origins(cls, origins: np.ndarray) -> "Filter":
        """Return one that uses all the steps up to each origin."""
        ages = origins[:, None] - np.arange(origins.max() + 1.0)
        return cls(np.where(ages >= 0, ages, np.inf))

    def sums(self, half_life: float, *arrays: np.ndarray) -> list[np.ndarray]:
        """Return the weighted sums of each (step, cell) array, as (target, cell)."""
        weights = np.zeros(self._usable.shape)
        weights[self._usable] = np.exp2(-np.minimum(self._ages / half_life, _MOST_HALVINGS))
        return [(weights @ x[: weights.shape[1]])[self._row_of] for x in arrays]

    def level(self, half_life: float, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return the counts for each unit of exposure, as (target, cell)."""
        total, effort = self.sums(half_life, counts, exposure)
        return total / np.maximum(effort, 1e-300)
