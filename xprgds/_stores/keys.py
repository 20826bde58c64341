"""A store's keys as plain bytes, and telling Zarr's own keys from a user's."""

import json
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import ZipStore

from .opening import folder_of

_METADATA = {"zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata"}
# What macOS and Windows leave in a folder that was only looked at.
_DESKTOP = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
# What a write leaves if it is killed: Zarr's own temporary names, and those of `DurableStore`.
_CUT_SHORT = re.compile(r"(.*\.[0-9a-f]{32}|zarr\.json|study\.json|state\.npz)\.partial")
_CHUNK_CUT_SHORT = re.compile(r".*/c(/\d+)*\.partial")


def read_key(store: Store, key: str) -> bytes | None:
    folder = folder_of(store)
    if folder is not None and not folder.is_dir():  # Zarr would create it
        return None
    _open_if_zip(store)
    value = sync(store.get(key, default_buffer_prototype()))
    return None if value is None else value.to_bytes()


def _open_if_zip(store: Store) -> None:
    if isinstance(store, ZipStore):  # which, in older Zarr, does not open itself when first used
        sync(store._ensure_open())


def has_key(store: Store, key: str) -> bool:
    folder = folder_of(store)  # Windows cannot read a file that is locked
    return (folder / key).is_file() if folder else read_key(store, key) is not None


def write_key(store: Store, key: str, value: bytes) -> None:
    sync(store.set(key, default_buffer_prototype().buffer.from_bytes(value)))


def create_key(store: Store, key: str, value: bytes) -> None:
    """Write a key unless it is there."""
    sync(store.set_if_not_exists(key, default_buffer_prototype().buffer.from_bytes(value)))


def write_labels(labels: xr.Dataset, store: Store, group: str | None = None) -> None:
    """Every chunk is written, since a bucket that may not be listed cannot say "no such key"."""
    options: dict[str, Any] = {"zarr_format": 3, "consolidated": False, "write_empty_chunks": True}
    labels.to_zarr(store, group=group, mode="a", **options)


def write_group(store: Store, key: str, attrs: Mapping[str, object]) -> None:
    """Write a group's metadata in one step."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    write_key(store, key, json.dumps(group, indent=2).encode())


def read_group(store: Store, key: str) -> dict[str, Any]:
    """A group's attributes, or none if it is not there."""
    return json.loads(read_key(store, key) or b"{}").get("attributes", {})


def root_attrs(store: Store) -> dict[str, Any]:
    """Return the attributes of the root, in either of Zarr's formats."""
    return read_group(store, "zarr.json") or json.loads(read_key(store, ".zattrs") or b"{}")


def delete_key(store: Store, key: str) -> None:
    sync(store.delete(key))


def list_keys(store: Store, prefix: str = "") -> list[str]:
    """What a writer finds in a store, or under a prefix that ends with a slash.

    A link to a folder counts as one key, so that nothing is deleted through it.
    """

    async def gather() -> set[str]:
        return {key async for key in (store.list_prefix(prefix) if prefix else store.list())}

    if (folder := folder_of(store)) is not None:
        found = (
            set(files_in(folder / prefix, prefix, follows_links=False))
            if (folder / prefix).is_dir()
            else set()
        )
    else:
        _open_if_zip(store)
        try:
            found = sync(gather())
        except PermissionError as error:
            raise PermissionError(
                f"cannot list {store} ({error}), so xprgds cannot tell what it would replace "
                "there; a store for writing needs the permission to list"
            ) from error
        if not prefix:  # a listing that failed without a word must not pass for an empty store
            found.update(key for key in {"zarr.json", ".zgroup"} - found if has_key(store, key))
    return sorted(key for key in found if not (is_folder_marker(key) or _DESKTOP.fullmatch(key)))


def is_folder_marker(key: str) -> bool:
    """An object store or a zip shows a folder as an empty key that ends with a slash."""
    return not key.rpartition("/")[2]


def files_in(folder: Path, prefix: str = "", follows_links: bool = True) -> Iterator[str]:
    """Yield the keys below a folder. Raise for one that is unreadable, or a link that loops."""
    with os.scandir(folder) as entries:
        found = [(entry.name, entry.is_dir(follow_symlinks=follows_links)) for entry in entries]
    for name, is_folder in found:
        if is_folder:
            yield from files_in(folder / name, f"{prefix}{name}/", follows_links)
        else:
            yield prefix + name


def is_litter(key: str) -> bool:
    """Whether a key holds nothing that anyone meant to keep."""
    name = key.rpartition("/")[2]
    return bool(
        _DESKTOP.fullmatch(name) or _CUT_SHORT.fullmatch(name) or _CHUNK_CUT_SHORT.fullmatch(key)
    )


def is_own(key: str, members: Collection[str]) -> bool:
    """Whether a key is litter, or Zarr's file for the root group or for one of these arrays."""
    first, _, rest = key.partition("/")
    is_chunk = bool(rest) and set(rest) <= set("c0123456789./")
    is_zarrs = (first in members or not rest) and ((rest or first) in _METADATA or is_chunk)
    return is_zarrs or is_litter(key)


def remove_empty_folders(folder: Path | None) -> None:
    for path, _, _ in os.walk(folder, topdown=False) if folder else ():
        if not os.listdir(path) and Path(path) != folder:
            os.rmdir(path)


def check_names_differ(store: Store, names: Collection[str], present: str) -> None:
    """Refuse arrays that would share a folder. `present` is a key that the store has."""
    folded: dict[str, str] = {}
    for name in sorted(names):
        other = folded.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        first, slash, rest = present.partition("/")
        if other != name and has_key(store, first.upper() + slash + rest):
            raise ValueError(
                f"{store} is on a disk that ignores case, so it cannot keep {other!r} apart from "
                f"{name!r}; change the one that is yours with .rename()"
            )
