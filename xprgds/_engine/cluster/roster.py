"""Which workers a fit can use, and waiting for them without ever hanging."""

import asyncio
import concurrent.futures
import pkgutil
import threading
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from ... import _memory, _version
from . import checks
from .keeper import Keeper

POLL_SECONDS = 0.25
_IMPORT_SECONDS = 30.0  # for a new worker to import xprgds
_CONNECT_SECONDS = 3.0

_RESUME = "a fit with a store then continues with resume=True"
_WAIT_LONGER = "To wait longer, use dask.config.set({'xprgds.worker-wait': '10min'})"


class Member(NamedTuple):
    threads: int
    memory: int

    @property
    def bytes_at_once(self) -> int:
        """Of cells, that one task may read. Dask spills at 70% of the memory, and pauses at 80%."""
        return self.memory // 10


def described(client: Client) -> dict[str, tuple[Member, str]]:
    """Return each worker with its status. Without a limit, its memory is taken to be like ours."""
    return {
        address: (Member(x["nthreads"], x["memory_limit"] or _memory.usable_memory()), x["status"])
        for address, x in client.scheduler_info(n_workers=-1)["workers"].items()
    }


class Roster:
    """A worker that Dask has paused for longer than the fit will wait counts as gone."""

    def __init__(self, client: Client, stop: threading.Event, inputs: Sequence[Any]) -> None:
        self._client, self._stop, self._keeper = client, stop, Keeper(client)
        self._inputs = [array.store_path for array in inputs]  # of Zarr arrays
        self._patience: float = parse_timedelta(dask.config.get("xprgds.worker-wait", "60s"))
        self._paused_since: dict[str, float] = {}
        self._vetted: set[str] = set()

    def close(self) -> None:
        self._keeper.close()

    def present(self) -> dict[str, Member]:
        """Return the workers that are running, or may soon be again."""
        workers, now = described(self._client), time.monotonic()
        paused = [address for address, (_, status) in workers.items() if status == "paused"]
        self._paused_since = {address: self._paused_since.get(address, now) for address in paused}
        usable = {
            address: member
            for address, (member, status) in workers.items()
            if status in ("running", "paused") and address not in self._stuck()
        }
        self._keeper.keep(usable)
        return usable

    def _stuck(self) -> list[str]:
        now = time.monotonic()
        return [a for a, since in self._paused_since.items() if now - since > self._patience]

    def ready(self) -> dict[str, Member]:
        """Return the workers, after a bounded wait for there to be one. New ones are vetted."""
        deadline = time.monotonic() + self._patience
        while not (workers := self.present()):
            if self._stuck():
                raise self._paused_error()
            if time.monotonic() > deadline:
                raise RuntimeError(
                    f"the cluster has had no workers for {self._patience:g} seconds. Start some; "
                    f"{_RESUME}. {_WAIT_LONGER}"
                )
            self._pause()
        if new := workers.keys() - self._vetted:
            self._vet(new)
            self._require_links()
        return workers

    def _paused_error(self) -> RuntimeError:
        return RuntimeError(
            f"Dask has paused the worker at {self._stuck()[0]} for {self._patience:g} seconds, as "
            "it does when a worker is short of memory. Free some, or use smaller chunks or larger "
            f"workers; {_RESUME}. {_WAIT_LONGER}"
        )

    def _pause(self) -> None:
        if self._stop.wait(POLL_SECONDS):
            raise KeyboardInterrupt

    def results(self, futures: list[Future], note: Callable[[int], Any] = int) -> list[Any]:
        """Return the results of tasks that any worker may run, and `note` how many are done."""
        reached: dict[int, float] = {}  # when each number of finished tasks was first seen

        def check() -> None:
            self.ready()
            done, now = sum(future.done() for future in futures), time.monotonic()
            if now - reached.setdefault(done, now) > self._patience and self._stuck():
                raise self._paused_error()
            note(done)

        try:
            found = self.wait(self._client.gather(futures, asynchronous=True), check)
        except Exception:
            self._vet(self.present().keys() - self._vetted)  # an unfit newcomer may be the cause
            raise
        check()
        return found

    def wait(self, coroutine: Awaitable[Any], check: Callable[[], Any]) -> Any:
        """Return what a coroutine of the client gives. `check` is called meanwhile, and may raise.

        Dask tries for ever to fetch from a worker that is out of reach. So a long wait has the
        links tested.
        """
        tested = time.monotonic()

        def check_links_too() -> None:
            nonlocal tested
            check()
            if time.monotonic() - tested > self._patience / 4:
                self._require_links()
                tested = time.monotonic()

        return self._result(coroutine, check_links_too)

    def _result(self, coroutine: Any, check: Callable[[], Any]) -> Any:
        """A coroutine that is given up runs on, or a scatter would leave its data behind."""
        loop: Any = self._client.loop
        waiting = asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        while not concurrent.futures.wait([waiting], POLL_SECONDS).done:
            if self._stop.is_set():
                raise KeyboardInterrupt
            check()
        return waiting.result()

    def _ask(
        self, workers: Iterable[str], seconds: float, function: Callable[..., Any], *args: Any
    ) -> dict[str, Any]:
        """Return each worker's answer or error. One that is silent or gone gives an OSError."""

        async def answer(address: str) -> tuple[str, Any]:
            asking = self._client.run(function, *args, workers=[address], on_error="return")
            try:
                return address, (await asyncio.wait_for(asking, seconds))[address]
            except OSError as error:
                return address, error

        async def answers() -> dict[str, Any]:
            return dict(await asyncio.gather(*map(answer, workers)))

        return self._result(answers(), int)

    def _require_links(self) -> None:
        """Raise if a worker stays on the scheduler's list, but cannot be reached."""
        first_seen = None
        while link := self._broken_link(self.present()):
            if first_seen is not None and time.monotonic() - first_seen > self._patience:
                raise RuntimeError(
                    f"{link} for {self._patience:g} seconds. Workers fetch from each other, so "
                    "each must be able to connect to the others' addresses. Mend the network, or "
                    f"close that worker; {_RESUME}. {_WAIT_LONGER}"
                )
            first_seen = first_seen or time.monotonic()
            self._pause()

    def _broken_link(self, workers: Collection[str]) -> str | None:
        probe = checks.out_of_reach, list(workers), _CONNECT_SECONDS
        for address, unreached in self._ask(workers, 2 * _CONNECT_SECONDS, *probe).items():
            if isinstance(unreached, Exception):
                return f"the worker at {address} has given the scheduler no answer"
            if others := [other for other in unreached if other != address]:
                return f"the worker at {others[0]} could not be reached from {address}"
        return None

    def _vet(self, workers: Collection[str]) -> None:
        """Raise if a worker would fail in this fit, or misread. Those that are silent stay new."""

        def ask(function: Callable[..., Any], *args: Any) -> dict[str, Any]:
            answers = self._ask(workers, _IMPORT_SECONDS, function, *args)
            return {address: x for address, x in answers.items() if not isinstance(x, OSError)}

        # The function is the standard library's, since the worker may not have ours.
        versions = ask(pkgutil.resolve_name, "xprgds:__version__")
        sources = ask(pkgutil.resolve_name, f"{checks.__name__}:SOURCE")
        for address, version in versions.items():
            if isinstance(version, Exception):
                found = f"cannot import xprgds ({version})"
            elif version != _version.__version__:
                found = f"has xprgds {version}"
            elif sources.get(address, checks.SOURCE) != checks.SOURCE:
                found = f"has another build of xprgds {version}"
            else:
                continue
            raise RuntimeError(
                f"the worker at {address} {found}, but this process has xprgds "
                f"{_version.__version__}. Install the same on both, and restart them"
            )
        for address, places in (ask(checks.unseen, self._inputs) if self._inputs else {}).items():
            if places:
                where = places if isinstance(places, Exception) else places[0]
                raise RuntimeError(
                    f"the worker at {address} cannot see the Zarr array that this fit reads "
                    f"({where}), and would take it for empty. Put it where all workers can read "
                    "it, or pass scheduler='threads'"
                )
        self._vetted.update(versions.keys() & sources.keys())
