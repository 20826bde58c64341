"""Where documents help, what `allocate` costs, and the memory of a million documents.

    python benchmarks/documents.py DATA_FOLDER [--parts scores allocate million]

The last part needs Linux.
"""

import time

import dask
import numpy as np
import scipy.sparse
from common import QUIET, apart, load, parser_with_folder, peak_gigabytes, print_table
from timing import in_turns, our_sweeps

import xprgds


def scores(folder):
    """Held-out steps of counts that are no texts, with one chain at K = 50."""
    for name, mode in ("spikes_macaque_reach", "trial"), ("icews_2005_2015_month", "sender"):
        da = load(folder, name)
        options = {"heldout": da.prgds.holdout(seed=0), "chains": 1, "samples": 20, "seed": 0}
        for documents in mode, False:
            found = da.prgds.fit(50, documents=documents, **options, **QUIET).prgds.score(da)
            rates = "{:.4g} / {:.4g}".format(*found["information_rate"].values)
            yield {"data": name, "documents": documents, "smoothing / forecasting": rates}


def allocate(folder):
    da = load(folder, "un_debates_year")
    sweep = np.median(in_turns({"sweep": our_sweeps(da, warm=30, sweeps=2)}, 3)["sweep"])
    for documents in False, da.dims[1]:
        schedule = {"chains": 1, "burn_in": 30, "samples": 5, "thin": 1, "seed": 0}
        posterior = da.prgds.fit(documents=documents, **schedule, **QUIET)
        for summed in da.dims[1:]:
            with dask.config.set(scheduler="synchronous"):
                posterior.prgds.allocate(da[:1], sum_over=summed).compute()  # compiles
                started = time.perf_counter()
                posterior.prgds.allocate(da, sum_over=summed).compute()
            sweeps = (time.perf_counter() - started) / sweep
            yield {"documents": documents, "sum_over": summed, "in sweeps": f"{sweeps:.1f}"}


def fit_a_million():
    """Of 30 words each, from two of 50 topics that each have 200 words of their own."""
    rng, n, length = np.random.default_rng(0), 10**6, 30
    topics = np.take_along_axis(rng.integers(50, size=(n, 2)), rng.integers(2, size=(n, length)), 1)
    words = (200 * topics + rng.integers(200, size=topics.shape)).astype(np.int32).ravel()
    matrix = scipy.sparse.csr_array((np.ones_like(words), words, length * np.arange(n + 1)))
    matrix.sum_duplicates()
    del topics, words
    da = xprgds.from_matrix(matrix, time=rng.integers(1920, 2020, n), documents=True)
    started = time.monotonic()
    phi = da.prgds.fit(seed=0, progress=False)["phi_label"].isel(chain=0).mean("sample").values
    by_topic = phi.reshape(100, 50, 200).sum(axis=2)
    return {
        "seconds": round(time.monotonic() - started),
        "peak GB": f"{peak_gigabytes():.1f}",
        "topics found": len(set(by_topic.argmax(axis=1)[by_topic.max(axis=1) > 0.9])),
    }


PARTS = {"scores": scores, "allocate": allocate, "million": lambda _: [apart(fit_a_million)]}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        print_table(PARTS[part](arguments.folder))
