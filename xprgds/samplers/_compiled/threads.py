"""Sharing one chain's work with threads that would otherwise be idle.

A thread that has no chain of its own, or has finished it, allocates runs of cells for the others,
and draws their θ or rows of φ. The result never depends on which thread did what.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

ENTRIES_PER_TASK = 2**16
"""The least part of a matrix that repays waking a thread."""

_crew: ContextVar["_Crew | None"] = ContextVar("crew", default=None)


def drain(waiting: deque[T]) -> Iterator[T]:
    """Take items from a queue that other threads take from too."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


class _Crew:
    def __init__(self, calls: Sequence[Callable[[], object]], threads: int) -> None:
        self.results: list[Any] = [None] * len(calls)
        self.errors: list[BaseException] = []
        self._waiting = deque(enumerate(calls))
        self._threads, self._unfinished = threads, len(calls)
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._lock = threading.Lock()

    def work(self) -> None:
        for i, call in drain(self._waiting):
            token = _crew.set(self)
            try:
                self.results[i] = call()
            except BaseException as error:
                self.errors.append(error)
                self.cancel()
            finally:
                _crew.reset(token)
                self._finish_one()
        while (job := self._jobs.get()) is not None:
            job()
        self._jobs.put(None)  # for the next helper

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Count what this thread does meanwhile as one of the calls."""
        self._unfinished += 1
        token = _crew.set(self)
        try:
            yield
        finally:
            _crew.reset(token)
            self._finish_one()

    def cancel(self) -> None:
        """Drop the calls that have not begun."""
        for _ in drain(self._waiting):
            self._finish_one()

    def _finish_one(self) -> None:
        with self._lock:
            self._unfinished -= 1
            if not self._unfinished:
                self._jobs.put(None)

    @property
    def spare(self) -> int:
        return max(0, self._threads - self._unfinished)

    def together(self, work: Callable[[], T], helpers: int, first: Callable[[], T]) -> list[T]:
        # A job that nobody takes in time stays in the queue. So the work and its results are in
        # lists that are emptied below: such a job then does nothing, and keeps no array alive.
        offered, results, errors = [work], [], []
        locks = [threading.Lock() for _ in range(helpers)]

        def help_out(lock: threading.Lock) -> None:
            with lock:
                try:
                    results.extend([each() for each in offered.copy()])
                except BaseException as error:
                    errors.append(error)

        try:
            for lock in locks:
                self._jobs.put(partial(help_out, lock))
            result_here = first()
        finally:
            offered.clear()
            for lock in locks:
                with lock:  # wait for a helper that came in time
                    pass
        if errors:
            raise errors[0]
        found = [result_here, *results]
        results.clear()
        return found


def run_on_crew(
    calls: Sequence[Callable[[], T]],
    threads: int,
    launch: Callable[[list[Callable[[], None]]], object],
) -> list[T]:
    """The results of some calls. A thread that finds none left helps with those of the others.

    `launch` must run a task for each thread, and wait for them. None waits for a task that has not
    begun, so they may also run in turn.
    """
    crew = _Crew(calls, threads)
    try:
        launch([crew.work] * threads)
    finally:
        crew.cancel()
    if crew.errors:
        raise crew.errors.pop(0)
    return crew.results


@contextmanager
def helped_by(helpers: int) -> Iterator[None]:
    """Let so many new threads take what this one `share`s."""
    crew = _Crew([], 1 + helpers)
    with ThreadPoolExecutor(max(helpers, 1), "xprgds-helper") as pool, crew.joined():
        for _ in range(helpers):
            pool.submit(crew.work)
        yield


def spare_threads() -> int:
    """How many threads have no call of their own, and so may help this one."""
    crew = _crew.get()
    return 0 if crew is None else crew.spare


def together(work: Callable[[], T], most: int, first: Callable[[], T] | None = None) -> list[T]:
    """Call `work` here, and on those spare threads that come before it is done: `most` in all.

    The calls must take their tasks from one supply. Returns the result of each. If there is a
    `first`, this thread calls that instead.
    """
    crew = _crew.get()
    if crew is None or (helpers := min(crew.spare, most - 1)) < 1:
        return [(first or work)()]
    return crew.together(work, helpers, first or work)


def share(tasks: Sequence[Callable[[], object]]) -> list[Any]:
    """The results of independent tasks. This thread takes the first, which may `share` in turn."""
    if len(tasks) < 2 or not spare_threads():
        return [task() for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = deque(range(1, len(tasks)))

    def work() -> None:
        for i in drain(waiting):
            results[i] = tasks[i]()

    def first() -> None:
        results[0] = tasks[0]()
        work()

    together(work, len(tasks), first)
    return results


def share_rows(function: Callable[[slice], object], rows: int, columns: int) -> None:
    """Call a function on ranges of a matrix's rows, one for each thread that is worth waking."""
    parts = min(rows * columns // ENTRIES_PER_TASK, 1 + spare_threads())
    if parts < 2:
        function(slice(0, rows))
    else:
        share(
            [
                partial(function, slice(rows * i // parts, rows * (i + 1) // parts))
                for i in range(parts)
            ]
        )
