"""The time to an answer on large tensors. It needs Linux, and takes about half an hour.

    python benchmarks/large.py DATA_FOLDER WORK_FOLDER OTHER_CHECKOUT

Each fit is one chain of `model="auto"` at K = 100, unless it is the bare `fit()`. Costs are CPU
time, in sweeps of the other checkout on the same data.
"""

import json
import pickle
import subprocess
import sys
import time
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from common import apart, load, parser_with_folder, peak_gigabytes, print_machine, print_table
from planted import SHAPES, planted
from timing import release_sweeps

import xprgds

AUTO = {"model": "auto", "burn_in": "auto", "chains": 1, "samples": 5, "thin": 1}
SIZES, COMPONENTS = {"time": 400, "sender": 500, "receiver": 500, "action": 20}, 60
EVENTS = 580_000  # in a step


def timed_fit(da, **options):
    """The posterior, and its seconds by the clock and of CPU time."""
    started = time.monotonic(), time.process_time()
    posterior = da.prgds.fit(K=100, progress=False, **options)
    return posterior, time.monotonic() - started[0], time.process_time() - started[1]


def found(posterior, truth):
    K, plan = truth.sizes["component"], json.loads(posterior.attrs["settings"])
    first = posterior.isel(chain=[0], sample=slice(-5, None))
    match = first.prgds.align(truth)["component_match"][0, :K].values
    return {
        "burn-in, thin": f"{plan['burn_in']}, {plan['thin']}",
        "found above 0.95": f"{(match > 0.95).sum()} of {K}",
        "least": f"{match.min():.3f}",
        "in use": (first.prgds.summary()["share"] > 2e-4).sum(),
    }


def on_planted(name, seed, other):
    da, truth = planted(*SHAPES[name], seed)
    with release_sweeps(other, da, warm=0, sweeps=2, model="auto") as turn:
        before = turn()
        posterior, _, cpu = timed_fit(da, seed=seed, scheduler="synchronous", **AUTO)
        sweep = np.median([before, turn(), turn()])
    row = {"data": name, "seed": seed, "non-zeros": f"{da.data.nnz:,}"}
    return row | {"seconds": f"{cpu:.0f}", "sweeps": f"{cpu / sweep:.0f}"} | found(posterior, truth)


def in_memory(folder, work, other):
    print_table([on_planted(name, seed, other) for seed, name in enumerate(SHAPES, 1)])


_SPEECHES = """
import pickle, sys, time, xprgds
da, options = pickle.load(open(sys.argv[1], "rb"))
da.prgds.fit(**options | {"K": 8, "burn_in": 4, "samples": 1, "thin": 1})  # compile
started = time.process_time()
posterior = da.prgds.fit(**options)
print(time.process_time() - started, *posterior.prgds.score(da)["information_rate"].values)
"""


def speeches(folder, work, other):
    """Six years are smoothed, and the last two forecast. Half of the sweeps give ten samples."""
    da, path, rows = load(folder, "un_debates_year"), work / "speeches.pickle", []
    options = {"observed": da.sum(da.dims[2]).as_numpy() > 0, "heldout": da.prgds.holdout(seed=0)}
    options |= AUTO | {"samples": 10, "seed": 2024, "progress": False, "scheduler": "synchronous"}
    for checkout, lengths in (".", (30, 50)), (other, (100, 150)):
        for burn_in in lengths:
            schedule = {"burn_in": burn_in, "thin": burn_in // 10}
            path.write_bytes(pickle.dumps((da, options | schedule)))
            said = subprocess.check_output([sys.executable, "-c", _SPEECHES, path], cwd=checkout)
            cpu, *rates = map(float, said.split())
            scores = {"smoothing / forecasting": "{:.5g} / {:.5g}".format(*rates)}
            rows.append({"checkout": checkout, **schedule, "seconds": f"{cpu:.0f}"} | scores)
    print_table(rows)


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


def on_store(path, options):
    da = xr.open_zarr(path, consolidated=False)["count"]
    running = {"memory_limit": "1GB", "scratch_dir": path.parent, "seed": 2024}
    posterior, clock, cpu = timed_fit(da, **running, **options)
    row = {"seconds": f"{clock:.0f}", "of CPU": f"{cpu:.0f}", "peak GB": f"{peak_gigabytes():.2f}"}
    return row | found(posterior, stored_truth())


def stored(folder, work, other, options=AUTO):
    path = work / "planted.zarr"
    row = {"non-zeros": f"{apart(write_store, path):,}"} | apart(on_store, path, options)
    model = options.get("model", xprgds.PRGDS())
    tenth = xr.open_zarr(path, consolidated=False)["count"][: SIZES["time"] // 10]
    with release_sweeps(other, tenth, warm=0, sweeps=1, model=model) as turn:
        sweep = 10 * np.median([turn() for _ in range(5)])
    print_table([row | {"sweeps": f"{int(row['of CPU']) / sweep:.0f}"}])


def bare(folder, work, other):
    stored(folder, work, other, {})


PARTS = {"memory": in_memory, "speeches": speeches, "stored": stored, "bare": bare}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("work", type=Path, help="for about 3 GB of stores and scratch")
    parser.add_argument("other", help="a checkout of the version to compare with")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    print_machine()
    for part in arguments.parts:
        PARTS[part](arguments.folder, arguments.work.resolve(), arguments.other)
