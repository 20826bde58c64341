"""The bare call on a dense Zarr array of 8 GB, which this script makes. It needs Linux.

    python benchmarks/large.py WORK_FOLDER [--other OTHER_CHECKOUT]

With another checkout, the CPU time is also given in that one's sweeps of the paper's model.
"""

import argparse
import json
import time
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from common import apart, peak_gigabytes, print_machine, print_table
from timing import release_sweeps

import xprgds

SIZES, COMPONENTS = {"time": 400, "sender": 500, "receiver": 500, "action": 20}, 60
EVENTS = 580_000  # in a step


def stored_truth():
    model = xprgds.PRGDS(phi_concentration=0.3)
    truth = xprgds.simulate(SIZES, COMPONENTS, model=model, total=1e4, level=50, seed=2024)[1]
    return truth.assign(rho=truth["rho"] * EVENTS * SIZES["time"] / 1e4)


def one_step(weights, sender, receiver, action, block_id=None):
    pairs = (receiver[:, :, None] * action[:, None, :]).reshape(COMPONENTS, -1)
    rates = (sender.T * weights[block_id[0]]) @ pairs
    counts = np.random.default_rng(block_id[0]).poisson(rates).astype(np.int32)
    return counts.reshape(1, *list(SIZES.values())[1:])


def write_store(path):
    """Write a dense Zarr store unless it is there, and return its number of non-zeros."""
    note = path.with_suffix(".txt")
    if not note.exists():
        draw = stored_truth().isel(chain=0, sample=0)
        steps, *modes = SIZES.values()
        weights = (draw["theta"] * draw["lambda_"] * draw["rho"]).values
        factors = [draw[f"phi_{mode}"].values for mode in list(SIZES)[1:]]
        data = dask.array.map_blocks(
            one_step, weights, *factors, chunks=((1,) * steps, *modes), meta=np.int32([])
        )
        da = xr.DataArray(data, {dim: draw[dim].values for dim in SIZES}, name="count")
        write = da.to_zarr(path, mode="w", consolidated=False, compute=False)
        note.write_text(str(dask.compute(dask.array.count_nonzero(data), write)[0]))
    return int(note.read_text())


def on_store(path):
    da, started = xr.open_zarr(path, consolidated=False)["count"], time.monotonic()
    running = {"memory_limit": "1GB", "scratch_dir": path.parent, "progress": False}
    posterior = da.prgds.fit(K=100, seed=2024, **running)
    row = {
        "seconds": round(time.monotonic() - started),
        "of CPU": round(time.process_time()),
        "peak GB": f"{peak_gigabytes():.2f}",
    }
    plan = json.loads(posterior.attrs["settings"])
    match = posterior.prgds.align(stored_truth())["component_match"][:, :COMPONENTS].values
    return row | {
        "burn-in, samples, thin": [plan[name] for name in ("burn_in", "samples", "thin")],
        "found above 0.95": (match > 0.95).sum(axis=1),
        "least": f"{match.min():.3f}",
        "in use": posterior.prgds.diagnostics().components_in_use,
    }


def main(work, other):
    work.mkdir(parents=True, exist_ok=True)
    path = work.resolve() / "planted.zarr"
    row = {"non-zeros": f"{apart(write_store, path):,}"} | apart(on_store, path)
    if other:
        tenth = xr.open_zarr(path, consolidated=False)["count"][: SIZES["time"] // 10]
        with release_sweeps(other, tenth, warm=0, sweeps=1) as turn:
            row["sweeps"] = round(row["of CPU"] / (10 * np.median([turn() for _ in range(5)])))
    print_table([row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("work", type=Path, help="for about 3 GB of stores and scratch")
    parser.add_argument("--other", help="a checkout of the version to compare with")
    print_machine()
    main(**vars(parser.parse_args()))
