"""Counts in Zarr as their non-zeros alone. docs/formats.md describes the layout."""

from __future__ import annotations

import math
import uuid
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array
import numpy as np
import sparse
import xarray as xr
import zarr

from .. import _checks, _stores
from .._labels import plain_attrs, plain_coords, show_some
from .._time.dimension import find_time_dim
from . import origin
from .chunks import Box, Shape, column, coo_from_cells
from .counts import check_array, naming_cells, refuse_nan_without_zeros, value_rules
from .listing import Rules, listings
from .pieces import cut
from .reading import each_result
from .scan import Summary

if TYPE_CHECKING:
    from zarr.abc.store import Store

FORMAT = 1
_UNOBSERVED = -1
_CHUNK_CELLS = 2**18

Cells = tuple[np.ndarray, np.ndarray]  # an index and its counts


class _Writer:
    """Appends cells to the two arrays, whole chunks at a time."""

    def __init__(self, cells: zarr.Group, shape: Shape) -> None:
        ndim, narrow = len(shape), np.min_scalar_type(max(shape))
        self._index = cells.create_array(
            "index",
            shape=(ndim, 0),
            chunks=(1, _CHUNK_CELLS),
            dtype=narrow,
            fill_value=max(shape),  # no position, so that a lost chunk is noticed
        )
        self._count = cells.create_array(
            "count", shape=(0,), chunks=(_CHUNK_CELLS,), dtype=np.int32
        )
        self._pending: list[Cells] = []
        self._length = 0
        self.boxes: list[tuple[int, ...]] = []

    def add(self, box: Box, parts: list[Cells]) -> None:
        if n := sum(len(counts) for _, counts in parts):
            self.boxes.append((*box.start, *box.shape, self._length, self._length + n))
            self._pending += parts
            self._length += n
        if self._length - self._count.shape[0] >= 4 * _CHUNK_CELLS:
            self.flush(self._length // _CHUNK_CELLS * _CHUNK_CELLS)

    def flush(self, upto: int | None = None) -> None:
        if self._pending:
            index, counts = (
                np.concatenate(part, axis=-1) for part in zip(*self._pending, strict=True)
            )
            n = (upto or self._length) - self._count.shape[0]
            self._index.append(index[:, :n], axis=1)
            self._count.append(counts[:n])
            self._pending = [(index[:, n:], counts[n:])]


def _to_store(rules: Rules, time: int, box: Box, data: object) -> tuple[Summary, list[Cells]]:
    """Return a piece's summary, whose `step_totals` count the NaN, and its cells."""
    summary, parts = Summary(box.start[time], np.zeros(box.shape[time], np.int64)), []
    for listing in listings(rules, box, data):
        summary.note(listing)
        np.add.at(summary.step_totals, listing.nans[time] - summary.first_step, 1)
        unobserved = np.full(listing.nans.shape[1], _UNOBSERVED)
        for index, counts in (listing.places, listing.counts), (listing.nans, unobserved):
            narrow = np.min_scalar_type(index.max(initial=0))
            parts.append((index.astype(narrow), counts.astype(np.int32)))
    return summary, parts


def write_counts(da: xr.DataArray, location: _stores.Location, nan: str, overwrite: bool) -> None:
    check_array(da := origin.renamed(da, origin.storable_names(da)))
    nan = origin.nan_meaning(da, _checks.choice("nan", nan, ["auto", "missing", "zero"]))
    if da.ndim == 0:
        raise ValueError("counts need at least one dimension")
    store = _stores.open_store(location, writable=True)
    old = _replaceable(store, str(location), _checks.flag("overwrite", overwrite))
    # Each version has a group of its own, and the root names the current one. So the old counts
    # stay whole until the new ones are, and may even be what the new ones are computed from.
    version = f"counts-{uuid.uuid4().hex[:8]}"
    if new := "zarr.json" not in old:
        _write_root(store, {"current": None})
    try:
        with _stores.quiet_zarr():
            description = _write_version(da, store, version, nan)
        _write_root(store, {"current": version, **description})
    except BaseException:
        # The last write may have landed all the same, and then the new counts must stay.
        if _stores.read_group(store, "zarr.json").get("current") != version:
            keys = _stores.list_keys(store)
            _delete(store, [key for key in keys if key.startswith(version) or new])
        raise
    _delete(store, [key for key in old if key != "zarr.json"])


def _delete(store: Store, keys: list[str]) -> None:
    for key in sorted(keys, key=lambda key: "/" not in key):  # the root last
        _stores.delete_key(store, key)
    _stores.remove_empty_folders(_stores.folder_of(store))


def _write_root(store: Store, attrs: Mapping[str, object]) -> None:
    _stores.write_group(store, "zarr.json", {"xprgds_counts_format": FORMAT, **attrs})


def _read_root(store: Store, name: str) -> dict[str, Any] | None:
    attrs = _stores.read_group(store, "zarr.json")
    if attrs.get("xprgds_counts_format", 0) > FORMAT:
        raise ValueError(
            f"{name} has counts format {attrs['xprgds_counts_format']}, but this version of xprgds "
            f"reads formats up to {FORMAT}; upgrade xprgds"
        )
    return attrs if "xprgds_counts_format" in attrs else None


def _replaceable(store: Store, name: str, overwrite: bool) -> list[str]:
    """The keys that are there, if they are stored counts that may be replaced."""
    keys = _stores.list_keys(store)
    root = _read_root(store, name)
    if root is None and not all(map(_stores.is_litter, keys)):
        raise FileExistsError(
            f"{name} holds something other than xprgds counts, so it is left alone; "
            "choose another path"
        )
    if root and root["current"] and not overwrite:
        raise FileExistsError(f"{name} already holds counts; pass overwrite=True to replace them")
    inner = {key: key.split("/", 2)[-1] for key in keys if key.startswith("counts-")}
    members = {key.split("/")[0] for key in inner.values()}
    foreign = [key for key in keys if not _stores.is_own(inner.get(key, key), members)]
    if foreign:
        raise FileExistsError(
            f"{name} also holds {show_some(foreign)}, which xprgds did not write, so it is left "
            "alone; move those away, or choose another path"
        )
    return keys


def _write_version(da: xr.DataArray, store: Store, version: str, nan: str) -> dict[str, object]:
    try:
        time_dim = find_time_dim(da, None)
    except ValueError:
        time_dim = None
    labels = xr.Dataset(coords=plain_coords(da, time_dim))
    _stores.check_names_differ(store, list(map(str, labels.coords)), "zarr.json")
    _stores.write_labels(labels, store, f"{version}/labels")
    cells = zarr.create_group(store, path=f"{version}/cells")
    writer = _Writer(cells, da.shape)
    rules = value_rules(da, da.dims, nan)
    pieces = cut(da.variable, skip_nan=nan == "zero")
    time = 0 if time_dim is None else da.dims.index(time_dim)
    with naming_cells(da, da.dims):
        summaries, results = [], each_result(pieces, partial(_to_store, rules, time))
        for piece, (summary, parts) in zip(pieces, results, strict=True):
            summaries.append(summary)
            writer.add(piece.box, parts)
        if rules.nan == "auto":
            refuse_nan_without_zeros(summaries, pieces, da.shape)
            nans = np.zeros(da.shape[time], np.int64)
            for summary in summaries:
                nans[summary.first_step :][: len(summary.step_totals)] += summary.step_totals
            if ((nans > 0) & (nans < math.prod(da.shape) // da.shape[time])).any():
                origin.refuse_if_joined(da)
    writer.flush()
    boxes = np.array(sorted(writer.boxes), np.int64).reshape(-1, 2 * da.ndim + 2)
    chunks = 2**14, boxes.shape[1]
    cells.create_array("box", shape=boxes.shape, chunks=chunks, dtype=np.int64)[:] = boxes
    return {
        "dims": list(da.dims),
        "shape": list(da.shape),
        "labels": list(map(str, labels.coords)),
        "name": None if da.name is None else str(da.name),
        "attrs": plain_attrs(da.attrs),
        "unobserved": any(summary.first_nan is not None for summary in summaries),
    }


def open_counts(path: _stores.Location) -> xr.DataArray:
    """Open counts that `DataArray.prgds.to_zarr` stored, lazily.

    Parameters
    ----------
    path
        A path, an fsspec URL or a Zarr store.

    Returns
    -------
    xarray.DataArray
        Backed by Dask chunks of `sparse.COO`: int64, or float64 with NaN if some cells are
        unobserved.

    Examples
    --------
    >>> import xprgds
    >>> xprgds.datasets.flights().prgds.to_zarr("flights.zarr")
    >>> int(xprgds.open_counts("flights.zarr").data.compute().data.sum())
    336776
    """
    store = _stores.open_store(path, writable=False)
    root = _read_root(store, str(path))
    if root is None or root["current"] is None:
        raise FileNotFoundError(
            f"there are no finished xprgds counts at {path}. da.prgds.to_zarr() writes them; "
            "open any other Zarr store with xr.open_zarr()"
        )
    version, shape = root["current"], tuple(root["shape"])
    # Naming the group's own file tells one that has no labels from one that cannot be listed.
    names = [*root["labels"], "zarr.json"] if "labels" in root else []
    labels = xr.open_zarr(
        _stores.Reader(store, names, f"{version}/labels"),
        group=f"{version}/labels",
        consolidated=False,
        chunks=None,
        **_stores.DECODING,
    )
    index, count, listing = (
        zarr.open_array(store, path=f"{version}/cells/{name}", mode="r")
        for name in ("index", "count", "box")
    )
    dtype = np.dtype(np.float64 if root["unobserved"] else np.int64)
    boxes = np.asarray(listing)
    if (boxes[:, -1] - boxes[:, -2]).sum() != count.shape[0]:  # a lost chunk reads as zeros
        raise _lost(count)
    data = _lazy(index, count, boxes, shape, dtype)
    coords = labels.load().drop_encoding().coords
    da = xr.DataArray(data, coords, root["dims"], root["name"], root["attrs"])
    return _stores.protected(da if root["unobserved"] else origin.without_nan(da), store)


def _lazy(
    index: zarr.Array, count: zarr.Array, boxes: np.ndarray, shape: Shape, dtype: np.dtype
) -> dask.array.Array:
    """Chunks of neighbouring boxes: axes are cut, first to last, until the chunks are small."""
    ndim = len(shape)
    starts, spans = boxes[:, :ndim], boxes[:, -2:]
    sizes = spans[:, 1] - spans[:, 0]
    edges = [np.array([0, size]) for size in shape]
    owner = np.zeros(len(boxes), np.int64)
    for axis in range(ndim):
        if (largest := np.bincount(owner, sizes).max(initial=0)) <= 4 * _CHUNK_CELLS:
            break
        cuts, which = np.unique(starts[:, axis], return_inverse=True)
        weight = np.bincount(which, sizes) * (largest / sizes.sum())
        group = (np.cumsum(weight) - weight) // _CHUNK_CELLS
        edges[axis] = np.array([0, *cuts[1:][np.diff(group) > 0], shape[axis]])
        interval = np.searchsorted(edges[axis], starts[:, axis], "right") - 1
        owner = np.unique(owner * len(cuts) + interval, return_inverse=True)[1]
    grid = tuple(tuple(np.diff(axis).tolist()) for axis in edges)
    name = f"open-counts-{uuid.uuid4().hex}"
    positions = np.array(
        [np.searchsorted(e, s, "right") - 1 for e, s in zip(edges, starts.T, strict=True)]
    )
    graph = {}
    for position in np.ndindex(*map(len, grid)):
        start = tuple(int(e[i]) for e, i in zip(edges, position, strict=True))
        box = Box(start, tuple(g[i] for g, i in zip(grid, position, strict=True)))
        spans_in_box = spans[(positions == column(position)).all(axis=0)]
        graph[(name, *position)] = (partial(_load_chunk, index, count, spans_in_box, box, dtype),)
    meta = sparse.COO(np.empty((ndim, 0), np.int64), np.empty(0, dtype), (0,) * ndim)
    return dask.array.Array(graph, name, grid, meta=meta)


def _load_chunk(
    index: zarr.Array, count: zarr.Array, spans: np.ndarray, box: Box, dtype: np.dtype
) -> sparse.COO:
    spans = spans[np.argsort(spans[:, 0])]
    # Spans that lie close together are read as one, since each read decompresses a whole chunk.
    runs = np.split(spans, np.flatnonzero(spans[1:, 0] - spans[:-1, 1] > _CHUNK_CELLS) + 1)
    cells, counts = [np.empty((len(box.shape), 0), np.int64)], [np.empty(0, dtype)]
    for run in filter(len, runs):
        window = slice(int(run[0, 0]), int(run[-1, 1]))
        positions = np.asarray(index[:, window], np.int64)
        inside = box.holds(positions)
        cells.append(positions[:, inside] - column(box.start))
        counts.append(np.asarray(count[window])[inside])
    coords, values = np.concatenate(cells, axis=1), np.concatenate(counts).astype(dtype)
    if dtype.kind == "f":
        values[values == _UNOBSERVED] = np.nan
    if np.count_nonzero(values) != (spans[:, 1] - spans[:, 0]).sum():
        raise _lost(count)
    return coo_from_cells(coords, values, box.shape)


def _lost(count: zarr.Array) -> OSError:
    return OSError(
        f"some of the counts in {count.store} are gone. If they were overwritten since they were "
        "opened, call xprgds.open_counts again; otherwise the store is damaged or partly copied, "
        "or is on a disk that this process cannot see, as happens on a cluster"
    )
