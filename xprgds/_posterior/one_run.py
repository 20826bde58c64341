"""Keeping a lazy posterior to the run that it was opened from."""

import json
from collections.abc import Collection
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import WrapperStore

from .._stores import read_group

MARKER = "checkpoint/zarr.json"


class OneRun(WrapperStore[Store]):
    """A read-only store that raises where Zarr would show another fit, or fill in a lost chunk.

    The `whole` arrays are those of which every chunk that is read must be there.
    """

    def __init__(self, store: Store, whole: Collection[str] = ()) -> None:
        super().__init__(store if store.read_only else store.with_read_only(True))
        self._run, self._whole = read_group(store, MARKER).get("xprgds_run"), whole

    def __str__(self) -> str:
        return str(self._store)

    async def get(self, key: str, *args: Any, **options: Any) -> Any:
        value = await self._store.get(key, *args, **options)
        if _is_chunk(key):
            self._check(key, value, await self._store.get(MARKER, default_buffer_prototype()))
        return value

    def get_sync(self, key: str, **options: Any) -> Any:
        store: Any = self._store
        value = store.get_sync(key, **options)
        if _is_chunk(key):
            self._check(key, value, store.get_sync(MARKER))
        return value

    def _check(self, key: str, value: Any, marker: Any) -> None:
        attrs = {} if marker is None else json.loads(marker.to_bytes())["attributes"]
        lost = value is None and key.partition("/")[0] in self._whole
        if lost or attrs.get("xprgds_run") != self._run:
            raise OSError(
                f"the posterior at {self} was replaced after it was opened, or has lost {key}; "
                "call xprgds.open_posterior again, and .load() a posterior before you overwrite it"
            )


def _is_chunk(key: str) -> bool:
    return key[-1:].isdigit()
