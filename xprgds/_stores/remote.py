"""A store behind fsspec, without fsspec's patterns and cached listings."""

from __future__ import annotations

import contextlib
import glob
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import FsspecStore, WrapperStore

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem
    from zarr.abc.store import ByteRequest
    from zarr.core.buffer import BufferPrototype

_ZARR_2_KEYS = (".zarray", ".zattrs", ".zgroup", ".zmetadata")


def innermost(store: object) -> Any:
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def file_system(store: FsspecStore) -> AbstractFileSystem:
    """The file system as fsspec made it, without the wrapper that makes it asynchronous."""
    return getattr(store.fs, "sync_fs", store.fs)


class RemoteStore(WrapperStore[Store]):
    """Wraps an `FsspecStore`, or a wrapper of one.

    fsspec takes `[ ] * ?` in a name as a pattern when it deletes, and s3fs keeps a listing for
    good, whatever other processes write.
    """

    def __str__(self) -> str:
        return str(self._store)

    def with_read_only(self, read_only: bool = False) -> RemoteStore:
        return RemoteStore(self._store.with_read_only(read_only))

    def _forget_listings(self) -> None:
        file_system(innermost(self)).invalidate_cache()

    def _path(self, key: str) -> str:
        return f"{innermost(self).path.rstrip('/')}/{key}"

    async def delete(self, key: str) -> None:
        if not glob.has_magic(path := self._path(key)):
            return await self._store.delete(key)
        self._check_writable()
        with contextlib.suppress(FileNotFoundError):
            await innermost(self).fs._rm_file(path)

    async def delete_dir(self, prefix: str) -> None:
        await Store.delete_dir(self, prefix)  # key by key

    async def clear(self) -> None:
        await self.delete_dir("")

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            return await self._store.get(key, prototype, byte_range)
        except PermissionError:
            # A bucket that may not be listed says this of a missing key too. Zarr asks for these
            # keys just in case, but a chunk must never be taken for missing on such evidence.
            if key.rpartition("/")[2] in _ZARR_2_KEYS and await self._is_zarr_3():
                return None
            raise

    async def _is_zarr_3(self) -> bool:
        return await self._store.get("zarr.json", default_buffer_prototype()) is not None

    async def exists(self, key: str) -> bool:
        self._forget_listings()
        return await self._store.exists(key)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """S3 and Google's storage decide this in one step."""
        self._check_writable()
        self._forget_listings()
        with contextlib.suppress(FileExistsError):
            await innermost(self).fs._pipe_file(self._path(key), value.to_bytes(), mode="create")

    def list(self) -> AsyncIterator[str]:
        self._forget_listings()
        return self._store.list()

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        self._forget_listings()
        async for name in self._store.list_dir(prefix):
            if name:  # older Zarr takes a folder's marker for a member, and descends for ever
                yield name

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        self._forget_listings()
        return self._store.list_prefix(prefix)
