"""The single unobserved cells of some counts, gathered from their blocks."""

import numpy as np
import sparse
import xarray as xr

from .._counts.chunks import coo_from_cells, unique_cells
from .._counts.counts import Counts, Scanned
from .._counts.masks import Mask, hidden_cells
from ..samplers._tensor.cells import CellSet, Pass, covered
from .local.in_process import Runner

_MOST_KEPT = 2**22


class _Found:
    def __init__(self, parts: list[np.ndarray]) -> None:
        self.parts = parts

    def __add__(self, other: "_Found") -> "_Found":
        return _Found(self.parts + other.parts)


class _Holes(Pass):
    def zero(self) -> _Found:
        return _Found([])

    def add(self, cells: np.ndarray, total: _Found) -> _Found:
        return total + _Found([cells[cells[:, -1] == 0, :-1].T.astype(np.int64)])


def gathered(runner: Runner, counts: Counts) -> CellSet:
    index = unique_cells(runner.run([_Holes()])[0].parts, counts.shape)
    return CellSet(tuple(range(len(counts.shape))), counts.shape, index)


def mask_of(index: np.ndarray, counts: Counts) -> Mask:
    """That hides these cells. Arithmetic on a COO would fail where its size exceeds int64."""
    dims = list(map(str, counts.da.dims))
    index = index[[counts.dims.index(dim) for dim in dims]]
    cells = coo_from_cells(index, np.zeros(index.shape[1], bool), counts.da.shape)
    return Mask("observed", xr.Variable(dims, sparse.COO(cells, fill_value=np.True_)))


def nan_mask(runner: Runner, counts: Counts, scanned: Scanned) -> Mask | None:
    """The cells that only NaN hid, so that a posterior can treat them as any other unknown ones."""
    if not scanned.nan_cells or scanned.holes > _MOST_KEPT:
        return None
    index = gathered(runner, counts).index
    full = [hidden_cells(m, counts.dims) for m in counts.masks if m.variable.ndim == counts.da.ndim]
    return mask_of(index[:, ~covered(full, index)], counts)
