"""Sweeps on awkward shapes of data, on one thread, in turns with an earlier release.

git worktree add EARLIER COMMIT
python benchmarks/shapes.py DATA_FOLDER EARLIER
"""

from functools import partial

import numpy as np
import sparse
import xarray as xr
from common import DATA_SETS, load, parser_with_folder, print_machine, print_table
from scale import DIMS, one_step
from speed import milliseconds
from timing import in_turns, our_sweeps, ratio, release_sweeps


def fibres(folder):
    """Ten million non-zeros over three modes."""
    steps = [sparse.COO(one_step((500, 500, 20), 560_000, [t])) for t in range(20)]
    return xr.DataArray(sparse.concatenate(steps), dims=DIMS)


def long_series(folder):
    counts = np.random.default_rng(0).poisson(0.05, (20_000, 100))
    return xr.DataArray(sparse.COO(counts), dims=("time", "label"))


def last_debates(folder):
    return load(folder, "un_debates_year")[-10:]


def named(name):
    return partial(load, name=name)


CASES = {  # the data and K
    **{name: (named(name), 100) for name in DATA_SETS},
    "fibres": (fibres, 100),
    "debates_1000": (last_debates, 1000),
    "neurips_1000": (named("neurips_year"), 1000),
    "long_series": (long_series, 100),
    "nics_checks_month": (named("nics_checks_month"), 100),
}


def main(folder, earlier, names):
    print_machine()
    rows = []
    for name in names:
        data, K = CASES[name]
        da, options = data(folder), {"K": K, "sweeps": None if name in DATA_SETS else 2}
        cases = {
            "earlier": release_sweeps(earlier, da, **options),
            "now": our_sweeps(da, **options),
        }
        seconds = in_turns(cases)
        rows.append({"case": name} | {f"{n}, ms": milliseconds(x) for n, x in seconds.items()})
        rows[-1]["gain"] = f"{ratio(seconds, 'earlier', 'now'):.2f}×"
    print_table(rows)


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("earlier", help="a checkout of the release to compare with")
    parser.add_argument("--names", nargs="+", choices=CASES, default=list(CASES))
    main(**vars(parser.parse_args()))
