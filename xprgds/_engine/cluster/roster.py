"""Which workers a fit can use: those that are not paused, run this code, and see the counts."""

import pkgutil
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client

from ... import _version
from . import worker

POLL_SECONDS = 0.25
_IMPORT_SECONDS = 30.0  # for a new worker to import xprgds

_RESUME = "a fit with a store then continues with resume=True"
_WAIT_LONGER = "To wait longer, use dask.config.set({'xprgds.worker-wait': '10min'})"


class Roster:
    """A worker that Dask has paused for longer than the fit will wait counts as gone."""

    def __init__(self, client: Client, stop: threading.Event, inputs: Sequence[Any]) -> None:
        self._client, self._stop = client, stop
        self._inputs = [array.store_path for array in inputs]  # of Zarr arrays
        self.patience: float = parse_timedelta(dask.config.get("xprgds.worker-wait", "60s"))
        self._paused_since: dict[str, float] = {}
        self._vetted: set[str] = set()

    def present(self) -> dict[str, int]:
        """The threads of each worker that is running, or may soon be again."""
        threads, now = self._client.nthreads(), time.monotonic()
        scheduler: Any = self._client.scheduler
        running = self._client.sync(scheduler.ncores_running)
        self._paused_since = {
            address: self._paused_since.get(address, now) for address in threads.keys() - running
        }
        return {address: n for address, n in threads.items() if address not in self.stuck()}

    def stuck(self) -> list[str]:
        now = time.monotonic()
        return [a for a, since in self._paused_since.items() if now - since > self.patience]

    def ready(self) -> dict[str, int]:
        """Like `present`, after a bounded wait for there to be a worker, and none paused."""
        deadline = time.monotonic() + self.patience
        while not (workers := self.present()) or workers.keys() & self._paused_since.keys():
            if not workers and self.stuck():
                raise self.paused_error()
            if time.monotonic() > deadline + 2 * POLL_SECONDS:
                if running := {a: n for a, n in workers.items() if a not in self._paused_since}:
                    workers = running
                    break
                if not workers:
                    raise RuntimeError(
                        f"the cluster has had no workers for {self.patience:g} seconds. Start "
                        f"some; {_RESUME}. {_WAIT_LONGER}"
                    )
            if self._stop.wait(POLL_SECONDS):
                raise KeyboardInterrupt
        self.vet(workers)
        return workers

    def paused_error(self) -> RuntimeError:
        return RuntimeError(
            f"Dask has paused the worker at {self.stuck()[0]} for {self.patience:g} seconds, as it "
            "does when a worker is short of memory. Free some, or use smaller chunks or larger "
            f"workers; {_RESUME}. {_WAIT_LONGER}"
        )

    def _ask(self, workers: list[str], function: Callable[..., Any], *args: Any) -> dict[str, Any]:
        """Each worker's answer or error. One that is dying gives neither."""
        wait = self.patience + _IMPORT_SECONDS
        try:
            answers = self._client.run(
                function, *args, workers=workers, on_error="return", callback_timeout=wait
            )
        except TimeoutError:
            raise RuntimeError(
                f"one of the workers at {', '.join(workers)} gave no answer for {wait:g} seconds. "
                f"Restart it; {_RESUME}. {_WAIT_LONGER}"
            ) from None
        return {address: x for address, x in answers.items() if not isinstance(x, OSError)}

    def vet(self, addresses: Iterable[str]) -> None:
        """Raise if a worker that is new to this fit would fail in it, or misread."""
        if not (workers := sorted(set(addresses) - self._vetted)):
            return
        # The function is the standard library's, since the worker may not have ours.
        versions = self._ask(workers, pkgutil.resolve_name, "xprgds:__version__")
        sources = self._ask(workers, pkgutil.resolve_name, f"{worker.__name__}:SOURCE")
        for address, version in versions.items():
            if isinstance(version, Exception):
                found = f"cannot import xprgds ({version})"
            elif version != _version.__version__:
                found = f"has xprgds {version}"
            elif sources.get(address, worker.SOURCE) != worker.SOURCE:
                found = f"has another build of xprgds {version}"
            else:
                continue
            raise RuntimeError(
                f"the worker at {address} {found}, but this process has xprgds "
                f"{_version.__version__}. Install the same on both, and restart them"
            )
        unseen = self._ask(workers, worker.unseen, self._inputs) if self._inputs else {}
        for address, places in unseen.items():
            if places:
                where = places if isinstance(places, Exception) else places[0]
                raise RuntimeError(
                    f"the worker at {address} cannot see the Zarr array that this fit reads "
                    f"({where}), and would take it for empty. Put it where all workers can read "
                    "it, or pass scheduler='threads'"
                )
        self._vetted.update(versions.keys() & sources.keys())
