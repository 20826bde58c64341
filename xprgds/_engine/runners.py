"""Choosing where a fit runs: in this process, or on a cluster."""

import sys
from collections.abc import Sequence
from typing import Any

import dask
import dask.local
import dask.system
import dask.threaded
import xarray as xr
from dask.base import get_scheduler
from dask.utils import format_bytes

from .. import _checks, _memory
from .._counts.blocks import Blocks
from .._counts.zarr_source import zarr_arrays
from .local.in_process import LocalRunner, Runner

_LOADED_SHARE = 0.25  # of the memory, for a posterior whose store the workers cannot see


def make_runner(
    scheduler: object,
    memory_limit: int | None,
    scratch_dir: str | None,
    progress: bool,
    inputs: Sequence[xr.Variable] = (),
) -> Runner:
    """The runner for `scheduler`, which is resolved as Dask resolves it."""
    get, usable = _resolve(scheduler), _memory.usable_memory()
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    _memory.check_scratch_dir(scratch_dir)
    if (client := _client_of(get)) is not None:
        from distributed import futures_of

        from .cluster.runner import ClusterRunner, memory_of_a_task

        is_persisted = any(variable.chunks and futures_of(variable.data) for variable in inputs)
        if scheduler is not None or is_persisted or not (memory := memory_of_a_task(client)):
            blocks = Blocks(_memory.block_budget(memory_limit, usable), scratch_dir)
            arrays = [array for variable in inputs for array in zarr_arrays(variable)]
            return ClusterRunner(client, threads, progress, blocks, arrays)
        # A fit that is itself a task keeps to that task's thread, and its share of the memory.
        get, usable = dask.local.get_sync, memory
        memory_limit = memory_limit and min(memory_limit, usable)
    blocks = Blocks(_memory.block_budget(memory_limit, usable), scratch_dir)
    return LocalRunner(get, 1 if get is dask.local.get_sync else threads, progress, blocks)


def _resolve(scheduler: Any) -> Any:
    refusal = (
        "scheduler must be 'threads', 'synchronous' or a dask.distributed Client, but is "
        f"{scheduler or dask.config.get('scheduler', None)!r}; for processes, pass Client()"
    )
    # Dask would import `distributed` to look for a Client, though there can be none without it.
    asked = (
        scheduler is not None or dask.config.get("scheduler", None) or "distributed" in sys.modules
    )
    try:
        get = (asked and get_scheduler(scheduler=scheduler)) or dask.threaded.get
    except ValueError:
        raise ValueError(refusal) from None
    in_processes = getattr(get, "__module__", "") == "dask.multiprocessing"
    if _client_of(get) is None and (in_processes or hasattr(scheduler, "submit")):
        raise ValueError(refusal)
    return get


def _client_of(get: Any) -> Any:
    client, distributed = getattr(get, "__self__", None), sys.modules.get("distributed")
    return client if distributed and isinstance(client, distributed.Client) else None


def readable_anywhere(posterior: xr.Dataset) -> xr.Dataset:
    """A stored posterior, loaded if Dask would compute it on workers that cannot see its store."""
    if "distributed" not in sys.modules or (client := _client_of(get_scheduler())) is None:
        return posterior
    from .cluster import checks

    places = [array.store_path for array in zarr_arrays(posterior["loglik"].variable)]
    try:
        answers = client.run(checks.unseen, places, on_error="return", callback_timeout=10)
    except Exception:  # the fit has succeeded, whatever has become of the cluster
        return posterior
    if not any(isinstance(unseen, list) and unseen for unseen in answers.values()):
        return posterior
    if posterior.nbytes < _LOADED_SHARE * _memory.usable_memory():
        return posterior.load(scheduler="threads")
    _checks.warn(
        f"the workers cannot see the store, and at {format_bytes(posterior.nbytes)} the posterior "
        "is too large to load; read it under dask.config.set(scheduler='threads')"
    )
    return posterior
