"""Time a full sweep at K = 100 beside the authors' program.

    python benchmarks/speed.py DATA_FOLDER --peer PATH/TO/PEER/bin/python

The peer's Python must be able to import `apf`, from github.com/aschein/prgds.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import dask
import numpy as np
from common import load, print_machine, print_table, seconds_per_sweep
from scipy.stats import gmean

import xprgds

DATA_SETS = [
    "icews_country_year",
    "sotu_year",
    "spikes_macaque_reach",
    "nycflights13_day",
    "icews_dyads_2007_2009",
    "neurips_year",
]
PEER_PRIORS = xprgds.PRGDS(a0=0.1, b0=0.1)


def peer_seconds(python, da, model="PRGDS", hidden=(), warm=60, timed=7):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.npz"
        np.savez(path, shape=da.shape, coords=da.data.coords, counts=da.data.data, hidden=hidden)
        script = Path(__file__).with_name("peer_sweeps.py")
        output = subprocess.check_output(
            [python, script, path, model, "100", str(warm), str(timed)]
        )
    return json.loads(output.splitlines()[-1])


def on_cores(cores, da, **options):
    with dask.config.set(num_workers=cores):
        scheduler = "synchronous" if cores == 1 else "threads"
        return seconds_per_sweep(da, scheduler=scheduler, **({"model": PEER_PRIORS} | options))


def main(folder, peer, names):
    print_machine()
    rows, ratios = [], []
    for name in names:
        da = load(folder, name)
        theirs, ours = peer_seconds(peer, da), on_cores(1, da)
        pair = on_cores(1, da, chains=2, timed=30) / on_cores(2, da, chains=2, timed=30)
        ratios.append(theirs / ours)
        rows.append(
            {
                "data": name,
                "non-zeros": f"{da.data.nnz:,}",
                "peer, ms": f"{1e3 * theirs:,.0f}",
                "xprgds, ms": f"{1e3 * ours:.1f}",
                "ratio": f"{theirs / ours:.1f}×",
                "two chains, second core": f"{pair:.2f}×",
                "one chain, second core": f"{ours / on_cores(2, da):.2f}×",
            }
        )
    print_table(rows)
    print(f"\ngeometric mean {gmean(ratios):.1f}×, worst {min(ratios):.1f}×")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="holds a Parquet table for each data set")
    parser.add_argument("--peer", required=True, help="the peer's Python")
    parser.add_argument("--names", nargs="+", default=DATA_SETS)
    main(**vars(parser.parse_args()))
