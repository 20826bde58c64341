"""Loading a folder of count tables, measuring memory, and printing tables."""

import argparse
import multiprocessing
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import sparse
import xarray as xr

import xprgds  # noqa: F401

DATA_SETS = [
    "icews_country_year",
    "sotu_year",
    "spikes_macaque_reach",
    "nycflights13_day",
    "icews_dyads_2007_2009",
    "neurips_year",
]

# Positions of the smoothed steps; the last two steps are forecast.
SMOOTHED = {
    "neurips_year": [7, 12],
    "spikes_macaque_reach": [5, 11, 23, 26, 29, 32],
    "icews_dyads_2007_2009": [27, 46, 187, 206, 217, 256],
    "nycflights13_day": [27, 46, 187, 206, 217, 256],
}
ALSO_SMOOTHED = {"sotu_year": [27, 46, 120, 187, 206, 217], "icews_country_year": [4]}
QUIET = {"progress": False, "scheduler": "synchronous"}


def parser_with_folder(docstring):
    parser = argparse.ArgumentParser(description=docstring.splitlines()[0])
    parser.add_argument("folder", help="holds a Parquet table for each data set")
    return parser


def run_in_work_folder(docstring, parts):
    """The command of a benchmark that makes its own data."""
    parser = argparse.ArgumentParser(description=docstring.splitlines()[0])
    parser.add_argument("folder", type=Path, help="for about 3 GB of stores and scratch")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    print_machine()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts:
        parts[part](arguments.folder.resolve())


def load(folder, name):
    """A Parquet table with the columns time, one per mode, and count, as a sparse DataArray."""
    table = pd.read_parquet(Path(folder) / f"{name}.parquet")
    dims = list(table.columns[:-1])
    labels = {dim: pd.Index(table[dim].unique()).sort_values() for dim in dims}
    labels[dims[0]] = _with_empty_steps(labels[dims[0]].to_numpy())
    index = [labels[dim].get_indexer(table[dim]) for dim in dims]
    data = sparse.COO(index, table["count"].to_numpy(), tuple(map(len, labels.values())))
    return xr.DataArray(data, {dim: np.asarray(v) for dim, v in labels.items()}, dims, name)


def _with_empty_steps(steps):
    """A step without counts has no row. Months differ in length, and are left as they are."""
    step = np.diff(steps).min()
    even = not (np.diff(steps) % step).any()
    return pd.Index(np.arange(steps[0], steps[-1] + step, step) if even else steps)


def data_and_mask(folder, name):
    da = load(folder, name)
    steps = da[da.dims[0]]
    return da, steps.isin(steps[[*(SMOOTHED | ALSO_SMOOTHED)[name], -2, -1]])


def known_cells(da):
    """`observed=` for what the tables leave unknown: empty steps, and self-directed events."""
    time_dim = da.dims[0]
    masks = [xr.DataArray(np.bincount(da.data.coords[0]) > 0, {time_dim: da[time_dim]})]
    if da.name == "icews_country_year":
        masks.append(da["sender"] != da["receiver"])
    return masks


def apart(function, *args, **options):
    """Call a function in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **options).result()


def peak_gigabytes():
    """The most that this process has had resident, mapped pages included."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def print_table(rows):
    """Markdown, from dictionaries, each as it comes."""
    for number, row in enumerate(rows):
        if not number:
            print("\n| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)


def print_machine():
    from llvmlite import binding

    print(
        f"{psutil.cpu_count()} cores ({binding.get_host_cpu_name()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}"
    )
