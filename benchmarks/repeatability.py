"""Whether components repeat from seed to seed, and whether planted ones are found.

    python benchmarks/repeatability.py DATA_FOLDER

Two chains of 2,000 sweeps at K = 100, with 40 samples from the second half.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA_SETS, known_cells, parser_with_folder, print_machine, print_table
from prediction import PROTOCOL, QUIET, data_and_mask

import xprgds
from xprgds._posterior.summaries.components import match_chains, similarity
from xprgds._posterior.view import View

MODELS = {
    "auto": "auto",
    "fixed prior": xprgds.PRGDS(likelihood="negative_binomial", phi_concentration=0.1),
    "the paper's": xprgds.PRGDS(),
}
PLANTED = {  # sizes, components, concentration, total count, level
    "text, 30 topics": ({"time": 100, "word": 3000}, 30, 0.05, 500_000, 5),
    "text, 25 sparse topics": ({"time": 150, "word": 2000}, 25, 0.02, 300_000, 10),
    "sparse tensor, 60": ({"time": 60, "i": 100, "j": 100, "a": 10}, 60, 0.1, 200_000, 10),
    "dense tensor, 60": ({"time": 40, "i": 30, "j": 30, "a": 6}, 60, 0.3, 1_000_000, 10),
}
OPTIONS = PROTOCOL | QUIET | {"chains": 2, "seed": 2024}


def share_of_copies(posterior):
    """In the first chain's components that have a similarity over 0.95 to another of its own."""
    first = match_chains(View(posterior))[0][0]
    alike = similarity(first, first) - np.eye(posterior.sizes["component"]) > 0.95
    return posterior.prgds.summary().sort_index()["share"][alike.any(axis=1)].sum()


def on_real_data(folder, name, label):
    da, heldout = data_and_mask(folder, name)
    post = da.prgds.fit(model=MODELS[label], heldout=heldout, observed=known_cells(da), **OPTIONS)
    scores = [post.isel(chain=[c]).prgds.score(da)["information_rate"] for c in (0, 1)]
    found = post.prgds.diagnostics()
    return {
        "data": name,
        "model": label,
        "agreement": f"{found.agreement:.3f}",
        "in use": found.components_in_use,
        "copies": f"{share_of_copies(post):.1%}",
        "smoothing / forecasting": "{:.4g} / {:.4g}".format(*np.mean(scores, axis=0)),
        "predictions trusted": found.predictions_trusted,
    }


def on_planted_data(name):
    sizes, K, concentration, total, level = PLANTED[name]
    model = xprgds.PRGDS(phi_concentration=concentration)
    da, truth = xprgds.simulate(sizes, K, model=model, total=total, level=level, seed=2024)
    shares = truth.prgds.summary().sort_index()["share"].to_numpy()
    fits = [
        da.prgds.fit(model="auto", **OPTIONS | start) for start in ({}, {"K": K, "init": truth})
    ]
    found, best = (fit.prgds.align(truth)["component_match"][:, :K].mean("chain") for fit in fits)
    return {
        "planted": name,
        "similarity": f"{found.mean():.3f}",
        "started at the truth": f"{best.mean():.3f}",
        "ratio": f"{found.mean() / best.mean():.3f}",
        "weighted by share": f"{found.values @ shares / (best.values @ shares):.3f}",
        "in use": fits[0].prgds.diagnostics().components_in_use,
    }


def spares(name, seed):
    """On other draws of the planted data, one chain each."""
    sizes, K, concentration, total, level = PLANTED[name]
    model = xprgds.PRGDS(phi_concentration=concentration)
    da, _ = xprgds.simulate(sizes, K, model=model, total=total, level=level, seed=seed)
    post = da.prgds.fit(
        model="auto", **OPTIONS | {"chains": 1, "samples": 10, "thin": 5, "seed": seed}
    )
    return {"planted": name, "seed": seed, "in use": post.prgds.diagnostics().components_in_use[0]}


if __name__ == "__main__":
    folder = parser_with_folder(__doc__).parse_args().folder
    print_machine()
    with ProcessPoolExecutor() as pool:
        real = [pool.submit(on_real_data, folder, x, label) for label in MODELS for x in DATA_SETS]
        planted = [pool.submit(on_planted_data, name) for name in reversed(PLANTED)]
        more = [pool.submit(spares, name, seed) for name in PLANTED for seed in range(11, 16)]
        for runs in (real, planted[::-1], more):
            print_table([run.result() for run in runs])
