"""Which chunks of a Zarr array were written.

A listing is not the truth. It may repeat a key, skip a linked folder, drop a folder that failed,
be stale or be forbidden. So only the kinds of store below are believed, and only if no error came.
"""

import asyncio
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from fsspec.implementations.memory import MemoryFileSystem
from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, LoggingStore, MemoryStore, ObjectStore, ZipStore

from .keys import files_in, is_folder_marker, is_litter
from .opening import folder_of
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
    elif type(store) in (LocalStore, FsspecStore, ObjectStore) and (folder := folder_of(store)):
        yield from files_in(folder / prefix)
    elif type(store) in (MemoryStore, ZipStore):
        yield from sync(listed())
    elif type(store) is FsspecStore:
        system = file_system(store)
        if type(system) is MemoryFileSystem or type(system).__name__ == "S3FileSystem":
            system.invalidate_cache()  # S3 lists a whole prefix at once, and raises if that fails
            yield from sync(listed())


def lacks_a_chunk(array: zarr.Array) -> bool:
    """Return whether any chunk was never written, also inside a shard."""
    if (grid := grid_shape(array)) is None:
        return False
    positions = itertools.product(*map(range, grid))
    if not array.shards and (written := written_chunks(array)) is not None:
        return any(position not in written for position in positions)

    async def all_whole(batch: list[Position]) -> bool:
        return all(await asyncio.gather(*(_is_whole(array, position) for position in batch)))

    while batch := list(itertools.islice(positions, _PROBES_AT_ONCE)):
        if not sync(all_whole(batch)):
            return True
    return False


async def _is_whole(array: zarr.Array, position: Position) -> bool:
    """Return whether a chunk is there, or a shard with all its chunks."""
    path = array.store_path / array.metadata.encode_chunk_key(position)
    prototype = default_buffer_prototype()
    if not array.shards:
        return await path.get(prototype, RangeByteRequest(0, 1)) is not None
    metadata: Any = array.metadata.to_dict()
    sharding = metadata["codecs"][0]["configuration"]
    inner = np.floor_divide(array.shards, array.chunks)
    # The index has an offset and a length for each chunk, with all bits set if it is absent.
    has_checksum = sharding["index_codecs"][-1]["name"] == "crc32c"
    size = 16 * int(inner.prod()) + (4 if has_checksum else 0)
    is_first = sharding["index_location"] == "start"
    index = await path.get(
        prototype, RangeByteRequest(0, size) if is_first else SuffixByteRequest(size)
    )
    if index is None:
        return False
    entries = np.frombuffer(index.to_bytes(), np.int64, 2 * inner.prod()).reshape(*inner, 2)
    inside = -((np.multiply(position, array.shards) - array.shape) // array.chunks)
    return bool((entries[tuple(map(slice, inside))] != -1).all())
