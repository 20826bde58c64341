"""Build a multi-gigabyte Zarr store, fit it on a cluster of processes, and reopen the posterior.

    python examples/large_store.py output/large --gigabytes 4

Stop it at any point and run it again: it carries on where it was.
"""

import argparse
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xprgds

ACTORS, ACTIONS, TOPICS = 500, 20, 8


def one_step(block_id):
    """Counts for one step, from topics that wax and wane."""
    step = block_id[0]
    fixed, rng = np.random.default_rng(0), np.random.default_rng(step + 1)
    counts = np.zeros((1, ACTORS, ACTORS, ACTIONS), np.int32)
    for topic in range(TOPICS):
        events = rng.poisson(2000 * (1 + np.sin(step / 10 + topic)) ** 2)
        cells = [rng.choice(n, events, p=fixed.dirichlet([0.1] * n)) for n in counts.shape[1:]]
        np.add.at(counts[0], tuple(cells), 1)
    return counts


def main(folder, gigabytes, burn_in):
    steps = max(2, round(gigabytes * 1e9 / (4 * ACTORS**2 * ACTIONS)))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster):
        if not (folder / "built").exists():
            chunks = ((1,) * steps, ACTORS, ACTORS, ACTIONS)
            data = dask.array.map_blocks(one_step, chunks=chunks, dtype=np.int32, meta=np.int32([]))
            events = xr.DataArray(data, dims=("time", "sender", "receiver", "action"), name="count")
            events.to_zarr(folder / "events.zarr", mode="w", consolidated=False)
            (folder / "built").touch()

        events = xr.open_zarr(folder / "events.zarr", consolidated=False)["count"]
        print(f"{events.nbytes / 1e9:.1f} GB dense, {dict(events.sizes)}")
        events.prgds.fit(
            K=20,
            burn_in=burn_in,
            samples=10,
            thin=5,
            seed=0,
            memory_limit="500MB",
            store=folder / "posterior.zarr",
            resume=True,
        )

    posterior = xprgds.open_posterior(folder / "posterior.zarr")
    print(posterior["loglik"].to_pandas().round().T)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--burn-in", type=int, default=200)
    main(**vars(parser.parse_args()))
