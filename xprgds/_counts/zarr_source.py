"""Looking through xarray's and Dask's wrappers, to learn which Zarr chunks were never written.

The wrappers are not public. Anything unrecognized gives None, and the array is then simply read
in full.

Skipping those chunks never changes a result. It is done if most are unwritten and read as zeros,
the array is as it was opened, no mask has all its dimensions, and the store is a folder, a zip
file, in memory or on S3. The listings of other stores can leave files out, which would lose counts.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

if TYPE_CHECKING:  # a fit of an array in memory need not wait for Zarr to load
    import zarr

_SAME_CELLS = {
    "BooleanTypeArray",
    "CopyOnWriteArray",
    "MemoryCachedArray",
    "NativeEndiannessArray",
    "_ElementwiseFunctionArray",
}


class Written(NamedTuple):
    chunk_shape: tuple[int, ...]
    chunks: np.ndarray  # (n, ndim): the grid positions that are stored
    grid_shape: tuple[int, ...]


def lazy_sources(array: dask.array.Array) -> dict[str, Any]:
    """The lazily opened variables that a Dask array reads, by the name of the reading layer."""
    layers = array.dask.layers
    adapters = {name: layers[name].get(name) for name in layers if name.startswith("original-")}
    return {
        name.removeprefix("original-"): adapter.array
        for name, adapter in adapters.items()
        if type(adapter).__name__ == "ImplicitToExplicitIndexingAdapter"
    }


def without_dask(variable: xr.Variable) -> xr.Variable:
    """The variable as its file has it, if Dask only cuts it into chunks."""
    if isinstance(variable._data, dask.array.Array):
        source = lazy_sources(variable.data).get(variable.data.name)
        if source is not None:
            return xr.Variable(variable.dims, source, encoding=variable.encoding)
    return variable


def zarr_behind(wrapper: Any) -> tuple["zarr.Array | None", bool]:
    """The Zarr array that a lazy array reads, and whether it shows every cell in its place."""
    whole = True
    while not hasattr(wrapper, "get_array"):
        name = type(wrapper).__name__
        if name == "LazilyIndexedArray":
            whole &= all(isinstance(key, slice) and key == slice(None) for key in wrapper.key.tuple)
        else:
            whole &= name in _SAME_CELLS
        if not hasattr(wrapper, "array"):
            return None, False
        wrapper = wrapper.array
    is_zarr = type(wrapper).__name__ == "ZarrArrayWrapper"
    return (wrapper.get_array(), whole) if is_zarr else (None, False)


def written_chunks(array: "zarr.Array") -> Written | None:
    """Which chunks (or shards) are stored. None if all are, or if the store cannot say."""
    from .._stores import listing

    written, grid_shape = listing.written_chunks(array), listing.grid_shape(array)
    if written is None or grid_shape is None or len(written) == math.prod(grid_shape):
        return None
    chunks = np.array(sorted(written), np.int64).reshape(-1, array.ndim)
    return Written(tuple(array.shards or array.chunks), chunks, grid_shape)


def first_unwritten(written: Written) -> tuple[int, ...]:
    """The first cell of the first chunk that is not stored."""
    stored = set(map(tuple, written.chunks.tolist()))
    position = [0] * len(written.grid_shape)
    while tuple(position) in stored:
        axis = len(position) - 1
        while position[axis] == written.grid_shape[axis] - 1:
            position[axis], axis = 0, axis - 1
        position[axis] += 1
    return tuple(i * step for i, step in zip(position, written.chunk_shape, strict=True))


def zarr_arrays(variable: xr.Variable) -> list["zarr.Array"]:
    """The Zarr arrays that a variable derives from."""
    data = variable._data
    sources = lazy_sources(data).values() if isinstance(data, dask.array.Array) else [data]
    return [array for array, _ in map(zarr_behind, sources) if array is not None]


def has_unwritten_nan(variable: xr.Variable) -> bool:
    """Whether any of those has chunks that read as NaN."""
    for array in zarr_arrays(variable):
        from .._stores.listing import lacks_a_chunk

        if array.dtype.kind == "f" and np.isnan(array.fill_value or 0) and lacks_a_chunk(array):
            return True
    return False
