"""Wall time, memory and score of the paper's 2 × 4,000 sweeps, beside pyttb's `cp_apr`.

    python benchmarks/whole_fit.py DATA_FOLDER

It needs Linux, and `pip install pyttb`.
"""

import time

import numpy as np
import pyttb
from common import (
    DATA_SETS,
    apart,
    known_cells,
    load,
    parser_with_folder,
    peak_gigabytes,
    print_machine,
    print_table,
)
from prediction import SMOOTHED, data_and_mask
from scipy import stats


def our_fit(folder, name):
    """The default fit. Data sets that have a protocol for scoring hold its steps out."""
    da, heldout = data_and_mask(folder, name) if name in SMOOTHED else (load(folder, name), None)
    options = {"heldout": heldout, "observed": known_cells(da), "seed": 0, "progress": False}
    da.prgds.fit(burn_in=2, samples=1, thin=1, **options)  # compile
    start = time.perf_counter()
    posterior = da.prgds.fit(**options)
    row = {"seconds": f"{time.perf_counter() - start:.0f}", "peak GB": f"{peak_gigabytes():.2f}"}
    rates = [] if heldout is None else posterior.prgds.score(da)["information_rate"].values
    return row | {"information rate": " / ".join(f"{rate:.4g}" for rate in rates)}


def cp_apr(folder, name, limit):
    """It has neither missing cells nor time. So it sees the other steps, and a held-out step's
    weights lie on the line between its neighbours', or are those of the last step seen."""
    da, heldout = data_and_mask(folder, name)
    seen, hidden = np.flatnonzero(~heldout), np.flatnonzero(heldout)
    counts = da.data[seen]
    if counts.density > 0.1:  # then its dense form is the faster
        tensor = pyttb.tensor(np.asfortranarray(counts.todense(), float))
    else:
        tensor = pyttb.sptensor(
            counts.coords.T.astype(int), 1.0 * counts.data[:, None], counts.shape
        )
    np.random.seed(0)  # noqa: NPY002
    start = time.perf_counter()
    model, _, output = pyttb.cp_apr(tensor, 100, stoptime=limit, printitn=0)
    seconds = time.perf_counter() - start
    by_step, *modes = model.factor_matrices
    weights = np.transpose([np.interp(hidden, seen, column) for column in by_step.T])
    rates = pyttb.ktensor([weights, *modes], model.weights).double()
    # It gives some counts a rate of 0. A floor, chosen with hindsight, keeps its score finite.
    values, floors = da.data[hidden].todense(), np.geomspace(1e-6, 10, 22)
    scores = [
        min(-stats.poisson.logpmf(values[task], np.maximum(rates[task], f)).mean() for f in floors)
        for task in (slice(-2), slice(-2, None))
    ]
    stopped = f", stopped after {len(output['kktViolations'])} iterations" * (seconds > limit)
    return {
        "cp_apr, seconds": f"{seconds:.0f}{stopped}",
        "its information rate": "{:.4g} / {:.4g}".format(*scores),
    }


def main(folder, names, limit):
    print_machine()
    rows = []
    for name in names:
        theirs = {"cp_apr, seconds": "", "its information rate": ""}
        if name in SMOOTHED:
            theirs = cp_apr(folder, name, limit)
        rows.append({"data": name} | apart(our_fit, folder, name) | theirs)
    print_table(rows)


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--names", nargs="+", default=DATA_SETS)
    parser.add_argument("--limit", type=float, default=60, help="seconds for cp_apr")
    main(**vars(parser.parse_args()))
