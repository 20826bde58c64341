"""Lazy products of a posterior's factors, which take no time to set up however large they are."""

import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ...._counts.chunks import grow
from ...._posterior.schema import DRAW, is_mask
from ....samplers._allocation.impute import HiddenSets

_CHUNK_CELLS = 2**21
_SHARED = (*DRAW, "component")  # the dimensions that all factors have


def own_dims(factor: xr.DataArray) -> list[Hashable]:
    """Return the dimensions along which a factor has its steps or labels."""
    return [dim for dim in factor.dims if dim not in _SHARED]


def product(
    factors: list[xr.DataArray], without: set[str], apart: bool, all_draws: bool
) -> xr.DataArray:
    """Return the product, summed over the components unless they are kept `apart`.

    With `all_draws`, a chunk has few enough cells for all their draws to be gathered.
    """
    if not apart:
        factors = [x if "component" in x.dims else x.expand_dims("component") for x in factors]
    sizes = {dim: n for x in factors for dim, n in x.sizes.items() if apart or dim != "component"}
    dims = sorted(
        sizes, key=lambda dim: {"chain": -2, "sample": -1, "component": 1}.get(str(dim), 0)
    )
    chunks = _chunks(factors, {dim: max(1, sizes[dim]) for dim in dims}, all_draws)
    number = {dim: i for i, dim in enumerate(dict.fromkeys([*dims, "component"]))}
    subscripts, out = [[number[dim] for dim in x.dims] for x in factors], list(range(len(dims)))
    arguments: list[Any] = []
    for factor, axes in zip(factors, subscripts, strict=True):
        arguments += [_in_chunks(factor.variable, chunks), axes]
    data = dask.array.blockwise(
        partial(_contract, subscripts, out),
        out,
        *arguments,
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * len(dims)),
        dtype=float,
    )
    coords = {
        name: coord.variable
        for x in factors
        for name, coord in x.coords.items()
        if (apart or "component" not in coord.dims) and not (is_mask(name) or name in without)
    }
    return xr.DataArray(data, coords, dims)


def _contract(subscripts: list[list[int]], out: list[int], *blocks: np.ndarray) -> np.ndarray:
    operands = [x for pair in zip(blocks, subscripts, strict=True) for x in pair]
    return np.asarray(np.einsum(*operands, out, optimize="greedy"))


def _chunks(
    factors: list[xr.DataArray], sizes: Mapping[Hashable, int], all_draws: bool
) -> dict[Hashable, int]:
    # A factor over several dimensions can have a value for each cell and component.
    widest = max(x.sizes.get("component", 1) if len(own_dims(x)) > 1 else 1 for x in factors)
    cells, chunks = _CHUNK_CELLS // max(widest, 1), dict[Hashable, int]()
    if all_draws:  # then time is filled before the modes, so that a chunk of φ is seldom used
        chunks = {dim: sizes[dim] for dim in DRAW if dim in sizes}
        sizes = {dim: sizes[dim] for dim in list(sizes)[::-1] if dim not in DRAW}
    steps = grow(tuple(sizes.values()), cells // math.prod(chunks.values()))
    chunks |= dict(zip(sizes, steps, strict=True))
    if "sample" in chunks:  # so that a lazy posterior is not loaded at once for a small result
        per_sample = sum(x.size // max(1, x.sizes.get("sample", 1)) for x in factors)
        chunks["sample"] = min(chunks["sample"], max(1, 4 * _CHUNK_CELLS // max(1, per_sample)))
    return chunks


def _in_chunks(x: xr.Variable, chunks: Mapping[Hashable, int]) -> dask.array.Array:
    cut = tuple(chunks.get(dim, -1) for dim in x.dims)
    return x.data.rechunk(cut) if x.chunks else dask.array.from_array(x.values, cut, name=False)


def over_visible_cells(
    factors: Sequence[xr.DataArray], kept: Mapping[Hashable, int], hidden: HiddenSets
) -> xr.DataArray:
    """Return the factors' product, summed over their labels in the cells that are not hidden.

    The axes of `hidden` are the `kept` dimensions, and then each factor's own. Without factors,
    the result is 1 in the visible cells.
    """
    shared = {dim: n for x in factors for dim, n in x.sizes.items() if dim in _SHARED}
    K = shared.get("component", 1)
    steps = grow(tuple(max(1, n) for n in kept.values()), _CHUNK_CELLS // max(K, 1))
    per_sample = K * (math.prod(steps) + sum(x.sizes[own_dims(x)[0]] for x in factors))
    chunks: dict[Hashable, int] = {"chain": 1, "sample": max(1, _CHUNK_CELLS // max(per_sample, 1))}
    arguments: list[Any] = []
    shared_axes = range(-len(_SHARED), 0)
    for axis, (n, step) in enumerate(zip(kept.values(), steps, strict=True)):
        arguments += [dask.array.arange(n, chunks=step), [axis]]
    for axis, factor in enumerate(factors, len(kept)):
        rows = factor.variable.set_dims([*own_dims(factor), *_SHARED])
        arguments += [_in_chunks(rows, chunks), [axis, *shared_axes]]
    dims = [*kept, *_SHARED] if factors else list(kept)
    data = dask.array.blockwise(
        partial(_visible_block, hidden, len(kept)),
        [*range(len(kept)), *(shared_axes if factors else ())],
        *arguments,
        name=f"visible-{uuid.uuid4().hex}",
        concatenate=True,
        meta=np.empty((0,) * len(dims)),
        dtype=float,
    )
    sums = xr.Variable(dims, data).isel({dim: 0 for dim in dims[len(kept) :] if dim not in shared})
    coords = {
        name: coord.variable
        for x in factors
        for name, coord in x.coords.items()
        if set(coord.dims) <= set(shared)
    }
    return xr.DataArray(sums, coords)


def _visible_block(hidden: HiddenSets, kept: int, *blocks: np.ndarray) -> np.ndarray:
    places, factors = blocks[:kept], blocks[kept:]
    shared = factors[0].shape[1:] if factors else ()
    index = [x.ravel() for x in np.meshgrid(*places, indexing="ij")]
    rows = {axis: x.reshape(len(x), math.prod(shared)) for axis, x in enumerate(factors, kept)}
    return hidden.visible_at(dict(enumerate(index)), rows).reshape((*map(len, places), *shared))
