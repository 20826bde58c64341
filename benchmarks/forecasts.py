"""Forecasts from rolling origins, with and without history, beside methods for single series.

    python benchmarks/forecasts.py DATA_FOLDER WORK_FOLDER [--parts scores time rivals huge]

The fits are kept in the work folder, so the parts can be run apart. `rivals` needs statsforecast.
docs/evidence.md has the method beside the figures.
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from common import QUIET, load, parser_with_folder, peak_gigabytes, print_machine, print_table
from scipy import stats

import xprgds

# The horizon, and the period that the rivals are given
TABLES = {
    "nics_checks_month": (12, 12),
    "hospital_month": (12, 12),
    "nycflights13_day": (7, 7),
    "montevideo_bus_hour": (24, 24),
    "icews_dyads_2007_2009": (2, 1),
    "ilinet_state_week": (8, 52),
    "neurips_year": (2, 1),
    "car_parts_month": (12, 12),
}

SCHEDULE = {"chains": 1, "burn_in": 300, "samples": 40, "thin": 5, "seed": 2024, "nan": "missing"}
JOINED, ORIGINS, RIVAL_CELLS = "auto with history", 4, 60
DECILES = np.arange(1, 10) / 10


def options(name):
    return SCHEDULE | QUIET | {"K": 80 if name == "nycflights13_day" else 40}


def origins(da, name):
    """The lengths of the histories. They are a horizon apart, or closer if the series is short."""
    horizon, T = TABLES[name][0], len(da)
    return T - horizon - min(horizon, (T - horizon) // 6) * np.arange(ORIGINS)[::-1]


def backtest(folder, work, name):
    da, models = load(folder, name), {"auto": "auto"}
    found = da.prgds.backtest(
        models,
        horizon=TABLES[name][0],
        origins=da[da.dims[0]][origins(da, name) - 1],
        history=[False, True],
        store=f"{work}/{name}",
        **options(name),
    )
    found.to_netcdf(f"{work}/{name}.nc")
    return found


def scores(folder, work, pool):
    results = dict(zip(TABLES, pool.map(partial(backtest, folder, work), TABLES), strict=True))
    losses, bands, ratios = [], [], []
    for name, found in results.items():
        loss = found["quantile_loss"].weighted(found["total"].fillna(0)).mean("lead")
        mean = loss.mean("origin").to_series()
        baseline = mean[-3:].idxmin()
        ratios.append(mean[JOINED] / min(mean["auto"], mean[baseline]))
        shown = {x: f"{mean[x]:.4f}" for x in (JOINED, "auto", *mean.index[-3:])}
        last = {"last origin": f"{loss.sel(model=JOINED)[-1].item():.4f}"}
        losses.append({"data": name} | shown | {"ratio": f"{ratios[-1]:.3f}"} | last)
        means, rows = found.mean(["origin", "lead"]), [JOINED, "auto", baseline]
        bands.append({"data": name})
        for x, form in ("coverage", ".0%"), ("covered", ".0%"), ("information_rate", ".4g"):
            bands[-1][x] = " / ".join(f"{y:{form}}" for y in means[x].sel(model=rows).values)

    print_table(losses)
    print(f"\nThe ratios' geometric mean is {stats.gmean(ratios):.3f}.")
    return bands


def seconds(function):
    start = time.process_time()
    return function(), time.process_time() - start


def timed(da, horizon, **options):
    post, fitting = seconds(lambda: da.prgds.fit(model="auto", **options))
    future, making = seconds(lambda: post.prgds.forecast(horizon, history=da, draws=2000, seed=0))
    row = {"data": da.name, "fit, s": f"{fitting:.1f}", "forecast, s": f"{making:.1f}"}
    return future, row | {"ratio": f"{making / fitting:.2f}"}


def timed_table(folder, name):
    da, horizon = load(folder, name), TABLES[name][0]
    timed(da[:, :3], 1, **options(name) | {"burn_in": 25, "samples": 2})  # which loads the kernels
    return timed(da[:-horizon], horizon, **options(name))[1]


def times(folder, work, pool):
    return list(pool.map(partial(timed_table, folder), TABLES))


def huge(folder, work, pool):
    da = load(folder, "icews_2005_2015_month")
    past, modes = da[:-6], da.dims[1:]
    future, row = timed(past, 6, **options(da.name))
    total = future.prgds.quantiles([0.05, 0.5, 0.95], sum_over=modes, seed=0)
    total, taken = seconds(total.compute)
    row |= {"quantiles of the total, s": f"{taken:.1f}", "GB": f"{peak_gigabytes():.1f}"}
    truth = da[-6:].astype(float).sum(modes).as_numpy()
    row["totals in the band"] = f"{((total[0] <= truth) & (truth <= total[2])).sum().item()} of 6"
    return [row | {"quantile loss": f"{future.prgds.score(da)['quantile_loss'].item():.3f}"}]


def rivals_deciles(y, horizon, period):
    """Whole counts. ADIDA gives only a mean, so it gets a negative binomial that fits the past."""
    from statsforecast.models import ADIDA, AutoETS, SeasonalNaive

    found = {}
    for name, model in ("AutoETS", AutoETS(period)), ("seasonal naive", SeasonalNaive(period)):
        made = model.forecast(y, horizon, level=[20, 40, 60, 80])
        keys = [
            *(f"lo-{x}" for x in (80, 60, 40, 20)),
            "mean",
            *(f"hi-{x}" for x in (20, 40, 60, 80)),
        ]
        found[name] = np.array([made[key] for key in keys]).clip(0).round()
    mean = np.maximum(ADIDA().forecast(y, horizon)["mean"], 1e-6)
    odds = max(np.mean(np.diff(y[-36:]) ** 2) / 2 / max(y[-36:].mean(), 1e-6) - 1, 1e-3)
    return found | {"ADIDA": stats.nbinom.ppf(DECILES[:, None], mean / odds, 1 / (1 + odds))}


def against_rivals(folder, work, name):
    """On cells that are known throughout and have a count before the first origin."""
    warnings.simplefilter("ignore")
    da, (horizon, period) = load(folder, name).as_numpy(), TABLES[name]
    lengths, (dim, *modes) = origins(da, name), da.dims
    usable = np.argwhere((da.notnull().all(dim) & (da[: lengths[0]].sum(dim) > 0)).values)
    chosen = np.random.default_rng(0).permutation(usable)[:RIVAL_CELLS].T
    cells = {m: da[m][xr.DataArray(i, dims="cell")] for m, i in zip(modes, chosen, strict=True)}
    y, losses = da.sel(cells).values.astype(float), {}
    stores = xr.load_dataset(f"{work}/{name}.nc")["store"].sel(model="auto").values
    for T, store in zip(lengths, stores, strict=True):
        future = xprgds.open_posterior(store).prgds.forecast(horizon, history=da[:T], seed=0)
        each = [rivals_deciles(x, horizon, period) for x in y[:T].T]
        deciles = {JOINED: future.prgds.quantiles(DECILES, cells, seed=0).values}
        deciles |= {x: np.stack([cell[x] for cell in each], axis=-1) for x in each[0]}
        for method, found in deciles.items():
            errors, q = y[T : T + horizon] - found, DECILES[:, None, None]
            pinball = np.maximum(q * errors, (q - 1) * errors).mean(axis=0).sum()
            losses.setdefault(method, []).append(2 * pinball / y[T : T + horizon].sum())
    lost = sum(losses[JOINED] > np.min(list(losses.values()), axis=0))
    means = {method: f"{np.mean(x):.4f}" for method, x in losses.items()}
    return {"data": name} | means | {"origins lost to any": lost}


def rivals(folder, work, pool):
    return list(pool.map(partial(against_rivals, folder, work), TABLES))


PARTS = {"scores": scores, "time": times, "rivals": rivals, "huge": huge}

if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("work", type=Path, help="keeps the fits")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    arguments.work.mkdir(exist_ok=True)
    print_machine()
    dask.config.set(scheduler="synchronous")
    with ProcessPoolExecutor() as pool:
        for part in arguments.parts:
            print_table(PARTS[part](arguments.folder, arguments.work, pool))
