"""Keeping a lazy posterior to the run that it was opened from."""

from __future__ import annotations

import json
import socket
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype

from ..._stores import Reader, read_group, root_attrs

if TYPE_CHECKING:
    from zarr.abc.store import ByteRequest
    from zarr.core.buffer import Buffer, BufferPrototype

MARKER = "checkpoint/zarr.json"
# The first that is there tells runs apart. The others are the root, in Zarr's two formats.
_NAMING_THE_RUN = MARKER, "zarr.json", ".zattrs"


class ReplacementGuard(Reader):
    """A read-only store that raises where Zarr would show another fit, or fill in a lost chunk.

    The `whole` arrays are those of which every chunk that is read must be there.
    """

    def __init__(self, store: Store, whole: Collection[str] = ()) -> None:
        marker = read_group(store, MARKER)
        super().__init__(store, marker.get("xprgds_members", ()))
        self._runs = {_run(marker), _run(root_attrs(store))}
        self._whole = whole

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        if _is_chunk(key):
            for name in _NAMING_THE_RUN:
                if group := await self._store.get(name, default_buffer_prototype()):
                    break
            self._check(key, value, group)
        return value

    def get_sync(self, key: str, **options: Any) -> Buffer | None:
        store: Any = self._store
        value = store.get_sync(key, **options)
        if _is_chunk(key):
            self._check(key, value, next(filter(None, map(store.get_sync, _NAMING_THE_RUN)), None))
        return value

    def _check(self, key: str, value: Buffer | None, group: Buffer | None) -> None:
        attrs = {} if group is None else json.loads(group.to_bytes())
        attrs = attrs.get("attributes", attrs)
        lost = value is None and key.partition("/")[0] in self._whole
        if group is None and value is None:
            raise OSError(
                f"this process, on {socket.gethostname()}, finds no posterior at {self}. Either it "
                "was deleted or is being replaced, or this is a Dask worker that cannot see it. In "
                "that case keep the store where all workers can read it, or read it on the client "
                "with .load(scheduler='threads')"
            )
        if lost or _run(attrs) not in self._runs:
            raise OSError(
                f"the posterior at {self} was replaced after it was opened, or has lost {key}; "
                "call xprgds.open_posterior again, and .load() a posterior before you overwrite it"
            )


def _run(attrs: Mapping[str, object]) -> tuple[object, ...]:
    return tuple(map(attrs.get, ("xprgds_run", "seed", "settings")))


def _is_chunk(key: str) -> bool:
    return key[-1:].isdigit()
