"""Writing something lazy over the file that it reads leaves that file right, or untouched."""

import os
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore

import xprgds
from tests.helpers import assert_equal, assert_identical, quick_fit, small_counts

DA = small_counts()
NAMES = dict.fromkeys(["component", "from_component"], np.array(list("abc"), object))


@pytest.mark.parametrize("closed", [True, False])
def test_a_reopened_netcdf_file_can_be_named_and_saved_in_its_place(closed):
    (post := quick_fit(DA)).to_netcdf("p.nc")
    reopened = xprgds.open_posterior("p.nc")
    changed = reopened.assign_coords(NAMES).roll(sample=1)
    if closed:
        reopened.close()
    changed.to_netcdf(path=Path("p.nc").resolve())
    with xprgds.open_posterior("p.nc") as again:  # while the old file is still open
        assert_equal(again["theta"], post.assign_coords(NAMES).roll(sample=1)["theta"])
    reopened.close()
    assert_identical(xr.load_dataset("p.nc"), post.assign_coords(NAMES).roll(sample=1))
    assert os.listdir() == ["p.nc"]
    with pytest.raises(OSError, match="replaced after it was opened"):
        reopened["theta"].load()


def test_a_write_that_fails_leaves_the_netcdf_file_whole():
    (post := quick_fit(DA)).to_netcdf("p.nc")
    with xprgds.open_posterior("p.nc") as reopened:
        with pytest.raises(ValueError, match="dtype"):
            reopened.assign(odd=("component", pd.Series(["a", 1, {}]))).to_netcdf("p.nc")
        for options in {"mode": "a"}, {"compute": False}:
            with pytest.raises(ValueError, match="still read lazily"):
                reopened.to_netcdf("p.nc", **options)
    assert_identical(xr.load_dataset("p.nc"), post)
    assert os.listdir() == ["p.nc"]


@pytest.mark.parametrize("by_fit", [True, False])
def test_a_lazy_posterior_is_not_written_over_its_store(by_fit):
    post, path = quick_fit(DA), "runs/p.zarr"
    if not by_fit:
        post.to_zarr(path)
    lazy = quick_fit(DA, store=path) if by_fit else xprgds.open_posterior(path)
    os.symlink("runs", "link")
    named, tree = lazy.assign_coords(NAMES), xr.DataTree.from_dict({"fit": lazy})
    for write in (
        lambda: named.to_zarr(path, mode="w"),
        lambda: named.to_zarr("link/p.zarr/", None, "w"),
        lambda: named.to_zarr("runs", mode="w"),
        lambda: named.to_zarr(store=LocalStore("runs"), group="p.zarr", mode="w"),
        lambda: named.to_zarr(fsspec.get_mapper(path), mode="w"),
        lambda: lazy.prgds.rate().to_zarr(path, mode="w"),
        lambda: lazy.roll(sample=1).to_zarr(path, mode="a"),
        lambda: lazy["loglik"].max("chain").to_zarr(path, mode="a"),
        lambda: tree.to_zarr(path, mode="w"),
    ):
        with pytest.raises(ValueError, match=r"still read lazily.*\.load\(\)"):
            write()
    assert_identical(xprgds.open_posterior(path).compute(), post)
    named.to_zarr("runs/other.zarr", mode="w")
    named.load().to_zarr(path, mode="w")
    assert_identical(xprgds.open_posterior(path).compute(), post.assign_coords(NAMES))


def test_lazy_counts_are_not_written_over_their_store():
    DA.prgds.to_zarr("c.zarr")
    counts = xprgds.open_counts("c.zarr")
    for lazy in counts, (counts + counts).to_dataset():
        with pytest.raises(ValueError, match=r"prgds.to_zarr\(path, overwrite=True\)"):
            lazy.to_zarr("c.zarr", mode="w")
    (counts + counts).prgds.to_zarr("c.zarr", overwrite=True)
    assert_equal(xprgds.open_counts("c.zarr").as_numpy(), 2 * DA)


def test_a_folder_around_a_netcdf_file_and_the_writer_of_several_files_leave_it_whole():
    os.mkdir("out")
    (post := quick_fit(DA)).to_netcdf("out/p.nc")
    with xprgds.open_posterior("out/p.nc") as lazy:
        with pytest.raises(OSError, match="out"):
            lazy.prgds.rate().to_netcdf("out")
        with pytest.raises(ValueError, match="still read lazily"):
            xr.save_mfdataset([lazy], ["out/p.nc"])
    assert_equal(xr.load_dataset("out/p.nc"), post)


def test_a_group_below_a_url_is_not_written_over(tmp_path):
    url = f"memory://{tmp_path.name}"
    lazy = quick_fit(DA, store=f"{url}/fit")
    with pytest.raises(ValueError, match="still read lazily"):
        lazy.to_zarr(url, group="fit", mode="w")
    assert_identical(xprgds.open_posterior(f"{url}/fit").compute(), quick_fit(DA))
