"""Skipping unwritten chunks never changes what is read, whatever the kind of store."""

import contextlib
import functools
import http.server
import os
import shutil
import tempfile
import threading
import uuid
import warnings
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_identical, assert_same_samples, quick_fit, small_counts
from xprgds import _stores
from xprgds._counts import pieces

SHAPE, CHUNKS = (8, 6), (2, 2)


def write(written, zarr_format=3, separator="/", dtype="i4", fill=0, shards=None):
    """A folder with an array of which only some chunks were written."""
    folder = Path(tempfile.mkdtemp(dir=".")).absolute() / "counts.zarr"
    dims, v3 = ["time", "word"], zarr_format == 3
    array = zarr.create_group(folder, zarr_format=zarr_format).create_array(
        "count",
        shape=SHAPE,
        chunks=CHUNKS,
        dtype=dtype,
        fill_value=fill,
        chunk_key_encoding={"name": "default" if v3 else "v2", "separator": separator},
        **{"dimension_names": dims, "shards": shards}
        if v3
        else {"attributes": {"_ARRAY_DIMENSIONS": dims}},
    )
    for i, j in written:
        array[2 * i : 2 * i + 2, 2 * j : 2 * j + 2] = [[0, 1 + i], [1 + j, 3]]
    zarr.consolidate_metadata(folder)
    return folder


def keys(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def linked(folder, s3, stack):
    """Every folder of chunks is a link to another place."""
    for number, path in enumerate(sorted((folder / "count").glob("**/*/"), reverse=True)):
        path.symlink_to(path.rename(folder.parent / str(number)))
    return folder


def littered(folder, s3, stack):
    for path in [folder / "count", *(folder / "count").glob("**/*/")]:
        (path / ".DS_Store").touch()
        (path / f"0.{uuid.uuid4().hex}.partial").touch()
    return folder


def zipped_twice(folder, s3, stack):
    """As a zip is when a chunk was written again."""
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate name")
        for key, value in [("count/", b""), *keys(folder).items(), *keys(folder).items()]:
            file.writestr(key, value)
    return stack.enter_context(zarr.storage.ZipStore(folder.with_suffix(".zip"), mode="r"))


def in_memory(folder, s3, stack):
    buffer = zarr.core.buffer.cpu.Buffer.from_bytes
    return zarr.storage.MemoryStore({key: buffer(value) for key, value in keys(folder).items()})


def memory_url(folder, s3, stack):
    url = f"memory://{uuid.uuid4().hex}"
    fsspec.get_mapper(url).update(keys(folder))
    return url


def on_s3(folder, s3, stack):
    s3.new_bucket()
    s3.upload(folder, "counts.zarr")
    return s3.url("counts.zarr")


def on_s3_since_it_was_listed(folder, s3, stack):
    url = on_s3(write([]), s3, stack)
    zarr.open_array(f"{url}/count", mode="r").nchunks_initialized  # noqa: B018
    s3.upload(folder, "counts.zarr")
    return url


class FailsToListChunks(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def list_directory(self, path):
        if Path(path).name.isdigit():
            return self.send_error(404)
        return super().list_directory(path)


class ListsNothing(FailsToListChunks):
    def list_directory(self, path):
        return self.send_error(404)


@contextlib.contextmanager
def serving(handler, folder):
    handler = functools.partial(handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler, False) as server:
        server.request_queue_size = 64  # Zarr asks for many chunks at once
        server.server_bind()
        server.server_activate()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def over_http(folder, s3, stack):
    return stack.enter_context(serving(FailsToListChunks, folder.parent)) + "/counts.zarr"


class ListsHalf(zarr.storage.LocalStore):
    async def list_prefix(self, prefix):
        async for key in super().list_prefix(prefix):
            if not key.endswith("0"):
                yield key


SKIPPING = {
    "folder": lambda folder, *_: folder,
    "file URL": lambda folder, *_: zarr.storage.FsspecStore.from_url(folder.as_uri()),
    "linked": linked,
    "littered": littered,
    "zip": zipped_twice,
    "memory": in_memory,
    "memory URL": memory_url,
    "S3": on_s3,
    "S3, stale": on_s3_since_it_was_listed,
}
KINDS = SKIPPING | {
    "HTTP": over_http,
    "subclass": lambda folder, *_: ListsHalf(folder, read_only=True),
    "wrapper": lambda folder, *_: zarr.storage.WrapperStore(ListsHalf(folder, read_only=True)),
}


def opened(store, zarr_format=3, **options):
    options = {"mask_and_scale": False, "chunks": None} | options
    return xr.open_zarr(store, consolidated=True, zarr_format=zarr_format, **options)["count"]


def read_in_pieces(da):
    """Boxes are added up, so that one read twice shows as well as one left out."""
    seen, cut = np.zeros(da.shape), pieces.cut(da.variable)
    for piece in cut:
        seen[piece.box.slices] += piece.task(lambda box, x: x).compute(scheduler="synchronous")
    return seen, sum(np.prod(piece.box.shape) for piece in cut)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    written=st.sets(st.tuples(st.integers(0, 3), st.integers(0, 2))),
    layout=st.sampled_from([(3, "/", None), (3, ".", None), (3, "/", (4, 2)), (2, "/", None)]),
    fill=st.sampled_from([0, 0, 2]),
    chunks=st.sampled_from([None, {}]),
)
@example(written={(0, 0), (2, 1)}, layout=(3, "/", None), fill=0, chunks=None)
def test_the_fit_reads_what_xarray_reads(kind, s3, written, layout, fill, chunks):
    zarr_format, separator, shards = layout
    if shards and kind == "HTTP":  # this server cannot send a part of a file
        shards = None
    folder = write(written, zarr_format, separator, fill=fill, shards=shards)
    expected = opened(folder, zarr_format).values
    with contextlib.ExitStack() as stack:
        da = opened(KINDS[kind](folder, s3, stack), zarr_format, chunks=chunks)
        seen, cells_read = read_in_pieces(da)
        np.testing.assert_array_equal(da.values, expected)
    np.testing.assert_array_equal(seen, expected)
    if kind in SKIPPING and fill == 0 and not shards and len(written) <= 6:
        assert cells_read == 4 * len(written)


@pytest.mark.parametrize("kind", ["zip", "linked", "HTTP"])
def test_a_fit_and_a_stored_copy_have_the_counts_that_xarray_reads(kind, s3):
    with contextlib.ExitStack() as stack:
        da = opened(KINDS[kind](write([(0, 0), (2, 1)]), s3, stack))
        assert_same_samples(quick_fit(da), quick_fit(da.compute()))
        da.prgds.to_zarr("copy.zarr")
        np.testing.assert_array_equal(xprgds.open_counts("copy.zarr").as_numpy(), da)


@pytest.mark.parametrize("kind", ["folder", "linked", "S3", "HTTP"])
def test_nan_is_in_doubt_exactly_when_a_chunk_is_unwritten(kind, s3):
    everything = list(np.ndindex(4, 3))
    with contextlib.ExitStack() as stack:
        gap = opened(KINDS[kind](write(everything[:-1], dtype="f4", fill=np.nan), s3, stack))
        refused(gap, "never written")
        folder = write(everything, dtype="f4", fill=np.nan)
        zarr.open_array(folder / "count")[0, 1] = np.nan
        assert quick_fit(opened(KINDS[kind](folder, s3, stack))).attrs["nan_cells"]


@pytest.mark.parametrize(("dtype", "fill"), [("i4", 0), ("f4", np.nan)])
def test_a_bucket_that_allows_reading_but_not_listing_is_fitted(s3, dtype, fill):
    folder = write(np.ndindex(4, 3), dtype=dtype, fill=fill)  # it cannot say "no such key"
    da = opened(on_s3(folder, s3, None))
    s3.forbid_listing()
    assert_same_samples(quick_fit(da), quick_fit(opened(folder).compute()))


def test_what_has_a_record_of_its_arrays_opens_whole_without_a_listing_and_the_rest_is_refused():
    da = small_counts()
    expected = quick_fit(da, store="fitted", heldout=da.month == da.month[1]).compute()
    fitted = zarr.storage.LocalStore("fitted")  # unconsolidated, as it is while the fit runs
    _stores.write_group(fitted, "zarr.json", _stores.read_group(fitted, "zarr.json"))
    expected.to_zarr("consolidated")
    expected.to_zarr("bare", consolidated=False)
    da.prgds.to_zarr("counts")
    with serving(ListsNothing, ".") as url:
        for name in ("fitted", "consolidated"):
            assert_identical(xprgds.open_posterior(f"{url}/{name}").compute(), expected)
        assert_identical(xprgds.open_counts(f"{url}/counts").as_numpy(), da)
        with pytest.raises(OSError, match="cannot list"):
            xprgds.open_posterior(f"{url}/bare")


def test_a_folder_that_cannot_be_listed_is_read_in_full(monkeypatch):
    da, scandir = opened(write([(0, 0), (2, 1)])), os.scandir

    def denied(path):
        if Path(path).name == "2":
            raise PermissionError(path)
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", denied)
        seen, cells_read = read_in_pieces(da)
    np.testing.assert_array_equal(seen, da)
    assert cells_read == da.size


def test_a_link_that_loops_does_not_hang_the_listing():
    folder = write([(0, 0), (2, 1)])
    shutil.rmtree(folder / "count/c/0")
    (folder / "count/c/0").symlink_to(folder / "count/c")
    da = opened(folder)
    np.testing.assert_array_equal(read_in_pieces(da)[0], da)
