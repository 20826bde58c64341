"""Seasons, bursts and exposure reach everything that is made from a posterior."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import xprgds
from tests.helpers import (
    LEVEL,
    assert_identical,
    plain_mu,
    predictive,
    quick_fit,
    slow,
    small_counts,
)

DA = small_counts((12, 5, 4))
RHYTHM = xprgds.PRGDS(seasons=[3, 4.5], bursts=True, likelihood="negative_binomial")


def exposure_over(*dims, da=DA):
    rng = np.random.default_rng(1)
    return xr.DataArray(rng.lognormal(3, 1, [da.sizes[d] for d in dims]), {d: da[d] for d in dims})


CASES = pytest.mark.parametrize(
    ("model", "dims"),
    [
        (RHYTHM, ("month", "word")),
        (xprgds.PGDS(), ("word", "place")),
        (xprgds.GPDPFA(likelihood="bernoulli"), ("month", "place")),
        (xprgds.BPTF(), ("month", "word")),
        slow(xprgds.PRGDS(seasons=3, likelihood="bernoulli"), ("month",)),
        slow(xprgds.BPTF(), ("month",)),
    ],
    ids=lambda x: "-".join(x) if isinstance(x, tuple) else type(x).__name__,
)


@CASES
def test_rates_scores_and_summaries_are_those_of_the_dense_tensor(model, dims):
    da = DA.clip(0, 1) if model.likelihood == "bernoulli" else DA
    cells = da.copy(data=np.random.default_rng(2).random(da.shape) < 0.1) & (da.month < da.month[9])
    masks = [da.month >= da.month[10], (da.word == "war") & (da.place == 10), cells]
    post = quick_fit(da, model=model, exposure=exposure_over(*dims), heldout=masks)
    held = (masks[0] | masks[1] | cells).transpose(*da.dims).values
    law = predictive(post, mu := plain_mu(post))
    rate, logs = mu.copy(data=law.mean()), law.logpmf(da.values)
    np.testing.assert_allclose(post.prgds.rate(), rate)
    np.testing.assert_allclose(post.prgds.rate(word="tax"), rate.sel(word="tax"))
    for over in ["word"], ["month"], ["word", "place"]:
        np.testing.assert_allclose(post.prgds.rate(sum_over=over), rate.sum(over))
    np.testing.assert_allclose(post["loglik"], logs[..., ~held].sum(axis=-1), rtol=1e-5)
    information = np.log(6) - special.logsumexp(logs, axis=(0, 1))
    expected = information[:10][held[:10]].mean(), information[10:].mean()
    np.testing.assert_allclose(post.prgds.score(da)["information_rate"], expected, rtol=1e-5)
    each = [plain_mu(post.isel(component=[k]))[0].values[:, ~held].sum(axis=1) for k in range(3)]
    shares = post.prgds.summary(chain=0)["share"]
    np.testing.assert_allclose(shares, (np.sum(each, 1) / np.sum(each))[shares.index], atol=0.02)
    np.testing.assert_allclose(post.prgds.align(post).prgds.rate(), rate)
    assert post.prgds.diagnostics().advice
    assert post.prgds.plot.prediction(da, word="tax").lines


@CASES
def test_a_fit_is_the_same_spilled_resumed_and_reopened(model, dims):
    da = DA.clip(0, 1) if model.likelihood == "bernoulli" else DA
    options = {"model": model, "exposure": exposure_over(*dims), "observed": da.word != "war"}
    post = quick_fit(da, **options)
    xr.testing.assert_allclose(quick_fit(da.chunk(month=5), memory_limit=1, **options), post)
    quick_fit(da, samples=1, store="fit.zarr", **options)
    assert_identical(quick_fit(da, store="fit.zarr", resume=True, **options), post)
    post.to_netcdf("fit.nc")
    saved = xprgds.open_posterior("fit.nc")
    np.testing.assert_allclose(
        *(x.prgds.forecast(2, exposure=1, seed=0).prgds.rate() for x in (saved, post))
    )


@pytest.mark.parametrize("dims", [("month",), ("month", "word"), ("word", "place")])
def test_simulated_and_predicted_counts_follow_the_rates(dims):
    coords, exposure = {d: DA[d].values for d in DA.dims}, exposure_over(*dims)
    model = xprgds.PRGDS(seasons=3, bursts=True, phi_concentration=5)
    da, truth = xprgds.simulate(coords, 3, model=model, exposure=exposure, total=1e6, seed=0)
    mu = plain_mu(truth).values.ravel()
    assert mu.sum() == pytest.approx(1e6)
    assert truth["seasonal_factor"].std() > 0.2 < truth["burst_factor"].std()
    for drawn in da.as_numpy(), truth.prgds.predict(seed=0):
        misfit = ((drawn.values.ravel() - mu) ** 2 / mu)[mu > 20]
        assert len(misfit) > 200
        assert LEVEL < special.chdtrc(len(misfit), misfit.sum()) < 1 - LEVEL


LONG = {"burn_in": 400, "samples": 40, "thin": 5}
VAGUE = xprgds.BPTF(b0=1e-5)  # b0 counts as that share of the mean exposure, seen without a count
WEEK = np.array([1.6, 1.2, 1, 1, 1.4, 0.5, 0.3])


def two_components(first, second):
    """Each has six words of its own."""
    rates = np.repeat(np.column_stack(np.broadcast_arrays(first, second)), 6, axis=1)
    days = pd.date_range("2024-01-01", periods=len(rates))
    return xr.DataArray(np.random.default_rng(0).poisson(rates), {"day": days}, ("day", "word"))


@pytest.mark.slow
def test_each_component_has_its_own_rhythm_or_none_and_a_missed_one_is_noticed():
    da = two_components(30 * np.tile(WEEK, 12), 20)
    post = quick_fit(da, K=2, model="auto", **LONG)
    future = post.prgds.forecast(7, draws=2000, seed=0).prgds.rate().mean(["chain", "sample"])
    np.testing.assert_allclose(future[:, :6].mean("word"), 30 * WEEK, rtol=0.12)
    flat = future[:, 6:].mean("word")  # it starts from the last step's level, noise and all
    np.testing.assert_allclose(flat, flat.mean(), rtol=0.06)
    np.testing.assert_allclose(flat, da[-1, 6:].mean(), rtol=0.12)
    assert "rhythm" not in str(post.prgds.diagnostics())
    working_days = da.sel(day=da.day.dt.weekday < 5)
    for counts, named in (da, "'week'"), (da.drop_vars("day"), "7"), (working_days, "'week'"):
        found = quick_fit(counts, K=2, time_dim="day", **LONG).prgds.diagnostics()
        assert f"seasons={named}" in found.advice[0]
        assert not found.predictions_trusted


def filtered_level(totals, tau, scale, burst_shape, rng):
    """The mean of scale · θ at the last step, for a component that feeds itself alone."""
    theta = totals.mean() / scale * rng.uniform(0.1, 3, 2000)
    for total in totals:
        theta = rng.gamma(rng.poisson(tau * theta), 1 / tau)
        weights = stats.nbinom.pmf(total, burst_shape, burst_shape / (burst_shape + scale * theta))
        theta = rng.choice(theta, len(theta), p=weights / weights.sum())
    return scale * theta.mean()


@pytest.mark.slow
def test_with_bursts_a_spike_moves_the_forecast_only_as_far_as_a_particle_filter_does():
    noisy = 30 * np.random.default_rng(1).gamma(5, 1 / 5, (2, 80))
    noisy[0, -1] = 120
    da, rng = two_components(*noisy), np.random.default_rng(0)
    plain, bursty = (
        quick_fit(da, K=2, model=xprgds.PRGDS(bursts=on, phi_concentration=1), chains=8, **LONG)
        for on in (False, True)
    )
    totals, levels = da[:, :6].sum("word").values, []
    for chain, sample in np.ndindex(8, 10):
        draw = bursty.isel(chain=chain, sample=4 * sample)
        own = draw.isel(component=draw["phi_word"][:, 0].argmax("component"))
        given = own["tau"], own["rho"] * own["lambda_"], own["burst_shape"]
        levels.append(filtered_level(totals, *map(float, given), rng) / 6)
    without, with_bursts = (
        float(post.prgds.forecast(1, seed=0).prgds.rate(word=0).mean()) for post in (plain, bursty)
    )
    assert with_bursts == pytest.approx(np.mean(levels), rel=0.2)
    assert with_bursts < (30 + 120) / 2 < without
    stays = [np.diagonal(post["pi"], axis1=2, axis2=3).mean() for post in (plain, bursty)]
    assert stays[0] < stays[1]


@pytest.mark.slow
@pytest.mark.parametrize("model", [xprgds.PRGDS(), xprgds.PGDS(), xprgds.GPDPFA(), VAGUE])
def test_exposures_that_differ_a_thousandfold_mix(model):
    """Across labels, and over time within each label. The start knows nothing of the rates."""
    rng = np.random.default_rng(0)
    exposure = xr.DataArray(1000 ** rng.random((30, 8)) * np.geomspace(1, 1000, 8), dims=("t", "i"))
    truth = np.linspace(0.1, 0.4, 8)[rng.permutation(8)]
    da = exposure.copy(data=rng.poisson(exposure * truth))
    post = quick_fit(da, K=1, model=model, exposure=exposure, **LONG)
    found = post.prgds.rate(sum_over="t").compute()
    counts = da.sum("t")
    z = (found - counts) / np.sqrt(counts)
    assert (abs(z.mean("sample")) < 1).all()
    assert ((z.std("sample") > 0.5) & (z.std("sample") < 1.5)).all()
