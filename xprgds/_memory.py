"""How much memory there is, and how much of it the non-zeros get."""

import contextlib
import os
import tempfile
from numbers import Real
from pathlib import Path

import psutil
from dask.utils import format_bytes, parse_bytes

DEFAULT_SHARE = 0.5
"""Of the usable memory, where there is no `memory_limit`."""

BLOCK_SHARE = 0.5
"""Of `memory_limit`, for the non-zeros. The rest is for the scan's buffers and the factors."""

_MOST_SHARE = 0.8


def usable_memory(root: Path = Path("/")) -> int:
    """The machine's memory, or less under a container's limit or `ulimit -v`."""
    limits = [psutil.virtual_memory().total, *_cgroup_limits(root)]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_room(what: str, size: float, advice: str) -> None:
    """Refuse work that would take nearly all the memory, or more than `ulimit -v` has left."""
    room, process = _MOST_SHARE * usable_memory(), psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, max(limit - process.memory_info().vms, 0))
    if size > room:
        raise MemoryError(
            f"{what} would take {format_bytes(int(size))}, but this process has room for only "
            f"{format_bytes(int(room))}; {advice}"
        )


def _cgroup_limits(root: Path) -> list[int]:
    """The limits of this process's control group and of all above it, in version 1 or 2."""
    limits = []
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            for folder in (innermost := Path(group.lstrip("/")), *innermost.parents):
                with contextlib.suppress(OSError, ValueError):  # "max" means none
                    limits.append(int((root / "sys/fs/cgroup" / mount / folder / file).read_text()))
    return limits


def parse_limit(memory_limit: object) -> int | None:
    if memory_limit is None:
        return None
    if isinstance(memory_limit, str | Real) and not isinstance(memory_limit, bool):
        with contextlib.suppress(ValueError, OverflowError):
            written = str(memory_limit).strip()
            if written[:1] in set("0123456789.") and (size := parse_bytes(written)) >= 1:
                return size
    raise ValueError(
        f"memory_limit must be a size such as '1GB', or a number of bytes, but is {memory_limit!r}"
    )


def block_budget(memory_limit: int | None, usable: int) -> int:
    return int(BLOCK_SHARE * (memory_limit or DEFAULT_SHARE * usable))


def parse_scratch_dir(given: object) -> str | None:
    if given is not None and not isinstance(given, str | os.PathLike):
        raise TypeError(f"scratch_dir must be a path, but is {given!r}")
    return None if given is None else os.path.expanduser(given)


def check_scratch_dir(scratch_dir: str | None) -> None:
    """Fail now, rather than when the scan first spills."""
    if scratch_dir is not None:
        try:
            os.makedirs(scratch_dir, exist_ok=True)
            tempfile.TemporaryFile(dir=scratch_dir).close()
        except OSError as error:
            raise OSError(
                error.errno, f"cannot write to scratch_dir={scratch_dir!r}: {error.strerror}"
            ) from error
