"""Whether chains have settled, by quantities that ignore the components' order and scale."""

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from ..._posterior.hidden import seen_steps, within_steps
from ..._posterior.view import View
from .components import Profile

LEAST_SAMPLES = 8
_WATCHED_CELLS = 20
_CANDIDATES = 200


def _convergence(draws: np.ndarray) -> tuple[float, float]:
    """Return R-hat and the bulk ESS of (chain, sample) values."""
    if draws.shape[1] < LEAST_SAMPLES or np.ptp(draws) == 0:
        return np.nan, np.nan
    half = draws.shape[1] // 2
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
    with np.errstate(all="ignore"):
        r_hat = float(array_stats.rhat(chains))
        return np.inf if r_hat > 1e6 else r_hat, float(array_stats.ess(draws))


def _watched_cells(view: View, first: Profile, counts: np.ndarray) -> np.ndarray:
    """Return, as (axis, cell), the strongest visible cell of each of the largest components."""
    steps, hidden = np.flatnonzero(seen_steps(view)), within_steps(view)
    over_time = np.ones((len(steps), len(counts))) if first.counts is None else first.counts
    tables = [np.asarray(table) + 1e-300 for table in (over_time, *first.factors.values())]
    rng, cells = np.random.default_rng(0), []
    for k in np.argsort(-counts)[:_WATCHED_CELLS]:
        # A mask may hide the cell at which all axes peak, so cells drawn from it stand by.
        weights = [table[:, k] / table[:, k].sum() for table in tables]
        index = np.array([[w.argmax(), *rng.choice(len(w), _CANDIDATES, p=w)] for w in weights])
        strength = sum(np.log(w[i]) for w, i in zip(weights, index, strict=True))
        index[0] = steps[index[0]]
        if (shown := ~hidden.covers(index)).any():
            cells.append(index[:, np.argmax(np.where(shown, strength, -np.inf))])
    return np.array(cells, int).reshape(-1, len(tables)).T


def watched_rates(view: View, first: Profile, counts: np.ndarray) -> np.ndarray:
    """Return the expected counts of some busy cells, as (cell, chain, sample)."""
    index = zip(view.dims, _watched_cells(view, first, counts), strict=True)
    cells = View(view.ds.isel({dim: xr.Variable("<cell>", i) for dim, i in index}))
    product = cells.to_counts(cells.component_rates(observed_only=True)).variable
    for mode in view.modes:
        product = product * cells.ds[f"phi_{mode}"].variable
    return product.sum("component").transpose("<cell>", "chain", "sample").values


def convergence_table(view: View, rates: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    """Return R-hat, ESS, and the `gap` between the means of the chains' halves over their size."""
    shares = counts / counts.sum(axis=2, keepdims=True)
    quantities = {
        "log-likelihood": view["loglik"].values,
        "total count": counts.sum(axis=2),
        "effective number of components": 1 / (shares**2).sum(axis=2),
    }
    quantities |= {name: x.values for name, x in view.likelihood().values().items()}
    rows = {name: (*_convergence(draws), _gap(draws)) for name, draws in quantities.items()}
    cells = pd.DataFrame([_convergence(x) for x in rates], None, [0, 1])
    rows["rates of busy cells, median"] = cells[0].quantile(0.5), cells[1].quantile(0.5), np.inf
    rows["rates of busy cells, worst"] = cells[0].max(), cells[1].min(), np.inf
    return pd.DataFrame(list(rows.values()), list(rows), ["r_hat", "ess", "gap"])


def _halves(draws: np.ndarray) -> np.ndarray:
    """Return the means of (…, chain, sample) values, as (…, chain, half)."""
    return np.stack([half.mean(axis=-1) for half in np.array_split(draws, 2, axis=-1)], axis=-1)


def _gap(draws: np.ndarray) -> float:
    return np.ptp(_halves(draws)) / abs(draws.mean()) if draws.shape[1] > 1 else np.nan


def drift(view: View) -> float:
    """Return how far the log-likelihood moves between the halves of the chains, over its size.

    Chains that have not settled all move one way, so their moves are averaged. What the scatter
    from sample to sample explains is left out.
    """
    loglik = view.ds["loglik"].values
    if loglik.shape[1] < LEAST_SAMPLES:
        return np.nan
    scatter = np.median(abs(np.diff(loglik)))
    return max(abs(np.diff(_halves(loglik)).mean()) - 2 * scatter, 0.0) / abs(loglik.mean())


def prediction_error(view: View, rates: np.ndarray) -> float:
    """Return how far the chains' halves differ at the median cell, over the spread of a count."""
    if rates.shape[-1] < LEAST_SAMPLES or not len(rates):
        return np.nan
    mean = rates.mean(axis=(1, 2))
    # Where most cells are 0, the noise of one would hide any error, so it is taken relatively.
    noise = float(np.mean(view.likelihood().dispersion)) * mean * np.minimum(mean, 1)
    variance = np.maximum(noise + rates.var(axis=2).mean(axis=1), 1e-300)
    return float(np.median(_halves(rates).std(axis=(1, 2), ddof=1) / np.sqrt(variance)))
