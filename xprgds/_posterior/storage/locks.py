"""One writer at a time for a store."""

import contextlib
import errno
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

from ..._stores import create_key, delete_key, folder_of, read_key, write_key
from ..._stores.durable import make_folder

LOCK = "checkpoint/writer"
_RENEW_SECONDS = 10.0
_EXPIRY_SECONDS = 60.0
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
            if stack.enter_context(_file_lock(folder / LOCK, name)):
                yield lambda: None
                return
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


@contextlib.contextmanager
def _file_lock(path: Path, name: str) -> Iterator[bool]:
    """Yield whether the disk has locks. The system releases one however its process ends."""
    # The marker file of a soft lock would stay for good after a kill.
    lock = filelock.FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(name) from None
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    if not lock.is_locked:
        yield False
        return
    try:
        yield True
    finally:
        with contextlib.suppress(OSError):
            if os.listdir(path.parent) == [path.name]:  # nothing was written
                path.unlink()
        lock.release()


class _Lease:
    """Where there are no locks, the writer signs a key, and renews it while it lives.

    Object stores let only one of two writers create a key. Elsewhere both may seem to succeed, and
    then one finds the other's signature before it writes anything.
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
        if (signature := self._first_look()) is not None:
            if (other := _parsed(signature)) and self._may_be_running(other):
                raise _in_use(
                    self._name,
                    f" from {other['host']} (if that fit has died, this clears within a minute, or "
                    f"at once when you delete {self._name.rstrip('/')}/{LOCK})",
                )
            delete_key(self._store, LOCK)
        create_key(self._store, LOCK, self._signature())
        self._check()

    def _first_look(self) -> bytes | None:
        """Return the lease. It is the first key that a fit needs beside Zarr's own."""
        try:
            return read_key(self._store, LOCK)
        except OSError:
            raise
        except Exception as error:  # each kind of store has errors of its own
            raise ValueError(
                f"a fit keeps a lock and a checkpoint beside its arrays, and this "
                f"{type(self._store).__name__} takes only Zarr's own keys. Fit into a folder or a "
                "bucket, then copy the result with posterior.to_zarr(store, consolidated=False)"
            ) from error

    def _signature(self) -> bytes:
        lease = {"token": self._token, "host": self._host, "pid": os.getpid(), "time": time.time()}
        return json.dumps(lease).encode()

    def _may_be_running(self, lease: dict) -> bool:
        if lease["host"] == self._host and lease["pid"] == os.getpid():
            return lease["token"] in _held_here
        if lease["host"] == self._host and not psutil.pid_exists(lease["pid"]):
            return False
        return time.time() - lease["time"] < _EXPIRY_SECONDS

    def _check(self) -> None:
        """A lease that is gone was taken by a writer that has finished since, or was deleted."""
        if _parsed(read_key(self._store, LOCK)).get("token") != self._token:
            raise _in_use(self._name, ", or has taken it over since this fit began")

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(_RENEW_SECONDS):
            with contextlib.suppress(Exception):  # the fit meets the same fault, and reports it
                self._check()
                write_key(self._store, LOCK, self._signature())


def _parsed(signature: bytes | None) -> dict:
    """Return a lease, which is empty if its writer's death cut it short."""
    with contextlib.suppress(ValueError):
        if isinstance(lease := json.loads(signature or b""), dict):
            return lease
    return {}
