"""A Zarr store that takes samples as they are drawn, and survives a crash at any write.

The order of writes keeps the store consistent wherever they stop:

- `checkpoint/zarr.json` comes first, and marks the location as ours;
- the `loglik` array is created last, and marks the store as set up;
- a sample's `loglik` is written after its other variables, and marks it as finished;
- `checkpoint/state.npz` is replaced in one write;
- Zarr's metadata is consolidated only when the run ends.

Each write must happen wholly or not at all. Local folders and object stores provide that, but other
file systems, such as SFTP, may not. In a local folder a write counts as done once the file, and
then its folder, have been synced. Leftovers of a killed write, and files such as `.DS_Store`, are
ignored.
"""

import hashlib
import io
import json
import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ... import _stores
from ..._counts.zarr_source import zarr_arrays
from ..._labels import show_some
from ..records import Settings
from ..schema import STEP_FLAGS, Layout
from . import locks
from .reading import finished_samples, open_finished, sample_lengths
from .replacement import MARKER
from .sinks import Checkpoint

_STATE = "checkpoint/state.npz"
_LATER_NAMES = ("checkpoint", "zarr.json", *STEP_FLAGS)
_SCALARS_PER_CHUNK = 1024
_SHARED_CHUNK_BYTES = 2**22


@contextmanager
def claim(
    location: _stores.Location, layout: Layout, resume: bool, overwrite: bool
) -> Iterator["StoreSink"]:
    """Lock a store, and refuse it if this fit may not write there. Nothing is changed yet."""
    store, name = _stores.open_store(location, writable=True), str(location)
    sink = StoreSink(store, name)
    if not store.supports_deletes:
        raise _stores.cannot_replace(name)
    sink.own_keys()  # so that no lock is left in a stranger's folder
    with locks.writing(store, name) as check_lock:
        sink.check_lock = check_lock
        sink.inspect(resume, overwrite)
        names = {*layout.frame(0).coords, *layout.variables(), *_LATER_NAMES}
        _stores.check_names_differ(store, set(map(str, names)), locks.LOCK)
        yield sink


def _name_of_run(layout: Layout, start: Checkpoint) -> str:
    """The same for two fits only if they draw the same samples, as far as both go."""
    if "time_limit" in layout.settings.requested:  # the clock has a say
        return secrets.token_hex(8)
    endless = layout.with_settings(samples=None)
    digest = hashlib.sha256(json.dumps([endless.attrs(True), start.fingerprint]).encode())
    for state in start.states:
        for value in state.values():
            digest.update(np.ascontiguousarray(value).data)
    return digest.hexdigest()[:16]


class StoreSink:
    """Use `claim` to get one, then `create` or `reopen`."""

    def __init__(self, store: Any, name: str) -> None:
        self._store, self._name = store, name
        self._members: set[str] = set()
        self.check_lock = lambda: None
        self.finished = 0
        self.earlier: xr.Dataset | None = None  # the run to resume

    def _keys(self) -> list[str]:
        return [key for key in _stores.list_keys(self._store) if not locks.is_lock(key)]

    def own_keys(self) -> list[str]:
        """The keys that are there, if they are a posterior's."""
        name = self._name
        keys = [key for key in self._keys() if not _stores.is_litter(key)]
        if not keys:
            return keys
        attrs = _stores.root_attrs(self._store)
        self._members = set(self._marker().get("xprgds_members", ()))
        if "xprgds_format" in attrs:
            Settings.read(attrs, name)  # which refuses a newer format
        elif not self._members:
            raise FileExistsError(
                f"{name} holds something other than an xprgds posterior, so it is left alone; "
                "choose another path"
            )
        return keys

    def inspect(self, resume: bool, overwrite: bool) -> None:
        """Find the run to resume, or check that what is there may be replaced."""
        store, name = self._store, self._name
        if not (keys := self.own_keys()):
            return
        attrs = _stores.root_attrs(self._store)
        if not (resume or overwrite):
            raise FileExistsError(
                f"{name} already holds a posterior; pass resume=True to continue it, "
                "overwrite=True to replace it, or choose another path"
            )
        # Asked for by name, since a gap in a listing must not make a run look as if never begun.
        has_loglik = _stores.has_key(store, "loglik/zarr.json")
        set_up = bool(attrs) and (has_loglik or not attrs.get("partial"))
        if resume and (set_up or not self._members):
            if not _stores.has_key(store, _STATE):
                raise ValueError(
                    f"{name} has no checkpoint to resume from, since only fit(store=...) writes "
                    "one; choose another path"
                )
            self.earlier = open_finished(store, name)
            return
        if not self._members:
            self._members = set(Settings.read(attrs, name).variables)
            self._members.update(map(str, open_finished(store, name).coords))
        self._refuse_foreign(keys)

    def _refuse_foreign(self, keys: list[str]) -> None:
        keys = [key for key in keys if key not in (MARKER, _STATE)]
        if foreign := [key for key in keys if not _stores.is_own(key, self._members)]:
            raise FileExistsError(
                f"{self._name} also holds {show_some(foreign)}, which xprgds did not write, so it "
                "is left alone; move those away, or choose another path"
            )

    def _marker(self) -> dict[str, Any]:
        return _stores.read_group(self._store, MARKER)

    def _mark(self, members: set[str], run: str | None = None) -> None:
        attrs = {"xprgds_members": sorted(members), "xprgds_run": run}
        _stores.write_group(self._store, MARKER, attrs)

    def create(self, layout: Layout, start: Checkpoint) -> None:
        """Replace whatever posterior is there with an empty one."""
        self._layout = layout
        frame = layout.frame(layout.settings.samples).assign_attrs(partial=1)
        members = {*map(str, frame.coords), *layout.variables()}
        for name, coord in frame.coords.items():
            if any(
                _stores.same_place(array.store, self._store)
                for array in zarr_arrays(coord.variable)
            ):
                raise ValueError(
                    f"the mask {name!r} is read from {self._name}, which overwrite=True would "
                    "delete; copy it elsewhere first, or choose another store"
                )
        self.check_lock()
        self._clear()
        self._mark(members, _name_of_run(layout, start))
        self._write_root(partial=True)
        with _stores.quiet_zarr():
            _stores.write_labels(frame, self._store)
        self.save(start)
        self._group = zarr.open_group(self._store, mode="r+", use_consolidated=False)
        self._arrays = {
            name: self._create_array(name, *spec) for name, spec in layout.variables().items()
        }
        with _stores.quiet_zarr():  # as `result` will, so that a store which cannot fails now
            self._group.members(max_depth=None)

    def _clear(self) -> None:
        keys = self._keys()
        self._refuse_foreign(keys)
        if old := [key for key in keys if key != MARKER]:
            self._mark(self._members)
            # The root goes first, so that a half-deleted posterior cannot be opened.
            for key in sorted(old, key=lambda key: "/" in key):
                _stores.delete_key(self._store, key)
            _stores.remove_empty_folders(_stores.folder_of(self._store))

    def _create_array(
        self, name: str, dims: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype
    ) -> zarr.Array:
        chains, _, *own = shape
        together = chains * math.prod(own) * dtype.itemsize <= _SHARED_CHUNK_BYTES
        return self._group.create_array(
            name,
            shape=shape,
            chunks=(chains if together else 1, 1 if own else _SCALARS_PER_CHUNK, *own),
            dtype=dtype,
            fill_value=np.nan if dtype.kind == "f" else -1,
            compressors=None if dtype.kind == "f" else "auto",  # random floats do not compress
            dimension_names=dims,
            attributes=dict(self._layout.variable_attrs()[name]),
        )

    def load_checkpoint(self) -> Checkpoint:
        with np.load(io.BytesIO(_stores.read_key(self._store, _STATE) or b"")) as saved:
            header = json.loads(saved["header"].item())
            states: list[dict[str, Any]] = [{} for _ in range(header["chains"])]
            for key in set(saved.files) - {"header"}:
                chain, field = key.split(".")
                value = saved[key]
                states[int(chain)][field] = value if value.ndim else value.item()
        return Checkpoint(header["sweep"], states, header["fingerprint"], header.get("notes", {}))

    def reopen(self, layout: Layout, keep_samples: bool) -> None:
        """Continue the run that is there, making room for more samples if need be."""
        self._layout = layout
        self.check_lock()
        self._group = zarr.open_group(self._store, mode="r+", use_consolidated=False)
        self._arrays = {name: self._array(name) for name in layout.variables()}
        if not keep_samples:
            self._write_root(partial=True)
            self._arrays["loglik"][...] = np.nan
        self.finished, samples = finished_samples(self._group), layout.settings.samples
        if self.finished < samples:
            with _stores.quiet_zarr():
                lengths = sample_lengths(self._group)
            if added := [k for k, n in lengths.items() if k not in self._arrays and n != samples]:
                raise ValueError(
                    f"{self._name} also holds {show_some(added)}, which xprgds did not write and "
                    f"cannot extend to {samples} samples; move those away first"
                )
            self._write_root(partial=True)
            for array in self._arrays.values():
                if array.shape[1] != samples:
                    array.resize((array.shape[0], samples, *array.shape[2:]))
            numbers = self._array("sample")
            numbers.resize((samples,))
            numbers[:] = np.arange(samples)

    def _array(self, name: str) -> zarr.Array:
        return zarr.open_array(self._store, path=name, mode="r+")

    def _write_root(self, partial: bool) -> None:
        """Rewrite the root without consolidated metadata, which would go stale."""
        attrs = _stores.root_attrs(self._store) | self._layout.attrs(partial)
        _stores.write_group(self._store, "zarr.json", attrs)

    def record(self, layout: Layout) -> None:
        self.check_lock()
        self._layout = layout
        self._write_root(partial=True)

    def add(self, chains: Sequence[Mapping[str, Any]]) -> None:
        self.check_lock()
        for name, array in self._arrays.items():  # loglik is the last
            array[:, self.finished] = np.array([sample[name] for sample in chains])
        self.finished += 1

    def rehearse(self, chains: Sequence[Mapping[str, Any]]) -> None:
        self.add([{**sample, "loglik": np.nan} for sample in chains])  # so it is not finished
        self.finished -= 1

    def save(self, checkpoint: Checkpoint) -> None:
        self.check_lock()
        sweep, states, fingerprint, notes = checkpoint
        header = json.dumps(
            {"sweep": sweep, "chains": len(states), "fingerprint": fingerprint, "notes": notes}
        )
        arrays = {f"{c}.{field}": v for c, state in enumerate(states) for field, v in state.items()}
        buffer = io.BytesIO()
        np.savez(buffer, header=header, **arrays)
        _stores.write_key(self._store, _STATE, buffer.getvalue())

    def result(self) -> xr.Dataset:
        if self.finished == self._layout.settings.samples:
            self.check_lock()
            if _stores.root_attrs(self._store)["partial"]:
                self._write_root(partial=False)
            with _stores.quiet_zarr():
                zarr.consolidate_metadata(self._store)
        return open_finished(self._store, self._name)
