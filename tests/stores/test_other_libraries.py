"""Stores that obstore and Icechunk give, and what xarray writes in other layouts than ours."""

import shutil
from pathlib import Path

import icechunk
import numpy as np
import obstore.store
import pytest
import xarray as xr
import zarr
from zarr.codecs import ShardingCodec

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_equal, assert_identical, quick_fit, small_counts
from xprgds import _stores
from xprgds._posterior.storage import locks

DA = small_counts((4, 3))
FOLDERS = {
    "obstore": lambda: zarr.storage.ObjectStore(obstore.store.LocalStore("p", mkdir=True)),
    "fsspec": lambda: zarr.storage.FsspecStore.from_url(Path("p").absolute().as_uri()),
}


@pytest.fixture(scope="module")
def posterior():
    return quick_fit(DA)


@pytest.mark.parametrize("kind", FOLDERS)
def test_a_folder_by_another_name_takes_a_fit_and_has_the_same_lock(kind, posterior):
    quick_fit(DA, store=FOLDERS[kind](), samples=1)
    Path("p/.DS_Store").touch()
    assert_identical(quick_fit(DA, store=FOLDERS[kind](), resume=True).compute(), posterior)
    assert_identical(xprgds.open_posterior(FOLDERS[kind]()).compute(), posterior)
    with locks.writing(_stores.open_store("p", writable=True), "p"):
        refused(DA, "another fit is writing", RuntimeError, store=FOLDERS[kind](), resume=True)
    with pytest.raises(ValueError, match="still read lazily"):
        xprgds.open_posterior("p").to_zarr(FOLDERS[kind](), mode="w")


def test_a_bucket_through_obstore_takes_a_fit(s3, posterior):
    keys = {"access_key_id": "dummy", "secret_access_key": "dummy", "region": "us-east-1"}
    bucket = obstore.store.S3Store(
        s3.bucket, prefix="p", endpoint=s3.endpoint, client_options={"allow_http": True}, **keys
    )
    store = zarr.storage.ObjectStore(bucket)
    quick_fit(DA, store=store, samples=1)
    assert_identical(quick_fit(DA, store=store, resume=True).compute(), posterior)


def test_a_store_that_cannot_be_read_back_fails_before_the_first_sweep():
    class FailsBelowFiles(zarr.storage.MemoryStore):
        async def get(self, key, *args, **options):
            if "state.npz/" in key:
                raise NotADirectoryError(key)
            return await super().get(key, *args, **options)

    refused(DA, "state.npz", NotADirectoryError, store=FailsBelowFiles(), burn_in=10**9)


@pytest.fixture
def session():
    return icechunk.Repository.create(icechunk.in_memory_storage()).writable_session("main")


def test_icechunk_is_refused_as_the_store_and_takes_the_copy_that_is_advised(session, posterior):
    refused(DA, r"only Zarr's own keys.*to_zarr\(store, consolidated=False\)", store=session.store)
    assert not session.has_uncommitted_changes
    posterior.to_zarr(session.store, consolidated=False)
    assert_identical(xprgds.open_posterior(session.store).compute(), posterior)


def test_icechunk_keeps_counts(session):
    DA.prgds.to_zarr(session.store)
    (DA + 1).prgds.to_zarr(session.store, overwrite=True)
    assert_equal(xprgds.open_counts(session.store).as_numpy(), DA + 1)


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_posterior_in_zarr_2_opens_and_notices_its_replacement(posterior, consolidated):
    posterior.to_zarr("p.zarr", zarr_format=2, consolidated=consolidated)
    opened = xprgds.open_posterior("p.zarr")
    assert_identical(opened.compute(), posterior)
    quick_fit(DA, seed=5).to_zarr("p.zarr", zarr_format=2, mode="w")
    with pytest.raises(OSError, match="was replaced"):
        opened.compute()


@pytest.mark.parametrize("zarr_format", [3, 2])
@pytest.mark.parametrize("place", ["folder", "bucket", "zip"])
def test_a_node_of_a_tree_has_the_labels_of_those_above_it(posterior, zarr_format, place, s3):
    nodes = {"/": posterior[["month"]], "runs": posterior[["word"]], "runs/first": posterior}
    xr.DataTree.from_dict(nodes).to_zarr("t.zarr", zarr_format=zarr_format)
    assert not list(Path("t.zarr/runs/first").glob("[mw]o*"))
    if place == "bucket":
        s3.upload(Path("t.zarr"), "t.zarr")
    shutil.make_archive("t", "zip", "t.zarr")
    paths = {"folder": "t.zarr/runs/first", "zip": "zip://runs/first::t.zip"}
    opened = xprgds.open_posterior(paths.get(place, s3.url("t.zarr/runs/first")))
    assert_identical(opened.compute(), posterior)


@pytest.mark.parametrize("index_location", ["end", "start"])
@pytest.mark.parametrize("unwritten", [slice(2, 4), slice(6, 7), slice(0)])
def test_nan_is_in_doubt_when_a_chunk_inside_a_shard_is_unwritten(index_location, unwritten):
    values = small_counts((7, 5)).values.astype(float)
    values[0, :2], values[unwritten] = (0, np.nan), np.nan
    zarr.create_group("c.zarr").create_array(
        "count",
        shape=values.shape,
        chunks=(6, 9),  # the last ones reach past the edges
        serializer=ShardingCodec(chunk_shape=(2, 3), index_location=index_location),
        compressors=None,
        dtype=float,
        fill_value=np.nan,
        dimension_names=["time", "word"],
    )[:] = values
    da = xr.open_zarr("c.zarr", consolidated=False)["count"]
    if unwritten.start:
        refused(da, "never written")
    else:
        assert quick_fit(da).attrs["nan_cells"]
