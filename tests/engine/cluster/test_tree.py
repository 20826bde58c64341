"""Five worker processes: a root, two in the middle, and one below each of those."""

import os
import signal
import sys
import threading
import time
from contextlib import contextmanager

import dask
import numpy as np
import pytest

import xprgds
from tests.engine.cluster.processes import (
    MARKS,
    before_sweeps,
    eventually,
    leftovers,
    paused,
    shelves,
    start,
)
from tests.helpers import assert_identical, quick_fit, small_counts
from xprgds._engine.cluster import placement, tree
from xprgds._engine.cluster.runner import ClusterRunner

pytestmark = [*MARKS, pytest.mark.slow]

COUNTS = small_counts((20, 600, 4))
BY_WORD = COUNTS.chunk(word=15)


@pytest.fixture(scope="module")
def cluster():
    with start(5) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(5, timeout=90)  # one that was killed is started again
    yield cluster
    eventually(lambda: not leftovers(cluster))


def middle(client):
    branch = tree.branches(list(client.nthreads()))[0]
    assert len(branch) == 2
    return branch[0]


@contextmanager
def before_each(client, workers, owner, name, action):
    """Some workers call `action` with the arguments of one of the cluster's functions."""

    def change(undo):
        from pkgutil import resolve_name

        home = resolve_name(f"xprgds._engine.cluster.{owner}")
        plain = getattr(getattr(home, name), "plain", getattr(home, name))

        def changed(*args):
            action(*args)
            return plain(*args)

        changed.plain = plain
        setattr(home, name, plain if undo else changed)

    client.run(change, False, workers=workers)
    try:
        yield
    finally:
        client.run(change, True, on_error="ignore")


def test_the_client_has_one_task_a_round_and_the_leaves_get_their_own_rows(client, monkeypatch):
    def note(shelf, order, exposures):
        for table in order.parcel.tables:
            sys.rows_sent = sum(map(len, table))

    def tasks():
        return client.cluster.scheduler.n_tasks

    monkeypatch.setattr(placement, "_LEAST_WAIT", np.inf)  # so that the blocks stay shared evenly
    seen, workers = [], list(client.nthreads())
    before_sweeps(monkeypatch, {n: lambda: seen.append(tasks()) for n in (8, 12)})
    options = {"exposure": COUNTS.sum("place") + 1.0, "chains": 1, "burn_in": 12}
    with before_each(client, workers, "tree", "_own_share", note):
        post = quick_fit(BY_WORD, scheduler=client, **options)
    assert seen[1] - seen[0] == 4
    root, *others = (client.run(lambda: sys.rows_sent)[address] for address in workers)
    assert root == sum(COUNTS.shape)
    assert others[1] < 0.3 * root < others[0] < 0.55 * root  # for one worker, and for two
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
    ("who", "name"), [("middle", "_own_share"), ("middle", "_sum"), ("root", "_sum")]
)
def test_a_worker_may_die_inside_the_tree_before_or_after_it_has_the_sums(client, who, name):
    calls = []

    def die_in_time(*args):
        calls.append(0)
        if len(calls) == 7:
            os.kill(os.getpid(), signal.SIGKILL)

    doomed = middle(client) if who == "middle" else next(iter(client.nthreads()))
    with before_each(client, [doomed], "tree", name, die_in_time):
        post = quick_fit(BY_WORD, scheduler=client, burn_in=20)
    assert doomed not in client.nthreads()
    assert_identical(post, quick_fit(COUNTS, burn_in=20))


def test_the_tree_is_rebuilt_round_a_paused_worker_and_takes_it_back(client, monkeypatch):
    pause, loads = paused(client, [middle(client)]), []

    def note():
        loads.append(sum(cells for cells, _ in shelves(client)))

    actions = {2: pause.__enter__, 4: note, 5: lambda: pause.__exit__(None, None, None), 7: note}
    before_sweeps(monkeypatch, actions)
    with dask.config.set({"xprgds.worker-wait": "1s"}):
        post = quick_fit(BY_WORD, scheduler=client)
    assert loads[0] > loads[1] == np.count_nonzero(COUNTS)  # its blocks were read again meanwhile
    assert_identical(post, quick_fit(COUNTS))


def test_an_error_deep_in_the_tree_reaches_the_user_as_it_is(client):
    def fail(*args):
        raise OSError("the disk has failed")

    with (
        before_each(client, list(client.nthreads())[-1:], "worker:Shelf", "run", fail),
        pytest.raises(OSError, match="the disk has failed"),
    ):
        quick_fit(BY_WORD, scheduler=client)


def test_blocks_move_away_from_a_worker_that_stays_slow(client, monkeypatch):
    def dawdle(shelf, passes):
        time.sleep(0.02 * len(shelf.tags))

    def note():
        loads.append(shelves(client, [slow])[0][0])

    slow, loads = middle(client), []
    monkeypatch.setattr(placement, "_WAIT_PER_MOVE", 0)
    before_sweeps(monkeypatch, {1: note, 30: note})
    with before_each(client, [slow], "worker:Shelf", "run", dawdle):
        post = quick_fit(BY_WORD, scheduler=client, burn_in=30)
    assert loads[1] < loads[0] / 2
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
        before_each(client, [middle(client)], "tree", "_sum", hang),
    ):
        before_sweeps(patch, {7: interrupt_soon})
        with pytest.warns(UserWarning, match="1 of 3 samples"):
            quick_fit(BY_WORD, scheduler=client, store="posterior.zarr")
    eventually(lambda: not leftovers(client))
    assert xprgds.open_posterior("posterior.zarr").sizes["sample"] == 1
    resumed = quick_fit(BY_WORD, scheduler=client, store="posterior.zarr", resume=True)
    assert_identical(resumed, quick_fit(COUNTS))


def test_a_round_is_repeated_if_a_worker_lacks_the_exposure(client, monkeypatch):
    def forget():
        from xprgds._engine.cluster.tree import _memories

        _memories.clear()

    exposure = COUNTS.sum("month") + 1.0
    before_sweeps(monkeypatch, {3: lambda: client.run(forget, workers=[middle(client)])})
    post = quick_fit(BY_WORD, scheduler=client, exposure=exposure)
    assert_identical(post, quick_fit(COUNTS, exposure=exposure))
