"""The study of the paper's §5 on five real data sets. Run it again to resume.

python benchmarks/study.py DATA_FOLDER WORK_FOLDER
"""

from pathlib import Path

import numpy as np
from common import known_cells, load, parser_with_folder, print_machine, print_table

import xprgds

# The steps to smooth: six as in the paper, and two where the series is short.
SMOOTHED = {
    "spikes_macaque_reach": 6,
    "neurips_year": 2,
    "icews_dyads_2007_2009": 6,
    "icews_country_year": 2,
    "sotu_year": 6,
}
MODELS = {
    "sparse": xprgds.PRGDS(),
    "non-sparse": xprgds.PRGDS(eps_theta=1),
    "PGDS": xprgds.PGDS(),
    "GP-DPFA": xprgds.GPDPFA(),
}


def brief_components(posterior):
    """Per chain, components with 0.1% of the counts, and 95% of theirs in a fifth of the steps."""
    posterior = posterior.isel(
        {posterior["step_observed"].dims[0]: ~posterior["step_forecast"].values}
    )
    counts = (
        (posterior["theta"] * posterior.get("lambda_", 1) * posterior.get("rho", 1))
        .mean("sample")
        .values
    )
    running = np.cumsum(np.pad(counts, [(0, 0), (1, 0), (0, 0)]), axis=1)
    window, totals = round(counts.shape[1] / 5), running[:, -1]
    inside = (running[:, window:] - running[:, :-window]).max(axis=1)
    return ((inside > 0.95 * totals) & (totals > 1e-3 * totals.sum(axis=1, keepdims=True))).sum(
        axis=1
    )


def main(folder, work, names, models, masks, burn_in, thin):
    print_machine()
    gains, brief = [], []
    for name in names:
        da = load(folder, name)
        observed = known_cells(da)
        # As in the paper, GP-DPFA is fitted to matrices only.
        chosen = {key: MODELS[key] for key in models if key != "GP-DPFA" or da.ndim == 2}
        study = da.prgds.compare(
            chosen,
            masks=masks,
            burn_in=burn_in,
            thin=thin,
            smoothing=SMOOTHED[name],
            observed=observed,
            seed=0,
            store=work / name,
            progress=False,
        )
        for task in study["task"].values:
            part = study.sel(task=task)
            row = {
                "data": name,
                "task": task,
                "BPTF's rate": f"{part['information_rate'].sel(model='BPTF').mean():.3f}",
            }
            row |= dict.fromkeys(models, "")
            for key in chosen:
                gain = part["information_gain"].sel(model=key).values
                row[key] = f"{gain.mean():.3f} ({gain.min():.3f} to {gain.max():.3f})"
            gains.append(row)
        brief.append({"data": name} | dict.fromkeys(models, ""))
        for key in chosen:
            found = [
                brief_components(xprgds.open_posterior(path))
                for path in study["store"].sel(model=key).values
            ]
            brief[-1][key] = f"{np.mean(found):.1f}"
        study.to_netcdf(work / f"{name}.nc")
    for rows in filter(None, (gains, brief)):
        print_table(rows)


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--names", nargs="+", default=list(SMOOTHED), choices=SMOOTHED)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--masks", type=int, default=3)
    parser.add_argument("--burn-in", type=int, default=1000)
    parser.add_argument("--thin", type=int, default=50)
    main(**vars(parser.parse_args()))
