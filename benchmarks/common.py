"""Loading a folder of count tables, timing sweeps through `fit`, and printing tables."""

import platform
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import sparse
import xarray as xr

import xprgds  # noqa: F401
from xprgds._engine.loop import Chains


def load(folder, name):
    """A Parquet table with the columns time, one per mode, and count, as a sparse DataArray."""
    table = pd.read_parquet(Path(folder) / f"{name}.parquet")
    dims = list(table.columns[:-1])
    labels = {dim: pd.Index(table[dim].unique()).sort_values() for dim in dims}
    steps = labels[dims[0]]
    if steps.dtype.kind == "i":  # with the steps that have no rows
        labels[dims[0]] = pd.Index(np.arange(steps[0], steps[-1] + 1, np.diff(steps).min()))
    index = [labels[dim].get_indexer(table[dim]) for dim in dims]
    data = sparse.COO(index, table["count"].to_numpy(), tuple(map(len, labels.values())))
    return xr.DataArray(data, {dim: np.asarray(v) for dim, v in labels.items()}, dims, name)


def known_cells(da):
    """`observed=` for what the tables leave unknown: empty steps, and self-directed events."""
    time_dim = da.dims[0]
    masks = [xr.DataArray(np.bincount(da.data.coords[0]) > 0, {time_dim: da[time_dim]})]
    if da.name == "icews_country_year":
        masks.append(da["sender"] != da["receiver"])
    return masks


def seconds_per_sweep(da, warm=60, timed=60, average=np.median, **options):
    """The time of a sweep of all chains, within one call of `fit`, after `warm` sweeps."""
    rounds, advance = [], Chains._advance

    def clocked(self, most):
        first, start = self._position[0], time.perf_counter()
        advance(self, most)
        if first >= warm:
            done = self._position[0] - first
            rounds.extend([(time.perf_counter() - start) / done] * done)

    Chains._advance = clocked
    try:
        defaults = {"K": 100, "chains": 1, "seed": 0, "progress": False}
        # The first sample falls on sweep `warm`, so a round starts there.
        da.prgds.fit(
            burn_in=max(0, warm - timed),
            thin=min(warm, timed),
            samples=1 + -(-timed // min(warm, timed)),
            **(defaults | options),
        )
    finally:
        Chains._advance = advance
    return float(average(rounds))


def print_table(rows):
    """Markdown, from a list of dictionaries."""
    print("\n| " + " | ".join(rows[0]) + " |\n|" + "---|" * len(rows[0]))
    for row in rows:
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)


def print_machine():
    from llvmlite import binding

    print(
        f"{psutil.cpu_count()} cores ({binding.get_host_cpu_name()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}"
    )
