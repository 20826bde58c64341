"""Zarr stores from paths and URLs, and their keys as plain bytes."""

import asyncio
import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fsspec
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

# Microseconds reach back before 1678, where the default would give cftime objects.
DECODE_TIMES = xr.coders.CFDatetimeCoder(time_unit="us")

Location = str | os.PathLike[str] | Store


class _DurableStore(LocalStore):
    """A folder in which a key has its old value or its new one, even after a power cut."""

    def set_sync(self, key: str, value: Buffer) -> None:
        self._check_writable()
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.partial")
        try:
            with partial.open("wb") as file:
                file.write(value.as_numpy_array().data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)


@contextlib.contextmanager
def quiet_zarr() -> Iterator[None]:
    """Zarr warns of the checkpoint, of a file that is being written, and of consolidating."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized|Consolidated metadata")
        yield


def open_store(location: Location, *, writable: bool) -> Store:
    """The store at a path or fsspec URL. Nothing is created yet."""
    if isinstance(location, Store):
        return location
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"a store must be a path, a URL or a Zarr store, but is {location!r}")
    if not os.fspath(location):
        raise ValueError("the path of a store must not be empty")
    url = os.fspath(location)
    if "://" in url:
        filesystem, url = fsspec.url_to_fs(url)
        if not isinstance(filesystem, LocalFileSystem):
            return FsspecStore.from_url(os.fspath(location), read_only=not writable)
    path = Path(url).expanduser().absolute()
    return _DurableStore(path) if writable else LocalStore(path, read_only=True)


def folder_of(store: Any) -> Path | None:
    while hasattr(store, "_store"):  # a wrapper
        store = store._store
    return store.root if isinstance(store, LocalStore) else None


def same_place(a: Store, b: Store) -> bool:
    folders = folder_of(a), folder_of(b)
    return str(a) == str(b) or (all(folders) and len({f.resolve() for f in folders if f}) == 1)


def read_key(store: Store, key: str) -> bytes | None:
    folder = folder_of(store)
    if folder is not None and not folder.is_dir():  # Zarr would create it
        return None
    value = sync(store.get(key, default_buffer_prototype()))
    return None if value is None else value.to_bytes()


def write_key(store: Store, key: str, value: bytes) -> None:
    sync(store.set(key, default_buffer_prototype().buffer.from_bytes(value)))


def write_group(store: Store, key: str, attrs: dict[str, Any]) -> None:
    """Write a group's metadata in one step."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    write_key(store, key, json.dumps(group, indent=2).encode())


def read_group(store: Store, key: str) -> dict[str, Any]:
    """A group's attributes, or none if it is not there."""
    return json.loads(read_key(store, key) or b"{}").get("attributes", {})


def delete_key(store: Store, key: str) -> None:
    sync(store.delete(key))


def list_keys(store: Store) -> list[str]:
    """Without the file that macOS leaves in a folder that was only looked at."""

    async def gather() -> list[str]:
        return sorted([key async for key in store.list() if key != ".DS_Store"])

    return sync(gather())


def remove_empty_folders(folder: Path | None) -> None:
    for path, _, _ in os.walk(folder, topdown=False) if folder else ():
        if not os.listdir(path) and Path(path) != folder:
            os.rmdir(path)


def foreign_keys(keys: list[str], members: set[str]) -> list[str]:
    """The keys that are not Zarr's own files for the root group or for these arrays."""
    metadata = {"zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata", ".DS_Store"}

    def is_own(key: str) -> bool:
        first, _, rest = key.partition("/")
        name = (rest or first).removesuffix(".partial")
        is_chunk = bool(rest) and set(name) <= set("c0123456789./")
        return (first in members or not rest) and (name in metadata or is_chunk)

    return [key for key in keys if not is_own(key)]
