"""The time to reach the best held-out score of another program, for it and for us.

    python benchmarks/time_to_score.py DATA_FOLDER

That is pyttb's `cp_apr`, which needs `pip install pyttb`, or with --peer the authors' program. With
--genten it is GenTen's `gcp_sgd` on text, which needs `pip install pygenten`. Each method doubles
its iterations until it is there.
"""

import itertools
import os
import tempfile
import time

import numpy as np
import sparse
from common import SMOOTHED, data_and_mask, load, parser_with_folder, print_machine, print_table
from scipy import special, stats
from timing import peer_sweeps

import xprgds

MODELS = {"PRGDS()": xprgds.PRGDS(), "auto": "auto"}
GENTEN_SETTINGS = [  # its step size, the non-zeros and the zeros of a step, and how it draws them
    (0.003, 10_000, "Stratified"),
    (0.01, 10_000, "Stratified"),
    (0.03, 10_000, "Stratified"),
    (0.01, 50_000, "Stratified"),
    (0.01, 10_000, "SemiStratified"),
]
NEAR = 1.005  # times the best score counts as being there


def smoothing_score(model, da, heldout):
    """`cp_apr` has neither missing cells nor time, so it needs help.

    A held-out step's weights lie on the line between its neighbours'. It gives some counts a rate
    of 0, so a floor, chosen with hindsight, keeps its score finite.
    """
    import pyttb

    seen, hidden = np.flatnonzero(~heldout), np.flatnonzero(heldout)[:-2]
    by_step, *modes = model.factor_matrices
    weights = np.transpose([np.interp(hidden, seen, column) for column in by_step.T])
    rates = pyttb.ktensor([weights, *modes], model.weights).double()
    values, floors = da.data[hidden].todense(), np.geomspace(1e-6, 10, 22)
    return min(-stats.poisson.logpmf(values, np.maximum(rates, floor)).mean() for floor in floors)


def cp_apr(da, heldout, limit):
    """Its seconds and score after 1, 2, 4, … iterations."""
    import pyttb

    counts = da.data[np.flatnonzero(~heldout)]
    if counts.density > 0.1:  # then its dense form is the faster
        tensor = pyttb.tensor(np.asfortranarray(counts.todense(), float))
    else:
        cells = counts.coords.T.astype(int)
        tensor = pyttb.sptensor(cells, 1.0 * counts.data[:, None], counts.shape)
    np.random.seed(0)  # noqa: NPY002
    model, seconds, done = "random", 0.0, 0
    while seconds < limit and done < 1000:
        start, more = time.perf_counter(), max(done, 1)
        model, *_ = pyttb.cp_apr(
            tensor, 100, init=model, maxiters=more, stoptime=limit - seconds, printitn=0
        )
        seconds, done = seconds + time.perf_counter() - start, done + more
        yield seconds, smoothing_score(model, da, heldout)


def peer(python, da, heldout, limit):
    """Its seconds and score after 30, 60, 120, … sweeps, with 10 samples from the last third."""
    hidden, seconds, done = np.flatnonzero(heldout), 0.0, 0
    values = da.data[hidden[:-2]].todense()
    with (
        peer_sweeps(python, da, hidden=hidden, warm=0) as sweep,
        tempfile.TemporaryDirectory() as folder,
    ):
        for thin in (2**n for n in itertools.count()):
            logs, path = [], f"{folder}/rates.npy"
            for number in range(done + 1, 30 * thin + 1):
                kept = number > 20 * thin and number % thin == 0
                seconds += sweep(path * kept)
                logs += [stats.poisson.logpmf(values, np.load(path)[:-2])] if kept else []
            done = 30 * thin
            yield seconds, -(special.logsumexp(logs, axis=0) - np.log(len(logs))).mean()
            if seconds >= limit / 2:
                return


def ours(da, heldout, model, goal, limit, scheduler):
    """One chain, from the start each time, with 10 samples from its last third."""
    options = {"model": model, "heldout": heldout, "chains": 1, "seed": 0, "progress": False}
    options |= {"scheduler": scheduler}
    da.prgds.fit(burn_in=60, samples=1, thin=1, **options)  # compile
    for thin in (2**n for n in itertools.count()):
        start = time.perf_counter()
        posterior = da.prgds.fit(burn_in=20 * thin, samples=10, thin=thin, **options)
        seconds = time.perf_counter() - start
        score = float(posterior.prgds.score(da)["information_rate"][0])
        if score <= goal or seconds >= limit / 2:
            break
    shortfall = f", only to {score:.4g}" if score > goal else ""
    return f"{seconds:.1f} s, {30 * thin} sweeps{shortfall}"


def speeches(folder):
    """UN speeches from 2005 on, with their 3,000 commonest words, and a fifth of those held out."""
    da = load(folder, "un_debates_year")
    da = da.sel({da.dims[0]: slice(2005, None)})
    commonest = np.argsort(-da.data.sum(axis=(0, 1)).todense(), kind="stable")[:3000]
    da = da[:, :, np.sort(commonest)]
    hidden = np.random.default_rng(0).binomial(da.data.data, 0.2)
    kept, hidden = (
        sparse.COO(da.data.coords, x, da.shape, prune=True) for x in (da.data.data - hidden, hidden)
    )
    return da.copy(data=kept), hidden


def nats_per_word(samples, hidden):
    """Of the mean rates, as a distribution over all cells. A sample has a matrix for each axis."""
    rates = total = 0.0
    for by_axis in samples:
        rows = [matrix[index] for matrix, index in zip(by_axis, hidden.coords, strict=True)]
        rates = rates + np.einsum("nk,nk,nk->n", *rows)
        total += np.prod([matrix.sum(axis=0) for matrix in by_axis], axis=0).sum()
    # GenTen gives some words a rate of 0, so the rates get a floor that is chosen with hindsight.
    floors = np.geomspace(1e-6, 1e-1, 11)[:, None]
    chances = (1 - floors) * rates / total + floors / hidden.size
    return (-np.log(chances) @ hidden.data).min() / hidden.data.sum()


def genten(da, hidden, rate, cells, sampling):
    """Its CPU seconds and score after each stage of one run. The last two take smaller steps."""
    import pygenten

    counts, seconds, start = da.data, 0.0, {}
    tensor = pygenten.Sptensor(counts.shape, counts.coords.T.copy(), 1.0 * counts.data)
    settings = {"rank": 50, "loss_function_type": "poisson", "seed": 1, "printitn": 0}
    settings |= {"num_samples_nonzeros_grad": cells, "num_samples_zeros_grad": cells}
    settings |= {"epoch_iters": 100, "maxiters": 100_000 // cells}
    settings["sampling_type"] = getattr(pygenten.GCP_Sampling, sampling)
    settings["fuse"] = sampling == "SemiStratified"
    for stage, scale in enumerate([1, 1, 0.3, 0.05], 1):
        started = time.process_time()
        model = pygenten.gcp_sgd(tensor, rate=rate * scale, gcp_seed=stage, **settings, **start)[0]
        seconds, start = seconds + time.process_time() - started, {"init": model}
        first, *others = map(np.array, model.factor_matrices)
        yield seconds, nats_per_word([[first * np.array(model.weights), *others]], hidden)


def ours_on_text(da, hidden, burn_in):
    options = {"K": 50, "chains": 1, "samples": 2, "thin": 1, "seed": 0, "progress": False}
    started = time.process_time()
    posterior = da.prgds.fit(burn_in=burn_in, scheduler="synchronous", **options)
    seconds, chain = time.process_time() - started, posterior.isel(chain=0)
    by_step = (chain["theta"] * chain["lambda_"] * chain["rho"]).values
    by_mode = [chain[f"phi_{mode}"].values.transpose(0, 2, 1) for mode in da.dims[1:]]
    return seconds, nats_per_word(zip(by_step, *by_mode, strict=True), hidden)


def beside_genten(folder):
    """One thread each, at K = 50."""
    os.environ["OMP_NUM_THREADS"] = "1"
    da, hidden = speeches(folder)
    ours_on_text(da, hidden, 8)  # compile
    runs = {f"GenTen {each}": list(genten(da, hidden, *each)) for each in GENTEN_SETTINGS}
    runs["xprgds"] = [ours_on_text(da, hidden, burn_in) for burn_in in (8, 12, 16, 24, 32, 40, 64)]
    print_table(
        {"method": name, "CPU seconds": f"{seconds:.1f}", "score": f"{score:.3f}"}
        for name, run in runs.items()
        for seconds, score in run
    )


def main(folder, names, limit, python):
    """The authors' program is given one thread, and then so is ours."""
    rows, scheduler = [], "synchronous" if python else None
    for name in names:
        da, heldout = data_and_mask(folder, name)
        other = peer(python, da, heldout, limit) if python else cp_apr(da, heldout, limit)
        seconds, scores = np.transpose(list(other))
        goal = NEAR * scores.min()
        row = {
            "data": name,
            "score": f"{goal:.4g}",
            "the other": f"{seconds[scores <= goal][0]:.1f} s",
        }
        rows.append(
            row | {n: ours(da, heldout, m, goal, limit, scheduler) for n, m in MODELS.items()}
        )
    print_table(rows)


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--names", nargs="+", default=list(SMOOTHED))
    parser.add_argument("--limit", type=float, default=40, help="seconds for each method")
    parser.add_argument("--peer", dest="python", help="the Python that has their program")
    parser.add_argument("--genten", action="store_true")
    arguments = parser.parse_args()
    print_machine()
    if arguments.genten:
        beside_genten(arguments.folder)
    else:
        main(arguments.folder, arguments.names, arguments.limit, arguments.python)
