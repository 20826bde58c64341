"""Stores on the disks that people have: littered, busy, linked, without locks or without case."""

import errno
import fcntl
import json
import os
import shutil
import time
import uuid
from collections import UserDict
from pathlib import Path

import pytest
import xarray as xr
import zarr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_equal, quick_fit, small_counts
from xprgds import _stores
from xprgds._posterior.storage import locks

DA = small_counts((4, 3))
PATH = Path("posterior.zarr")


def assert_fits(da=DA, store=PATH, **options):
    post = quick_fit(da, store=store, **options).compute()
    xr.testing.assert_identical(post, quick_fit(da, samples=options.get("samples", 3)))


@pytest.mark.parametrize("mode", ["resume", "overwrite"])
@pytest.mark.parametrize("cut_short_at", ["nothing", "loglik", None])
def test_litter_stops_neither_resuming_nor_overwriting(mode, cut_short_at):
    if cut_short_at == "nothing":
        (PATH / "checkpoint").mkdir(parents=True)
    else:
        quick_fit(DA, store=PATH, samples=2)
    if cut_short_at == "loglik":  # as after a kill during set-up
        shutil.rmtree(PATH / "loglik")
        store = zarr.storage.LocalStore(PATH)
        root = _stores.read_group(store, "zarr.json")
        _stores.write_group(store, "zarr.json", root | {"partial": 1})
    for folder in [PATH, *PATH.glob("**/*/")]:
        for name in (".DS_Store", "._zarr.json", f"zarr.{uuid.uuid4().hex}.partial"):
            (folder / name).touch()
    for folder in PATH.glob("*/c/"):
        (folder / "0.partial").touch()
    assert_fits(**{mode: True})


def test_litter_stops_neither_storing_counts_nor_a_study():
    for folder in ("counts", "study"):
        Path(folder).mkdir()
        Path(folder, "zarr.json.partial").touch()
    DA.prgds.to_zarr("counts")
    for folder in list(Path("counts").glob("**/*/")):
        (folder / ".DS_Store").touch()
    (DA + 1).prgds.to_zarr("counts", overwrite=True)
    assert_equal(xprgds.open_counts("counts").as_numpy(), DA + 1)
    options = {"masks": 1, "smoothing": 0, "forecasting": 1, "samples": 1, "progress": False}
    assert "store" in DA.prgds.compare({"BPTF": xprgds.BPTF()}, store="study", **options)


@pytest.mark.parametrize("name", ["thesis.partial", "2024.partial"])
def test_a_users_own_partial_file_is_not_litter(name):
    PATH.mkdir()
    (PATH / name).touch()
    refused(DA, "left alone", FileExistsError, store=PATH, overwrite=True)


def test_a_run_with_a_linked_folder_resumes_and_nothing_is_deleted_through_the_link():
    quick_fit(DA, store=PATH, samples=2)
    (PATH / "loglik").symlink_to((PATH / "loglik").rename("elsewhere").absolute())
    assert_fits(resume=True)
    refused(DA, "also holds 'loglik'", FileExistsError, store=PATH, overwrite=True)


@pytest.mark.parametrize("given", [str, zarr.storage.LocalStore])
def test_a_rename_that_windows_refuses_for_a_moment_is_tried_again(given, monkeypatch):
    replace, refusals = Path.replace, []

    def busy_at_first(source, target):
        if source not in refusals:
            refusals.append(source)
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", busy_at_first)
    assert_fits(store=given(PATH))
    assert len(refusals) > 20


def test_each_change_to_a_folder_is_synced_before_the_next_write(monkeypatch):
    store, synced, fsync = _stores.open_store(PATH, writable=True), [], os.fsync

    def note(descriptor):
        synced.append((os.fstat(descriptor).st_ino, (PATH / "a/c/0").exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note)
    _stores.write_key(store, "a/c/0", b"x")
    file, *folders = (os.stat(p).st_ino for p in (PATH / "a/c/0", PATH / "a/c", PATH / "a", PATH))
    assert synced[-2:] == [(file, False), (folders[0], True)]
    assert set(folders) <= {inode for inode, _ in synced}
    _stores.delete_key(store, "a/c/0")
    assert synced[-1] == (folders[0], False)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_flock_has_one_writer_and_resumes_after_a_kill(code, monkeypatch):
    def flock(*args):
        raise OSError(code, os.strerror(code))

    def left_by(host, age):
        lease = {"token": "x", "host": host, "pid": os.getpid(), "time": time.time() - age}
        (PATH / locks.LOCK).write_text(json.dumps(lease))

    monkeypatch.setattr(fcntl, "flock", flock)
    assert_fits(samples=1)
    with locks.writing(_stores.open_store(PATH, writable=True), str(PATH)):
        refused(DA, "another fit is writing", RuntimeError, store=PATH, resume=True)
    left_by("node17", age=5)
    refused(DA, f"node17.*delete {PATH}/checkpoint/writer", RuntimeError, store=PATH, resume=True)
    left_by("node17", age=61)
    assert_fits(resume=True, samples=2)
    (PATH / locks.LOCK).write_text("4242\nnode17\n")  # filelock's marker file
    assert_fits(resume=True)


class IgnoresCase(UserDict):
    def __setitem__(self, key, value):
        self.data[key.lower()] = value

    def __getitem__(self, key):
        return self.data[key.lower()]

    def __delitem__(self, key):
        del self.data[key.lower()]

    def __contains__(self, key):
        return key.lower() in self.data


@pytest.mark.parametrize("name", ["Sample", "Theta", "Checkpoint", "Step_observed", "MONTH"])
def test_names_that_clash_are_refused_early_where_the_disk_ignores_case(name):
    disk = IgnoresCase()
    store = zarr.storage.MemoryStore(disk)
    refused(-DA.rename(word=name), f"ignores case.*'{name}'.*rename", store=store)
    assert not disk


def test_such_names_work_where_the_disk_keeps_case_and_are_checked_for_counts_too():
    assert_fits(DA.rename(word="Sample"), store=zarr.storage.MemoryStore())
    with pytest.raises(ValueError, match="ignores case"):
        DA.rename(word="MONTH").prgds.to_zarr(zarr.storage.MemoryStore(IgnoresCase()))
