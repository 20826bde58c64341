"""Using all cores for a question that visits many cells."""

from contextlib import AbstractContextManager

import dask
import dask.system

from ..samplers._compiled.threads import helped_by


def all_cores() -> AbstractContextManager[None]:
    """Return a context in which shared work has as many threads as Dask is allowed."""
    if dask.config.get("scheduler", None) in ("synchronous", "sync", "single-threaded"):
        return helped_by(0)
    return helped_by((dask.config.get("num_workers", None) or dask.system.CPU_COUNT) - 1)
