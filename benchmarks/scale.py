"""Memory and time on tensors of several gigabytes, which this script makes.

    python benchmarks/scale.py WORK_FOLDER

Each fit runs in a fresh process, whose peak resident memory, mapped pages included, is reported.
"""

import argparse
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array
import numpy as np
import psutil
import xarray as xr
from common import print_machine, print_table, seconds_per_sweep

DIMS = ("time", "sender", "receiver", "action")
STEP = (500, 500, 20)


def one_step(shape, events, block_id=None):
    """One step's counts, with some actors and actions much busier than others."""
    rng = np.random.default_rng(block_id[0])
    cells = [(n * rng.random(events) ** 1.5).astype(int) for n in shape]
    counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=np.prod(shape))
    return counts.reshape(1, *shape).astype(np.int32)


def build(path, steps, shape, events):
    """Write a dense Zarr store unless it is there, and return its number of non-zeros."""
    note = path.with_suffix(".txt")
    if not note.exists():
        chunks = ((1,) * steps, *shape)
        data = dask.array.map_blocks(one_step, shape, events, chunks=chunks, meta=np.int32([]))
        write = xr.DataArray(data, dims=DIMS, name="count").to_zarr(
            path, mode="w", consolidated=False, compute=False
        )
        note.write_text(str(dask.compute(dask.array.count_nonzero(data), write)[0]))
    return int(note.read_text())


def measure(path, steps=None, workers=0, warm=1, timed=3, **options):
    """Seconds per sweep, peak memory in GB, and seconds in all."""
    from distributed import Client, LocalCluster

    da, start = xr.open_zarr(path, consolidated=False)["count"][:steps], time.perf_counter()
    if workers:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )
        with cluster, Client(cluster):
            seconds = seconds_per_sweep(da, warm, timed, **options)
    else:
        seconds = seconds_per_sweep(da, warm, timed, **options)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    return seconds, peak / 1e9, time.perf_counter() - start


def growth(sweeps):
    """Resident MB of the client with its scheduler, and of each worker, as a fit goes on."""
    from distributed import Client, LocalCluster

    import xprgds
    from xprgds._engine.loop import Chains

    da, _ = xprgds.simulate({"time": 20, "word": 500}, seed=0)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        rows, advance = [], Chains._advance

        def watched(self, most):
            if self._position[0] % (sweeps // 4) == 0:
                workers = client.run(lambda: psutil.Process().memory_info().rss).values()
                rows.append(
                    {
                        "sweep": self._position[0],
                        "client, MB": round(psutil.Process().memory_info().rss / 1e6),
                        "largest worker, MB": round(max(workers) / 1e6),
                        "seconds": round(time.perf_counter() - start),
                    }
                )
            advance(self, most)

        Chains._advance, start = watched, time.perf_counter()
        da.prgds.fit(K=100, chains=1, burn_in=sweeps, samples=1, thin=1, progress=False)
    return rows


def apart(function, *args, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **options).result()


def main(folder, sweeps):
    print_machine()
    folder.mkdir(parents=True, exist_ok=True)
    large, icews = folder / "large.zarr", folder / "icews.zarr"
    n, n_icews = build(large, 400, STEP, 560_000), build(icews, 228, (249, 249, 20), 4_500)
    scratch = {"scratch_dir": folder}
    cases = {
        "ICEWS shape, two chains": (n_icews, icews, {"chains": 2, "warm": 10, "timed": 10}),
        "tenth, in memory": (n // 10, large, {"steps": 40, "timed": 7}),
        "tenth, 100MB limit": (
            n // 10,
            large,
            {"steps": 40, "timed": 7, "memory_limit": "100MB", **scratch},
        ),
        "tenth, one worker": (n // 10, large, {"steps": 40, "timed": 7, "workers": 1}),
        "tenth, two workers": (n // 10, large, {"steps": 40, "timed": 7, "workers": 2}),
        "8 GB, 100MB limit": (n, large, {"memory_limit": "100MB", **scratch}),
        "8 GB, 1GB limit": (n, large, {"memory_limit": "1GB", **scratch}),
    }
    found = {name: apart(measure, path, **options) for name, (_, path, options) in cases.items()}
    print_table(
        [
            {
                "case": name,
                "non-zeros": f"{cases[name][0] / 1e6:.1f} million",
                "s per sweep": f"{seconds:.3f}",
                "peak GB": f"{peak:.2f}",
                "s in all": f"{whole:.0f}",
            }
            for name, (seconds, peak, whole) in found.items()
        ]
    )
    print()
    for what, a, b in [
        ("spilled against in memory", "tenth, 100MB limit", "tenth, in memory"),
        ("ten times the non-zeros", "8 GB, 100MB limit", "tenth, 100MB limit"),
        ("one worker against two", "tenth, one worker", "tenth, two workers"),
    ]:
        time_ratio, memory_ratio, _ = np.divide(found[a], found[b])
        print(f"{what}: {time_ratio:.2f}× the time, {memory_ratio:.2f}× the memory")
    if sweeps:
        print_table(apart(growth, sweeps))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="for about 3 GB of stores and scratch")
    parser.add_argument("--sweeps", type=int, default=4000, help="of the test for memory growth")
    main(**vars(parser.parse_args()))
