"""Updating a fit with `init=`, against starting over with as many and five times the sweeps.

    python benchmarks/updating.py DATA_FOLDER

The earlier fit lacks the last twentieth of the steps and one in fifty of the first mode's labels.
All fits are scored on the same held-out steps, some old and some new.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import load, parser_with_folder, print_machine, print_table
from prediction import NO_SEASONS, QUIET, SMOOTHED

COLD = {"burn_in": 1000, "samples": 40, "thin": 25}
WARM = {"burn_in": 120, "samples": 40, "thin": 7}


def compare(folder, name):
    da = load(folder, name)
    steps, (T, size) = da[da.dims[0]], da.shape[:2]
    old = T - 2 - max(3, T // 20)
    inner = [*SMOOTHED[name][:2], old + 1, T - 4][: 4 if T > 100 else 3]
    heldout = steps.isin(steps[[*inner, -2, -1]])
    options = {"model": NO_SEASONS, "chains": 1, "seed": 0, **QUIET}
    before = da[:old, np.flatnonzero(np.arange(size) % 50 != 49)]
    earlier = before.prgds.fit(heldout=heldout[:old], **COLD, **options)
    row = {"data": name}
    for label, start in {
        "cold, 2,000 sweeps": COLD,
        "cold, 400 sweeps": WARM,
        "updated, 400 sweeps": WARM | {"init": earlier},
    }.items():
        rates = da.prgds.fit(heldout=heldout, **start, **options).prgds.score(da)[
            "information_rate"
        ]
        row[label] = "{:.4g} / {:.4g}".format(*rates.values)
    return row


if __name__ == "__main__":
    folder = parser_with_folder(__doc__).parse_args().folder
    print_machine()
    with ProcessPoolExecutor() as pool:
        print_table(list(pool.map(compare, [folder] * len(SMOOTHED), reversed(SMOOTHED))))
