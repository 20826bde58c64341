"""What a worker is asked before a fit relies on it. None of it takes one of its threads."""

import asyncio
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distributed.comm import connect

SOURCE = hashlib.sha256(
    "".join(
        sorted(path.read_text("utf-8") for path in Path(__file__).parents[2].rglob("*.py"))
    ).encode()
).hexdigest()
"""Tells apart two builds that have the same version number."""


async def unseen(arrays: Sequence[Any]) -> list[str]:
    """Return those store paths of Zarr arrays at which this process finds no array."""
    from ..._stores import has_key

    def sees(path: Any) -> bool:
        keys = (f"{path.path}/{name}".lstrip("/") for name in ("zarr.json", ".zarray"))
        return any(has_key(path.store, key) for key in keys)

    return [str(path) for path in arrays if not await asyncio.to_thread(sees, path)]


async def out_of_reach(addresses: Sequence[str], seconds: float, dask_worker: Any) -> list[str]:
    """Return the workers that this one cannot connect to within some seconds."""

    async def reaches(address: str) -> bool:
        try:
            async with asyncio.timeout(seconds):  # Dask's own limit does not cover the handshake
                await (await connect(address, seconds, **dask_worker.connection_args)).close()
        except OSError:
            return False
        return True

    reached = await asyncio.gather(*map(reaches, addresses))
    return [address for address, ok in zip(addresses, reached, strict=True) if not ok]
