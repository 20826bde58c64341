"""Held-out information rates beside a moving average.

    python benchmarks/prediction.py DATA_FOLDER

One chain of 2,000 sweeps at K = 100, with 40 samples from the second half, for each of three seeds.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import load, parser_with_folder, print_machine, print_table
from moving_average import moving_average_rates

import xprgds

# Positions of the smoothed steps; the last two steps are forecast.
SMOOTHED = {
    "neurips_year": [7, 12],
    "spikes_macaque_reach": [5, 11, 23, 26, 29, 32],
    "icews_dyads_2007_2009": [27, 46, 187, 206, 217, 256],
    "nycflights13_day": [27, 46, 187, 206, 217, 256],
}
ALSO_SMOOTHED = {"sotu_year": [27, 46, 120, 187, 206, 217], "icews_country_year": [4]}
NO_SEASONS = xprgds.PRGDS(likelihood="negative_binomial", phi_concentration="learn")
MODELS = {
    "Poisson, the peer's priors": xprgds.PRGDS(a0=0.1, b0=0.1),
    "auto, without seasons or bursts": NO_SEASONS,
}
PROTOCOL = {"K": 100, "chains": 1, "burn_in": 1000, "samples": 40, "thin": 25}
QUIET = {"progress": False, "scheduler": "synchronous"}


def data_and_mask(folder, name):
    da = load(folder, name)
    steps = da[da.dims[0]]
    return da, steps.isin(steps[[*(SMOOTHED | ALSO_SMOOTHED)[name], -2, -1]])


def information_rates(folder, name, model, seed):
    da, heldout = data_and_mask(folder, name)
    posterior = da.prgds.fit(model=model, heldout=heldout, seed=seed, **PROTOCOL, **QUIET)
    return posterior.prgds.score(da)["information_rate"].values


def main(folder, seeds):
    print_machine()
    cases = list(itertools.product(MODELS, SMOOTHED))
    with ProcessPoolExecutor() as pool:
        runs = {
            (label, name): [
                pool.submit(information_rates, folder, name, MODELS[label], s) for s in range(seeds)
            ]
            for label, name in cases
        }
        rates = {
            case: np.mean([run.result() for run in some], axis=0) for case, some in runs.items()
        }
    for name in SMOOTHED:
        rates["moving average", name] = moving_average_rates(*data_and_mask(folder, name))
    print_table(
        [
            {"smoothing / forecasting": label}
            | {name: "{:.4g} / {:.4g}".format(*rates[label, name]) for name in SMOOTHED}
            for label in [*MODELS, "moving average"]
        ]
    )


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    main(**vars(parser.parse_args()))
