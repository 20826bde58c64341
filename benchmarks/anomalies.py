"""How many of ten spikes, planted in real counts before the fit, are in the top 20 anomalies.

    python benchmarks/anomalies.py DATA_FOLDER

Each spike goes to the labels of a random non-zero cell, at a random step. The control ranks the
non-zeros by their tail chance under the fitted rates, in which a spike can explain itself.
"""

import numpy as np
import sparse
import xarray as xr
from common import known_cells, load, parser_with_folder, print_table
from scipy import special, stats

import xprgds

NAMES = [
    "nycflights13_day",
    "neurips_year",
    "icews_dyads_2007_2009",
    "sotu_year",
    "montevideo_bus_hour",
    "icews_country_year",
]
MODELS = {"PRGDS()": xprgds.PRGDS(), '"auto"': "auto"}


def planted(da, size, seed):
    rng, cells = np.random.default_rng(seed), da.data.coords
    index = cells[:, rng.choice(cells.shape[1], 10, replace=False)]
    index[0] = rng.choice(np.unique(cells[0]), 10)
    return da.copy(data=da.data + sparse.COO(index, np.full(10, size), da.shape)), index


def by_fitted_rates(posterior, da):
    cells, y = da.data.coords, da.data.data
    where = {
        dim: xr.DataArray(da[dim].values[i], dims="cell")
        for dim, i in zip(da.dims, cells, strict=True)
    }
    last = posterior.isel(sample=slice(-3, None))
    mean = last.prgds.rate(where).mean(["chain", "sample"]).values
    odds = float(last["dispersion"].mean()) - 1 if "dispersion" in last else 1e-9
    size, p = np.maximum(mean, 1e-100) / odds, odds / (1 + odds)
    tail = special.betainc(y, size, p)
    logs = np.where(tail > 1e-250, np.log(tail + 1e-300), stats.nbinom.logpmf(y, size, 1 - p))
    return cells[:, np.argsort(logs)[:20]]


def among(spikes, found):
    return len(set(map(tuple, spikes.T)) & set(map(tuple, np.transpose(found))))


def main():
    parser = parser_with_folder(__doc__)
    parser.add_argument("--names", nargs="+", default=NAMES)
    parser.add_argument(
        "--quantile", type=float, default=1.0, help="of the non-zeros: a spike's size"
    )
    parser.add_argument("--seed", type=int, default=0)
    args, rows = parser.parse_args(), []
    for name in args.names:
        original = load(args.folder, name)
        size = int(np.quantile(original.data.data, args.quantile))
        da, spikes = planted(original, size, args.seed)
        row = {"data": name, "spike": size}
        for title, model in MODELS.items():
            schedule = {"burn_in": 300, "samples": 10, "thin": 5, "seed": args.seed}
            posterior = da.prgds.fit(
                model=model, observed=known_cells(da), progress=False, **schedule
            )
            found = posterior.prgds.anomalies(da, 20)
            row[title] = among(spikes, [da.get_index(d).get_indexer(found[d]) for d in da.dims])
            row[f"{title}, control"] = among(spikes, by_fitted_rates(posterior, da))
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main()
