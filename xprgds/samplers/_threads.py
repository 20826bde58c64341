"""Sharing one chain's work with threads that would otherwise be idle."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

_ENTRIES_PER_TASK = 2**16

_helpers: ContextVar[tuple[Executor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def helped_by(pool: Executor, threads: int) -> Iterator[None]:
    """Let `share`, in this thread, use some threads of a pool."""
    token = _helpers.set((pool, threads) if threads else None)
    try:
        yield
    finally:
        _helpers.reset(token)


def drain(waiting: deque[Any]) -> Iterator[Any]:
    """Take items from a queue that other threads take from too."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def share(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of independent tasks. This thread takes the first, which may `share` in turn."""
    helpers = _helpers.get()
    if helpers is None or len(tasks) < 2:
        return [task() for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = deque(range(1, len(tasks)))

    def work() -> None:
        for i in drain(waiting):
            results[i] = tasks[i]()

    jobs = []
    try:
        for _ in range(min(helpers[1], len(waiting))):
            jobs.append(helpers[0].submit(work))
        results[0] = tasks[0]()
        work()
    finally:
        waiting.clear()
        jobs = [job for job in jobs if not job.cancel()]  # never wait for a pool that is busy
        wait(jobs)
    for job in jobs:
        job.result()
    return results


def share_rows(function: Callable[[slice], Any], rows: int, columns: int) -> list[Any]:
    """Call a function on ranges of a matrix's rows. The ranges never depend on the threads."""
    step = max(1, _ENTRIES_PER_TASK // columns)
    if rows <= step:
        return [function(slice(0, rows))]
    return share([partial(function, slice(top, top + step)) for top in range(0, rows, step)])
