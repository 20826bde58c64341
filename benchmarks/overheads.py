"""What the negative binomial, seasons, bursts and scoring cost, and what the scale moves gain.

python benchmarks/overheads.py DATA_FOLDER
"""

import time
from functools import partial
from unittest import mock

import numpy as np
from arviz_stats.base import array_stats
from common import DATA_SETS, known_cells, load, parser_with_folder, print_machine, print_table
from prediction import NO_SEASONS, PROTOCOL, QUIET
from study import SMOOTHED
from timing import in_turns, our_sweeps, ratio

import xprgds
from xprgds.samplers._models.prgds import PRGDSSampler

PAPER = xprgds.PRGDS()
SEASONS = {
    "montevideo_bus_hour": ["day", "week"],
    "nics_checks_month": "year",
    "ilinet_state_week": "year",
    "nycflights13_day": "week",
}


def models(da):
    """Only every tenth sweep draws the dispersion, and each turn has its share of those."""
    models = {
        "paper": PAPER,
        "negative binomial": xprgds.PRGDS(likelihood="negative_binomial"),
        "auto without seasons": NO_SEASONS,
    }
    seconds = in_turns({name: our_sweeps(da, model=model) for name, model in models.items()})
    return {"data": da.name} | {n: f"{ratio(seconds, n, 'paper'):.2f}×" for n in [*models][1:]}


def rhythm(da, seasons):
    additions = {"plain": {}, "seasons": {"seasons": seasons}, "bursts": {"bursts": True}}
    plain = {"likelihood": "negative_binomial", "phi_concentration": "learn"}
    seconds = in_turns(
        {n: our_sweeps(da, model=xprgds.PRGDS(**plain, **x)) for n, x in additions.items()}
    )
    found = {name: f"{ratio(seconds, name, 'plain'):.2f}×" for name in ("seasons", "bursts")}
    return {"data": da.name} | found


def scoring(da):
    """Scoring the paper's 120 samples, against its 8,000 sweeps."""
    masks = {"observed": known_cells(da)}
    masks["heldout"] = da.prgds.holdout(SMOOTHED[da.name], seed=0, **masks)
    sweep = np.median(in_turns({0: our_sweeps(da, **masks)}, 3)[0])
    one = da.prgds.fit(
        model=PAPER, chains=1, burn_in=40, samples=1, thin=1, seed=0, **masks, **QUIET
    )
    posterior = one.isel(sample=[0] * 120).assign_coords(sample=range(120))
    one.prgds.score(da)  # compile
    start = time.perf_counter()
    posterior.prgds.score(da)
    return {
        "data": da.name,
        "score over fit": f"{(time.perf_counter() - start) / (8000 * sweep):.1%}",
    }


def mixing(da):
    start = time.perf_counter()
    posterior = da.prgds.fit(model=PAPER, seed=0, **PROTOCOL | {"samples": 200, "thin": 5}, **QUIET)
    seconds = time.perf_counter() - start
    names = ("rho", "tau", "beta")
    return {
        f"ESS of {name} per minute": round(60 * array_stats.ess(posterior[name].values) / seconds)
        for name in names
    }


def scale_moves(da):
    with mock.patch.object(PRGDSSampler, "move_scales"):
        without = mixing(da)
    return [{"scale moves": "off"} | without, {"scale moves": "on"} | mixing(da)]


PARTS = {
    "models": lambda load: [models(load(name)) for name in [*DATA_SETS, "nics_checks_month"]],
    "rhythm": lambda load: [rhythm(load(name), seasons) for name, seasons in SEASONS.items()],
    "scoring": lambda load: [scoring(load(name)) for name in SMOOTHED],
    "scale_moves": lambda load: scale_moves(load("neurips_year")),
}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        print_table(PARTS[part](partial(load, arguments.folder)))
