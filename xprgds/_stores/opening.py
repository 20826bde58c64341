"""From a path, a URL or a user's store to the store that xprgds reads and writes."""

import os
import re
from pathlib import Path

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ObjectStore, ZipStore

from .durable import DurableStore
from .remote import RemoteStore, file_system, innermost

Location = str | os.PathLike[str] | Store

# A store changes while it is in use, so a cache would show parts of an earlier state.
_CACHES = re.compile(r"^((simplecache|filecache|blockcache|cached)(://)?::)+")
_ARCHIVES = re.compile(r"(zip|tar)(://.*)?::")
_CHAIN = re.compile(r"\w+(://[^\[]*)?::")  # not the colons of an IPv6 address
_NO_SUCH_KEY = (FileNotFoundError, IsADirectoryError, NotADirectoryError, KeyError)  # as a zip says


def open_store(location: Location, *, writable: bool) -> Store:
    """The store at a path or fsspec URL. Nothing is created yet."""
    store = location if isinstance(location, Store) else _at(plain_url(location), writable)
    folder = folder_of(store)
    if writable and folder and folder.exists() and not folder.is_dir():
        raise FileExistsError(
            f"{location} is a file, so it cannot be a Zarr store; choose another path"
        )
    # However a folder is named, it gets the same writes and the same lock.
    if folder and type(store) in (LocalStore, FsspecStore, ObjectStore):
        return (DurableStore if writable else LocalStore)(folder, read_only=store.read_only)
    return RemoteStore(store) if isinstance(innermost(store), FsspecStore) else store


def plain_url(location: object) -> str:
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"a store must be a path, a URL or a Zarr store, but is {location!r}")
    if not (url := _CACHES.sub("", os.fspath(location))):
        raise ValueError("the path of a store must not be empty")
    return url


def _at(url: str, writable: bool) -> Store:
    if writable and _ARCHIVES.match(url):
        raise cannot_replace(url)
    if "://" not in url and not _ARCHIVES.match(url):
        return _local(url, writable)
    filesystem, path = fsspec.url_to_fs(re.sub("^(zip|tar)::", r"\1://::", url))  # for older fsspec
    if isinstance(filesystem, LocalFileSystem):
        return _local(path, writable)
    if _CHAIN.match(url):  # fsspec cannot make a whole chain asynchronous
        wrapped = AsyncFileSystemWrapper(filesystem, asynchronous=True)
        return FsspecStore(wrapped, not writable, path, _NO_SUCH_KEY)
    if not writable and path.endswith(".zip") and starts_with(filesystem, path, b"PK"):
        return _at(f"zip::{url}", writable)
    return FsspecStore.from_url(url, read_only=not writable)


def _local(name: str, writable: bool) -> Store:
    path = Path(name).expanduser().absolute()
    if not writable and starts_with(LocalFileSystem(), str(path), b"PK"):
        return ZipStore(path, mode="r")
    return LocalStore(path, read_only=not writable)


def starts_with(filesystem: fsspec.AbstractFileSystem, path: str, *signatures: bytes) -> bool:
    """Whether there is a file of some type at the path."""
    try:
        return filesystem.cat_file(path, start=0, end=8).startswith(signatures)
    except Exception:  # each kind of server has errors of its own for a folder
        return False


def cannot_replace(name: str) -> ValueError:
    return ValueError(
        f"cannot write to {name}, because a zip or other archive cannot replace or delete what it "
        "holds; write to a folder, and zip that afterwards"
    )


def folder_of(store: object) -> Path | None:
    """Return the folder on a disk that a store stands for, through whichever library."""
    store = innermost(store)
    if isinstance(store, FsspecStore) and isinstance(file_system(store), LocalFileSystem):
        return Path(store.path)
    if isinstance(store, ObjectStore) and type(store.store).__name__ == "LocalStore":
        return Path(store.store.prefix or "/")
    return store.root if isinstance(store, LocalStore) else None


def enclosing(store: Store) -> Store | None:
    """Return the store one folder further up, for reading, if there can be one."""
    if (folder := folder_of(store)) is not None:
        above = Path(os.path.normpath(folder.absolute() / ".."))
        return None if above == folder else LocalStore(above, read_only=True)
    if not isinstance(inner := innermost(store), FsspecStore):
        return None
    path, slash, name = inner.path.rstrip("/").rpartition("/")
    if not name or path.endswith(":/") or not (slash or file_system(inner).protocol == "zip"):
        return None
    return RemoteStore(FsspecStore(inner.fs, True, path, inner.allowed_exceptions))


def same_place(a: Store, b: Store) -> bool:
    folders = folder_of(a), folder_of(b)
    return str(a) == str(b) or (all(folders) and len({f.resolve() for f in folders if f}) == 1)
