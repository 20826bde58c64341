"""A local folder whose writes reach the disk whole, and in the order that they were made."""

import asyncio
import contextlib
import os
import time
from pathlib import Path

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

# Windows refuses a rename while a reader, an indexer or a virus scanner has the target open.
_BUSY_ON_WINDOWS = (5, 32)
_PAUSES = (0.002, 0.02, 0.1, 0.4, 1.5)


class DurableStore(LocalStore):
    """A folder in which a key has its old value or its new one, even after a power cut."""

    def set_sync(self, key: str, value: Buffer) -> None:
        self._check_writable()
        path = self.root / key
        make_folder(path.parent)
        partial = path.with_name(f"{path.name}.partial")
        try:
            with partial.open("wb") as file:
                file.write(value.as_numpy_array().data)
                file.flush()
                os.fsync(file.fileno())
            _replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        path = self.root / key
        existed = path.exists()
        await super().delete(key)
        if existed:
            await asyncio.to_thread(_sync_folder, path.parent)


def make_folder(folder: Path) -> None:
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in new:
        _sync_folder(path.parent)


def _replace(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            source.replace(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _BUSY_ON_WINDOWS:
                raise
        time.sleep(pause)
    source.replace(target)


def _sync_folder(folder: Path) -> None:
    """A file's name is on the disk only once its folder is synced."""
    with contextlib.suppress(OSError):  # Windows and some network disks cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
