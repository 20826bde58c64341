"""Finding the cells that are hidden at every step, without a visit to the others."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..samplers._tensor.cells import CellSet, cell_keys, covered


def hidden_throughout(sets: Sequence[CellSet], steps: np.ndarray) -> list[CellSet]:
    """Return the cells of the modes that the sets hide at all the steps which are marked True.

    Several sets may take turns, as for two countries that never existed at the same time.
    """
    never = [cells for cells in sets if cells.axes[0] and len(cells)]
    timed = [x.where(steps[x.index[0]]) for x in sets if not x.axes[0] and len(x.axes) > 1]
    for size in range(1, len(timed) + 1):
        for chosen in itertools.combinations(timed, size):
            # One of them must hide such a cell for at least its share of the steps.
            for leader in chosen:
                others = (_hidden_for(cells, 1) for cells in chosen if cells is not leader)
                cells = reduce(CellSet.joined, others, _hidden_for(leader, steps.sum() / size))
                cells = cells.where(~_within(cells, never))
                if len(cells := _at_all_steps(cells, chosen, steps)):
                    never.append(cells)
    return never


def in_both(first: Sequence[CellSet], second: Sequence[CellSet]) -> list[CellSet]:
    """Return the cells that lie in the union of the first sets and in that of the second."""
    both = []
    for cells in first:
        inside = _within(cells, second)
        both += [cells.where(inside), *(cells.where(~inside).joined(x) for x in second)]
    return [cells for cells in both if len(cells)]


def _hidden_for(cells: CellSet, least_steps: float) -> CellSet:
    """Return the cells of the modes that a set over time hides for so many steps or more."""
    keys = cell_keys(cells.index[1:], cells.shape[1:])
    _, firsts, steps = np.unique(keys, return_index=True, return_counts=True)
    return CellSet(cells.axes[1:], cells.shape[1:], cells.index[1:, firsts[steps >= least_steps]])


def _within(cells: CellSet, sets: Sequence[CellSet]) -> np.ndarray:
    """Return which of the cells lie wholly in one of the sets."""
    coarser = [each for each in sets if set(each.axes) <= set(cells.axes)]
    return covered(coarser, cells.by_axis() | {0: np.zeros(len(cells), int)})


def _at_all_steps(cells: CellSet, sets: Sequence[CellSet], steps: np.ndarray) -> CellSet:
    for step in np.flatnonzero(steps):
        if not len(cells):
            break
        cells = cells.where(covered(sets, cells.by_axis() | {0: np.full(len(cells), step)}))
    return cells
