"""Starting worker processes on loopback, and looking into them."""

import gc
import time
from contextlib import contextmanager
from contextvars import ContextVar

import pytest
from distributed import Client, LocalCluster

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


def shelves(client, workers=None):
    def describe():
        from xprgds._engine.cluster.worker import _shelves

        return [
            (sum(tag.cells for tag in shelf.tags.values()), shelf.blocks.spilled_bytes)
            for shelf in _shelves.values()
        ]

    return [shelf for found in client.run(describe, workers=workers).values() for shelf in found]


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


def leftovers(client):
    def threads():
        import threading

        return [each.name for each in threading.enumerate() if each.name.startswith("xprgds")]

    gc.collect()
    tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    return shelves(client) or tasks or any(client.run(threads).values())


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
