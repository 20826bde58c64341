"""One writer at a time for a store."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock
import psutil
from zarr.abc.store import Store

from .._stores import delete_key, folder_of, read_key, write_key

LOCK = "checkpoint/writer"
_RENEW_SECONDS = 10.0
_EXPIRY_SECONDS = 60.0

_held_here: set[str] = set()


def _in_use(name: str, detail: str = "") -> RuntimeError:
    return RuntimeError(
        f"another fit is writing to {name}{detail}; wait for it to end, or choose another store. "
        "xprgds.open_posterior() can read it meanwhile"
    )


def writing(store: Store, name: str) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Hold the store. Gives a function that raises if another writer has taken it since."""
    folder = folder_of(store)
    return _file_lock(folder, name) if folder else _lease(store, name)


@contextlib.contextmanager
def _file_lock(folder: Path, name: str) -> Iterator[Callable[[], None]]:
    """The system releases this lock when its process ends, however that happens."""
    path = folder / LOCK
    created = [parent for parent in (path.parent, folder) if not parent.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(name) from None
    try:
        yield lambda: None
    finally:
        with contextlib.suppress(OSError):
            if created and os.listdir(path.parent) == [path.name]:  # nothing was written
                path.unlink()
                for parent in created:
                    parent.rmdir()
        lock.release()


@contextlib.contextmanager
def _lease(store: Store, name: str) -> Iterator[Callable[[], None]]:
    """Remote stores have no locks, so the writer signs a key and renews it while it lives."""
    token, host = uuid.uuid4().hex, socket.gethostname()

    def holder() -> dict | None:
        try:
            return json.loads(read_key(store, LOCK) or b"null")
        except ValueError:  # cut short by its writer's death
            return None

    def sign() -> None:
        lease = {"token": token, "host": host, "pid": os.getpid(), "time": time.time()}
        write_key(store, LOCK, json.dumps(lease).encode())

    def check() -> None:
        if (current := holder()) is not None and current["token"] != token:
            raise _in_use(name)

    def renew() -> None:
        while not released.wait(_RENEW_SECONDS):
            with contextlib.suppress(Exception):  # the fit meets the same fault, and reports it
                check()
                sign()

    if (other := holder()) is not None and _is_alive(other, host):
        raise _in_use(name, f" from {other['host']} (if it has died, this clears within a minute)")
    released = threading.Event()
    renewer = threading.Thread(target=renew, name="xprgds-lease", daemon=True)
    _held_here.add(token)
    renewer.start()
    try:
        sign()
        check()
        yield check
    finally:
        released.set()
        renewer.join()
        _held_here.discard(token)
        with contextlib.suppress(Exception):  # it expires anyway
            check()
            delete_key(store, LOCK)


def _is_alive(lease: dict, host: str) -> bool:
    if lease["host"] == host and lease["pid"] == os.getpid():
        return lease["token"] in _held_here
    if lease["host"] == host and not psutil.pid_exists(lease["pid"]):
        return False
    return time.time() - lease["time"] < _EXPIRY_SECONDS
