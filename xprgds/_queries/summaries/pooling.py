"""One posterior from all chains.

A component that the chains share has one column. Any other has a column of its own, which is empty
in the samples of the chains that lack it. So no two are blended, and every sample keeps its rates.
"""

import json
import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from ... import _memory
from ..._posterior.names import source_positions
from ..._posterior.records import Pooled
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ...samplers._compiled.special import TINY
from . import visible
from .components import Profile, chain_profiles, independent_of, spare_labels
from .matches import MATCH, figures_of_pairs, likeness, matches

_SIZES = {"theta", "h", "lambda_", "g"}  # the variables that are 0 in an empty column
_AXES = "component", "from_component"
_CHUNK_VALUES = 2**22
_MOST_GROWTH = 4  # of the size in memory. Π can grow with the cube of the chains


def pool(view: View) -> xr.Dataset:
    view = view.with_draw_dims()
    ds = view.ds.drop_vars(["component_match", "component_origin"], errors="ignore")
    chains, samples, K = (ds.sizes[dim] for dim in (*DRAW, "component"))
    if chains == 1:
        return view.ds
    is_lazy = any(x.chunks for x in ds.data_vars.values())
    if not is_lazy:
        advice = "save the posterior and open it again, or select fewer samples"
        _memory.check_room("pooling", _MOST_GROWTH * ds.nbytes, advice)
    if "from_component" in ds.dims:
        if ds.sizes["from_component"] != K:
            raise ValueError("pooling needs all components; select some afterwards")
        ds = ds.isel(from_component=source_positions(view))
    profiles = chain_profiles(view)
    places = columns_of(view, profiles)
    owners = (places >= 0).argmax(axis=0)
    firsts = owners, places[owners, np.arange(len(owners))]
    variables = {
        name: _joined(str(name), x, places, firsts)
        for name, x in ds.data_vars.variables.items()
        if set(DRAW) <= set(x.dims)
    }
    pooled = ds.drop_dims([*DRAW, *_AXES], errors="ignore").assign(variables)
    if not is_lazy and pooled.nbytes <= max(_MOST_GROWTH * ds.nbytes, _CHUNK_VALUES):
        pooled = pooled.compute(scheduler="threads")
    labels = _labels(ds, firsts)
    coords = {"chain": [0], "sample": np.arange(chains * samples)}
    pooled = pooled.assign_coords(coords | {dim: labels for dim in _AXES if dim in ds.dims})
    tables = {
        c: matches(view, c, profiles, _partners(c, places, profiles)) for c in np.unique(owners)
    }
    names = [_free(name, pooled) for name in ("pooled_match", "pooled_trusted")]
    rows = pd.DataFrame([tables[c].iloc[k] for c, k in zip(*firsts, strict=True)])
    # Rounded, since a lazy posterior adds up its samples in another order.
    pooled.coords[names[0]] = "component", rows["match"].to_numpy(float).round(9)
    pooled.coords[names[1]] = "component", rows["trusted"].to_numpy(bool) & (places >= 0).all(0)
    independent = bool(independent_of(view, 0).any())
    record = Pooled(samples, K, names, independent)
    settings = replace(view.settings, K=len(owners), starts=[0] * chains * (not independent))
    return pooled.assign_attrs(settings.attrs(), pooled=json.dumps(record._asdict()))


def columns_of(view: View, profiles: list[Profile]) -> np.ndarray:
    """Return (chain, column): the position of that chain's component, or -1.

    The first keeps its own.
    """
    sizes = visible.observed_counts(view).mean(axis=1)
    unused = ~visible.in_use(sizes)
    K, anchors = sizes.shape[1], view.anchor_numbers()
    places, columns = np.full((len(profiles), sizes.size), -1), [(0, k) for k in range(K)]
    places[0, :K] = range(K)
    for c in range(1, len(profiles)):
        owners, theirs = np.array(columns).T
        figures = [figures_of_pairs(profiles[o], profiles[c], *sizes[[o, c]]) for o in range(c)]
        in_size = np.array([each.pop("size") for each in figures])[owners, theirs]
        alike = np.array([np.min(list(each.values()), axis=0) for each in figures])[owners, theirs]
        spare = 1e-3 * np.outer(unused[owners, theirs], unused[c])
        scores = np.where(alike >= MATCH, 1 + np.minimum(alike, in_size), spare)
        scores *= anchors[theirs][:, None] == anchors
        for column, k in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
            places[c, column] = k if scores[column, k] else -1
        for k in np.setdiff1d(range(K), places[c]):
            places[c, len(columns)] = k
            columns.append((c, k))
    return places[:, : len(columns)]


def _partners(chain: int, places: np.ndarray, profiles: list[Profile]) -> np.ndarray:
    """Return what each of that chain's components was joined with, or else the closest free one."""
    has = places[chain] >= 0
    joined_with = places[:, has][:, np.argsort(places[chain, has])]
    for c, partners in enumerate(joined_with):
        if (lacking := partners < 0).any():
            free = places[c, ~has & (places[c] >= 0)]
            partners[lacking] = free[
                likeness(profiles[chain], profiles[c])[lacking][:, free].argmax(1)
            ]
    return joined_with


def _joined(
    name: str, x: xr.Variable, places: np.ndarray, firsts: tuple[np.ndarray, np.ndarray]
) -> xr.Variable:
    """Return the samples of all chains as one chain's, lazily, in the pooled columns."""
    x = x.transpose(*DRAW, ...)
    chains, samples, *_ = x.shape
    shape = [len(firsts[0]) if dim in _AXES else n for dim, n in x.sizes.items()][2:]
    # Zarr needs even chunks.
    most = max(1, _CHUNK_VALUES // max(math.prod(shape), x.size // samples, 1))
    step = max(n for n in range(1, min(most, samples) + 1) if samples % n == 0)
    chunks = (-1, step, *[-1] * len(shape))
    data = x.data.rechunk(chunks) if x.chunks else dask.array.from_array(x.data, chunks, name=False)
    parts = [
        data.map_blocks(
            partial(_in_columns, name, x.dims, chain, places[chain], firsts),
            chunks=(1, step, *shape),
            meta=np.empty((0,) * x.ndim, x.dtype),
        )
        for chain in range(chains)
    ]
    return xr.Variable(x.dims, dask.array.concatenate(parts, axis=1), x.attrs)


def _in_columns(
    name: str,
    dims: tuple[Hashable, ...],
    chain: int,
    places: np.ndarray,
    firsts: tuple[np.ndarray, np.ndarray],
    block: np.ndarray,
) -> np.ndarray:
    """Return a chain's block in the pooled columns.

    In an empty one, all but the sizes are those of the first chain that has the component.
    """
    x, has = xr.Variable(dims, block), xr.Variable("component", places >= 0)
    if "from_component" in dims:
        part = x[chain].isel(dict.fromkeys(_AXES, np.maximum(places, 0)))
        alone = xr.Variable(_AXES, np.maximum(np.eye(len(places)), TINY).astype(x.dtype))
        part = part.where(has & xr.Variable("from_component", places >= 0), alone)
    elif "component" in dims:
        sources = np.where(places >= 0, [np.full(len(places), chain), places], firsts)
        owners, positions = (xr.Variable("component", row) for row in sources)
        part = x.isel(chain=owners, component=positions)
        part = part * has if name in _SIZES else part
    else:
        part = x[chain]
    return part.set_dims(dims).values


def _labels(ds: xr.Dataset, firsts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the first chain's labels, and then further numbers.

    A component of an anchor keeps its name.
    """
    first_labels = ds["component"].values
    owners, places = (x[len(first_labels) :] for x in firsts)
    more, anchors = spare_labels(first_labels, len(owners)), View(ds).anchor_numbers()
    for i, (c, k) in enumerate(zip(owners, places, strict=True)):
        if anchors[k] >= 0:
            more[i] = f"{first_labels[k]} (chain {ds['chain'].values[c]})"
    return np.concatenate([first_labels, more])


def _free(name: str, ds: xr.Dataset) -> str:
    return _free(f"{name}_", ds) if name in ds.variables or name in ds.dims else name


def unpooled(view: View) -> View:
    """Return the chains that were pooled, as far as each still has samples.

    Others stay as they are.
    """
    pooled, ds = view.origin.pooled, view.ds
    if pooled is None or ds.sizes["chain"] > 1 or ds["sample"].dtype.kind not in "iu":
        return view
    source = ds["sample"].values // pooled.samples
    places = [np.flatnonzero(source == c) for c in np.unique(source)]
    n = min(map(len, places))
    chains = [ds.isel(sample=x[:n]).assign_coords(sample=np.arange(n)) for x in places]
    joined = xr.concat(chains, "chain", "minimal", "minimal", "override", join="override")
    return View(joined.assign_coords(chain=np.unique(source)))
