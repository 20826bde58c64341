"""`pool`: one posterior from all chains."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests import planted
from tests.helpers import MODELS, assert_identical, plain_mu, quick_fit, small_counts
from tests.queries.summaries.test_summaries import shuffled, simulated

DA = small_counts((16, 9, 4))
KINDS = MODELS | {"seasons": xprgds.PRGDS(seasons=4, bursts=True, phi_concentration="learn")}


def disagreeing():
    """Three chains. The second has another topic in place of the first's component 2."""
    truth = simulated()[1]
    other = shuffled(truth, [2, 0, 3, 1]).copy(deep=True)
    other["phi_word"][0, 0, 0] = other["phi_word"].values[0, 0, 0, ::-1]
    chains = [truth, other, shuffled(truth, [3, 2, 1, 0])]
    return truth, xr.concat(chains, "chain").assign_coords(chain=range(3))


def test_shared_components_are_joined_and_the_others_stay_as_they_were_found():
    truth, chains = disagreeing()
    pooled = chains.prgds.pool()
    assert dict(pooled["pi"].sizes) == {
        "chain": 1,
        "sample": 3,
        "component": 5,
        "from_component": 5,
    }
    phi = truth["phi_word"].values[0, 0]
    for sample in range(3):
        np.testing.assert_array_equal(pooled["phi_word"][0, sample], [*phi, phi[2, ::-1]])
    assert (pooled["lambda_"][0, :, [2, 4]] > 0).values.tolist() == [[1, 0], [0, 1], [1, 0]]
    np.testing.assert_allclose(pooled["pi"].sum("component"), 1)
    assert pooled["pooled_trusted"].values.tolist() == [True, True, False, True, False]
    summary = pooled.prgds.summary().sort_index()
    pd.testing.assert_series_equal(
        summary["match"][:4], chains.prgds.summary()["match"].sort_index()
    )
    assert summary.columns.name == "pooled chains"
    assert pooled.prgds.diagnostics().trusted_components == (
        chains.prgds.diagnostics().trusted_components
    )


def test_the_match_of_a_pooled_component_is_that_of_the_two_that_were_joined():
    """The second chain has two candidates for component 0. The more similar one is far smaller."""
    truth = xprgds.simulate({"year": 9, "word": 4}, K=2, seed=0)[1]
    truth["theta"][:], truth["lambda_"][:] = 1.0, 100.0
    first, second = truth.copy(deep=True), truth.copy(deep=True)
    first["phi_word"][0, 0] = [[0.5, 0.5, 0, 0], [0, 0, 0, 1]]
    second["phi_word"][0, 0] = [[0.45, 0.45, 0.1, 0], [0.4, 0.4, 0, 0.2]]
    second["lambda_"][0, 0] = [20, 100]
    pooled = xr.concat([first, second], "chain").prgds.pool()
    assert pooled["lambda_"][0].values.tolist() == [[100, 100, 0], [100, 0, 20]]
    np.testing.assert_allclose(pooled["pooled_match"], [0.8**0.5, 0, 0], atol=1e-6)
    assert pooled["pooled_trusted"].values.tolist() == [True, False, False]


def test_a_component_that_some_chain_lacks_has_no_certain_effect():
    truth = planted.with_speakers()
    group = xr.DataArray(np.arange(40) < 20, dims="speaker")
    truth["phi_speaker"][0, 0, 0] = np.where(group, 0.045, 0.005)
    other = truth.assign(phi_word=truth["phi_word"].copy(data=np.eye(3, 30)[None, None]))
    alone, pooled = (
        x.prgds.effects(group).set_index("component").loc[0]
        for x in (truth, xr.concat([truth, other], "chain").prgds.pool())
    )
    assert pooled["low"] < 0 < alone["low"]


@functools.cache
def fitted(name):
    da = DA.clip(0, 1) if name == "bernoulli" else DA
    post = quick_fit(da, K=6, model=KINDS[name], samples=8, heldout=DA.month == DA.month[3])
    if name != "BPTF":  # so that the chains surely differ
        post["phi_word"][1, :, :2] = 0.01 + 0.91 * np.eye(2, 9)
    return da, post, post.prgds.pool()


@pytest.mark.parametrize("name", KINDS)
def test_every_sample_keeps_its_rates_and_so_the_score(name):
    da, post, pooled = fitted(name)
    assert name == "BPTF" or pooled.sizes["component"] > 6
    np.testing.assert_allclose(plain_mu(pooled).values.ravel(), plain_mu(post).values.ravel())
    xr.testing.assert_allclose(pooled.prgds.score(da), post.prgds.score(da))
    ours, theirs = pooled.prgds.diagnostics(), post.prgds.diagnostics()
    assert ours.components_in_use == theirs.components_in_use
    pd.testing.assert_series_equal(
        ours.table.loc["log-likelihood"], theirs.table.loc["log-likelihood"]
    )


@pytest.mark.parametrize("name", ["non-sparse", "PGDS", "GPDPFA"])
def test_forecasts_have_the_same_mean_and_leave_empty_columns_empty(name):
    _, post, pooled = fitted(name)

    def totals(x):
        futures = (x.prgds.forecast(2, seed=seed) for seed in range(12))
        return np.array([f.prgds.rate(sum_over=DA.dims).values.ravel() for f in futures])

    gaps = (totals(pooled) - totals(post)).ravel()
    assert abs(gaps.mean()) < 4.3 * gaps.std() / np.sqrt(len(gaps))
    empty = pooled["theta"].sum("month") == 0
    parts = pooled.prgds.forecast(5, seed=0).prgds.contributions(sum_over=DA.dims)
    assert parts.where(empty).max() < 1e-100


@pytest.mark.parametrize("name", ["seasons", "PGDS"])
@pytest.mark.parametrize("saved", ["post.zarr", "post.nc"])
def test_every_method_works_on_it_after_saving(name, saved):
    da, post, pooled = fitted(name)
    post.to_zarr("chains.zarr")
    lazy = xprgds.open_posterior("chains.zarr").prgds.pool()
    assert lazy["phi_word"].chunks
    (lazy.to_zarr if saved.endswith("zarr") else lazy.to_netcdf)(saved)
    reopened = xprgds.open_posterior(saved)
    assert_identical(reopened, pooled)
    assert_identical(reopened.prgds.pool(), pooled)
    it, K = reopened.load().prgds, pooled.sizes["component"]
    assert it.summary()["share"].sum() == pytest.approx(1)
    for table in it.top(2, by="lift"), it.transitions(3), it.effects("place"), it.anomalies(da, 3):
        assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert it.diagnostics(da).components == 6
    assert it.to_arviz().sizes["draw"] == 16
    assert it.align(post).sizes["component"] == K
    for along in "month", "place":
        new = it.transform(
            da, along=along, sweeps=3, seed=0, progress=False, heldout=post.heldout_0
        )
        assert np.isfinite(new.prgds.rate()).all()
    assert np.isfinite(quick_fit(da, K=K, model=KINDS[name], init=reopened)["loglik"]).all()
    assert "pooled chains" in it.plot.component(K - 1).axes[0].get_title("left")
    assert "pooled chains" in it.explore()._repr_html_()


def test_further_columns_beside_named_ones_get_numbers_as_text():
    names = ["war", "1", "tax", "3"]
    pooled = disagreeing()[1].assign_coords(component=names).prgds.pool()
    assert pooled["from_component"].values.tolist() == [*names, "4"]


def test_a_mean_over_the_chains_is_not_called_chain_0():
    with xr.set_options(keep_attrs=True):
        assert fitted("PRGDS")[1].mean("chain").prgds.top(2).columns.name == "unlabelled chain"
