"""Threads, spilling and memory."""

import os
import resource
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

from tests.counts.test_bad_input import refused
from tests.helpers import quick_fit, small_counts
from xprgds import _memory as memory
from xprgds._counts.blocks import Blocks
from xprgds.samplers._allocation.allocate import Allocator
from xprgds.samplers._models.gibbs import GibbsSampler

LARGE = small_counts((30, 120, 130))  # 330,000 non-zeros, in three blocks


class Tasks(Callback):
    def __init__(self):
        self.ran = Counter()

    def _pretask(self, key, *_):
        self.ran[(key[0] if isinstance(key, tuple) else key).split("-")[1]] += 1


@pytest.fixture(scope="module")
def expected():
    return quick_fit(LARGE, K=40, scheduler="synchronous")


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("memory_limit", [None, "2MB", 1])
def test_threads_and_spilling_do_not_change_the_samples(expected, threads, memory_limit):
    with dask.config.set(num_workers=threads):
        post = quick_fit(LARGE.chunk(month=7), K=40, memory_limit=memory_limit)
    xr.testing.assert_identical(post, expected)


def test_helpers_and_order_do_not_change_the_samples_of_a_wide_mode():
    wide = small_counts((40, 4000))
    with dask.config.set(num_workers=5):
        post = quick_fit(wide.chunk(word=900), K=60)
    xr.testing.assert_identical(post, quick_fit(wide, K=60, scheduler="synchronous"))


def test_one_chain_allocates_in_two_dask_tasks_at_once_and_a_tiny_fit_inline(monkeypatch):
    both, add, threads = threading.Barrier(2, timeout=60), Allocator.add, set()

    def meet(self, cells, total):
        if cells.shape[1] == 4 and threading.current_thread() not in threads and len(threads) < 2:
            threads.add(threading.current_thread())
            both.wait()
        return add(self, cells, total)

    tasks = Tasks()
    with dask.config.set(num_workers=2), tasks:
        with monkeypatch.context() as patch:
            patch.setattr(Allocator, "add", meet)
            quick_fit(LARGE, K=40, chains=1)
        assert len(threads) == 2
        assert tasks.ran["sweeps"] >= 2
        # The labels' dates, the largest cells, the batches, and each sample's loglik.
        assert tasks.ran["allocate"] == 2 * 6
        tasks.ran.clear()
        quick_fit(small_counts())
        assert set(tasks.ran) == {"read"}


def test_two_chains_run_at_the_same_time(monkeypatch):
    both, advance = threading.Barrier(2, timeout=60), GibbsSampler.advance

    def meet(*args, **options):
        both.wait()
        return advance(*args, **options)

    monkeypatch.setattr(GibbsSampler, "advance", meet)
    tasks = Tasks()
    with dask.config.set(num_workers=2), tasks:
        quick_fit(LARGE, K=10)
    assert tasks.ran["sweeps"] >= 2


def test_fits_in_separate_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda _: quick_fit(small_counts(), burn_in=50), range(3)))
    for post in fits:
        xr.testing.assert_identical(post, quick_fit(small_counts(), burn_in=50))


def scratch_files():
    """Sizes of the files under ./scratch that this process has open, though they have no name."""
    links = [Path(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
    inside = str(Path("scratch").absolute())
    return [link.stat().st_size for link in links if str(link.resolve()).startswith(inside)]


@pytest.mark.skipif(not psutil.LINUX, reason="reads /proc")
@pytest.mark.parametrize(("limit", "spills"), [("10MB", False), ("2MB", True)])
def test_non_zeros_spill_only_past_the_limit_and_are_removed_after_an_error(
    monkeypatch, limit, spills
):
    during = []

    def fail(*args, **options):
        during.extend(scratch_files())
        raise ZeroDivisionError

    monkeypatch.setattr(GibbsSampler, "advance", fail)
    with pytest.raises(ZeroDivisionError) as caught:  # its traceback keeps the fit's objects alive
        quick_fit(LARGE, memory_limit=limit, scratch_dir="scratch", chains=1)
    assert bool(sum(during)) == spills
    assert (scratch_files(), os.listdir("scratch"), caught.type) == ([], [], ZeroDivisionError)


def test_a_full_scratch_disk_is_reported_with_the_fix():
    quick_fit(small_counts())  # compile first
    before, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, before[1]))
    try:
        refused(LARGE, "cannot spill.*scratch_dir=", OSError, memory_limit=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_an_unusable_scratch_dir_is_refused():
    Path("file").touch()
    refused(small_counts(), "cannot write to scratch_dir", OSError, scratch_dir="file/scratch")


@given(st.lists(st.integers(1, 9), max_size=12), st.integers(1, 5), st.integers(0, 200))
def test_the_parts_of_a_stream_hold_every_cell_once(lengths, parts, budget):
    blocks = Blocks(budget, None)
    for name, ids in enumerate(np.split(np.arange(sum(lengths)), np.cumsum(lengths))[:-1]):
        blocks.put(name, np.repeat(ids, 3).reshape(-1, 3).astype(np.uint16))
    seen = [i for part in range(parts) for cells in blocks.stream(part, parts) for i in cells[:, 0]]
    blocks.close()
    assert sorted(seen) == list(range(sum(lengths)))
    assert blocks.held_bytes <= budget


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/jobs/mine", {"jobs/mine/memory.max": "max", "jobs/memory.max": "123456789"}),
        ("3:cpu:/x\n2:memory:/docker/abc", {"memory/memory.limit_in_bytes": "123456789"}),
    ],
)
def test_usable_memory_follows_a_containers_limit(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert memory.usable_memory(tmp_path) == 123456789


def test_a_posterior_too_large_for_memory_is_refused_with_its_size():
    refused(small_counts(), r"would take 1\.\d+ TiB.*store=", MemoryError, K=300, samples=10**6)
    refused(small_counts(), "lower K or chains", MemoryError, K=10_000, chains=1000, store="p.zarr")
