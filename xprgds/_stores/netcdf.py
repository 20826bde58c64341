"""Opening a netCDF file, so that it is noticed if the file changes afterwards."""

import uuid
from pathlib import Path
from typing import Any

import dask.array
import fsspec
import numpy as np
import xarray as xr
from zarr.abc.store import Store

from .opening import Location, folder_of, plain_url, starts_with
from .reading import DECODING


def open_netcdf(location: Location, store: Store) -> xr.Dataset | None:
    """Return the netCDF file at a location, if any. One behind a URL is read into memory."""
    if (path := folder_of(store)) is not None:
        return _lazily(path) if path.is_file() else None
    if isinstance(location, Store):
        return None
    filesystem, name = fsspec.url_to_fs(plain_url(location))
    if not starts_with(filesystem, name, b"\x89HDF", b"CDF"):
        return None
    import netCDF4

    with netCDF4.Dataset("in memory", memory=filesystem.cat_file(name)) as file:
        opened = xr.open_dataset(xr.backends.NetCDF4DataStore(file), **DECODING)
        return opened.compute().chunk()


def _lazily(path: Path) -> xr.Dataset:
    import netCDF4

    # xarray would share its handle with later readers of this path, even once the file is replaced.
    opener: Any = netCDF4.Dataset
    file = xr.backends.CachingFileManager(opener, str(path.resolve()), mode="r")
    opened = xr.open_dataset(xr.backends.NetCDF4DataStore(file), cache=False, **DECODING)
    lazy = opened.copy()
    for name, variable in opened.variables.items():
        if name not in opened.indexes:
            lazy.variables[name].data = dask.array.from_array(
                _WhileUnchanged(variable, path),
                tuple("auto" if dim == "sample" else -1 for dim in variable.dims),
                name=f"open-netcdf-{uuid.uuid4().hex}",
                meta=np.empty((0,) * variable.ndim, variable.dtype),
            )
    lazy.set_close(opened.close)
    return lazy


class _WhileUnchanged:
    """A variable of a file. Once that is written over, xarray would read NaN or other values."""

    def __init__(self, variable: xr.Variable, path: Path) -> None:
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, variable.dtype
        self._variable, self._path, self._version = variable, path, _version_of(path)

    def __getitem__(self, key: Any) -> np.ndarray:
        if _version_of(self._path) != self._version:
            raise OSError(
                f"{self._path} was replaced after it was opened; call xprgds.open_posterior again"
            )
        return self._variable[key].values


def _version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
