"""Keeping xarray's writers from destroying the file that a lazy array still reads.

They empty their target before they compute what to write, and they have no hook for a check. So
once xprgds has opened something lazily, it wraps them. The wrapper acts only on arrays that derive
from what xprgds opened.
"""

import functools
import itertools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import xarray as xr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, StorePath

from .opening import folder_of, open_store
from .remote import file_system, innermost

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


_PLACES: dict[str, str] = {}  # by the name of the Dask array that reads from there


def protected(opened: Labelled, store: Store) -> Labelled:
    """Return the same object, after noting that its lazy variables read this store."""
    _wrap_writers()
    _PLACES.update((x.data.name, _place_of(store)) for x in _lazy_variables(opened))
    return opened


@functools.cache
def _wrap_writers() -> None:
    for kind in xr.Dataset, xr.DataArray, xr.DataTree:
        kind.to_zarr = _refusing(kind.to_zarr)  # type: ignore[method-assign]
        kind.to_netcdf = _replacing(kind.to_netcdf)  # type: ignore[method-assign]
    xr.save_mfdataset = _refusing_several(xr.save_mfdataset)


def _refusing(to_zarr: Callable[..., Any]) -> Any:
    """Wrap the writer, to refuse such a write.

    Zarr cannot replace a store in one step, and appending replaces its attributes.
    """

    @functools.wraps(to_zarr)
    def checked(self: Any, store: Any = None, *args: Any, **options: Any) -> Any:
        if place := _read_from(self, store, options.get("group")):
            raise _still_read(place)
        return to_zarr(self, store, *args, **options)

    return checked


def _refusing_several(save: Callable[..., Any]) -> Any:
    """Wrap the writer of several netCDF files, to refuse one that any of its Datasets reads."""

    @functools.wraps(save)
    def checked(datasets: Any, paths: Any, *args: Any, **options: Any) -> Any:
        datasets, paths = list(datasets), list(paths)
        for dataset, path in itertools.product(datasets, paths):
            if isinstance(dataset, xr.Dataset) and (place := _read_from(dataset, path)):
                raise _still_read(place)
        return save(datasets, paths, *args, **options)

    return checked


def _replacing(to_netcdf: Callable[..., Any]) -> Any:
    """Wrap the writer, so that a new file is written beside the old one and takes its place."""

    @functools.wraps(to_netcdf)
    def checked(self: Any, *args: Any, **options: Any) -> Any:
        keyword = "filepath" if isinstance(self, xr.DataTree) else "path"
        path, *others = args or [options.pop(keyword, None)]
        if not (place := _read_from(self, path)) or not os.path.isfile(os.path.expanduser(path)):
            return to_netcdf(self, path, *others, **options)
        if "a" in (*others[:1], options.get("mode")) or not options.get("compute", True):
            raise _still_read(place)
        target = Path(place)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            to_netcdf(self, written := Path(folder, target.name), *others, **options)
            written.chmod(target.stat().st_mode)
            os.replace(written, target)
        return None

    return checked


def _still_read(place: str) -> ValueError:
    return ValueError(
        f"this is still read lazily from {place}, which writing there would destroy, so "
        "nothing was written. Choose another path, or call .load() first. Stored counts can "
        "replace themselves, with da.prgds.to_zarr(path, overwrite=True)"
    )


def _lazy_variables(labelled: Any) -> list[xr.Variable]:
    if isinstance(labelled, xr.DataTree):
        return [x for node in labelled.subtree for x in _lazy_variables(node.to_dataset())]
    if isinstance(labelled, xr.DataArray):
        variables = [*labelled.coords.variables.values(), labelled.variable]
    else:
        variables = list(labelled.variables.values())
    return [x for x in variables if hasattr(x._data, "dask")]


def _read_from(labelled: Any, target: Any, group: str | None = None) -> str | None:
    """Return a place that the variables read, if it is the target or lies inside that."""
    places = {
        _PLACES[layer]
        for variable in _lazy_variables(labelled)
        for layer in _PLACES.keys() & getattr(variable.data.dask, "layers", {}).keys()
    }
    if isinstance(target, fsspec.FSMap):
        target = target.fs.unstrip_protocol(target.root)
    if isinstance(target, StorePath):
        target, group = target.store, f"{target.path}/{group or ''}"
    if not (places and isinstance(target, str | os.PathLike | Store)):
        return None
    written = Path(_place_of(open_store(target, writable=False)), (group or "").strip("/"))
    return next((place for place in places if Path(place).is_relative_to(written)), None)


def _place_of(store: Store) -> str:
    if folder := folder_of(store):
        return str(folder.resolve())
    if isinstance(inner := innermost(store), FsspecStore):
        return str(file_system(inner).unstrip_protocol(inner.path))
    return str(inner)
