"""Whether to trust a fit, and what to do if not."""

import json
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from ..._counts.blocks import make_cells
from ...samplers._allocation.generate import draw_values
from ...samplers._likelihoods.loglik import LogLikelihood
from ...samplers._models.registry import sampler_type
from ..view import View
from .components import Profile, match_chains
from .visible import all_masks, hidden_sets, observed_counts, seen_steps

_R_HAT, _ESS, _AGREEMENT, _DISPERSION = 1.1, 50, 0.8, 1.15
_WATCHED_CELLS = 20
_CANDIDATES = 200
_REPLICATES = 4
_COUNTS_AT_ONCE = 2**20


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `posterior.prgds.diagnostics()` found. Printing it gives a report.

    Attributes
    ----------
    table
        `r_hat` and `ess` of quantities that do not depend on the components' order or scale.
    components, components_in_use
        K, and for each chain how many components explain over a fiftieth of an even share of the
        counts.
    agreement
        From 0 to 1, how well the least similar chain's components match the first chain's, weighted
        by their counts. NaN with one chain.
    dispersion_ratio
        About how many times more the counts vary around their rates than the likelihood allows.
        NaN where it cannot be checked.
    advice
        Sentences that say what to do.

    Examples
    --------
    >>> import xprgds
    >>> counts, _ = xprgds.simulate({"time": 30, "word": 40}, seed=0)
    >>> found = counts.prgds.fit(K=2, thin=1, seed=0, progress=False).prgds.diagnostics()
    >>> isinstance(found, xprgds.Diagnostics), found.components_in_use
    (True, (2, 2))
    """

    table: pd.DataFrame
    components: int
    components_in_use: tuple[int, ...]
    agreement: float
    dispersion_ratio: float
    advice: tuple[str, ...]

    def __repr__(self) -> str:
        facts = [
            f"components in use, by chain: {list(self.components_in_use)} of {self.components}",
            f"agreement of the chains' components: {self.agreement:.2f}",
            f"dispersion over what the likelihood allows: {self.dispersion_ratio:.2f}",
        ]
        advice = [
            textwrap.fill(text, 88, initial_indent="- ", subsequent_indent="  ")
            for text in self.advice
        ]
        return "\n".join(
            [self.table.round({"r_hat": 2, "ess": 0}).to_string(), "", *facts, "", *advice]
        )


def _convergence(draws: np.ndarray) -> tuple[float, float]:
    """R-hat and bulk ESS of (chain, sample) values."""
    if draws.shape[1] < 8 or np.ptp(draws) == 0:
        return np.nan, np.nan
    half = draws.shape[1] // 2
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
    with np.errstate(all="ignore"):
        return float(array_stats.rhat(chains)), float(array_stats.ess(draws))


def _watched_cells(view: View, first: Profile, counts: np.ndarray) -> np.ndarray:
    """(axis, cell): the strongest visible cell of each of the largest components."""
    steps, hidden = np.flatnonzero(seen_steps(view)), hidden_sets(view, all_masks(view))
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


def _watched_rates(view: View, first: Profile, counts: np.ndarray) -> np.ndarray:
    """(cell, chain, sample)"""
    index = zip(view.dims, _watched_cells(view, first, counts), strict=True)
    cells = View(view.ds.isel({dim: xr.Variable("<cell>", i) for dim, i in index}))
    product = cells.to_counts(cells.component_rates(observed_only=True)).variable
    for mode in view.modes:
        product = product * cells.ds[f"phi_{mode}"].variable
    return product.sum("component").transpose("<cell>", "chain", "sample").values


def _table(view: View, first: Profile, counts: np.ndarray) -> pd.DataFrame:
    shares = counts / counts.sum(axis=2, keepdims=True)
    quantities = {
        "log-likelihood": view.need("loglik", "diagnosing").values,
        "total count": counts.sum(axis=2),
        "effective number of components": 1 / (shares**2).sum(axis=2),
    }
    quantities |= {name: x.values for name, x in view.likelihood().values().items()}
    rows = {name: _convergence(draws) for name, draws in quantities.items()}
    cells = pd.DataFrame(
        [_convergence(x) for x in _watched_rates(view, first, counts[0].mean(axis=0))], None, [0, 1]
    )
    rows["rates of busy cells, median"] = tuple(cells[i].quantile(0.5) for i in cells)
    rows["rates of busy cells, worst"] = cells[0].max(), cells[1].min()
    return pd.DataFrame(list(rows.values()), list(rows), ["r_hat", "ess"])


def _dispersion_ratio(view: View) -> float:
    """Compare the data's log-likelihood with that of data drawn from the same samples.

    A count whose variance is D times what the likelihood says loses about (D - 1) / 2 nats.
    """
    ds = view.ds
    sizes = [ds.sizes.get(dim) for dim in (*view.dims, "component")]
    whole = sizes == [*json.loads(ds.attrs["shape"]), view.settings["K"]]  # as `loglik` has it
    if view.likelihood_type.largest or ds.attrs["nan_cells"] or not whole:
        return np.nan
    some = np.linspace(0, ds.sizes["sample"] - 1, -(-_REPLICATES // ds.sizes["chain"])).astype(int)
    hidden, seen = hidden_sets(view, all_masks(view)), ds["step_observed"]
    view = View(ds.isel(sample=np.unique(some)))
    rng, loglik, loss, cells = np.random.default_rng(0), view.ds["loglik"].values, 0.0, 0
    for draw, factors, likelihood in view.each_sample(
        view.component_rates(observed_only=True).where(seen, 0)
    ):
        terms, batch = 0, np.cumsum(factors.time.sum(axis=1) * likelihood.gain) // _COUNTS_AT_ONCE
        for number in np.unique(batch):
            part = factors._replace(time=factors.time * (batch == number)[:, None])
            index, values = draw_values(rng, part, likelihood)
            visible = ~hidden.covers(index)
            terms = LogLikelihood(factors, likelihood.for_kernels).add(
                make_cells(index[:, visible], values[visible]), terms
            )
            cells += visible.sum()
        rate = factors.time.sum() - hidden.rate(factors, seen.values)
        loss += LogLikelihood.finish(terms, likelihood.for_kernels, rate) - loglik[draw]
    return 1 + 2 * loss / max(cells, 1)


def _advice(
    view: View, table: pd.DataFrame, in_use: np.ndarray, agreement: float, ratio: float
) -> list[str]:
    advice, sizes = [], view.ds.sizes
    unsettled = table.index[table["r_hat"] > _R_HAT]
    if sizes["sample"] < 8:
        advice.append(
            "There are too few samples to judge convergence. Run longer, with more samples."
        )
    elif not view.outline.markov:
        if len(unsettled):
            advice.append(
                "The starts found different optima. Predict with all, or read the best by loglik."
            )
    elif len(unsettled):
        who = "The chains disagree" if sizes["chain"] > 1 else "The chain is still drifting"
        advice.append(
            f"{who} on: {'; '.join(unsettled)}. Run longer, with a larger burn_in. If that does "
            "not help, chains sit in different modes: predict with all of them, and interpret "
            "only what they share."
        )
    elif table["ess"].min() < _ESS:
        advice.append(
            "The samples are strongly correlated. Run longer, with more samples or a larger thin."
        )
    if sizes["chain"] == 1:
        advice.append("One chain cannot show whether another would disagree. Use chains=2 or more.")
    elif agreement < _AGREEMENT:
        advice.append(
            "The chains found different components. Trust those with a high `match` in summary()."
        )
    fixed = sampler_type(view.model).fixed_settings(view.model, len(view.modes))
    if in_use.max() > 0.9 * sizes["component"] and "K" not in fixed:
        noisy = not ratio < _DISPERSION or np.mean(view.likelihood().dispersion) > _DISPERSION
        advice.append(
            "Nearly all components are in use. Raise K, and keep it if the held-out score improves."
            if noisy
            else "Nearly all components are in use, but little is left for more to explain."
        )
    if ratio > _DISPERSION:
        wider = view.likelihood_type.if_too_narrow
        name = view.name if "likelihood" in view.settings["model"] else "PRGDS"
        fix = f"Try {name}(likelihood={wider!r})." if wider else "Raise K."
        advice.append(
            f"The counts vary about {ratio:.1f} times as much as the likelihood allows. {fix}"
        )
    if view.ds.attrs.get("nan_cells") and not view.likelihood_type.largest:
        advice.append(
            "Dispersion was not checked, as NaN cells are not kept. Give them as observed= instead."
        )
    return advice or ["No problem was found."]


def diagnostics(view: View) -> Diagnostics:
    view = view.with_draw_dims()
    view.need("loglik", "diagnosing")
    view.need_own_dims("diagnosing")
    view.need_dims([*view.dims, "component"], "diagnosing")
    counts, (profiles, _, matches) = observed_counts(view), match_chains(view)
    shares = counts.mean(axis=1) / counts.mean(axis=1).sum(axis=1, keepdims=True)
    in_use = (shares > 0.02 / shares.shape[1]).sum(axis=1)
    agreement = float((matches[1:] @ shares[0]).min()) if len(matches) > 1 else np.nan
    table, ratio = _table(view, profiles[0], counts), float(_dispersion_ratio(view))
    advice = _advice(view, table, in_use, agreement, ratio)
    return Diagnostics(
        table, shares.shape[1], tuple(in_use.tolist()), agreement, ratio, tuple(advice)
    )
