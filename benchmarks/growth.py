"""How the time and the memory of every public method grow with the size of its input.

    python benchmarks/growth.py

Each method runs at a usual size, and then with ten times the steps, the labels of both modes, the
events and the samples, in turn. Time is CPU time on one thread. Memory is the peak of what Python
and NumPy allocate during the call, from a second call.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from types import SimpleNamespace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from common import print_machine, print_table
from scipy import sparse

import xprgds

USUAL = {"steps": 200, "labels": 200, "events": 100_000, "samples": 20}
K, AHEAD = 20, 7
MODEL = xprgds.PRGDS(likelihood="negative_binomial", seasons=7)
SHORT = {"burn_in": 10, "thin": 1, "seed": 0, "progress": False}
BANDS = [0.05, 0.5, 0.95]


def case(folder, stored, steps, labels, events, samples):
    """All that the methods take."""
    days = pd.date_range("2000-01-01", periods=steps + AHEAD)
    names = [f"label {i}" for i in range(labels)]
    coords = {"day": days, "source": names, "word": names}
    truth = xprgds.PRGDS(phi_concentration=0.5, eps_theta=1)
    whole = xprgds.simulate(coords, K, model=truth, total=events, seed=0)[0]
    x = SimpleNamespace(whole=whole, da=whole[:steps], later=whole[steps:], coords=coords)
    x.folder, x.events, x.samples, x.one = folder, events, samples, {"word": names[0]}
    x.known = xr.Dataset({"rain": ("day", np.arange(len(days)) % 5 == 0)}, {"day": days})
    x.given = {"model": MODEL, "covariates": x.known, "heldout": x.da.prgds.holdout(4, 0, seed=0)}
    store = {"store": folder / "fit.zarr", "overwrite": True}
    on_disk = x.da.prgds.fit(K, samples=samples, **x.given, **SHORT, **store)
    x.post = (on_disk if stored else on_disk.load()).prgds
    x.group, x.date = x.da["source"] < names[labels // 2], x.da["day"] < days[steps // 2]
    day, source, word = x.da.data.coords
    columns = days[day], np.take(names, source), np.take(names, word), x.da.data.data
    x.table = pd.DataFrame(dict(zip(("day", "source", "word", "n"), columns, strict=True)))
    x.documents = sparse.csr_array((x.da.data.data, (day, word)), (steps, labels))
    x.da.prgds.to_zarr(folder / "counts.zarr", overwrite=True)
    return x


def forecast(x, **options):
    return x.post.forecast(AHEAD, covariates=x.known, seed=0, **options)


def study(x):
    return {"K": K, "samples": x.samples, **SHORT}


METHODS = {
    "simulate": lambda x: xprgds.simulate(x.coords, K, total=x.events, seed=0),
    "from_events": lambda x: xprgds.from_events(
        x.table, time="day", modes=["source", "word"], count="n", freq="D"
    ),
    "from_matrix": lambda x: xprgds.from_matrix(
        x.documents, time=x.da["day"].values, labels=x.coords["word"], mode="word"
    ),
    "to_zarr": lambda x: x.da.prgds.to_zarr(x.folder / "counts.zarr", overwrite=True),
    "open_counts": lambda x: xprgds.open_counts(x.folder / "counts.zarr").compute(),
    "open_posterior": lambda x: xprgds.open_posterior(x.folder / "fit.zarr"),
    "gaps_as": lambda x: x.da.drop_isel(day=[3, 4]).prgds.gaps_as("zero"),
    "holdout": lambda x: x.da.prgds.holdout(seed=0),
    "fit": lambda x: x.da.prgds.fit(**study(x), **x.given),
    "fit, auto": lambda x: x.da.prgds.fit(**study(x) | {"burn_in": 100}, model="auto"),
    "compare": lambda x: x.da.prgds.compare({"it": MODEL}, masks=1, **study(x)),
    "backtest": lambda x: x.da.prgds.backtest({"it": MODEL}, horizon=AHEAD, origins=1, **study(x)),
    "rate": lambda x: x.post.rate(x.one, sum_over="source").compute(),
    "contributions": lambda x: (
        x.post.contributions(x.one, sum_over="source").mean("sample").compute()
    ),
    "predict": lambda x: x.post.predict(x.one, sum_over="source", seed=0).compute(),
    "quantiles": lambda x: x.post.quantiles(BANDS, x.one, sum_over="source", seed=0).compute(),
    "forecast": lambda x: forecast(x)["theta"].compute(),
    "forecast, history": lambda x: forecast(x, history=x.da),
    "quantiles, history": lambda x: x.future.quantiles(BANDS, sum_over="source", seed=0).compute(),
    "score": lambda x: x.post.score(x.da),
    "score, history": lambda x: x.future.score(x.whole),
    "anomalies": lambda x: x.post.anomalies(x.da),
    "anomalies, totals": lambda x: x.post.anomalies(x.da, sum_over="source"),
    "anomalies, history": lambda x: x.future.anomalies(x.later),
    "transform": lambda x: x.post.transform(x.later, covariates=x.known, sweeps=5, progress=False),
    "transform, along": lambda x: x.post.transform(
        x.da[:, :10], along="source", sweeps=5, progress=False
    ),
    "align": lambda x: x.post.align()["theta"].mean("sample").compute(),
    "pool": lambda x: x.post.pool()["theta"].mean("sample").compute(),
    "effects": lambda x: x.post.effects(x.group),
    "effects, time": lambda x: x.post.effects(x.date),
    "summary": lambda x: x.post.summary(),
    "top": lambda x: x.post.top(by="lift"),
    "allocate": lambda x: x.post.allocate(x.da, sum_over="word").compute(),
    "top, counts": lambda x: x.post.top(counts=x.da, groupby=x.date),
    "episodes": lambda x: x.post.episodes(),
    "transitions": lambda x: x.post.transitions(),
    "multipliers": lambda x: x.post.multipliers(),
    "diagnostics": lambda x: x.post.diagnostics(x.da),
    "explore": lambda x: x.post.explore().save(x.folder / "page.html"),
    "to_arviz": lambda x: x.post.to_arviz(),
    "plot.overview": lambda x: x.post.plot.overview(),
    "plot.component": lambda x: x.post.plot.component(0),
    "plot.contributions": lambda x: x.post.plot.contributions(x.one),
    "plot.seasons": lambda x: x.post.plot.seasons(0),
    "plot.multipliers": lambda x: x.post.plot.multipliers(0),
    "plot.effects": lambda x: x.post.plot.effects(x.group),
    "plot.top": lambda x: x.post.plot.top(0, x.da, x.date),
    "plot.activations": lambda x: x.post.plot.activations(),
    "plot.transitions": lambda x: x.post.plot.transitions(),
    "plot.trace": lambda x: x.post.plot.trace(),
    "plot.prediction": lambda x: x.post.plot.prediction(x.da, x.one),
}


def cost(method, x):
    """Seconds and megabytes."""
    started = time.process_time()
    method(x)
    seconds = time.process_time() - started
    tracemalloc.start()
    method(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plt.close("all")
    return np.array([seconds, peak / 1e6])


def main(methods, stored):
    print_machine()
    with tempfile.TemporaryDirectory() as work:
        cases = {"usual": case(Path(work) / "usual", stored, **USUAL)}
        for name, size in USUAL.items():
            cases[name] = case(Path(work) / name, stored, **USUAL | {name: 10 * size})
        for x in cases.values() if any("history" in name for name in methods) else ():
            x.future = forecast(x, history=x.da).prgds
        print_table(row(name, cases) for name in methods)


def row(name, cases):
    METHODS[name](cases["usual"])  # to import and compile
    usual, *larger = (cost(METHODS[name], x) for x in cases.values())
    growth = ("{:.1f} / {:.1f}".format(*each / usual) for each in larger)
    first = {"method": name, "s / MB": "{:.2f} / {:.0f}".format(*usual)}
    return first | {f"10 × {size}": x for size, x in zip(USUAL, growth, strict=True)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--stored", action="store_true", help="leave the posterior in its store")
    plt.switch_backend("agg")
    warnings.simplefilter("ignore")
    with dask.config.set(scheduler="synchronous"):
        main(**vars(parser.parse_args()))
