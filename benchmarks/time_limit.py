"""What a fit is worth within a time limit. It needs Linux, and takes about an hour.

    python benchmarks/time_limit.py DATA_FOLDER WORK_FOLDER

The UN speeches get 3 minutes, against 2,000 sweeps. A planted tensor of 8 GB gets 30.
"""

import json
import time
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from common import apart, load, parser_with_folder, peak_gigabytes, print_machine, print_table

import xprgds

OPTIONS = {"K": 100, "model": "auto", "chains": 1, "samples": 10, "seed": 2024, "progress": False}
SIZES, COMPONENTS = {"time": 400, "sender": 500, "receiver": 500, "action": 20}, 60
EVENTS = 580_000  # in a step


def timed_fit(da, **options):
    started = time.monotonic()
    posterior = da.prgds.fit(**OPTIONS | options)
    plan = json.loads(posterior.attrs["settings"])
    took = f"{time.monotonic() - started:.0f}"
    return posterior, {"seconds": took, "burn-in": plan["burn_in"], "thin": plan["thin"]}


def on_speeches(folder, **schedule):
    """Six years are smoothed, and the last two forecast."""
    da = load(folder, "un_debates_year")
    spoke = da.sum(da.dims[2]).as_numpy() > 0
    heldout = da.prgds.holdout(seed=0)
    posterior, row = timed_fit(da, observed=spoke, heldout=heldout, **schedule)
    rates = posterior.prgds.score(da)["information_rate"].values
    return row | {"smoothing / forecasting": "{:.5g} / {:.5g}".format(*rates)}


def speeches(folder, work):
    long = {"burn_in": 1000, "thin": 100}
    print_table([on_speeches(folder, time_limit="3min"), on_speeches(folder, **long)])


def planted_truth():
    model = xprgds.PRGDS(phi_concentration=0.3)
    truth = xprgds.simulate(SIZES, COMPONENTS, model=model, total=1e4, level=50, seed=2024)[1]
    return truth.assign(rho=truth["rho"] * EVENTS * SIZES["time"] / 1e4)


def one_step(weights, sender, receiver, action, block_id=None):
    pairs = (receiver[:, :, None] * action[:, None, :]).reshape(COMPONENTS, -1)
    rates = (sender.T * weights[block_id[0]]) @ pairs
    counts = np.random.default_rng(block_id[0]).poisson(rates).astype(np.int32)
    return counts.reshape(1, *list(SIZES.values())[1:])


def write_planted(path):
    """Write a dense Zarr store unless it is there, and return its number of non-zeros."""
    note = path.with_suffix(".txt")
    if not note.exists():
        draw = planted_truth().isel(chain=0, sample=0)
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


def on_planted(path):
    da = xr.open_zarr(path, consolidated=False)["count"]
    posterior, row = timed_fit(da, time_limit="30min", memory_limit="1GB", scratch_dir=path.parent)
    peak = peak_gigabytes()
    match = posterior.prgds.align(planted_truth())["component_match"][0, :COMPONENTS].values
    return row | {
        "peak GB": f"{peak:.2f}",
        "found above 0.9": f"{(match > 0.9).sum()} of {COMPONENTS}",
        "median, least": f"{np.median(match):.3f}, {match.min():.3f}",
        "over 0.02% of the counts": (posterior.prgds.summary()["share"] > 2e-4).sum(),
    }


def planted(folder, work):
    work.mkdir(parents=True, exist_ok=True)
    nonzeros = apart(write_planted, work / "planted.zarr")
    print_table([{"non-zeros": f"{nonzeros:,}"} | apart(on_planted, work / "planted.zarr")])


PARTS = {"speeches": speeches, "planted": planted}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("work", type=Path, help="for about 3 GB of stores and scratch")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        PARTS[part](arguments.folder, arguments.work)
