"""Wall time, memory and score of the paper's 2 × 4,000 sweeps. It needs Linux.

python benchmarks/whole_fit.py DATA_FOLDER
"""

import time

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


def main(folder, names):
    print_machine()
    print_table([{"data": name} | apart(our_fit, folder, name) for name in names])


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--names", nargs="+", default=DATA_SETS)
    main(**vars(parser.parse_args()))
