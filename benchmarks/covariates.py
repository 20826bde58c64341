"""What covariates gain on real and planted counts, and what they cost.

    python benchmarks/covariates.py holidays DATA_FOLDER
    python benchmarks/covariates.py planted
    python benchmarks/covariates.py cost

`holidays` forecasts the flights of Christmas week with and without US public holidays. `planted`
recovers known effects, and scores a covariate of pure noise. `cost` times a sweep with three.
"""

import argparse
import time

import numpy as np
import pandas as pd
import xarray as xr
from common import load, print_machine, print_table
from pandas.tseries.holiday import USFederalHolidayCalendar
from timing import in_turns, our_sweeps, ratio

import xprgds

ONE_CHAIN = {"chains": 1, "progress": False, "scheduler": "synchronous"}
MODELS = {'"auto"': "auto", "PRGDS()": xprgds.PRGDS()}
COSTS = {  # in held-out score, against a fit without covariates
    "steady": "noise, on steady counts (worst)",
    "unexplained": "noise, with the true effects left out (worst)",
    "reseeded": "only another seed, on the same (worst)",
}
SHAPES = [  # the sizes with time first, the total count, and K
    ((60, 30), 10_000, 10),
    ((365, 3, 105, 16), 340_000, 100),
    ((2_000, 50), 100_000, 30),
    ((200, 5_000), 1_000_000, 100),
]


def holidays(folder, seeds):
    flights = load(folder, "nycflights13_day")
    days = flights.get_index(flights.dims[0])
    dates, day = USFederalHolidayCalendar().holidays("2012-12-01", "2014-01-31"), pd.Timedelta("1D")
    around = {"holiday": dates, "eve": dates - day, "day after": dates + day}
    known = pd.DataFrame({name: days.isin(x) for name, x in around.items()}, days)
    choices = {"none": None, "holiday": known[["holiday"]], "holiday, eve, day after": known}
    week = {"horizon": 7, "origins": ["2013-12-21"]}
    schedule = {"K": 100, "burn_in": 600, "samples": 40, "thin": 10}
    rows = []

    def by_day(totals):
        return {f"{22 + i} Dec": f"{x:.0f}" for i, x in enumerate(totals.values)}

    for name, covariates in choices.items():
        options = week | schedule | ONE_CHAIN | {"covariates": covariates}
        runs = [flights.prgds.backtest({"auto": "auto"}, seed=x, **options) for x in range(seeds)]
        found = xr.concat(runs, "seed").sel(model="auto").isel(origin=0)
        rates = found["information_rate"].mean("lead").values
        scores = {
            "information rate, by seed": ", ".join(f"{x:.4f}" for x in rates),
            "error of a day's total": f"{abs(found['forecast'] - found['total']).mean():.0f}",
        }
        rows.append({"covariates": name} | scores | by_day(found["forecast"].mean("seed")))
    truth = {"covariates": "what happened"} | by_day(found["total"].isel(seed=0))
    print_table([*rows, dict.fromkeys(rows[0], "") | truth])


def three_covariates(days, rng):
    warmth = 15 + 10 * np.sin(2 * np.pi * np.arange(len(days)) / 90) + rng.normal(0, 3, len(days))
    promotion, noise = rng.random(len(days)) < 0.15, rng.normal(size=len(days))
    return pd.DataFrame({"promotion": promotion, "warmth": warmth, "noise": noise}, days)


def planted_counts(seed, level, effects=True):
    """A promotion triples the first of three components, and the warmth bends the second."""
    rng, days = np.random.default_rng(seed), pd.date_range("2021-01-01", periods=254)
    known = three_covariates(days, rng)
    bend = np.exp(0.06 * (known["warmth"] - 15)) + ((known["warmth"] - 15) / 20) ** 2
    courses = level * np.column_stack([1 + 2 * known["promotion"], bend, np.ones(len(days))])
    courses = courses if effects else np.full_like(courses, level)
    factors = (rng.dirichlet([0.3] * size, 3) for size in (12, 10))
    rates = np.einsum("tk,ki,kj->tij", courses, *factors)
    rates = xr.DataArray(rates, {"day": days}, ("day", "shop", "item"))
    return rates.copy(data=rng.poisson(rates)), rates, known


def planted_run(model, level, seed):
    counts, rates, known = planted_counts(seed, level)
    options = {"K": 5, "model": model, "burn_in": 400, "samples": 100, "thin": 5} | ONE_CHAIN
    posterior = counts[:-14].prgds.fit(covariates=known, seed=seed, **options)
    futures = (posterior.prgds.forecast(14, covariates=known, seed=x) for x in range(5))
    mean = sum(x.prgds.rate().mean(["chain", "sample"]).compute() for x in futures) / 5
    table = posterior.prgds.multipliers()
    table = table[table["component"].isin(posterior.prgds.summary().index[:3])]
    by_name = dict(list(table.groupby("covariate")["multiplier"]))
    options |= {"heldout": counts.prgds.holdout(smoothing=24, forecasting=7, seed=seed)}

    def held_out(counts, covariates, seed):
        scores = counts.prgds.fit(covariates=covariates, seed=seed, **options).prgds.score(counts)
        return float(scores["information_rate"].weighted(scores["cells"]).mean())

    steady, noise = planted_counts(seed, level, effects=False)[0], known[["noise"]]
    without = held_out(counts, None, seed)
    return {
        "error": float(abs(mean - rates[-14:]).sum() / rates[-14:].sum()),
        "promotion": by_name["promotion"].max(),
        "noise": abs(by_name["noise"] - 1).max(),
        "steady": held_out(steady, noise, seed) / held_out(steady, None, seed) - 1,
        "unexplained": held_out(counts, noise, seed) / without - 1,
        "reseeded": held_out(counts, None, seed + 1000) / without - 1,
    }


def planted(seeds):
    rows = []
    for name, model in MODELS.items():
        for level in 100, 3000:
            runs = pd.DataFrame([planted_run(model, level, seed) for seed in range(seeds)])
            mean, low, high = runs.mean(), runs.min(), runs.max()
            rows.append(
                {
                    "model": name,
                    "a component's daily count": f"{level:,}",
                    "error of the rates (worst)": f"{mean.error:.1%} ({high.error:.1%})",
                    "promotion": f"{low.promotion:.2f} to {high.promotion:.2f}",
                    "noise, furthest from 1": f"{high.noise:.2f}",
                }
                | {title: f"{mean[x]:+.2%} ({high[x]:+.2%})" for x, title in COSTS.items()}
            )
    print_table(rows)


def cost(turns):
    rows = []
    for shape, total, K in SHAPES:
        days = pd.date_range("2021-01-01", periods=shape[0])
        coords = {"day": days} | {f"mode{m}": size for m, size in enumerate(shape[1:])}
        model = xprgds.PRGDS(phi_concentration=0.3)
        counts, _ = xprgds.simulate(coords, 10, model=model, total=total, level=1000, seed=0)
        known = three_covariates(days, np.random.default_rng(0))
        row = {"shape": " × ".join(map(str, shape)), "non-zeros": f"{counts.data.nnz:,}", "K": K}
        for name, model in MODELS.items():
            options = {"K": K, "model": model, "clock": time.process_time}
            given = {"with": known, "without": None}
            fits = {key: our_sweeps(counts, covariates=x, **options) for key, x in given.items()}
            seconds = in_turns(fits, turns)
            plain = 1000 * np.median(seconds["without"])
            row[name] = f"{ratio(seconds, 'with', 'without'):.2f}× of {plain:.2f} ms"
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = parser.add_subparsers(required=True)
    for part in holidays, planted, cost:
        own = parts.add_parser(part.__name__)
        own.set_defaults(part=part)
        if part is holidays:
            own.add_argument("folder", help="holds a Parquet table for each data set")
        if part is cost:
            own.add_argument("--turns", type=int, default=15)
        else:
            own.add_argument("--seeds", type=int, default=3)
    arguments = vars(parser.parse_args())
    print_machine()
    arguments.pop("part")(**arguments)
