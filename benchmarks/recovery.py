"""How many planted components a chain finds, beside one that starts at the truth.

    python benchmarks/recovery.py

A component counts as found at a similarity over 0.9. Each seed has counts of its own.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

from common import print_machine, print_table
from planted import SHAPES, planted

SMALL_SHAPES = {  # as in `SHAPES`
    "tiny": ({"time": 30, "i": 30, "j": 30}, 8, 0.3, 3e4),
    "small": ({"time": 50, "i": 60, "j": 200}, 12, 0.2, 3e5),
    "crowded": ({"time": 40, "i": 30, "j": 30, "a": 6}, 60, 0.3, 1e6),
    "middling": ({"time": 80, "i": 150, "j": 150}, 20, 0.3, 3e6),
}


def found(da, truth, seed, **options):
    posterior = da.prgds.fit(
        model="auto", chains=1, seed=seed, progress=False, scheduler="synchronous", **options
    )
    match = posterior.prgds.align(truth)["component_match"][0, : truth.sizes["component"]]
    return f"{int((match > 0.9).sum())} ({posterior.prgds.diagnostics().components_in_use[0]})"


def row(name, seed, multiples):
    da, truth = planted(*(SMALL_SHAPES | SHAPES)[name], seed)
    K = truth.sizes["component"]
    about = {"counts": name, "seed": seed, "non-zeros": f"{da.data.nnz:,}", "planted": K}
    about["kept from the truth (in use)"] = found(da, truth, seed, init=truth)
    return about | {
        f"found at {x:g} times that K": found(da, truth, seed, K=math.ceil(x * K))
        for x in multiples
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    shapes = list(SMALL_SHAPES | SHAPES)
    parser.add_argument("--names", nargs="+", choices=shapes, default=list(SMALL_SHAPES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    parser.add_argument("--multiples", nargs="+", type=float, default=[1.2, 10])
    arguments = parser.parse_args()
    print_machine()
    with ProcessPoolExecutor() as pool:
        runs = [
            pool.submit(row, name, seed, arguments.multiples)
            for name in arguments.names
            for seed in arguments.seeds
        ]
        print_table(run.result() for run in runs)
