"""What the negative binomial, seasons, bursts and scoring cost, and what the scale moves gain.

python benchmarks/overheads.py DATA_FOLDER
"""

import time
from unittest import mock

import numpy as np
from arviz_stats.base import array_stats
from common import known_cells, load, parser_with_folder, print_machine, print_table
from prediction import PROTOCOL, QUIET
from study import SMOOTHED
from timing import in_turns, our_sweeps, ratio

import xprgds
from xprgds.samplers._models.prgds import PRGDSSampler

SEASONS = {
    "montevideo_bus_hour": ["day", "week"],
    "nics_checks_month": "year",
    "ilinet_state_week": "year",
    "nycflights13_day": "week",
}


def negative_binomial(da):
    """Only every tenth sweep draws the dispersion, and each turn has its share of those."""
    names = "negative_binomial", "poisson"
    seconds = in_turns({n: our_sweeps(da, model=xprgds.PRGDS(likelihood=n)) for n in names})
    return {"data": da.name, "negative binomial over Poisson": f"{ratio(seconds, *names):.2f}×"}


def rhythm(da, seasons):
    additions = {"plain": {}, "seasons": {"seasons": seasons}, "bursts": {"bursts": True}}
    plain = {"likelihood": "negative_binomial", "phi_concentration": "learn"}
    seconds = in_turns(
        {n: our_sweeps(da, model=xprgds.PRGDS(**plain, **x)) for n, x in additions.items()}
    )
    found = {name: f"{ratio(seconds, name, 'plain'):.2f}×" for name in ("seasons", "bursts")}
    return {"data": da.name} | found


def scoring(da):
    """Scoring the default 120 samples, against the default 8,000 sweeps."""
    masks = {"observed": known_cells(da)}
    masks["heldout"] = da.prgds.holdout(SMOOTHED[da.name], seed=0, **masks)
    sweep = np.median(in_turns({0: our_sweeps(da, **masks)}, 3)[0])
    one = da.prgds.fit(chains=1, burn_in=40, samples=1, thin=1, seed=0, **masks, **QUIET)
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
    posterior = da.prgds.fit(seed=0, **PROTOCOL | {"samples": 200, "thin": 5}, **QUIET)
    seconds = time.perf_counter() - start
    names = ("rho", "tau", "beta")
    return {
        f"ESS of {name} per minute": round(60 * array_stats.ess(posterior[name].values) / seconds)
        for name in names
    }


def main(folder):
    print_machine()
    print_table(
        [negative_binomial(load(folder, n)) for n in ("icews_dyads_2007_2009", "neurips_year")]
    )
    print_table([rhythm(load(folder, name), seasons) for name, seasons in SEASONS.items()])
    print_table([scoring(load(folder, name)) for name in SMOOTHED])
    da = load(folder, "neurips_year")
    with mock.patch.object(PRGDSSampler, "move_scales"):
        without = mixing(da)
    print_table([{"scale moves": "off"} | without, {"scale moves": "on"} | mixing(da)])


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    main(**vars(parser.parse_args()))
