"""`observed=` and `heldout=`: checked, aligned by label, and never broadcast.

Each sweep draws counts for the hidden cells, from the current rates. So they take time:

- A whole step costs nothing.
- Under a mask that has only some of the dimensions, each hidden cell *of the mask* costs as much as
  a non-zero, however many cells of the data it stands for. Where two such masks overlap, each
  hidden cell of the smaller costs some tens of non-zeros.
- NaN, or a mask with all the dimensions, costs a non-zero for each hidden cell of the data.

With 200 countries and 300 months, `sender != receiver` costs as much as 200 non-zeros. NaN in the
same cells costs as much as 60,000.
"""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
import sparse
import xarray as xr

from .._labels import plain_labels
from ..samplers._allocation.impute import HiddenSets
from ..samplers._tensor.cells import CellSet
from .chunks import (
    Box,
    Chunk,
    Shape,
    as_chunk,
    column,
    coo_from_cells,
    inverted,
    nonzeros,
    unique_cells,
)
from .matching import Match
from .pieces import cut

EVER_OBSERVED = "ever_observed"
"""The kind of mask by which a posterior records the cells that were unknown at every step."""


class Mask(NamedTuple):
    """One mask, with its dimensions and labels in the order of the data's."""

    kind: str  # "observed", "heldout" or `EVER_OBSERVED`
    variable: xr.Variable

    @property
    def hides(self) -> bool:
        """The value that hides a cell from the fit."""
        return self.kind == "heldout"


def hidden(chunk: object, order: Sequence[int], hides: bool) -> Chunk:
    """A chunk of a mask, as True where it hides."""
    return as_chunk(chunk, order) if hides else inverted(as_chunk(chunk, order))


def aligned_masks(da: xr.DataArray, time_dim: Hashable, kind: str, given: object) -> list[Mask]:
    masks = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    return [Mask(kind, _aligned(da, time_dim, kind, mask)) for mask in masks]


def _aligned(da: xr.DataArray, time_dim: Hashable, kind: str, mask: object) -> xr.Variable:
    if not isinstance(mask, xr.DataArray):
        raise TypeError(
            f"{kind}= takes a boolean DataArray or a list of them, but got {type(mask).__name__}; "
            f"wrap an array as xr.DataArray(values, dims={time_dim!r})"
        )
    if mask.dtype != bool:
        raise TypeError(
            f"{kind}= must be boolean, but has dtype {mask.dtype}; make it with a comparison, and "
            "give .reindex() a fill_value of True or False"
        )
    if not mask.dims or not set(mask.dims) <= set(da.dims):
        raise ValueError(
            f"{kind}= has the dimensions {mask.dims}, but they must be one or more of {da.dims}"
        )
    dims = [dim for dim in da.dims if dim in mask.dims]
    return align(mask, da, dims, time_dim, f"{kind}=", "the data").transpose(*dims)


def align(
    array: xr.DataArray,
    reference: xr.DataArray | xr.Dataset,
    dims: Sequence[Hashable],
    time_dim: Hashable,
    what: str,
    whose: str,
) -> xr.Variable:
    """The array's values, reordered along `dims` to follow the reference's labels."""
    variable = array.variable
    for dim in dims:
        if dim in reference.coords and dim in array.coords:
            wanted, found = (plain_labels(x, dim, dim == time_dim) for x in (reference, array))
            match = Match(wanted, found, f"{what} along {dim!r}")
            match.check_same_labels(whose)
            if not match.is_identity:
                variable = variable.isel({dim: match.places})
        elif array.sizes[dim] != reference.sizes[dim]:
            raise ValueError(
                f"{what} has length {array.sizes[dim]:,} along {dim!r}, but {whose} has "
                f"{reference.sizes[dim]:,}"
            )
    return variable


def _list_piece(order: list[int], hides: bool, box: Box, chunk: object) -> list[np.ndarray]:
    corner = column(box.transpose(order).start)
    return [found[0][0] + corner for _, found in nonzeros([hidden(chunk, order, hides)])]


def hidden_cells(mask: Mask, dims: Sequence[Hashable]) -> CellSet:
    """The cells that a mask hides, over its own axes, which are numbered as in `dims`."""
    variable = mask.variable
    order = sorted(range(variable.ndim), key=lambda i: dims.index(variable.dims[i]))
    tasks = [
        piece.task(partial(_list_piece, order, mask.hides))
        for piece in cut(variable, skip_zeros=False)
    ]
    lists = dask.compute(*tasks, **({} if variable.chunks else {"scheduler": "synchronous"}))
    shape = tuple(variable.shape[i] for i in order)
    index = unique_cells([index for piece in lists for index in piece], shape)
    return CellSet(tuple(dims.index(variable.dims[i]) for i in order), shape, index)


def as_mask(kind: str, cells: CellSet, dims: Sequence[Hashable]) -> Mask:
    """Return the sparse mask that hides these cells, whose axes are numbered as in `dims`.

    It is built from the list, since arithmetic on a COO fails where its size exceeds int64.
    """
    hides = kind == "heldout"
    listed = coo_from_cells(cells.index, np.full(len(cells), hides), cells.shape)
    values = sparse.COO(listed, fill_value=np.bool_(not hides))
    return Mask(kind, xr.Variable([dims[axis] for axis in cells.axes], values))


def uncovered_by_step(hidden: HiddenSets, shape: Shape, box: Box) -> np.ndarray:
    """For each step of a box, how many of its cells there are outside the sets."""
    size = float(math.prod(box.shape[1:]))
    if not hidden:
        return np.full(box.shape[0], size)
    rows = [np.zeros((length, 1)) for length in shape]
    for row, span in zip(rows, box.slices, strict=True):
        row[span] = 1
    return size - hidden.mass_along(0, rows)[box.slices[0], 0]


def split_steps(sets: Sequence[CellSet], shape: Shape) -> tuple[np.ndarray, list[CellSet]]:
    """The steps that the sets hide whole, and the rest: one set for each combination of axes."""
    merged = []
    for axes in sorted({cells.axes for cells in sets}):
        alike = [cells for cells in sets if cells.axes == axes]
        set_shape = alike[0].shape
        merged.append(
            CellSet(axes, set_shape, unique_cells([cells.index for cells in alike], set_shape))
        )
    whole = uncovered_by_step(HiddenSets(merged), shape, Box((0,) * len(shape), shape)) == 0
    return whole, outside_steps(merged, whole)


def outside_steps(sets: Sequence[CellSet], steps: np.ndarray) -> list[CellSet]:
    """The sets without their cells at some steps; those left empty are dropped."""
    kept = [cells.where(~steps[cells.index[0]]) if cells.axes[0] == 0 else cells for cells in sets]
    return [cells for cells in kept if len(cells)]
