"""Starting worker processes on loopback, and looking into them."""

import gc
import threading
import time
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain

import pytest
from distributed import Client, LocalCluster

from xprgds._engine.cluster.runner import ClusterRunner
from xprgds._engine.local import loop

# One group, so that pytest-xdist starts the shared cluster once.
MARKS = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]


@contextmanager
def start(workers, threads=1, memory_limit="2GB"):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
        "memory_limit": memory_limit,
    }
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=threads, scheduler_port=0, **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def noting_loads(monkeypatch):
    """Return a list that gets the cells of each worker, for every round that ends."""
    loads, plain = [], ClusterRunner._receive

    def noting(self, sent):
        totals = plain(self, sent)
        loads.append({a: sum(bundle.cells for bundle in held) for a, held in sent.held.items()})
        return totals

    monkeypatch.setattr(ClusterRunner, "_receive", noting)
    return loads


def tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: list(map(str, dask_scheduler.tasks)))


@contextmanager
def before_each(client, workers, name, action):
    """Some workers call `action` with the arguments of a function that their tasks use."""

    def change(undo):
        from xprgds._engine.cluster import rounds

        plain = getattr(getattr(rounds, name), "plain", getattr(rounds, name))

        def changed(*args):
            action(*args)
            return plain(*args)

        changed.plain = plain
        setattr(rounds, name, plain if undo else changed)

    client.run(change, False, workers=workers)
    try:
        yield
    finally:
        client.run(change, True, on_error="ignore")


def before_sweeps(monkeypatch, actions):
    """Each action runs once."""

    def act(sweep):
        actions.pop(sweep, lambda: None)()
        return 1

    monkeypatch.setattr(loop, "before_round", ContextVar("hook", default=act))


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def assert_nothing_stays(client):
    def kept(dask_worker):
        gc.collect()  # a task that fitted may have had futures of its own
        return list(map(str, [*dask_worker.data, *dask_worker.state.long_running]))

    def leftovers():
        gc.collect()
        keepers = [each for each in threading.enumerate() if each.name == "xprgds-keeper"]
        return [*chain(*client.run(kept).values()), *tasks(client), *keepers]

    deadline = time.monotonic() + 30
    while left := leftovers():
        assert time.monotonic() < deadline, left
        time.sleep(0.1)


@contextmanager
def paused(client, addresses):
    """Dask's own monitor pauses them, as if they were short of memory."""

    def pause_above(dask_worker, fraction):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    def running():
        return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running))

    everyone = running()
    client.run(pause_above, fraction=1e-6, workers=addresses)
    try:
        eventually(lambda: running() == everyone - len(addresses))
        yield
    finally:
        client.run(pause_above, fraction=0.8, workers=addresses)
        eventually(lambda: running() == everyone)
