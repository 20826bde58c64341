"""The masks of a fit, as coordinates of its posterior."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sparse
import xarray as xr

from .._counts.chunks import grow
from .._counts.masks import EVER_OBSERVED, Mask, as_mask, hidden_cells
from .._counts.origin import recorded
from ..samplers._tensor.cells import CellSet
from .records import Origin, Settings
from .view import View

_LARGEST_DENSE = 2**27
_CHUNK_CELLS = 2**24

Labels = Mapping[Any, xr.Variable]


def to_coords(masks: Sequence[Mask], dims: Sequence[str], labels: Labels) -> dict[str, xr.Variable]:
    """Return the masks as coordinates named `observed_0`, `heldout_0` and so on.

    xarray cannot write sparse arrays, so a sparse mask is made dense, or listed if it is huge. A
    lazy mask is loaded, unless it is huge.
    """
    coords = {}
    seen: Counter[str] = Counter()
    for mask in masks:
        name = f"{mask.kind}_{seen[mask.kind]}"
        seen[mask.kind] += 1
        mask_dims = [dim for dim in dims if dim in mask.variable.dims]
        data, shape = mask.variable._data, [mask.variable.sizes[dim] for dim in mask_dims]
        if not isinstance(getattr(data, "_meta", data), sparse.SparseArray):
            variable = mask.variable.transpose(*mask_dims).to_base_variable().copy(deep=False)
            variable.attrs, variable.encoding = {}, {}
            even = dict(
                zip(mask_dims, grow(variable.shape, _CHUNK_CELLS), strict=True)
            )  # as Zarr needs
            small = variable.size <= _LARGEST_DENSE or isinstance(variable._data, np.ndarray)
            coords[name] = variable.compute().copy() if small else variable.chunk(even)
            continue
        index = hidden_cells(mask, dims).index
        if math.prod(shape) <= _LARGEST_DENSE:
            values = np.full(shape, not mask.hides)
            values[tuple(index)] = mask.hides
            coords[name] = xr.Variable(mask_dims, values)
        else:
            attrs = {
                "listed_dims": json.dumps(mask_dims),
                "listed_labels": _digest(labels, mask_dims),
            }
            attrs["listed_shape"] = json.dumps(shape)
            coords[name] = xr.Variable((f"{name}_axis", f"{name}_cell"), index, attrs)
    return coords


def ever_observed(
    never: Sequence[CellSet], dims: Sequence[str], labels: Labels
) -> dict[str, xr.Variable]:
    """Return the coordinates that record the cells which were unknown at every step."""
    return to_coords([as_mask(EVER_OBSERVED, cells, dims) for cells in never], dims, labels)


def last_name(masks: Sequence[Mask], kind: str) -> str:
    """Return the coordinate name of the last mask of this kind."""
    return f"{kind}_{sum(mask.kind == kind for mask in masks) - 1}"


def refuse_dropped(posterior: xr.Dataset, kind: str) -> None:
    origin = Origin.read(posterior.attrs)
    if lost := [name for name in origin.masks if name.startswith(kind) and name not in posterior]:
        raise ValueError(
            f"the fit's mask {lost[0]!r} was dropped from this posterior, so the cells that it hid "
            "cannot be left out; keep its coordinates, and select without drop=True"
        )


def from_coords(posterior: xr.Dataset, kind: str, only: Container[str] | None = None) -> list[Mask]:
    refuse_dropped(posterior, kind)
    masks: list[Mask] = []
    for name in (x for x in _names(posterior, kind) if only is None or x in only):
        mask = Mask(kind, posterior.variables[name])
        if "listed_dims" in mask.variable.attrs:
            dims = json.loads(mask.variable.attrs["listed_dims"])
            if not _is_in_place(posterior, name, dims):
                raise ValueError(
                    f"the mask {name!r} is kept as a list of positions along {tuple(dims)}, which "
                    "no longer fit: those dimensions were selected, sorted or relabelled. Use the "
                    "posterior as it was fitted, and select within the call"
                )
            shape = tuple(posterior.sizes[dim] for dim in dims)
            cells = sparse.COO(
                mask.variable.values, mask.hides, shape, False, True, fill_value=not mask.hides
            )
            mask = Mask(kind, xr.Variable(dims, cells))
        masks.append(mask)
    return masks


def structural(posterior: xr.Dataset, dim: str | None = None) -> list[Mask]:
    """Return the fit's `observed` masks that hold at any step or label of `dim`, new ones too."""
    return from_coords(posterior, "observed", structural_coords(posterior, dim))


def structural_coords(posterior: xr.Dataset, dim: str | None = None) -> dict[str, xr.Variable]:
    """Return the coordinates of those masks, unread. A transform lists them before its own."""
    dim = dim or Settings.read(posterior.attrs).time_dim
    of_fit = (
        transform.masks_of_fit if (transform := Origin.read(posterior.attrs).transform) else None
    )
    of_the_fit = {
        name: posterior.variables[name] for name in _names(posterior, "observed")[:of_fit]
    }
    return {
        k: x
        for k, x in of_the_fit.items()
        if dim not in (*x.dims, *json.loads(x.attrs.get("listed_dims", "[]")))
    }


def from_caller(view: View) -> list[str]:
    """Return the names of the masks that were passed to a fit as `observed=`.

    The fit lists its own after those: for steps that were added to fill a gap, for the terms, for
    empty diagonals, for gross cells and for NaN.
    """
    if view.origin.transform or view.origin.is_forecast:
        diagonals = list(map(set, view.settings.self_pairs))
        return [k for k, x in structural_coords(view.ds).items() if {*x.dims} not in diagonals]
    settings, names = view.settings, _recorded_as_observed(view)
    terms = [term for term in view.terms if set(term.coords) <= view.ds.variables.keys()]
    not_the_callers = len(recorded(view.ds)) + sum(
        len(term.masks(view.ds.variables)) for term in terms
    )
    return names[
        : len(names) - not_the_callers - len(settings.self_pairs) - bool(settings.left_out)
    ]


def with_gross_cells_held_out(view: View) -> list[Mask]:
    """Return all masks, with the gross cells as known but not fitted."""
    names, masks = _names(view.ds, "observed"), from_coords(view.ds, "heldout")
    if view.settings.left_out and not (view.origin.transform or view.origin.is_forecast):
        last = _recorded_as_observed(view)[-1:]
        names = [name for name in names if name not in last]
        for mask in from_coords(view.ds, "observed", last):
            masks.append(as_mask("heldout", hidden_cells(mask, view.dims), view.dims))
    return from_coords(view.ds, "observed", names) + masks


def _recorded_as_observed(view: View) -> list[str]:
    """Return the names of all `observed` masks that the fit had, in order, but for that of NaN."""
    return [x for x in _named(view.origin.masks, "observed") if x != view.origin.nan_mask]


def over(posterior: xr.Dataset, dim: str) -> list[Mask]:
    """Return the masks that have this one dimension."""
    return [
        Mask(kind, posterior.variables[name])
        for kind in ("observed", "heldout")
        for name in _names(posterior, kind)
        if posterior.variables[name].dims == (dim,)
    ]


def _names(posterior: xr.Dataset, kind: str) -> list[str]:
    return _named(map(str, posterior.variables), kind)


def _named(names: Iterable[str], kind: str) -> list[str]:
    numbered = [name for name in names if re.fullmatch(rf"{kind}_\d+", name)]
    return sorted(numbered, key=lambda name: (len(name), name))


def _digest(labels: Labels, dims: Sequence[str]) -> str:
    """Return a hash of the labels' order that survives a change of their type in a file."""
    text = [list(labels[dim].to_index().astype(str)) for dim in dims if dim in labels]
    return hashlib.sha256(json.dumps(text).encode()).hexdigest()[:16]


def _is_in_place(posterior: xr.Dataset, name: str, dims: Sequence[str]) -> bool:
    """Return whether a listed mask still fits its labels. It cannot follow a selection."""
    attrs, fitted = posterior[name].attrs, Settings.read(posterior.attrs).dims
    sizes = dict(zip(fitted, Origin.read(posterior.attrs).shape, strict=True))
    shape = json.loads(attrs.get("listed_shape", "null")) or [sizes[dim] for dim in dims]
    same_labels = attrs.get("listed_labels") in (None, _digest(posterior.variables, dims))
    return [posterior.sizes.get(dim) for dim in dims] == shape and same_labels
