"""The single unobserved cells of some counts, gathered from their blocks."""

import numpy as np

from .._counts.chunks import unique_cells
from .._counts.counts import Counts, Scanned
from .._counts.masks import Mask, as_mask, hidden_cells
from .._counts.never_observed import hidden_throughout
from ..samplers._tensor.cells import CellSet, Pass, among, cell_keys, covered
from .local.in_process import Runner

_MOST_KEPT = 2**22


class _Found:
    def __init__(self, parts: list[np.ndarray]) -> None:
        self.parts = parts

    def __add__(self, other: "_Found") -> "_Found":
        return _Found(self.parts + other.parts)


class _Holes(Pass):
    """Gathers the holes of one step, or of all."""

    def __init__(self, step: int | None = None) -> None:
        self._step = step

    def zero(self) -> _Found:
        return _Found([])

    def add(self, cells: np.ndarray, total: _Found) -> _Found:
        holes = cells[cells[:, -1] == 0, :-1]
        if self._step is not None:
            holes = holes[holes[:, 0] == self._step]
        return total + _Found([holes.T.astype(np.int64)])


class _StepsAsHole(Pass):
    """Counts the observed steps at which each of some cells of the modes is a hole."""

    def __init__(self, cells: CellSet, observed: np.ndarray) -> None:
        self._keys, self._shape = cell_keys(cells.index, cells.shape), cells.shape
        self._observed = observed

    def zero(self) -> np.ndarray:
        return np.zeros(len(self._keys), np.int64)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        holes = cells[(cells[:, -1] == 0) & self._observed[cells[:, 0]], 1:-1]
        keys = cell_keys(holes.T.astype(np.int64), self._shape)
        np.add.at(total, np.searchsorted(self._keys, keys[among(keys, self._keys)]), 1)
        return total


def gathered(runner: Runner, counts: Counts) -> CellSet:
    index = unique_cells(runner.run([_Holes()])[0].parts, counts.shape)
    return CellSet(tuple(range(len(counts.shape))), counts.shape, index)


def mask_of(index: np.ndarray, counts: Counts) -> Mask:
    """Return the mask that hides these cells, with its dimensions in the order of the array's."""
    index, axes = index[[counts.dims.index(str(dim)) for dim in counts.da.dims]], counts.da.ndim
    cells = CellSet(tuple(range(axes)), counts.da.shape, index)
    return as_mask("observed", cells, counts.da.dims)


def nan_mask(runner: Runner, counts: Counts, scanned: Scanned) -> Mask | None:
    """The cells that only NaN hid, so that a posterior can treat them as any other unknown ones."""
    if not scanned.nan_cells or scanned.holes > _MOST_KEPT:
        return None
    index = gathered(runner, counts).index
    full = [hidden_cells(m, counts.dims) for m in counts.masks if m.variable.ndim == counts.da.ndim]
    return mask_of(index[:, ~covered(full, index)], counts)


def never_observed(runner: Runner, counts: Counts, scanned: Scanned) -> list[CellSet]:
    """Return the cells that are unknown at every observed step. Call it after `nan_mask`."""
    steps, ndim = scanned.observed_steps, len(counts.shape)
    masks, sets = [mask for mask in counts.masks if mask.kind == "observed"], []
    if scanned.holes > _MOST_KEPT:  # too many to list, so they are counted
        masks = [mask for mask in masks if mask.variable.ndim < ndim]
        first = unique_cells(runner.run([_Holes(int(np.argmax(steps)))])[0].parts, counts.shape)
        cells = CellSet(tuple(range(1, ndim)), counts.shape[1:], first[1:])
        sets.append(cells.where(runner.run([_StepsAsHole(cells, steps)])[0] == steps.sum()))
    return hidden_throughout(sets + [hidden_cells(mask, counts.dims) for mask in masks], steps)
