"""One writer at a time for a store."""

import contextlib
import errno
import json
import os
import random
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock
import psutil
from zarr.abc.store import Store

from ..._stores import delete_key, folder_of, list_keys, read_key, write_key
from ..._stores.durable import make_folder

LOCK = "checkpoint/writer"
_RENEW_SECONDS = 10.0
_EXPIRY_SECONDS = 60.0
_BIDS = 4
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

_held_here: set[str] = set()


def is_lock(key: str) -> bool:
    return key == LOCK or key.startswith(f"{LOCK}.")


def _in_use(name: str, detail: str = "") -> RuntimeError:
    return RuntimeError(
        f"another fit is writing to {name}{detail}; wait for it to end, or choose another store. "
        "xprgds.open_posterior() can read it meanwhile"
    )


@contextlib.contextmanager
def writing(store: Store, name: str) -> Iterator[Callable[[], None]]:
    """Hold the store. Gives a function that raises if another writer has taken it since."""
    with contextlib.ExitStack() as stack:
        if (folder := folder_of(store)) is not None:
            stack.enter_context(_folder_for(folder / LOCK))
        if folder is not None and _can_lock(folder / LOCK):
            yield stack.enter_context(_file_lock(folder / LOCK, name))
        else:
            yield stack.enter_context(_Lease(store, name).held())


@contextlib.contextmanager
def _folder_for(lock: Path) -> Iterator[None]:
    """Make the lock's folder, and take it away again if nothing was written."""
    created = [parent for parent in lock.parents[:2] if not parent.exists()]
    make_folder(lock.parent)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # raised for a folder that is not empty
            for parent in created:
                parent.rmdir()


def _can_lock(path: Path) -> bool:
    """filelock would fall back to a marker file, which a killed writer leaves there for good."""
    if sys.platform != "win32":
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_FLOCK
    return True


@contextlib.contextmanager
def _file_lock(path: Path, name: str) -> Iterator[Callable[[], None]]:
    """The system releases this lock when its process ends, however that happens."""
    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(name) from None
    try:
        yield lambda: None
    finally:
        with contextlib.suppress(OSError):
            if os.listdir(path.parent) == [path.name]:  # nothing was written
                path.unlink()
        lock.release()


class _Lease:
    """Where there are no locks, the writer signs a key, and renews it while it lives.

    Two writers could both find the key free. So each first leaves a bid under a key of its own,
    and signs only if it then sees no other bid. Of two bidders, the later always sees the earlier.
    """

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._token, self._host = uuid.uuid4().hex, socket.gethostname()

    @contextlib.contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        released = threading.Event()
        renewer = threading.Thread(target=self._renew, args=[released], daemon=True)
        _held_here.add(self._token)
        try:
            self._take()
            renewer.start()
            yield self._check
        finally:
            released.set()
            if renewer.is_alive():
                renewer.join()
            with contextlib.suppress(Exception):  # it expires anyway
                self._check()
                delete_key(self._store, LOCK)
            _held_here.discard(self._token)

    def _take(self) -> None:
        bid = f"{LOCK}.{self._token}"
        for attempt in range(_BIDS):
            time.sleep(attempt * random.SystemRandom().random())  # so that a tie does not repeat
            self._refuse_if_held()
            try:
                self._sign(bid)
                bids = {key for key in list_keys(self._store, "checkpoint/") if is_lock(key)}
                others = sorted(key for key in bids - {LOCK, bid} if not key.endswith(".partial"))
                if not any(map(self._living, others)):
                    self._refuse_if_held()
                    self._sign(LOCK)
                    for key in others:  # left by bidders that were killed
                        delete_key(self._store, key)
                    return
            finally:
                with contextlib.suppress(Exception):  # it expires anyway
                    delete_key(self._store, bid)
        raise _in_use(self._name, ", or is about to")

    def _read(self, key: str) -> dict | None:
        try:
            lease = json.loads(read_key(self._store, key) or b"null")
        except ValueError:  # cut short by its writer's death
            return None
        return lease if isinstance(lease, dict) else None

    def _sign(self, key: str) -> None:
        lease = {"token": self._token, "host": self._host, "pid": os.getpid(), "time": time.time()}
        write_key(self._store, key, json.dumps(lease).encode())

    def _living(self, key: str) -> dict | None:
        """The signature under a key, if its writer may still be running."""
        if (lease := self._read(key)) is None:
            return None
        if lease["host"] == self._host and lease["pid"] == os.getpid():
            return lease if lease["token"] in _held_here else None
        if lease["host"] == self._host and not psutil.pid_exists(lease["pid"]):
            return None
        return lease if time.time() - lease["time"] < _EXPIRY_SECONDS else None

    def _refuse_if_held(self) -> None:
        if (other := self._living(LOCK)) is not None:
            raise _in_use(
                self._name,
                f" from {other['host']} (if that fit has died, this clears within a minute, or at "
                f"once when you delete {self._name.rstrip('/')}/{LOCK})",
            )

    def _check(self) -> None:
        """A lease that is gone was taken by a writer that has finished since, or was deleted."""
        if (lease := self._read(LOCK)) is None or lease["token"] != self._token:
            raise _in_use(self._name, ", or has taken it over since this fit began")

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(_RENEW_SECONDS):
            with contextlib.suppress(Exception):  # the fit meets the same fault, and reports it
                self._check()
                self._sign(LOCK)
