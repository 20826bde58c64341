"""Time full sweeps at K = 100 beside the authors' program, and on a second core.

    python benchmarks/speed.py DATA_FOLDER --peer PATH/TO/PEER/bin/python

The peer's Python must be able to import `apf`, from github.com/aschein/prgds.
"""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
from common import DATA_SETS, load, parser_with_folder, print_machine, print_table
from scipy.stats import gmean
from timing import in_turns, our_sweeps, peer_sweeps, ratio

import xprgds

PEER_PRIORS = xprgds.PRGDS(a0=0.1, b0=0.1)


def milliseconds(seconds):
    return f"{1e3 * np.median(seconds):,.1f}"


def beside_the_peer(folder, peer, names):
    rows, ratios = [], {"PRGDS": [], "PGDS": []}
    for name in names or DATA_SETS:
        da = load(folder, name)
        cases = {f"their {model}": peer_sweeps(peer, da, model) for model in ratios}
        cases["PRGDS"] = our_sweeps(da, model=PEER_PRIORS)
        cases["PGDS"] = our_sweeps(da, model=xprgds.PGDS())
        seconds = in_turns(cases)
        rows.append({"data": name, "non-zeros": f"{da.data.nnz:,}"})
        for model, found in ratios.items():
            found.append(ratio(seconds, f"their {model}", model))
            rows[-1] |= {f"{n}, ms": milliseconds(seconds[n]) for n in (f"their {model}", model)}
            rows[-1][f"{model} ratio"] = f"{found[-1]:.1f}×"
    print_table(rows)
    for model, found in ratios.items():
        print(f"{model}: geometric mean {gmean(found):.1f}×, worst {min(found):.1f}×")


def icews_shape(folder, peer, names):
    """The peer takes so long here that it warms up for only a few sweeps."""
    coords = {"month": 228, "sender": 249, "receiver": 249, "action": 20}
    model = xprgds.PRGDS(phi_concentration=0.02)
    da, _ = xprgds.simulate(coords, K=100, model=model, total=6e6, level=30, seed=0)
    heldout = da.prgds.holdout(seed=0)
    cases = {
        "theirs": peer_sweeps(peer, da, hidden=np.flatnonzero(heldout), warm=3),
        "ours": our_sweeps(da, model=PEER_PRIORS, heldout=heldout),
    }
    seconds = in_turns(cases, 3)
    row = {"non-zeros": f"{da.data.nnz:,}"} | {f"{n}, ms": milliseconds(seconds[n]) for n in cases}
    print_table([row | {"ratio": f"{ratio(seconds, 'theirs', 'ours'):.0f}×"}])


@contextlib.contextmanager
def plain_work(threads):
    """Two jobs that share nothing and need no GIL, to show what a second core gives just now."""

    def job(x):
        for _ in range(100):
            np.sort(x)

    def turn():
        start = time.perf_counter()
        list(pool.map(job, np.random.default_rng(0).random((2, 100_000))))
        return time.perf_counter() - start

    with ThreadPoolExecutor(threads) as pool:
        yield turn


def second_core(folder, peer, names):
    rows = []
    for name in names or [*DATA_SETS, "icews_2005_2015_month"]:
        da = load(folder, name)
        cases = {
            (chains, scheduler): our_sweeps(
                da, model=PEER_PRIORS, chains=chains, scheduler=scheduler
            )
            for chains in (1, 2)
            for scheduler in ("synchronous", "threads")
        }
        cases |= {threads: plain_work(threads) for threads in (1, 2)}
        with dask.config.set(num_workers=2):
            seconds = in_turns(cases)
        rows.append({"data": name, "one thread, ms": milliseconds(seconds[1, "synchronous"])})
        for chains in (2, 1):
            gain = ratio(seconds, (chains, "synchronous"), (chains, "threads"))
            rows[-1][f"second core, chains={chains}"] = f"{gain:.2f}×"
        rows[-1]["second core, plain work"] = f"{ratio(seconds, 1, 2):.2f}×"
    print_table(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beside_the_peer, icews_shape, second_core)}
    parser = parser_with_folder(__doc__)
    parser.add_argument("--peer", help="the peer's Python; all parts but second_core need it")
    parser.add_argument("--names", nargs="+")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    if arguments.peer is None and arguments.parts != ["second_core"]:
        parser.error("these parts need --peer")
    print_machine()
    for part in arguments.parts:
        parts[part](arguments.folder, arguments.peer, arguments.names)
