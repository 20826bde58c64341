import json
import os
import uuid
from pathlib import Path

import dask.array
import numpy as np
import pytest
import sparse
import xarray as xr
import zarr

import xprgds
from tests.counts.test_backings import as_coo
from tests.helpers import assert_equal, assert_same_samples, quick_fit, small_counts
from tests.posterior.storage.test_store import FullDisk, files
from xprgds import _stores
from xprgds._counts import storage

PATH = "counts.zarr"


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("chunk_cells", [2, 2**18])
@pytest.mark.parametrize(
    "held", [lambda da: da, as_coo, lambda da: da.chunk(3), lambda da: da.chunk(place=1)]
)
def test_counts_come_back_lazily_with_their_labels(held, chunk_cells, missing, monkeypatch):
    monkeypatch.setattr(storage, "_CHUNK_CELLS", chunk_cells)
    da = small_counts((5, 4, 4)).assign_coords(region=("place", list("nsew"))).assign_attrs(a="b")
    da = da.transpose("word", "month", "place")
    if missing:
        da = da.astype(float)
        da[:, 2] = da[1, 1, 1] = np.nan
    held(da).prgds.to_zarr(PATH)
    opened = xprgds.open_counts(PATH)
    assert isinstance(opened.data, dask.array.Array)
    assert isinstance(opened.data.compute(), sparse.COO)
    xr.testing.assert_identical(opened.as_numpy(), da)
    xr.testing.assert_identical(quick_fit(opened), quick_fit(da))


def test_a_trillion_cells_take_the_room_of_their_non_zeros():
    da, _ = xprgds.simulate({"time": 100, "a": 10**4, "b": 10**4, "c": 250}, 2, seed=0)
    url = f"memory://{uuid.uuid4().hex}"
    for path in (url, PATH):
        da.prgds.to_zarr(path)
    assert sum(map(len, files(PATH).values())) < 200_000
    assert_same_samples(quick_fit(xprgds.open_counts(url)), quick_fit(da))


def test_the_layout_is_the_documented_one():
    xr.DataArray([[0, 7], [np.nan, 0]], dims=("time", "i")).prgds.to_zarr(PATH)
    root = zarr.open_group(PATH, mode="r")
    cells = root[f"{root.attrs['current']}/cells"]
    assert cells["index"][:].tolist() == [[0, 1], [1, 0]]
    assert cells["count"][:].tolist() == [7, -1]
    assert cells["box"][:].tolist() == [[0, 0, 2, 2, 0, 2]]


def test_an_array_without_counts_comes_back():
    (small_counts() * 0).prgds.to_zarr(PATH)
    assert xprgds.open_counts(PATH).data.compute().nnz == 0


def test_bad_values_and_doubtful_nan_are_refused_and_leave_nothing():
    da = small_counts()
    with pytest.raises(ValueError, match=r"whole numbers.*month=2003-01-01"):
        (da + 0.5).prgds.to_zarr(PATH)
    with pytest.raises(ValueError, match="nan='zero'"):
        da.where(da > 0).prgds.to_zarr(PATH)
    assert not files(".")
    da.where(da > 0).prgds.to_zarr(PATH, nan="zero")
    xr.testing.assert_identical(xprgds.open_counts(PATH).as_numpy(), da)


def test_counts_can_be_replaced_by_a_part_of_themselves():
    small_counts().prgds.to_zarr(PATH)
    part = xprgds.open_counts(PATH)[:4]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        part.prgds.to_zarr(PATH)
    part.prgds.to_zarr(PATH, overwrite=True)
    xr.testing.assert_identical(xprgds.open_counts(PATH).as_numpy(), small_counts()[:4])
    assert len(os.listdir(PATH)) == 2


def test_a_failure_at_any_write_leaves_the_old_counts_or_the_new():
    old, new, before = small_counts(), small_counts() * 2, {}
    old.prgds.to_zarr(zarr.storage.MemoryStore(before))
    totals = []
    for room in range(1000):
        store, FullDisk.room = zarr.storage.MemoryStore(dict(before)), room
        try:
            new.prgds.to_zarr(FullDisk(store), overwrite=True)
            break
        except OSError:
            totals.append(xprgds.open_counts(store).as_numpy().sum().item())
    assert set(totals) == {old.sum().item(), new.sum().item()}


def test_counts_survive_an_interrupt_just_after_the_last_write(monkeypatch):
    small_counts().prgds.to_zarr(PATH)
    write = _stores.write_group

    def interrupted(*args):
        write(*args)
        raise KeyboardInterrupt

    monkeypatch.setattr(_stores, "write_group", interrupted)
    with pytest.raises(KeyboardInterrupt):
        (2 * small_counts()).prgds.to_zarr(PATH, overwrite=True)
    assert_equal(xprgds.open_counts(PATH).as_numpy(), 2 * small_counts())


def test_a_folder_that_macos_has_only_looked_at_is_empty():
    Path(PATH).mkdir()
    Path(PATH, ".DS_Store").touch()
    small_counts().prgds.to_zarr(PATH)
    assert_equal(xprgds.open_counts(PATH).as_numpy(), small_counts())


def test_other_stores_and_newer_formats_are_left_alone():
    da = small_counts()
    quick_fit(da, store="posterior.zarr")
    da.prgds.to_zarr(PATH)
    Path(PATH, "notes.txt").write_text("mine")
    before = files(".")
    for path in ("posterior.zarr", PATH, f"{PATH}/notes.txt"):
        with pytest.raises(FileExistsError, match=r"left alone|is a file"):
            da.prgds.to_zarr(path, overwrite=True)
    with pytest.raises(FileNotFoundError, match=r"xr\.open_zarr"):
        xprgds.open_counts("posterior.zarr")
    assert files(".") == before
    Path(PATH, "zarr.json").write_text(json.dumps({"attributes": {"xprgds_counts_format": 2}}))
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        xprgds.open_counts(PATH)


def test_counts_that_were_overwritten_since_they_were_opened_do_not_read_as_zeros():
    small_counts().prgds.to_zarr(PATH)
    earlier = xprgds.open_counts(PATH)
    earlier.prgds.to_zarr(PATH, overwrite=True)
    with pytest.raises(OSError, match="open_counts again"):
        earlier.compute()
    np.testing.assert_array_equal(xprgds.open_counts(PATH).data.compute().todense(), small_counts())


def test_no_lost_chunk_goes_unnoticed():
    xr.DataArray(np.eye(5, dtype=int)[..., None], dims=["time", "a", "b"]).prgds.to_zarr(PATH)
    chunks = [path for path in Path(PATH).glob("*/cells/*/c/**/*") if path.is_file()]
    assert len(chunks) == 5  # three rows of the index, the counts and the boxes
    for path in chunks:
        saved = path.read_bytes()
        path.unlink()
        with pytest.raises(OSError, match="damaged or partly copied"):
            xprgds.open_counts(PATH).compute()
        path.write_bytes(saved)


def test_counts_can_be_recompressed_array_by_array():
    da = small_counts()[:, :1]
    da.prgds.to_zarr(PATH)
    (path,) = Path(PATH).glob("*/cells/index")
    index = zarr.open_array(path)
    values, options = index[:], {"fill_value": index.fill_value, "attributes": dict(index.attrs)}
    zarr.create_array(path, data=values, chunks=(1, 4), compressors=None, overwrite=True, **options)
    np.testing.assert_array_equal(xprgds.open_counts(PATH).data.compute().todense(), da)
