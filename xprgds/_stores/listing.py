"""Which chunks of a Zarr array were written.

A listing is not the truth. It may repeat a key, skip a linked folder, drop a folder that failed,
be stale or be forbidden. So only the kinds of store below are believed, and only if no error came.
"""

import asyncio
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

import zarr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from zarr.abc.store import RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, LoggingStore, MemoryStore, ZipStore

from .keys import is_folder_marker, is_litter
from .remote import file_system

Position = tuple[int, ...]

_PROBES_AT_ONCE = 32


def grid_shape(array: zarr.Array) -> tuple[int, ...] | None:
    """The number of chunks, or shards, along each axis. None if they are irregular."""
    try:
        steps = array.shards or array.chunks
    except NotImplementedError:
        return None
    return tuple(-(-size // step) for size, step in zip(array.shape, steps, strict=True))


def written_chunks(array: zarr.Array) -> set[Position] | None:
    """The position of every chunk that is stored, or None if that cannot be known for sure."""
    if (grid := grid_shape(array)) is None:
        return None
    found, described = set(), False
    try:
        for key in _complete_listing(array.store, f"{array.path}/" if array.path else ""):
            described |= key in ("zarr.json", ".zarray")
            if (
                key in ("zarr.json", ".zarray", ".zattrs")
                or is_litter(key)
                or is_folder_marker(key)
            ):
                continue
            position = tuple(map(int, re.findall(r"\d+", key)))
            if len(position) != array.ndim or array.metadata.encode_chunk_key(position) != key:
                return None
            if all(i < size for i, size in zip(position, grid, strict=True)):
                found.add(position)
    except Exception:  # each kind of store has errors of its own
        return None
    return found if described else None


def _complete_listing(store: Store, prefix: str) -> Iterator[str]:
    """The keys under a prefix; none at all for a kind of store whose listing may have gaps."""

    async def listed() -> list[str]:
        return [key.removeprefix(prefix) async for key in store.list_prefix(prefix)]

    # Exact types, since a subclass or another wrapper may serve keys that it does not list.
    if type(store) is LoggingStore:
        yield from _complete_listing(store._store, prefix)
    elif type(store) is LocalStore:
        yield from _files(store.root / prefix)
    elif type(store) in (MemoryStore, ZipStore):
        yield from sync(listed())
    elif type(store) is FsspecStore:
        system = file_system(store)
        if type(system) is LocalFileSystem:
            yield from _files(Path(store.path, prefix))
        elif type(system) is MemoryFileSystem or type(system).__name__ == "S3FileSystem":
            system.invalidate_cache()  # S3 lists a whole prefix at once, and raises if that fails
            yield from sync(listed())


def _files(folder: Path, prefix: str = "") -> Iterator[str]:
    """It follows links, and raises for a folder that cannot be read or a link that loops."""
    with os.scandir(folder) as entries:
        found = [(entry.name, entry.is_dir()) for entry in entries]
    for name, is_folder in found:
        if is_folder:
            yield from _files(folder / name, f"{prefix}{name}/")
        else:
            yield prefix + name


def lacks_a_chunk(array: zarr.Array) -> bool:
    """Whether any chunk was never written. Without a listing to believe, each is asked for."""
    if (grid := grid_shape(array)) is None:
        return False
    positions = itertools.product(*map(range, grid))
    if (written := written_chunks(array)) is not None:
        return any(position not in written for position in positions)

    async def all_there(batch: list[Position]) -> bool:
        paths = [array.store_path / array.metadata.encode_chunk_key(p) for p in batch]
        first_byte = default_buffer_prototype(), RangeByteRequest(0, 1)
        values = await asyncio.gather(*(path.get(*first_byte) for path in paths))
        return all(value is not None for value in values)

    while batch := list(itertools.islice(positions, _PROBES_AT_ONCE)):
        if not sync(all_there(batch)):
            return True
    return False
