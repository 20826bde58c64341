"""Matching the labels of other data to a posterior's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.counts import check_array
from .._counts.masks import Mask, align, as_mask, hidden_cells
from .._counts.matching import Match
from .._counts.origin import recorded, renamed, split_covered, storable_names
from .._labels import plain_labels, show_some
from .._terms.base import Places
from ..samplers._tensor.cells import CellSet
from .view import View


def named_alike(view: View, da: object, x: Any) -> Any:
    """Some arrays, with the dimensions renamed that a fit of these counts would rename."""
    names = storable_names(da) if isinstance(da, xr.DataArray) else {}
    return renamed(x, {old: new for old, new in names.items() if old not in view.dims})


def own_name(view: View, da: object, dim: Hashable) -> str:
    """Return what the posterior calls a dimension of these counts."""
    names = storable_names(da) if isinstance(da, xr.DataArray) and dim not in view.dims else {}
    return str(names.get(dim, dim))


def over_own_dims(view: View, da: object, dims: Sequence[str] = ()) -> xr.DataArray:
    """Return the counts over the posterior's dimensions, restoring any that were selected away."""
    da, dims = named_alike(view, da, da), dims or view.dims
    if isinstance(da, xr.DataArray):
        single = [d for d in dims if d in da.coords and d not in da.dims and not da[d].ndim]
        da = da.expand_dims(single) if single else da
    if not isinstance(da, xr.DataArray) or set(da.dims) != set(dims):
        found = da.dims if isinstance(da, xr.DataArray) else type(da).__name__
        raise ValueError(f"the counts must be a DataArray over {tuple(dims)}, but got {found}")
    return da


def aligned_counts(view: View, da: xr.DataArray) -> xr.DataArray:
    """Return the counts that a posterior was fitted to, with their labels in its order."""
    da = over_own_dims(view, da)
    check_array(da)
    variable = align(da, view.ds, view.dims, view.time_dim, "the counts", "the posterior")
    labels = {dim: view.ds[dim].variable for dim in view.dims if dim in view.ds.coords}
    aligned = xr.DataArray(variable, labels, attrs=da.attrs)
    aligned.encoding = da.encoding
    return aligned


def places_in(view: View, da: xr.DataArray, dim: str, may_be_new: bool = False) -> np.ndarray:
    """Return where the data's labels are in the posterior, which may lack all if they `may_be_new`.

    Without labels, the lengths must agree.
    """
    ds = view.ds
    if dim not in ds.coords or dim not in da.coords:
        if da.sizes[dim] != ds.sizes[dim]:
            raise ValueError(
                f"the counts have length {da.sizes[dim]:,} along {dim!r}, but the posterior has "
                f"{ds.sizes[dim]:,}; without labels on both sides they cannot be matched"
            )
        return np.arange(ds.sizes[dim])
    labels = plain_labels(da, dim, dim == view.time_dim)
    places = places_of(view, labels, "the posterior", may_be_new)
    known = places[places >= 0]
    if len(set(known)) < len(known):
        repeated = show_some(labels.values[pd.Index(places).duplicated() & (places >= 0)])
        raise ValueError(f"the counts have {dim}={repeated} twice, so labels cannot be matched")
    return places


def places_of(view: View, labels: xr.Variable, name: str, may_be_new: bool = False) -> np.ndarray:
    """Return where each plain label is in a posterior, or -1. Errors call that by its `name`."""
    (dim,) = labels.dims
    match = Match(labels, view.ds[dim].variable, f"{name} along {dim!r}")
    if dim != view.time_dim and not may_be_new and (match.places < 0).all():
        raise ValueError(
            f"the counts share no label along {dim!r} with {name}: they have "
            f"{show_some(match.wanted)}, and it has {show_some(match.found)}; check their types "
            "and spelling"
        )
    return match.places


def at_forecast_steps(view: View, da: object) -> xr.DataArray:
    """Return the counts at those of their steps that a forecast has."""
    dim, da = view.time_dim, over_own_dims(view, da)
    if not (shared := places_in(view, da, dim) >= 0).any():
        raise ValueError(
            f"the counts have none of the forecast's steps, {dim}="
            f"{show_some(view.ds.get_index(dim))}, but {show_some(da.get_index(dim))}"
        )
    return da if shared.all() else da.isel({dim: shared})


def inverse(places: np.ndarray, size: int) -> np.ndarray:
    """Return for each of the other side's `size` labels its position on this one, or -1."""
    back = np.full(size, -1)
    back[places[places >= 0]] = np.flatnonzero(places >= 0)
    return back


def moved(mask: Mask, sources: Places, sizes: Mapping[Any, int], dims: Sequence[Any]) -> Mask:
    """Return the mask on other labels, whose `sources` are among the `sizes` that it has now.

    It hides nothing at a label that has no source.
    """
    mask_dims = [dim for dim in dims if dim in mask.variable.dims]
    if all(np.array_equal(sources[dim], np.arange(sizes[dim])) for dim in mask_dims):
        return Mask(mask.kind, mask.variable.transpose(*mask_dims))
    hidden = hidden_cells(mask, dims).index
    index = np.array(
        [inverse(sources[d], sizes[d])[i] for d, i in zip(mask_dims, hidden, strict=True)]
    )
    index, shape = index[:, (index >= 0).all(axis=0)], tuple(len(sources[dim]) for dim in mask_dims)
    return as_mask(mask.kind, CellSet(tuple(range(len(shape))), shape, index), mask_dims)


def only_known(places: Places) -> list[Mask]:
    """Masks that hide the labels which have no place."""
    return [
        Mask("observed", xr.Variable(d, place >= 0))
        for d, place in places.items()
        if place.min() < 0
    ]


def wholly_covered(view: View, da: xr.DataArray, places: Places) -> list[Mask]:
    """Return masks for the steps that the counts themselves mark as unobserved or partial.

    A step that `span=` covers in part stays, if the posterior has its exposure.
    """
    masks = [Mask("observed", steps) for steps in recorded(da)]
    if (covered := split_covered(da)[1]) is None:
        return masks
    dim, exposure, part = view.time_dim, view.exposure(), covered.variable < 1
    if exposure is not None and dim in exposure.dims:
        usual = (exposure == 1).all(set(exposure.dims) - {dim})
        part = part & usual[places[dim]]
    if part.any():
        steps = show_some(da.get_index(dim)[part.values])
        _checks.warn(f"{dim}={steps} is covered only in part, and so is left out")
    return [*masks, Mask("observed", ~part)]


def describe_unknown(da: xr.DataArray, places: Places) -> str:
    unknown = {
        dim: da.get_index(dim)[place < 0] for dim, place in places.items() if place.min() < 0
    }
    return "; ".join(f"{len(x):,} along {dim!r} ({show_some(x)})" for dim, x in unknown.items())
