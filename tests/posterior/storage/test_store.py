"""Streaming to a store, and every way that it can be cut short."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_identical, assert_same_samples, quick_fit, slow, small_counts
from xprgds import _stores
from xprgds._engine.local import loop
from xprgds._posterior.storage import locks
from xprgds._posterior.storage.store import StoreSink

DA = small_counts()
PATH = "posterior.zarr"


def files(folder=PATH):
    return {
        str(p): p.read_bytes()
        for p in Path(folder).rglob("*")
        if p.is_file() and p.name != "writer"
    }


@pytest.mark.parametrize("most", [0.1, 0])
def test_a_summary_reads_the_samples_once_if_they_are_few(most, monkeypatch):
    monkeypatch.setattr("xprgds._posterior.view.LOADED_SHARE", most)
    post, reads = quick_fit(DA), []

    def read(block):
        reads.append(block)
        return block

    theta = dask.array.from_array(post["theta"].values).map_blocks(read, meta=np.empty(0))
    lazy = post.assign(theta=post["theta"].copy(data=theta))
    pd.testing.assert_frame_equal(lazy.prgds.summary(), post.prgds.summary(), rtol=1e-12)
    assert (len(reads) == 1) == (most > 0)
    assert lazy["theta"].chunks


@pytest.mark.parametrize("kind", ["str", "Path", "file URL", "memory URL", "store"])
def test_a_stored_fit_is_lazy_and_equals_one_in_memory(kind):
    store = {
        "str": "new/folder/posterior.zarr",
        "Path": Path(PATH),
        "file URL": Path(PATH).absolute().as_uri(),
        "memory URL": f"memory://{uuid.uuid4().hex}/posterior.zarr",
        "store": zarr.storage.MemoryStore(),
    }[kind]
    options = {"observed": (DA != 3).chunk(month=(1, 4, 3)), "heldout": DA.month == DA.month[-1]}
    post = quick_fit(DA, store=store, resume=True, **options)
    assert isinstance(post["theta"].data, dask.array.Array)
    expected = quick_fit(DA, **options)
    for opened in (post, xr.open_zarr(store), xprgds.open_posterior(store)):
        xr.testing.assert_identical(opened, expected)
    longer = quick_fit(DA, store=store, resume=True, samples=5, seed=None, **options)
    for opened in (longer, xr.open_zarr(store)):
        xr.testing.assert_identical(opened, quick_fit(DA, samples=5, **options))
    longer.isel(sample=[1, 3]).to_netcdf("copy.nc")


def test_resuming_a_finished_run_samples_nothing(monkeypatch):
    expected = quick_fit(DA, store=PATH).compute()
    monkeypatch.setattr(loop.Chains, "_advance", None)
    xr.testing.assert_identical(quick_fit(DA.chunk(2), store=PATH, resume=True), expected)


def check_only_real_samples(store, whole):
    try:
        post = xprgds.open_posterior(store)
    except FileNotFoundError:
        return
    xr.testing.assert_equal(post, whole.isel(sample=slice(post.sizes["sample"])))
    assert post.attrs["partial"] == (
        post.sizes["sample"] < json.loads(post.attrs["settings"])["samples"]
    )


class FullDisk(zarr.storage.WrapperStore):
    """Takes some writes and deletions, and fails all the rest."""

    room = 0

    def _spend(self):
        FullDisk.room -= 1
        if FullDisk.room < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    async def set(self, key, value):
        self._spend()
        await super().set(key, value)

    async def set_if_not_exists(self, key, value):
        if not await self.exists(key):
            await self.set(key, value)

    async def delete(self, key):
        self._spend()
        await super().delete(key)

    def set_sync(self, key, value):
        self._spend()
        self._store.set_sync(key, value)


@pytest.mark.parametrize("task", [slow("start"), slow("extend"), "overwrite"])
@pytest.mark.slow
def test_a_store_that_fails_at_any_write_resumes_to_the_same_samples(task, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    da, options = (
        xr.DataArray(DA.values[:3, 0], dims=("t", "i")),
        {"burn_in": 1, "thin": 1, "samples": 2},
    )
    whole, before = quick_fit(da, **options), {}
    if task != "start":
        quick_fit(da, **(options | {"samples": 1}), store=zarr.storage.MemoryStore(before))
    mode = {"overwrite": True} if task == "overwrite" else {"resume": True}
    for room in range(1000):
        store, FullDisk.room = zarr.storage.MemoryStore(dict(before)), room
        try:
            quick_fit(da, store=FullDisk(store), **options, **mode)
        except OSError:
            check_only_real_samples(store, whole)
        if FullDisk.room >= 0 or (task == "overwrite" and room > len(before) + 8):
            break
        xr.testing.assert_identical(quick_fit(da, store=store, resume=True, **options), whole)
    assert 20 < room < 999


RUN = """
import sys
from tests.helpers import quick_fit, small_counts
from xprgds._engine.local import loop
loop.CHECKPOINT_SECONDS = 0.1
quick_fit(small_counts(), store=sys.argv[1], resume=True, burn_in=3000, samples=60)
"""


@pytest.mark.slow
def test_a_fit_killed_again_and_again_ends_with_the_same_samples(request):
    whole = quick_fit(DA, burn_in=3000, samples=60)

    def checkpointed_sweep():
        store = _stores.open_store(PATH, writable=False)
        return Path(PATH, "loglik").exists() and StoreSink(store, PATH).load_checkpoint().sweep

    def samples():
        return xprgds.open_posterior(PATH).sizes["sample"]

    moments = [
        Path(PATH, "zarr.json").exists,
        checkpointed_sweep,
        lambda: samples() >= 3,
        lambda: samples() >= 20,
    ]
    for moment in moments:
        command = [sys.executable, "-c", RUN, os.path.abspath(PATH)]
        with subprocess.Popen(command, cwd=request.config.rootpath) as process:
            try:
                while not moment():
                    assert process.poll() is None
                    time.sleep(0.005)
                if moment is checkpointed_sweep:
                    refused(DA, "another fit is writing", RuntimeError, store=PATH, overwrite=True)
            finally:
                process.kill()
        check_only_real_samples(PATH, whole)
        if moment is checkpointed_sweep:
            assert 0 < checkpointed_sweep() < 3000
    assert np.isnan(xr.open_zarr(PATH, consolidated=False)["loglik"][:, -1]).all()
    xr.testing.assert_identical(
        quick_fit(DA, store=PATH, resume=True, burn_in=3000, samples=60), whole
    )
    xr.testing.assert_identical(xr.open_zarr(PATH), whole)


def swapped(da):
    values = da.values.copy()
    values[[0, 1]] = values[[1, 0]]
    return da.copy(data=values)


@pytest.mark.parametrize(
    ("da", "options", "message"),
    [
        (DA, {"K": 4, "thin": 1}, "K is 4, but was 3; thin is 1, but was 2"),
        (DA, {"seed": 8}, "seed is 8, but was 7"),
        (DA, {"samples": 2}, "samples is 2, but was 3"),
        (DA, {"model": xprgds.PRGDS(eps_theta=1)}, "eps_theta is 1.0, but was 0.0"),
        (DA, {"observed": DA.word != "tax"}, "mask 'observed_0' changed"),
        (DA[:7], {}, "length of 'month' is 7, but was 8"),
        (DA.assign_coords(place=[1, 2, 3, 4]), {}, "labels 'place' changed"),
        (DA.rename(place="city"), {}, "modes is"),
        (DA * 2, {}, "data's total count"),
        (swapped(DA), {}, "data's checksum of the counts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_resuming_another_fit_is_refused_and_changes_nothing(da, options, message):
    quick_fit(DA, store=PATH)
    before = files()
    with pytest.raises(ValueError, match=f"cannot resume.*{message}"):
        quick_fit(da, store=PATH, resume=True, **options)
    assert files() == before


def test_an_existing_posterior_is_replaced_only_on_request_and_only_by_a_valid_fit():
    quick_fit(DA, store=PATH)
    before = files()
    refused(DA, "resume=True.*overwrite=True", FileExistsError, store=PATH)
    refused(-DA, "non-negative", store=PATH, overwrite=True)
    assert files() == before
    other = DA.rename(place="city")
    xr.testing.assert_identical(quick_fit(other, store=PATH, overwrite=True), quick_fit(other))
    assert not Path(PATH, "phi_place").exists()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_posterior_saved_by_xarray_can_be_overwritten_but_not_resumed(zarr_format):
    quick_fit(DA).to_zarr(PATH, zarr_format=zarr_format)
    refused(DA, "no checkpoint", store=PATH, resume=True)
    xr.testing.assert_identical(quick_fit(DA, store=PATH, overwrite=True, K=2), quick_fit(DA, K=2))


def test_overwrite_deletes_nothing_that_is_not_a_posterior():
    DA.drop_vars("word").to_zarr("counts.zarr")
    DA.prgds.to_zarr("sparse.zarr")
    Path("papers").mkdir()
    Path("papers/thesis.tex").write_text("years of work")
    for name, extra in (("noted", "notes.txt"), ("deep", "theta/notes.txt")):
        quick_fit(DA, store=name)
        Path(name, extra).write_text("mine")
    quick_fit(DA).assign(mine=1).to_zarr("added")
    before = files(".")
    for path in (
        "counts.zarr",
        "sparse.zarr",
        "papers",
        "papers/thesis.tex",
        ".",
        "noted",
        "deep",
        "added",
    ):
        refused(DA, "left alone|is a file", FileExistsError, store=path, overwrite=True)
    assert files(".") == before
    assert os.listdir("papers") == ["thesis.tex"]


def test_an_unwritable_path_fails_before_the_data_is_read():
    Path("file").touch()
    refused(-DA, "file/posterior", OSError, store="file/posterior.zarr")
    read_only = zarr.storage.MemoryStore(read_only=True)
    refused(-DA, "read-only", store=read_only)


def test_a_fit_that_is_refused_leaves_no_store():
    refused(-DA, "non-negative", store=PATH)
    with pytest.raises(FileNotFoundError, match="no posterior"):
        xprgds.open_posterior(PATH)
    assert os.listdir() == []


def test_a_remote_store_has_one_writer_until_its_lease_expires():
    url = f"memory://{uuid.uuid4().hex}"
    store = _stores.open_store(url, writable=True)
    with locks.writing(store, url):
        refused(DA, "another fit is writing", RuntimeError, store=url)

    def leased_by_another_host(age):
        lease = {"token": "x", "host": "elsewhere", "pid": 1, "time": time.time() - age}
        _stores.write_key(store, locks.LOCK, json.dumps(lease).encode())

    leased_by_another_host(age=5)
    refused(DA, "another fit is writing.*elsewhere", RuntimeError, store=url)
    leased_by_another_host(age=61)
    with locks.writing(store, url) as check:
        leased_by_another_host(age=0)
        with pytest.raises(RuntimeError, match="another fit"):
            check()


def test_a_newer_format_is_refused():
    quick_fit(DA, store=PATH)
    zarr.open_group(PATH, use_consolidated=False).attrs["xprgds_format"] = 99
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        xprgds.open_posterior(PATH)
    for mode in ("resume", "overwrite"):
        refused(DA, "format 99.*upgrade", store=PATH, **{mode: True})


@pytest.mark.parametrize("huge", [False, True])
def test_overwriting_never_loses_a_mask_that_is_read_from_the_same_store(huge, monkeypatch):
    mask = quick_fit(DA, store=PATH, heldout=DA > 3)["heldout_0"].reset_coords(drop=True)
    if huge:
        monkeypatch.setattr("xprgds._posterior.kept_masks._LARGEST_DENSE", 0)
        refused(DA, "would delete", store=PATH, overwrite=True, heldout=mask)
    else:
        quick_fit(DA, store=PATH, overwrite=True, heldout=mask)
    np.testing.assert_array_equal(xprgds.open_posterior(PATH)["heldout_0"], DA > 3)


@pytest.mark.parametrize(
    "labels",
    [
        np.arange("1500", "1508", dtype="M8[Y]").astype("M8[s]"),
        xr.date_range("2000", periods=8, use_cftime=True),
        *(np.arange("2000", "2008", dtype="M8[Y]").astype(f"M8[{unit}]") for unit in ("ns", "s")),
        np.arange(8).astype("m8[D]").astype("m8[ns]"),
    ],
)
def test_dates_of_any_century_or_type_can_be_resumed(labels):
    da = DA.assign_coords(month=labels)
    options = {"heldout": da.month == da.month[3]}
    quick_fit(da, store=PATH, samples=1, **options)
    post, expected = quick_fit(da, store=PATH, resume=True, **options), quick_fit(da, **options)
    assert_identical(post, expected)
    xr.testing.assert_identical(post.prgds.score(da), expected.prgds.score(da))
    assert_same_samples(quick_fit(da, init=post), quick_fit(da, init=expected))


@pytest.mark.parametrize("change", [{"seed": 5}, {"model": xprgds.PRGDS(a0=1)}, {}])
def test_a_lazy_posterior_never_shows_the_fit_that_replaced_it(change):
    earlier = quick_fit(DA, store=PATH)
    expected = earlier.compute()
    quick_fit(DA, store=PATH, overwrite=True)  # the same fit again
    quick_fit(DA, store=PATH, resume=True, samples=5)
    xr.testing.assert_identical(earlier.compute(), expected)
    quick_fit(DA if change else DA + 1, store=PATH, overwrite=True, **change)
    with pytest.raises(OSError, match="was replaced"):
        earlier["theta"].compute()


def test_a_lazy_posterior_raises_for_samples_that_are_gone():
    quick_fit(DA, store=PATH)
    longer = quick_fit(DA, store=PATH, resume=True, samples=5)
    quick_fit(DA, store=PATH, overwrite=True)
    with pytest.raises(OSError, match=r"has lost theta/c/0/[34]"):
        longer["theta"].compute()


@pytest.mark.parametrize("options", [{}, {"store": PATH}])
def test_a_lazy_posterior_notices_that_xarray_replaced_it(options):
    post = quick_fit(DA, **options)
    if not options:
        post.to_zarr(PATH)
    earlier = xprgds.open_posterior(PATH)
    quick_fit(DA, seed=5).to_zarr(PATH, mode="w")
    with pytest.raises(OSError, match="was replaced"):
        earlier.compute()


def test_a_posterior_saved_by_xarray_notices_its_replacement_too():
    quick_fit(DA).to_zarr(PATH)
    earlier = xprgds.open_posterior(PATH)
    quick_fit(DA, store=PATH, overwrite=True, seed=5)
    with pytest.raises(OSError, match="was replaced"):
        earlier.compute()


@pytest.mark.parametrize(
    "change",
    [
        lambda: shutil.rmtree(Path(PATH, "checkpoint")),
        lambda: quick_fit(DA, store=PATH, overwrite=True, samples=5),
    ],
)
def test_a_lazy_posterior_reads_on_while_its_samples_are_there(change):
    earlier = quick_fit(DA, store=PATH)
    change()
    xr.testing.assert_identical(earlier.compute(), quick_fit(DA))


def with_added_variables():
    post = quick_fit(DA, store=PATH)
    added = {"never": post["theta"] < 0, "best": post["loglik"].max("chain")}
    post = post.assign(added).compute()
    post[list(added)].to_zarr(PATH, mode="a", consolidated=False)
    return post


def test_variables_that_a_user_added_are_kept_and_bar_an_extension():
    post = with_added_variables()
    xr.testing.assert_identical(quick_fit(DA, store=PATH, resume=True).compute(), post)
    with pytest.raises(ValueError, match=r"also holds .*never.* cannot extend"):
        quick_fit(DA, store=PATH, resume=True, samples=5)
    xr.testing.assert_identical(xprgds.open_posterior(PATH).compute(), post)


def test_added_variables_that_are_shorter_than_the_run_are_padded():
    post = with_added_variables()
    shutil.rmtree(Path(PATH, "never"))
    shutil.move(Path(PATH, "best"), "best")
    longer = quick_fit(DA, store=PATH, resume=True, samples=5).compute()
    shutil.move("best", Path(PATH, "best"))
    xr.testing.assert_identical(
        xprgds.open_posterior(PATH).compute(), longer.assign(best=post["best"])
    )


@pytest.mark.parametrize("samples", [5, 8])
def test_an_added_coordinate_that_is_shorter_than_the_run_is_kept(samples):
    post = quick_fit(DA, store=PATH).compute().assign_coords(tag=("sample", [1.0, 2.0, 3.0]))
    post[["tag"]].to_zarr(PATH, mode="a", consolidated=False)
    shutil.move(Path(PATH, "tag"), "tag")
    quick_fit(DA, store=PATH, resume=True, samples=samples)
    shutil.move("tag", Path(PATH, "tag"))
    tag = xprgds.open_posterior(PATH).coords["tag"]
    np.testing.assert_array_equal(tag, [1, 2, 3] + [np.nan] * (samples - 3))
