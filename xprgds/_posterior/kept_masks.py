"""The masks of a fit, as coordinates of its posterior."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sparse
import xarray as xr

from .. import _checks
from .._counts.chunks import grow
from .._counts.masks import Mask, hidden_cells
from .records import Origin, Settings

_LARGEST_DENSE = 2**27
_CHUNK_CELLS = 2**24

Labels = Mapping[Any, xr.Variable]


class OutOfPlace(ValueError):
    """A mask that is kept as positions, which a selection has moved."""


def to_coords(masks: Sequence[Mask], dims: Sequence[str], labels: Labels) -> dict[str, xr.Variable]:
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
            attrs = {"listed_dims": json.dumps(own), "listed_labels": _digest(labels, own)}
            coords[name] = xr.Variable((f"{name}_axis", f"{name}_cell"), index, attrs)
    return coords


def from_coords(posterior: xr.Dataset, kind: str) -> list[Mask]:
    masks: list[Mask] = []
    recorded = Origin.read(posterior.attrs).masks
    if lost := [name for name in recorded if name.startswith(kind) and name not in posterior]:
        _checks.warn(
            f"the fit's mask {lost[0]!r} was dropped from this posterior, so the cells that it "
            "hid now count as seen; keep the posterior's coordinates"
        )
    for name in _names(posterior, kind):
        mask = Mask(kind, posterior.variables[name])
        if "listed_dims" in mask.variable.attrs:
            dims = json.loads(mask.variable.attrs["listed_dims"])
            _check_unselected(posterior, name, dims)
            shape = tuple(posterior.sizes[dim] for dim in dims)
            cells = sparse.COO(
                mask.variable.values, mask.hides, shape, False, True, fill_value=not mask.hides
            )
            mask = Mask(kind, xr.Variable(dims, cells))
        masks.append(mask)
    return masks


def structural(posterior: xr.Dataset) -> list[Mask]:
    """The fit's `observed` masks that hold at any step, and so at new ones too."""
    names = structural_coords(posterior)
    masks = zip(_names(posterior, "observed"), from_coords(posterior, "observed"), strict=True)
    return [mask for name, mask in masks if name in names]


def structural_coords(posterior: xr.Dataset) -> dict[str, xr.Variable]:
    """Those masks as they are kept, without reading any. A transform lists them before its own."""
    dim = Settings.read(posterior.attrs).time_dim
    of_fit = (
        transform.masks_of_fit if (transform := Origin.read(posterior.attrs).transform) else None
    )
    own = {name: posterior.variables[name] for name in _names(posterior, "observed")[:of_fit]}
    return {
        k: x
        for k, x in own.items()
        if dim not in (*x.dims, *json.loads(x.attrs.get("listed_dims", "[]")))
    }


def over(posterior: xr.Dataset, dim: str) -> list[Mask]:
    """The masks that have this one dimension."""
    return [
        Mask(kind, posterior.variables[name])
        for kind in ("observed", "heldout")
        for name in _names(posterior, kind)
        if posterior.variables[name].dims == (dim,)
    ]


def _names(posterior: xr.Dataset, kind: str) -> list[str]:
    names = [str(name) for name in posterior.variables if re.fullmatch(rf"{kind}_\d+", str(name))]
    return sorted(names, key=lambda name: (len(name), name))


def _digest(labels: Labels, dims: Sequence[str]) -> str:
    """A hash of the labels' order that survives a change of their type in a file."""
    text = [list(labels[dim].to_index().astype(str)) for dim in dims if dim in labels]
    return hashlib.sha256(json.dumps(text).encode()).hexdigest()[:16]


def _check_unselected(posterior: xr.Dataset, name: str, dims: Sequence[str]) -> None:
    """A list of positions cannot follow a selection, as a dense mask does."""
    settings, recorded = Settings.read(posterior.attrs), posterior[name].attrs.get("listed_labels")
    fitted = settings.dims, Origin.read(posterior.attrs).shape
    sizes = dict(zip(*fitted, strict=True))
    if any(posterior.sizes.get(dim) != sizes[dim] for dim in dims) or (
        recorded not in (None, _digest(posterior.variables, dims))
    ):
        raise OutOfPlace(
            f"the mask {name!r} is kept as a list of positions along {tuple(dims)}, which no "
            "longer fit: those dimensions were selected, sorted or relabelled. Use the posterior "
            "as it was fitted"
        )
