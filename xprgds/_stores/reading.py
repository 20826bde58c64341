"""Opening what xprgds or xarray stored, without relying on a listing."""

import contextlib
import json
import warnings
from collections.abc import AsyncIterator, Collection, Hashable, Iterator, Mapping
from typing import Any

import xarray as xr
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from .keys import has_key, read_key
from .opening import enclosing

DECODING: dict[str, Any] = {
    # Microseconds reach back before 1678, where the default would give cftime objects.
    "decode_times": xr.coders.CFDatetimeCoder(time_unit="us"),
    # Numbers with units="days" stay numbers.
    "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
}


@contextlib.contextmanager
def quiet_zarr() -> Iterator[None]:
    """Zarr warns of the checkpoint, of a file that is being written, and of consolidating."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized|Consolidated metadata")
        yield


class Reader(WrapperStore[Store]):
    """A store for reading one group, whose listing has at least the arrays known to be there.

    xarray finds a group's arrays by listing it, and takes a failed listing for an empty group.
    """

    def __init__(self, store: Store, members: Collection[str] = (), group: str = "") -> None:
        super().__init__(store)
        self._group, self._members = group, {*members, *_consolidated_names(store)}

    def __str__(self) -> str:
        return str(self._store)

    @property
    def read_only(self) -> bool:
        return True

    def _check_writable(self) -> None:
        Store._check_writable(self)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names, cause = set(self._members if prefix.strip("/") == self._group else ()), None
        try:
            names.update([name async for name in self._store.list_dir(prefix)])
        except Exception as error:  # each kind of store has errors of its own
            cause = error
        if not names:
            raise OSError(
                f"cannot list {self}, and it has no record of its arrays; allow listing, or open a "
                "copy of it"
            ) from cause
        for name in sorted(names):
            yield name


def inherited_labels(store: Store, sizes: Mapping[Hashable, int]) -> dict[Hashable, xr.Variable]:
    """Return the labels that the groups above a store have for some dimensions.

    A DataTree writes the labels that a node shares with its parent only there.
    """
    parent = enclosing(store)
    if not sizes or parent is None or not _is_group(parent):
        return {}
    with quiet_zarr():
        above = xr.open_zarr(Reader(parent), consolidated=False, chunks=None, **DECODING)
    labels = {
        dim: above[dim].variable
        for dim, size in sizes.items()
        if dim in above.indexes and above.sizes[dim] == size
    }
    return labels | inherited_labels(parent, {d: n for d, n in sizes.items() if d not in labels})


def _is_group(store: Store) -> bool:
    with contextlib.suppress(OSError):  # the right to read may end at the store
        return has_key(store, "zarr.json") or has_key(store, ".zgroup")
    return False


def _consolidated_names(store: Store) -> set[str]:
    if (root := read_key(store, "zarr.json")) is not None:
        record = json.loads(root).get("consolidated_metadata") or {}
    else:
        record = json.loads(read_key(store, ".zmetadata") or b"{}")  # Zarr 2's
    return {key.partition("/")[0] for key in record.get("metadata", ())}
