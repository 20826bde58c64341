"""Fits on worker processes, on loopback."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import get_client

import xprgds
from tests.counts.test_backings import as_coo
from tests.counts.test_bad_input import refused
from tests.engine.cluster.processes import (
    MARKS,
    assert_nothing_stays,
    before_sweeps,
    eventually,
    noting_loads,
    paused,
    start,
    tasks,
)
from tests.engine.test_documents import ARTICLES, SPEECHES
from tests.engine.test_runners import LARGE
from tests.helpers import (
    MODELS,
    QUICK,
    assert_identical,
    quick_fit,
    slow,
    small_counts,
)
from xprgds._engine.cluster import checks, roster

pytestmark = MARKS


@pytest.fixture(scope="module")
def client():
    with start(2) as client:
        yield client


@pytest.fixture(scope="module")
def expected():
    return quick_fit(LARGE, scheduler="threads")


@pytest.fixture
def stored():
    LARGE.drop_vars("word").chunk(month=3).to_zarr("counts.zarr")
    return (
        xr.open_zarr(os.path.abspath("counts.zarr"))["count"]
        .chunk(month=4)
        .assign_coords(word=LARGE.word)
    )


def test_workers_share_the_cells_give_the_same_samples_and_keep_nothing(
    client, expected, stored, monkeypatch
):
    loads = noting_loads(monkeypatch)
    xr.testing.assert_identical(quick_fit(stored, scheduler=client), expected)
    cells = np.array(list(loads[0].values()))
    assert cells.sum() == np.count_nonzero(LARGE)
    assert cells.min() > 0.45 * cells.sum()
    assert_nothing_stays(client)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, 1])
def test_workers_find_the_same_gross_cell_and_batches_as_threads(client, limit):
    da = small_counts((12, 40, 30))
    da[3, 2, 1] = 999_999
    expected = quick_fit(da, model="auto", burn_in=12)
    post = quick_fit(
        da.chunk(month=5), model="auto", burn_in=12, scheduler=client, memory_limit=limit
    )
    assert '"left_out": [[3, 2, 1]]' in post.attrs["settings"]
    xr.testing.assert_identical(post, expected)
    assert_nothing_stays(client)


def test_the_client_never_reads_the_data(client, expected):
    here = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != here
        return chunk

    da = LARGE.copy(data=LARGE.chunk(month=10).data.map_blocks(elsewhere, meta=LARGE.values))
    with client.as_current(), dask.config.set(scheduler=client):
        xr.testing.assert_identical(quick_fit(da), expected)


@pytest.mark.slow
def test_any_backing_and_masks_work_on_a_cluster(client):
    da = small_counts().astype(float)
    da[2] = da[4, :3] = np.nan
    masks = {"observed": (da.word != "war") | (da.place != 0), "heldout": (da == 3).chunk(3)}
    expected = quick_fit(da, **masks)
    da.prgds.to_zarr("sparse.zarr")
    persisted = da.copy(data=client.persist(da.chunk(3).data))
    for held in (da, as_coo(da), xprgds.open_counts("sparse.zarr"), persisted):
        xr.testing.assert_identical(quick_fit(held, scheduler=client, **masks), expected)


def test_seasons_bursts_and_exposure_work_on_a_cluster(client):
    model = xprgds.PRGDS(seasons=3, bursts=True, likelihood="negative_binomial")
    options = {"model": model, "exposure": LARGE.sum(LARGE.dims[2:]) + 1.0}
    on_workers = quick_fit(LARGE.chunk(month=4), scheduler=client, **options)
    xr.testing.assert_identical(on_workers, quick_fit(LARGE, scheduler="threads", **options))


@pytest.mark.slow
@pytest.mark.parametrize(("da", "mode"), [(SPEECHES, "country"), (ARTICLES, None)])
def test_documents_are_fitted_and_allocated_on_a_cluster(client, da, mode):
    chunked, options = da.chunk(word=10), {"documents": mode, "burn_in": 20}
    post = quick_fit(chunked, scheduler=client, **options)
    xr.testing.assert_identical(post, quick_fit(da, scheduler="threads", **options))
    parts = post.prgds.allocate(chunked, sum_over="word")
    xr.testing.assert_allclose(parts.compute(scheduler=client), parts.compute(scheduler="threads"))


def test_a_bad_value_is_located_and_leaves_nothing_behind(client):
    da = small_counts()
    da[3, 2, 3] = -1
    refused(da.chunk(2), "month=2003-04-01, word='peace', place=30", scheduler=client)
    assert_nothing_stays(client)


@pytest.mark.slow
def test_the_scheduler_holds_no_more_after_many_sweeps(client, monkeypatch):
    """It forgets a task a moment after the client does, so the count waits for that."""
    early = []

    def count():
        return sum("stay" not in key for key in tasks(client))

    def note():
        eventually(lambda: not any("share" in key for key in tasks(client)))
        early.append(count())

    def compare():
        eventually(lambda: 0 < count() <= early[0])

    assert_nothing_stays(client)  # an earlier test's arrays may await collection
    before_sweeps(monkeypatch, actions := {30: note, 100: compare})
    quick_fit(small_counts(), scheduler=client, burn_in=100)
    assert not actions


@pytest.mark.slow
def test_a_killed_client_leaves_nothing_behind(client):
    script = (
        "import sys, xprgds, distributed; distributed.Client(sys.argv[1])\n"
        "xprgds.datasets.flights().prgds.fit(K=2, burn_in=10**9, progress=False)"
    )
    with subprocess.Popen([sys.executable, "-c", script, client.scheduler.address]) as process:
        try:
            eventually(lambda: any("share" in key for key in tasks(client)), 120)
        finally:
            process.kill()
    assert_nothing_stays(client)


@pytest.mark.slow
def test_workers_may_die_and_join_at_any_point(expected, stored, monkeypatch):
    with start(3, threads=2) as client, ExitStack() as stack:
        loads = noting_loads(monkeypatch)

        def kill_one():
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

        def die_during_the_next_round():
            def die(*args):
                os.kill(os.getpid(), signal.SIGKILL)

            def arm():
                from xprgds._engine.cluster import rounds

                rounds.run_in_parts = die

            client.run(arm, workers=[min(client.nthreads())])

        def join():
            command = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                client.scheduler.address,
            ]
            options = [
                "--no-nanny",
                "--nthreads=2",
                "--host=127.0.0.1",
                "--dashboard-address=127.0.0.1:0",
                "--name=late",
            ]
            process = stack.enter_context(subprocess.Popen(command + options))
            stack.callback(process.kill)
            eventually(
                lambda: "late" in client.run(lambda dask_worker: dask_worker.name).values(), 90
            )

        def retire():
            client.retire_workers([max(loads[-1], key=loads[-1].get)])

        before_sweeps(monkeypatch, {2: kill_one, 4: die_during_the_next_round, 6: join, 8: retire})
        xr.testing.assert_identical(quick_fit(stored, scheduler=client), expected)
    assert {sum(load.values()) for load in loads} == {np.count_nonzero(LARGE)}
    assert len({address for load in loads for address in load if load[address]}) >= 4


@pytest.mark.slow
def test_with_no_worker_left_the_fit_fails_and_can_be_resumed(expected, stored, monkeypatch):
    with (
        start(1) as client,
        monkeypatch.context() as patch,
        dask.config.set({"xprgds.worker-wait": "2s"}),
    ):

        def leave():
            client.cluster.scale(0)
            eventually(lambda: not client.nthreads())

        before_sweeps(patch, {7: leave})
        with pytest.raises(RuntimeError, match=r"no workers for 2 seconds.*resume=True"):
            quick_fit(stored, scheduler=client, store="posterior.zarr")
    assert xprgds.open_posterior("posterior.zarr").sizes["sample"] == 1
    xr.testing.assert_identical(quick_fit(stored, store="posterior.zarr", resume=True), expected)


@pytest.mark.slow
def test_data_that_changes_before_it_is_read_again_is_refused(client, stored, monkeypatch):
    def change():
        (LARGE + 1).drop_vars("word").chunk(month=3).to_zarr("counts.zarr", mode="r+")
        client.restart_workers([min(client.nthreads())])

    before_sweeps(monkeypatch, {3: change})
    with pytest.raises(RuntimeError, match="the counts changed during the fit"):
        quick_fit(stored, scheduler=client)


@pytest.mark.parametrize("name", [slow("GPDPFA"), "BPTF", "negative binomial", slow("bernoulli")])
def test_every_kind_of_pass_runs_on_a_cluster(client, name):
    da = small_counts().clip(0, 1 if name == "bernoulli" else None).astype(float)
    da[4, :3] = np.nan
    model = xprgds.BPTF(max_iter=4) if name == "BPTF" else MODELS[name]
    check = xr.testing.assert_allclose if name == "BPTF" else xr.testing.assert_identical
    check(quick_fit(da.chunk(3), model=model, scheduler=client), quick_fit(da, model=model))


@pytest.mark.slow
def test_the_automatic_model_searches_and_samples_on_a_cluster(client):
    da, options = small_counts(), {"model": "auto", "burn_in": 160, "K": 6}
    post = quick_fit(da.chunk(3), scheduler=client, **options)
    xr.testing.assert_identical(post, quick_fit(da, **options))


@pytest.mark.parametrize("how", ["as it is", "with the client", "persisted", "in a thread"])
def test_fits_that_are_themselves_tasks_end_though_they_take_every_thread(client, how):
    da = small_counts()
    expected = [quick_fit(da, model=None, seed=seed) for seed in range(3)]

    def fit(seed):
        import xprgds  # noqa: F401

        scheduler = get_client() if how == "with the client" else None
        counts = da.chunk(3).persist() if how == "persisted" else da
        if how == "in a thread":
            get_client()
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(counts.prgds.fit, **QUICK | {"seed": seed}).result()
        return counts.prgds.fit(**QUICK | {"seed": seed}, scheduler=scheduler)

    futures = client.map(fit, range(3), pure=False)
    for future, post in zip(futures, expected, strict=True):
        xr.testing.assert_identical(future.result(timeout=120), post)


def test_the_fit_goes_on_without_a_worker_that_stays_paused(client, monkeypatch):
    da = small_counts()
    expected = quick_fit(da)
    with dask.config.set({"xprgds.worker-wait": "1s"}), ExitStack() as stack:
        pause = paused(client, [min(client.nthreads())])
        before_sweeps(monkeypatch, {3: lambda: stack.enter_context(pause)})
        xr.testing.assert_identical(quick_fit(da.chunk(2), scheduler=client), expected)


@pytest.mark.parametrize("when", ["at the start", "while sweeping"])
def test_the_wait_for_paused_workers_is_bounded(client, when, monkeypatch):
    with dask.config.set({"xprgds.worker-wait": "1s"}), ExitStack() as stack:

        def pause():
            stack.enter_context(paused(client, list(client.nthreads())))

        pause() if when == "at the start" else before_sweeps(monkeypatch, {3: pause})
        refused(small_counts(), "paused the worker.*memory", RuntimeError, scheduler=client)


@pytest.mark.slow
@pytest.mark.parametrize("which", [min, max])
def test_a_worker_that_does_not_answer_is_named(client, monkeypatch, which):
    monkeypatch.setattr(roster, "_CONNECT_SECONDS", 0.5)
    address, pid = which(client.run(os.getpid).items())
    before_sweeps(monkeypatch, {3: lambda: os.kill(pid, signal.SIGSTOP)})
    try:
        with dask.config.set({"xprgds.worker-wait": "2s"}):
            message = f"{address} (has given|could not be reached)"
            refused(small_counts(), message, RuntimeError, scheduler=client)
    finally:
        os.kill(pid, signal.SIGCONT)
    assert_nothing_stays(client)


@pytest.mark.slow
def test_cells_beyond_a_workers_memory_are_spilled(monkeypatch):
    ones = dask.array.ones((100, 1000, 1000), dtype="u1", chunks=(1, -1, -1))  # 800 MB of cells
    da, spilled = xr.DataArray(ones, dims=("time", "a", "b")), []
    options = {"K": 2, "burn_in": 0, "samples": 1, "thin": 2, "chains": 1}
    with start(1, memory_limit="800MB") as client:

        def note():
            spilled.extend(client.run(lambda dask_worker: len(dask_worker.data.disk)).values())

        workers = client.nthreads()
        before_sweeps(monkeypatch, {1: note})
        post = quick_fit(da, scheduler=client, **options)
        assert client.nthreads() == workers  # none was restarted
    assert spilled[0] > 0
    assert_identical(post, quick_fit(da, **options))


@pytest.fixture
def own_disk():
    """A path that is another folder in each process, as a disk is on each machine."""
    if not Path("/proc/self/cwd").exists():
        pytest.skip("needs /proc")
    return Path("/proc/self/cwd")


def test_a_store_that_workers_cannot_see_is_read_by_the_client(client, own_disk):
    da, store = small_counts(), own_disk / "posterior.zarr"
    options = {"heldout": da.month == da.month[3]}
    expected = quick_fit(da, **options)
    with dask.config.set(scheduler=client):
        quick_fit(da, store=store, samples=1, **options)
        assert_identical(quick_fit(da, store=store, resume=True, **options).compute(), expected)
        with pytest.raises(OSError, match=r"worker that cannot see.*scheduler='threads'"):
            xprgds.open_posterior(store).load()
        assert_identical(xprgds.open_posterior(store).load(scheduler="threads"), expected)


def test_counts_that_workers_cannot_see_are_refused_and_never_taken_for_zeros(client, own_disk):
    small_counts().drop_vars("word").to_zarr("dense.zarr")
    small_counts().prgds.to_zarr("sparse.zarr")
    dense = xr.open_zarr(zarr.storage.LocalStore(own_disk / "dense.zarr"))["count"]
    refused(dense + 1, "worker at .* cannot see .*dense.zarr", RuntimeError, scheduler=client)
    refused(xprgds.open_counts(own_disk / "sparse.zarr"), "cannot see", OSError, scheduler=client)


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [
        ("xprgds", "__version__", "has xprgds other, but this process has xprgds 0"),
        (checks.__name__, "SOURCE", "has another build of xprgds"),
    ],
)
def test_a_worker_with_another_version_is_named(client, module, name, message):
    def swap(value):
        from importlib import import_module

        before = getattr(import_module(module), name)
        setattr(import_module(module), name, value)
        return before

    address = max(client.nthreads())
    before = client.run(swap, "other", workers=[address])[address]
    try:
        refused(small_counts(), f"{address} {message}", RuntimeError, scheduler=client)
    finally:
        client.run(swap, before, workers=[address])


def test_a_transform_on_workers_gives_the_same_draws(client):
    da, options = small_counts(), {"sweeps": 2, "seed": 1, "progress": False}
    post = quick_fit(da[:5])
    new = post.prgds.transform(da[5:].chunk(month=2), scheduler=client, **options)
    assert_identical(new, post.prgds.transform(da[5:], **options))


def test_counts_that_the_workers_hold_serve_every_reader(client):
    da = small_counts((12, 5, 4), 3)
    held = client.persist(da.chunk(month=5))
    post = quick_fit(da, heldout=da.month == da.month[3], scheduler="threads")
    with client.as_current(), dask.config.set(scheduler=client):
        held.prgds.to_zarr("counts.zarr")
        for ask in (
            lambda x: post.prgds.forecast(2, history=x, draws=5, seed=0)["history_mean"],
            lambda x: post.prgds.score(x)["information_rate"],
            lambda x: post.prgds.anomalies(x, 3)["surprise"],
        ):
            np.testing.assert_allclose(ask(held), ask(da))
    np.testing.assert_array_equal(xprgds.open_counts("counts.zarr").as_numpy(), da)
