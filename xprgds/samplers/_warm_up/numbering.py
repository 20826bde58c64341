"""Giving matching components the same number in every chain.

The models treat all components alike, so a renumbered state is as good a draw as it was.
"""

from typing import TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._models.base import Sampler
from .merging import affinities

S = TypeVar("S")


def matched(sampler: Sampler[S], states: list[S]) -> list[S]:
    """Return the states with their components in the first one's order. Anchors keep theirs."""
    design, (first, *others) = sampler.design, states

    def rows_of(state: S) -> np.ndarray:
        factors = sampler.factors(state)
        rows = np.vstack([factors.time * design.observed[:, None], factors.modes])
        return rows[:, design.anchored :]

    def renumbered(state: S) -> S:
        in_time, *in_modes = affinities(rows_of(first), rows_of(state), design.axes())
        order = linear_sum_assignment(in_time * np.mean(in_modes, axis=0), maximize=True)[1]
        anchors = np.arange(design.anchored)
        return sampler.renumbered(state, np.append(anchors, design.anchored + order))

    return [first, *map(renumbered, others)]
