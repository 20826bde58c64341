"""Keeping an adaptive cluster from closing workers that are idle while the client computes."""

import threading
import uuid
from collections.abc import Iterable
from contextlib import suppress
from weakref import WeakValueDictionary

from distributed import Client, Future, secede

_RENEW_SECONDS = 5.0

_ended: WeakValueDictionary[str, threading.Event] = WeakValueDictionary()  # on a worker, by fit


class Keeper:
    """Dask closes no worker that has a task. So each gets one that sleeps, and takes no thread.

    Those tasks are short and renewed, so that they also end if this process is killed.
    """

    def __init__(self, client: Client) -> None:
        self._client, self._name = client, uuid.uuid4().hex
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._futures: dict[str | None, Future] = {}
        threading.Thread(target=self._renew, name="xprgds-keeper", daemon=True).start()

    def keep(self, addresses: Iterable[str]) -> None:
        """Keep these workers. If there are none, a task for any worker asks for one."""
        with self._lock:
            if (wanted := set[str | None](addresses) or {None}) != self._futures.keys():
                self._submit(wanted)

    def _submit(self, addresses: Iterable[str | None]) -> None:
        self._futures = {
            address: self._client.submit(
                _stay, self._name, key=f"xprgds-stay-{uuid.uuid4().hex}", workers=address
            )
            for address in addresses
        }

    def _renew(self) -> None:
        while not self._closed.wait(_RENEW_SECONDS):
            with self._lock, suppress(Exception):  # the fit meets the same fault, and reports it
                self._submit(self._futures)

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._futures = {}
        with suppress(Exception):  # the tasks end by themselves, only later
            self._client.run(_leave, self._name, on_error="ignore", callback_timeout=2)


def _stay(name: str) -> None:
    ended = _ended.setdefault(name, threading.Event())
    secede()
    ended.wait(2 * _RENEW_SECONDS)


def _leave(name: str) -> None:
    _ended.get(name, threading.Event()).set()
