"""Importing, compiling, a tiny fit, and many components.

python benchmarks/small_costs.py DATA_FOLDER
"""

import json
import os
import subprocess
import sys
import tempfile

import numpy as np
import xarray as xr
from common import load, parser_with_folder, print_machine, print_table
from timing import in_turns, our_sweeps, ratio

FIRST_FIT = """
import time, numpy, xarray
start = time.perf_counter()
import xprgds
imported = time.perf_counter()
da = xarray.DataArray(numpy.ones({shape}, int)).rename(dim_0="time")
da.prgds.fit(K={K}, burn_in=4, samples=1, thin=1, progress=False)
print([imported - start, time.perf_counter() - imported])
"""


def first_fit(cache, shape, K):
    command = [sys.executable, "-c", FIRST_FIT.format(shape=shape, K=K)]
    env = os.environ | {"NUMBA_CACHE_DIR": cache}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # with it, imports may have to be compiled every time
    return json.loads(subprocess.check_output(command, env=env))


def main(folder):
    print_machine()
    with tempfile.TemporaryDirectory() as cache:
        _, cold = first_fit(cache, (6, 5), 4)
        later = [first_fit(cache, (90, 4, 3), 20) for _ in range(4)]
    importing, seconds = np.median(later[1:], axis=0)
    found = {
        "import xprgds, after xarray": f"{importing:.2f} s",
        "first fit after installing": f"{cold:.1f} s",
        "first fit of a later process, with another shape and K": f"{later[0][1]:.1f} s",
        "and of the processes after that": f"{seconds:.1f} s",
    }
    tiny = xr.DataArray(np.random.default_rng(0).poisson(1.0, (10, 20)), dims=("time", "word"))
    seconds = in_turns({"tiny": our_sweeps(tiny, K=5)})
    found["a sweep of 10 × 20 cells at K = 5"] = f"{1e3 * np.median(seconds['tiny']):.2f} ms"
    for name in ("icews_country_year", "neurips_year"):
        da = load(folder, name)
        seconds = in_turns({K: our_sweeps(da, K=K, sweeps=3) for K in (100, 1000)})
        found[f"K = 1,000 over K = 100 on {name}"] = f"{ratio(seconds, 1000, 100):.1f}×"
    print_table([{"what": name, "figure": figure} for name, figure in found.items()])


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    main(**vars(parser.parse_args()))
