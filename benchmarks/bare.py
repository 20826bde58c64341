"""The bare call on real counts from Zarr, beside another version's `model="auto"`.

    python benchmarks/bare.py DATA_FOLDER WORK_FOLDER [--other OTHER_CHECKOUT]

Each fit has one thread, and a process of its own.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import (
    ALSO_SMOOTHED,
    DATA_SETS,
    SMOOTHED,
    data_and_mask,
    known_cells,
    load,
    parser_with_folder,
    print_machine,
    print_table,
)
from scipy.stats import gmean

FORECAST = {"montevideo_bus_hour": 24, "hospital_month": 6}  # steps, where they are not two

_FIT = """
import json, pickle, sys, time, xprgds
da, options = xprgds.open_counts(sys.argv[1]), pickle.load(open(sys.argv[2], "rb"))
da.prgds.fit(**options | {"K": 2, "chains": 1, "burn_in": 30, "samples": 1, "thin": 1})  # compile
started = time.process_time()
posterior = da.prgds.fit(K=100, **options)
seconds, found = time.process_time() - started, posterior.prgds.diagnostics()
rates = posterior.prgds.score(da)["information_rate"].values.tolist()
print(json.dumps([seconds, rates, found.agreement, found.components_in_use]))
"""


def counts_and_masks(folder, name):
    if name in SMOOTHED | ALSO_SMOOTHED:
        da, heldout = data_and_mask(folder, name)
        return da, {"heldout": heldout, "observed": known_cells(da)}
    da = load(folder, name)
    steps = da[da.dims[0]]
    inner = np.random.default_rng(1).choice(np.arange(2, len(steps) - 3), 6, replace=False)
    masks = {"heldout": steps.isin(steps[[*inner, *range(-FORECAST.get(name, 2), 0)]])}
    if name == "un_debates_year":
        masks["observed"] = da.sum(da.dims[2]).as_numpy() > 0
    return da, masks


def fit_in(checkout, store, options):
    """The CPU seconds, the information rates, the agreement, and the components in use."""
    path = store.with_suffix(".pickle")
    path.write_bytes(pickle.dumps(options))
    return json.loads(
        subprocess.check_output([sys.executable, "-c", _FIT, store, path], cwd=checkout)
    )


def columns(seconds, rates, agreement, in_use):
    return {
        "CPU seconds": f"{seconds:.0f}",
        "smoothing / forecasting": "{:.4g} / {:.4g}".format(*rates),
        "agreement": f"{agreement:.3f}",
        "in use": in_use,
    }


def rows(folder, work, other, names, seed, ratios):
    for name in names:
        da, options = counts_and_masks(folder, name)
        options |= {"seed": seed, "progress": False, "scheduler": "synchronous"}
        da.prgds.to_zarr(store := work.resolve() / f"{name}.zarr", overwrite=True)
        ours = fit_in(Path(__file__).parents[1], store, options)
        yield {"data": name, "version": "this"} | columns(*ours)
        if other:
            theirs = fit_in(other, store, options | {"model": "auto"})
            ratios.append(ours[0] / theirs[0])
            yield {"data": name, "version": "other"} | columns(*theirs)


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("work", type=Path, help="for the stores")
    parser.add_argument("--other", help="a checkout of the version to compare with")
    parser.add_argument("--names", nargs="+", default=DATA_SETS)
    parser.add_argument("--seed", type=int, default=2027)
    print_machine()
    print_table(rows(**vars(parser.parse_args()), ratios=(ratios := [])))
    if ratios:
        print(f"\nCPU time over the other's, as a geometric mean: {gmean(ratios):.3f}")
