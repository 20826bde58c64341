"""The masks of a fit, as coordinates of its posterior."""

import json
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import sparse
import xarray as xr

from .._counts.chunks import grow
from .._counts.masks import Mask, hidden_cells

_LARGEST_DENSE = 2**27
_CHUNK_CELLS = 2**24


def to_coords(masks: Sequence[Mask], dims: Sequence[str]) -> dict[str, xr.Variable]:
    """`observed_0`, `heldout_0`, …: each over its own dimensions, in the posterior's order.

    xarray cannot write sparse arrays, so a sparse mask is made dense, or listed if it is huge.
    A lazy mask is loaded, unless it is huge.
    """
    coords = {}
    seen: Counter[str] = Counter()
    for mask in masks:
        name = f"{mask.kind}_{seen[mask.kind]}"
        seen[mask.kind] += 1
        own = [dim for dim in dims if dim in mask.variable.dims]
        variable = mask.variable.transpose(*own).to_base_variable().copy(deep=False)
        variable.attrs, variable.encoding = {}, {}
        if not isinstance(getattr(variable._data, "_meta", variable._data), sparse.SparseArray):
            even = dict(zip(own, grow(variable.shape, _CHUNK_CELLS), strict=True))  # as Zarr needs
            small = variable.size <= _LARGEST_DENSE or isinstance(variable._data, np.ndarray)
            coords[name] = variable.compute().copy() if small else variable.chunk(even)
            continue
        index = hidden_cells(mask, dims).index
        if math.prod(variable.shape) <= _LARGEST_DENSE:
            values = np.full(variable.shape, not mask.hides)
            values[tuple(index)] = mask.hides
            coords[name] = xr.Variable(own, values)
        else:
            attrs = {"listed_dims": json.dumps(own)}
            coords[name] = xr.Variable((f"{name}_axis", f"{name}_cell"), index, attrs)
    return coords


def from_coords(posterior: xr.Dataset, kind: str) -> list[Mask]:
    masks: list[Mask] = []
    while (name := f"{kind}_{len(masks)}") in posterior.variables:
        mask = Mask(kind, posterior.variables[name])
        if "listed_dims" in mask.variable.attrs:
            dims = json.loads(mask.variable.attrs["listed_dims"])
            shape = tuple(posterior.sizes[dim] for dim in dims)
            cells = sparse.COO(
                mask.variable.values, mask.hides, shape, False, True, fill_value=not mask.hides
            )
            mask = Mask(kind, xr.Variable(dims, cells))
        masks.append(mask)
    return masks
