"""Posteriors and counts on a real S3 server."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.array
import pytest
import xarray as xr
import zarr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_equal, assert_identical, quick_fit, slow, small_counts
from xprgds import _stores
from xprgds._posterior.storage import locks

DA = small_counts((4, 3))
SHORT = {"model": xprgds.GPDPFA(), "samples": 2}  # few variables, since each costs requests


def assert_holds(location, expected):
    xr.testing.assert_identical(xprgds.open_posterior(location).compute(), expected)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("run[1].zarr", str),
        slow("run*.zarr", zarr.storage.FsspecStore.from_url),
        slow("run?.zarr", str),
    ],
)
def test_no_name_acts_as_a_pattern(s3, name, given):
    da = DA.rename(word="age [years]")
    quick_fit(da, store="local", **SHORT)
    s3.upload(Path("local"), "run1.zarr")
    s3.put("run1.zarr/step_forecast/c/0", b"what Zarr deletes where it would write only False")
    neighbour = s3.objects("run1.zarr/")
    quick_fit(da, store=given(s3.url(name)), **SHORT)
    quick_fit(DA, store=given(s3.url(name)), overwrite=True, **SHORT)
    assert_holds(s3.url(name), quick_fit(DA, **SHORT))
    assert s3.objects("run1.zarr/") == neighbour
    assert not [key for key in s3.objects(name) if "years" in key or "writer" in key]


def test_replacing_counts_takes_no_name_as_a_pattern(s3):
    s3.put("c1.zarr/zarr.json", b"mine")
    with pytest.raises(ValueError, match="non-negative"):  # which clears up after itself
        (-DA).prgds.to_zarr(s3.url("c[1].zarr"))
    assert list(s3.objects()) == ["c1.zarr/zarr.json"]
    DA.rename(word="age [years]").prgds.to_zarr(s3.url("c[1].zarr"))
    DA.prgds.to_zarr(s3.url("c[1].zarr"), overwrite=True)
    assert_equal(xprgds.open_counts(s3.url("c[1].zarr")).as_numpy(), DA)
    assert not [key for key in s3.objects() if "years" in key]


def test_a_posterior_that_another_process_replaced_opens_whole(s3):
    quick_fit(DA.drop_vars("word"), **SHORT).to_zarr("first", consolidated=False)
    second = quick_fit(DA, heldout=DA.month == DA.month[1], **SHORT)
    second.to_zarr("second", consolidated=False)
    s3.upload(Path("first"), "p.zarr")
    assert "word" not in xprgds.open_posterior(s3.url("p.zarr")).coords
    s3.upload(Path("second"), "p.zarr")
    assert_holds(s3.url("p.zarr"), second)


def test_a_bucket_that_cannot_be_listed_is_refused_as_the_store(s3):
    s3.forbid_listing()
    refused(DA, "permission to list", PermissionError, store=s3.url("new"))


def test_a_posterior_opens_from_a_bucket_that_denies_listing_and_so_every_missing_key(s3):
    post = quick_fit(DA, store=s3.url("run.zarr"), chains=1).compute()
    keys = {f"/{s3.bucket}/{key}" for key in s3.objects()}
    s3.before = lambda method, path, query: path not in keys
    assert_identical(xprgds.open_posterior(s3.url("run.zarr")).compute(), post)


def test_of_two_writers_that_both_find_the_lease_free_only_one_takes_it(s3):
    both_looked, tried = threading.Barrier(2), threading.Barrier(2)
    writes = []

    def hold_back_the_first_writes(method, path, query):
        if method == "PUT" and len(writes) < 2:
            writes.append(path)
            both_looked.wait(30)

    def write():
        store = _stores.open_store(s3.url("p.zarr"), writable=True)
        try:
            with locks.writing(store, "p.zarr") as check:
                tried.wait(30)
                check()
                return "held"
        except RuntimeError:
            tried.wait(30)
            return "refused"

    s3.before = hold_back_the_first_writes
    with ThreadPoolExecutor(2) as pool:
        outcomes = [pool.submit(write) for _ in range(2)]
    assert sorted(outcome.result() for outcome in outcomes) == ["held", "refused"]
    assert not s3.objects()


@pytest.mark.parametrize("mode", ["overwrite", "resume"])
def test_a_writer_that_lost_its_lease_while_reading_touches_nothing(s3, mode):
    quick_fit(DA, store="local", **SHORT)
    s3.upload(Path("local"), "p.zarr")

    def read_for_so_long_that_another_takes_over():
        s3.put("p.zarr/checkpoint/writer", b'{"token": "", "host": "", "pid": 1, "time": 0}')
        s3.log.clear()
        return DA.values

    slow = dask.delayed(read_for_so_long_that_another_takes_over)()
    da = DA.copy(data=dask.array.from_delayed(slow, DA.shape, DA.dtype))
    with pytest.raises(RuntimeError, match="another fit"):
        quick_fit(da, store=s3.url("p.zarr"), **SHORT | {"samples": 3, mode: True})
    assert {method for method, _, _ in s3.log} <= {"GET", "HEAD"}


@pytest.mark.parametrize(
    "chain",
    ["", "simplecache::", slow("dir://inner::")],
)
def test_a_folder_made_in_the_console_takes_a_fit_also_through_a_chained_url(s3, chain):
    s3.put("made/", b"")
    s3.put("made/checkpoint/", b"")
    url = chain + s3.url("made")
    quick_fit(DA, store=url, **SHORT | {"samples": 1})
    post = quick_fit(DA, store=url, resume=True, **SHORT)
    xr.testing.assert_identical(post.compute(), quick_fit(DA, **SHORT))


def test_a_netcdf_file_or_a_zip_opens_here_or_behind_a_url(s3):
    expected = quick_fit(DA, store="p.zarr", **SHORT).compute()
    expected.to_netcdf("p[1].nc")
    shutil.make_archive("p", "zip", "p.zarr")
    for name in ("p[1].nc", "p.zip"):
        s3.put(name, Path(name).read_bytes())
    for location in ("p.zip", "zip::p.zip", s3.url("p.zip"), s3.url("p[1].nc")):
        assert_holds(location, expected)
    with zarr.storage.ZipStore("p.zip", mode="a") as store:
        assert_holds(store, expected)


def test_a_zip_or_a_file_as_the_store_is_refused_before_sampling(s3):
    s3.put("p.nc", b"mine")
    refused(DA, "zip.*cannot replace or delete", store=zarr.storage.ZipStore("p.zip", mode="w"))
    refused(DA, "zip.*cannot replace or delete", store=f"zip::{s3.url('p.zip')}")
    refused(DA, "left alone", FileExistsError, store=s3.url("p.nc"), overwrite=True)
    assert list(s3.objects()) == ["p.nc"]
