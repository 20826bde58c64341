"""Small data, quick fits and statistical checks that many tests share."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xprgds
from xprgds._queries.summaries import flows

QUICK = {"K": 3, "burn_in": 4, "samples": 3, "thin": 2, "seed": 7, "progress": False}

# The chance that one check fails on a correct sampler. With some hundreds of them in the suite,
# about one choice of seeds in a hundred would show a false alarm.
LEVEL = 2e-5


def small_counts(shape=(8, 5, 4), mean=1.2):
    coords = {
        "month": pd.date_range("2003-01-01", periods=shape[0], freq="MS"),
        "word": ["tax", "war", "peace", "bank", "navy", *map(str, range(shape[1]))][: shape[1]],
    }
    if len(shape) > 2:
        coords["place"] = np.arange(shape[2]) * 10
    return xr.DataArray(np.random.default_rng(0).poisson(mean, shape), coords, name="count")


def quick_fit(da, **options):
    """Of the paper's model, unless another is given. `model=None` gives the default."""
    return da.prgds.fit(**({"model": xprgds.PRGDS()} | QUICK | options))


def in_one_unit(x):
    """pandas 2 takes the same dates in two units for different indexes, and files keep no unit."""
    dates = {name: index for name, index in x.indexes.items() if index.dtype.kind in "mM"}
    return x.assign_coords(
        {name: (name, index.as_unit("us"), x[name].attrs) for name, index in dates.items()}
    )


def assert_identical(a, b):
    xr.testing.assert_identical(in_one_unit(a), in_one_unit(b))


def assert_equal(a, b):
    xr.testing.assert_equal(in_one_unit(a), in_one_unit(b))


def assert_same_samples(a, b):
    assert_equal(a.reset_coords(drop=True), b.reset_coords(drop=True))


def assert_follows_masses(draws, support, masses):
    """A χ² test on bins of similar mass. `support` must hold all but a negligible part of it."""
    draws, masses = np.asarray(draws), np.asarray(masses, float)
    assert abs(masses.sum() - 1) < 1e-6
    assert support[0] <= draws.min()
    assert draws.max() <= support[-1]
    seen = np.bincount(draws - support[0], minlength=len(support))
    assert_counts_match(seen, masses * len(draws))


def assert_counts_match(seen, expected):
    assert not seen[expected == 0].any()
    bins, current, least = [], np.zeros(2), max(20, expected.sum() / 400)
    for pair in zip(seen, expected, strict=True):
        current = current + pair
        if current[1] >= least:
            bins.append(current)
            current = np.zeros(2)
    assert bins, "too few draws for any test"
    bins[-1] += current
    if len(bins) == 1:  # nearly all the mass is on one value: count the draws that fall elsewhere
        rest, total = expected.sum() - expected.max(), int(seen.sum())
        strays = total - int(seen[np.argmax(expected)])
        assert stats.binomtest(strays, total, max(rest, 0) / expected.sum()).pvalue > LEVEL
        return
    seen, expected = np.array(bins).T
    assert stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(bins) - 1) > LEVEL


def assert_follows_cdf(draws, cdf):
    """Kolmogorov-Smirnov for the middle, and χ² with fine bins in the tails."""
    uniforms = cdf(np.asarray(draws))
    assert stats.kstest(uniforms, "uniform").pvalue > LEVEL
    edges = np.array([0, 3e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9997, 1])
    seen = np.histogram(uniforms, edges)[0]
    assert stats.chisquare(seen, np.diff(edges) * len(uniforms)).pvalue > LEVEL


def slow(*values):
    """A case that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


MODELS = {
    "PRGDS": xprgds.PRGDS(),
    "non-sparse": xprgds.PRGDS(eps_theta=1),
    "PGDS": xprgds.PGDS(),
    "GPDPFA": xprgds.GPDPFA(),
    "BPTF": xprgds.BPTF(),
    "negative binomial": xprgds.PRGDS(likelihood="negative_binomial"),
    "bernoulli": xprgds.PGDS(likelihood="bernoulli"),
}


def plain_mu(post):
    """The dense tensor of μ, as (chain, sample, time, modes…)."""
    settings, post = json.loads(post.attrs["settings"]), post.compute()
    product = xr.ones_like(post["step_observed"], float)
    terms = "rho", "lambda_", "theta", "seasonal_factor", "covariate_factor", "burst_factor"
    terms += "factor_scale", "exposure"
    for name in (*terms, *(f"phi_{mode}" for mode in settings["modes"])):
        product = product * post.get(name, 1)
    return product.sum("component").transpose(
        "chain", "sample", settings["time_dim"], *settings["modes"]
    )


def predictive(post, mu):
    """The SciPy distribution of each cell under each sample."""
    likelihood = json.loads(post.attrs["settings"])["model"].get("likelihood")
    if likelihood == "negative_binomial":
        p = (1 / post["dispersion"]).broadcast_like(mu).transpose(*mu.dims)
        return stats.nbinom(np.maximum(mu.values, 1e-300), p.values)
    return (
        stats.bernoulli(-np.expm1(-mu.values))
        if likelihood == "bernoulli"
        else stats.poisson(mu.values)
    )


def let_all_flows_hold(monkeypatch):
    """For tests of their sizes, on series that are too short for any to hold."""
    monkeypatch.setattr(flows, "holding", lambda _, has: ~np.eye(has.shape[1], dtype=bool))
