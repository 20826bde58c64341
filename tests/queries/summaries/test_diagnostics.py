"""Sound fits pass, and each kind of unsound one is caught."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xprgds
from tests.helpers import MODELS, assert_follows_masses, quick_fit
from tests.queries.summaries.test_summaries import shuffled, simulated
from xprgds.samplers._allocation.generate import draw_values
from xprgds.samplers._likelihoods.negative_binomial import NegativeBinomial
from xprgds.samplers._tensor.cells import Factors


def advice(post):
    return " ".join(post.prgds.diagnostics().advice)


LONG = {"burn_in": 600, "samples": 60, "thin": 5}


@pytest.mark.slow
def test_the_figures_ignore_order_and_scale():
    post = quick_fit(simulated()[0], K=8, model="auto", **LONG)
    found = post.prgds.diagnostics()
    assert found.dispersion_ratio == pytest.approx(1, abs=0.1)
    assert "negative_binomial" not in advice(post)
    assert "Raise K" not in advice(post)
    other = shuffled(post.isel(chain=[1]), [3, 1, 0, 2, 7, 6, 5, 4])
    other = other.assign(theta=other["theta"] * 8, rho=other["rho"] / 8)
    again = xr.concat([post.isel(chain=[0]), other], "chain").prgds.diagnostics()
    np.testing.assert_allclose(again.table, found.table)
    assert again.agreement == pytest.approx(found.agreement)


@pytest.mark.slow
def test_overdispersion_and_too_few_components_are_pointed_out():
    da = simulated(likelihood="negative_binomial", dispersion=4)[0]
    assert "likelihood='negative_binomial'" in advice(quick_fit(da, K=6, **LONG))
    fitted = quick_fit(da, K=6, model=MODELS["negative binomial"], **LONG)
    assert fitted.prgds.diagnostics().dispersion_ratio == pytest.approx(1, abs=0.15)
    assert "Raise K" in advice(quick_fit(da, K=2, **LONG))


@pytest.mark.slow
def test_chains_that_disagree_are_not_hidden():
    da = simulated()[0]
    other = da.copy(data=da.data.todense()[:, ::-1])
    chains = [quick_fit(x, K=4, chains=1, **LONG) for x in (da, other)]
    both = xr.concat(chains, "chain")
    assert "The chains disagree" in advice(both)
    assert "different components" in advice(both)
    assert "model='auto'" in advice(both)
    assert both.prgds.diagnostics().trusted_components == ()
    assert not both.prgds.diagnostics().predictions_trusted
    assert both.prgds.summary()["match"].max() < 0.8


def planted(seed):
    sizes = [{"time": 40, "word": 150}, {"time": 30, "i": 20, "j": 20}][seed % 2]
    model = xprgds.PRGDS(phi_concentration=0.1)
    return xprgds.simulate(sizes, 4, model=model, level=20, total=2e4, seed=seed)[0]


@pytest.mark.slow
def test_nine_in_ten_sound_fits_pass():
    found = [
        planted(seed).prgds.fit(10, model="auto", seed=seed, progress=False).prgds.diagnostics()
        for seed in range(10)
    ]
    passed = [each for each in found if each.advice == ("No problem was found.",)]
    assert len(passed) >= 9
    assert all(each.predictions_trusted and each.trusted_share > 0.9 for each in passed)
    assert "Another run would predict much the same" in repr(passed[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_is_too_short_is_caught(seed):
    post = quick_fit(planted(seed), K=10, model="auto", burn_in=2, samples=20, thin=1, seed=seed)
    assert "Run longer" in advice(post)
    assert "There is doubt about the predictions" in repr(post.prgds.diagnostics())


def test_too_few_components_are_pointed_out_though_the_dispersion_looks_right():
    sizes = {"time": 20, "i": 300, "j": 300}
    da, _ = xprgds.simulate(sizes, 4, model=xprgds.PRGDS(phi_concentration=1), total=3e4, seed=0)
    post = quick_fit(da, K=2, burn_in=100, samples=8)
    assert post.prgds.diagnostics().dispersion_ratio < 1.15
    assert "Raise K" in advice(post)


@pytest.mark.parametrize("bursty", [False, True])
@pytest.mark.slow
def test_nan_cells_give_the_verdict_that_a_mask_gives(bursty):
    rng = np.random.default_rng(0)
    means = rng.gamma(5, 4, (30, 20)) if bursty else np.full((30, 20), 20.0)
    da = xr.DataArray(rng.poisson(means), dims=("time", "word"))
    seen, held = da.copy(data=rng.random(da.shape) > 0.3), da.copy(data=np.eye(30, 20) > 0)
    options = {
        "K": 1,
        "model": xprgds.PRGDS(a0=1),
        "burn_in": 60,
        "heldout": held,
        "nan": "missing",
    }
    quick_fit(da.where(seen), store="post.zarr", **options)
    as_nan = quick_fit(da.where(seen), store="post.zarr", resume=True, samples=30, **options)
    assert (as_nan[as_nan.attrs["nan_mask"]] == (seen | held)).all()
    as_mask = quick_fit(da, observed=seen, samples=30, **options)
    found, expected = (post.prgds.diagnostics() for post in (as_nan, as_mask))
    assert found.dispersion_ratio == pytest.approx(expected.dispersion_ratio)
    assert found.predictions_trusted == expected.predictions_trusted == (not bursty)


def test_predictions_are_not_vouched_for_where_the_dispersion_is_unchecked(monkeypatch):
    monkeypatch.setattr("xprgds._engine.holes._MOST_KEPT", 0)
    da = xr.DataArray(np.random.default_rng(0).poisson(20.0, (30, 20)), dims=("time", "word"))
    options = {"K": 1, "model": xprgds.PRGDS(a0=1), "burn_in": 60, "samples": 30}
    assert quick_fit(da, **options).prgds.diagnostics().predictions_trusted
    found = quick_fit(da.where(da != da.max()), nan="missing", **options).prgds.diagnostics()
    assert "could not be checked" in found.doubt_about_predictions


def test_the_trusted_components_are_those_that_match():
    truth = simulated()[1]
    other = shuffled(truth, [2, 0, 3, 1]).assign_coords(chain=[1]).copy(deep=True)
    other["phi_word"][0, 0, 0] = other["phi_word"].values[0, 0, 0, ::-1]
    found = xr.concat([truth, other], "chain").prgds.diagnostics()
    shares = truth.prgds.summary()["share"].drop(2)
    assert found.trusted_components == tuple(shares.index)
    assert found.trusted_share == pytest.approx(shares.sum())
    assert truth.prgds.diagnostics().trusted_components == ()


def test_huge_counts_are_drawn_cell_by_cell_and_so_can_be_diagnosed():
    rates = np.tile([[0.7], [300.0]], (3000, 1))
    factors = Factors(rates, np.ones((1, 1)), (1,))
    (steps, _), values = draw_values(np.random.default_rng(0), factors, NegativeBinomial(3.0))
    counts, support = np.bincount(steps, values, len(rates)).astype(int), np.arange(1200)
    for first, rate in enumerate([0.7, 300.0]):
        assert_follows_masses(counts[first::2], support, stats.nbinom(rate, 1 / 3).pmf(support))
    sizes, model = {"time": 20, "word": 30}, xprgds.PRGDS(a0=1, likelihood="negative_binomial")
    _, truth = xprgds.simulate(sizes, model=model, total=1e11, seed=0)
    assert truth.prgds.diagnostics().dispersion_ratio == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_the_usual_schedule_is_not_told_to_run_longer_where_the_rates_agree():
    found = xprgds.datasets.flights().prgds.fit(K=20, seed=0, progress=False).prgds.diagnostics()
    assert found.prediction_error < 0.5
    assert found.table["ess"].min() < 50
    assert "Run longer" not in " ".join(found.advice)
