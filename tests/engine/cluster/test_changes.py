"""Clusters that change or fail under a fit. Most have four workers, in a tree of three levels."""

import os
import signal
import socket
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, Scheduler, SpecCluster, Worker

import xprgds
from tests.counts.test_bad_input import refused
from tests.engine.cluster.processes import (
    MARKS,
    assert_nothing_stays,
    before_each,
    before_sweeps,
    eventually,
    noting_loads,
    paused,
    start,
)
from tests.helpers import assert_identical, quick_fit, small_counts
from xprgds._engine.cluster import placement, roster, rounds
from xprgds._engine.cluster.runner import ClusterRunner

pytestmark = [*MARKS, pytest.mark.slow]

COUNTS = small_counts((20, 600, 4))
BY_WORD = COUNTS.chunk(word=15)


@pytest.fixture(scope="module")
def cluster():
    with start(4) as client:
        yield client


@pytest.fixture
def client(cluster, monkeypatch):
    monkeypatch.setattr(rounds, "_BRANCHES", 2)
    cluster.wait_for_workers(4, timeout=90)  # one that was killed is started again
    yield cluster
    assert_nothing_stays(cluster)


def middle(client):
    return list(roster.described(client))[1]


def test_dask_sees_a_task_for_each_workers_share(client, monkeypatch):
    def note():
        prefixes = client.cluster.scheduler.task_prefixes
        seen.append([prefixes[f"xprgds-{x}"].state_counts["memory"] for x in ("share", "add")])

    seen = []
    before_sweeps(monkeypatch, {8: note, 12: note})
    options = {"exposure": COUNTS.sum("place") + 1.0, "chains": 1, "burn_in": 12}
    post = quick_fit(BY_WORD, scheduler=client, **options)
    assert np.diff(seen, axis=0).tolist() == [[4 * 4, 4 * 2]]
    assert_identical(post, quick_fit(COUNTS, **options))


def test_one_chain_is_on_its_way_while_the_other_is_updated(client, monkeypatch):
    under_way, plain = [], ClusterRunner.map

    def noting(self, name, calls):
        under_way.append(len(self._under_way))
        return plain(self, name, calls)

    monkeypatch.setattr(ClusterRunner, "map", noting)
    post = quick_fit(BY_WORD, scheduler=client, burn_in=30, samples=1, chains=3)
    assert np.mean(under_way) > 0.75
    assert_identical(post, quick_fit(COUNTS, burn_in=30, samples=1, chains=3))


@pytest.mark.parametrize(
    ("who", "name"), [("middle", "run_in_parts"), ("middle", "_sum"), ("root", "_sum")]
)
def test_a_worker_may_die_inside_the_tree_before_or_after_it_has_the_sums(client, who, name):
    calls, options = [], {"burn_in": 20, "exposure": COUNTS.sum("month") + 1.0}

    def die_in_time(*args):
        calls.append(0)
        if len(calls) == 7:
            os.kill(os.getpid(), signal.SIGKILL)

    doomed = middle(client) if who == "middle" else next(iter(roster.described(client)))
    with before_each(client, [doomed], name, die_in_time):
        post = quick_fit(BY_WORD, scheduler=client, **options)
    assert doomed not in client.nthreads()
    assert_identical(post, quick_fit(COUNTS, **options))


def test_the_tree_is_rebuilt_round_a_paused_worker_and_takes_it_back(client, monkeypatch):
    pause, loads = paused(client, [middle(client)]), noting_loads(monkeypatch)
    before_sweeps(monkeypatch, {2: pause.__enter__, 5: lambda: pause.__exit__(None, None, None)})
    with dask.config.set({"xprgds.worker-wait": "1s"}):
        post = quick_fit(BY_WORD, scheduler=client)
    assert [len(loads[0]), min(map(len, loads)), len(loads[-1])] == [4, 3, 4]
    assert_identical(post, quick_fit(COUNTS))


def test_an_error_deep_in_the_tree_reaches_the_user_as_it_is(client):
    def fail(*args):
        raise OSError("the disk has failed")

    with (
        before_each(client, list(client.nthreads())[-1:], "run_in_parts", fail),
        pytest.raises(OSError, match="the disk has failed"),
    ):
        quick_fit(BY_WORD, scheduler=client)


def test_bundles_move_away_from_a_worker_that_stays_slow(client, monkeypatch):
    def dawdle(blocks, passes, threads):
        time.sleep(0.02 * len(list(blocks.stream())))

    slow, loads = middle(client), noting_loads(monkeypatch)
    monkeypatch.setattr(placement, "_LEAST_WAIT", 0)
    with before_each(client, [slow], "run_in_parts", dawdle):
        post = quick_fit(BY_WORD, scheduler=client, burn_in=30)
    assert loads[-1][slow] < loads[0][slow] / 2
    assert_identical(post, quick_fit(COUNTS, burn_in=30))


def test_ctrl_c_ends_a_round_that_hangs_in_the_middle_and_the_fit_resumes(client, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it

    def hang(*args):
        if os.path.exists(flag):
            time.sleep(3)

    def interrupt_soon():
        open(flag, "w").close()
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()

    flag = os.path.abspath("hang")
    with (
        monkeypatch.context() as patch,
        before_each(client, [middle(client)], "_sum", hang),
    ):
        before_sweeps(patch, {7: interrupt_soon})
        with pytest.warns(UserWarning, match="1 of 3 samples"):
            quick_fit(BY_WORD, scheduler=client, store="posterior.zarr")
    assert_nothing_stays(client)
    assert xprgds.open_posterior("posterior.zarr").sizes["sample"] == 1
    resumed = quick_fit(BY_WORD, scheduler=client, store="posterior.zarr", resume=True)
    assert_identical(resumed, quick_fit(COUNTS))


def test_an_adaptive_cluster_starts_for_a_fit_and_shrinks_only_after_it(monkeypatch):
    loads = noting_loads(monkeypatch)
    with start(0) as client:

        def adapt(minimum):
            return client.cluster.adapt(minimum=minimum, maximum=2, interval="0.1s", wait_count=2)

        def grow():
            adapt(2)
            client.wait_for_workers(2, timeout=90)

        def idle():  # as during the warm-up, and for longer than one of the keeper's tasks
            workers = client.nthreads()
            adapt(0)
            time.sleep(12)
            assert client.nthreads() == workers

        adapt(0)
        before_sweeps(monkeypatch, {2: grow, 5: idle})
        post = quick_fit(BY_WORD, scheduler=client)
        eventually(lambda: not client.nthreads())
    assert len(loads[-1]) == 2
    assert_identical(post, quick_fit(COUNTS))


@pytest.fixture
def named_workers():
    """Two workers that are known by a host name, as under Docker."""
    workers = {}
    for name in "ab":
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        options = {"port": port, "contact_address": f"tcp://localhost:{port}", "nthreads": 1}
        options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        workers[name] = {"cls": Worker, "options": options}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SpecCluster(workers, {"cls": Scheduler, "options": options}, silence_logs=50) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=False) as client,
    ):
        yield client


def test_workers_may_be_known_by_a_host_name(named_workers):
    assert_identical(quick_fit(BY_WORD, scheduler=named_workers), quick_fit(COUNTS))


def test_a_worker_that_the_others_cannot_reach_is_named(named_workers, monkeypatch):
    def close_the_port():  # its connection to the scheduler stays open
        named_workers.run(lambda dask_worker: dask_worker.listener.stop(), workers=[cut_off])
        named_workers.run(lambda dask_worker: dask_worker.rpc.remove(cut_off))

    cut_off = middle(named_workers)
    monkeypatch.setattr(roster, "_CONNECT_SECONDS", 0.5)
    before_sweeps(monkeypatch, {3: close_the_port})
    with dask.config.set({"xprgds.worker-wait": "2s"}):
        refused(BY_WORD, f"{cut_off} could not be reached", RuntimeError, scheduler=named_workers)
