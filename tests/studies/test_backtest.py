"""Rolling origins, and the baselines."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xprgds
from tests.helpers import QUICK, assert_identical, plain_mu, predictive, small_counts
from tests.queries.history.series import shops
from xprgds._counts import series
from xprgds._engine.local import loop
from xprgds._studies import baselines

DA = small_counts((40, 5, 4))
MODELS = {"auto": "auto", "static": xprgds.BPTF()}


@pytest.fixture(autouse=True)
def _few_paths(monkeypatch):
    monkeypatch.setattr("xprgds._studies.window._PATHS", 12)


def backtest(da, models=MODELS, **options):
    return da.prgds.backtest(models, **QUICK | {"horizon": 3, "origins": 2} | options)


def test_the_scores_are_those_of_each_fits_forecast():
    known = DA.word != "war"
    found = backtest(DA, store="study", observed=known)
    assert list(found["model"].values) == [*MODELS, *baselines.NAMES]
    np.testing.assert_array_equal(found["origin"], DA.month[[33, 36]])
    np.testing.assert_array_equal(found["total"].values.ravel(), DA[34:, known].sum(axis=(1, 2)))
    assert (found["cells"] == 16).all()
    static = found.sel(model="static").isel(origin=1)
    future = xprgds.open_posterior(static["store"].item()).prgds.forecast(3)
    law = predictive(future, mu := plain_mu(future))
    information = -np.log(law.pmf(DA[37:].values).mean(axis=(0, 1)))[:, known.values]
    np.testing.assert_allclose(static["information_rate"], information.mean(axis=(1, 2)), 1e-5)
    total = mu.sel(word=known).sum(["word", "place"]).mean(["chain", "sample"])
    np.testing.assert_allclose(static["forecast"], total)
    inside = (static["low"] <= static["total"]) & (static["total"] <= static["high"])
    np.testing.assert_array_equal(static["covered"], inside)


def test_nothing_after_an_origin_reaches_its_fit_or_its_baselines():
    """The past alone is binary, has a word without a count, and has a small exposure."""
    past = DA.month <= DA.month[30]
    da = DA.clip(0, 1).where((DA.word != "navy") | ~past, 0)
    other = da.where(past, 1 + 50 * DA)
    exposure = xr.ones_like(DA.month, float).copy(data=np.linspace(1, 2, 40))
    options = {"models": {"auto": "auto"}, "origins": ["2005-07-01"], "history": [False, True]}
    a = backtest(da, exposure=exposure, store="a", **options)
    later = exposure.where(DA.month <= DA.month[33], 1e6)
    b = backtest(other, exposure=later, store="b", **options)
    assert_identical(*(xprgds.open_posterior(x["store"][0].item()) for x in (a, b)))
    assert list(a["model"].values) == ["auto", "auto with history", *baselines.NAMES]
    for name in "forecast", "low", "high":
        np.testing.assert_allclose(a[name], b[name], rtol=1e-12)
    assert (a["information_rate"] != b["information_rate"]).all()
    assert np.isinf(b["information_rate"][:2]).all()


@pytest.mark.slow
def test_a_store_resumes_it_also_with_more_origins(monkeypatch):
    whole = backtest(DA, {"auto": "auto"})
    backtest(DA, {"auto": "auto"}, origins=1, store="study")
    assert_identical(backtest(DA, {"auto": "auto"}, store="study").drop_vars("store"), whole)
    monkeypatch.setattr(loop.Chains, "_advance", None)
    again = backtest(DA, {"auto": "auto"}, store="study", seed=None)
    assert_identical(again.drop_vars("store"), whole)


@pytest.mark.parametrize("cells_at_once", [2**22, 100])
def test_the_baselines_are_the_averages_that_they_claim(cells_at_once, monkeypatch):
    life, floor, size = settings = np.array([2.0, 0.05, 4.0])
    monkeypatch.setattr(series, "_CELLS_AT_ONCE", cells_at_once)
    monkeypatch.setattr(baselines, "tune", lambda _, r, *a: baselines.Tuned(0.0, r, settings))
    rng = np.random.default_rng(3)
    da = DA.where(DA.word != "bank", 0).where(rng.random(DA.shape) > 0.05)
    exposure = DA[:, 0].drop_vars("word").copy(data=rng.uniform(1, 3, (40, 4)))
    known = (DA.word != "war") | (DA.place != 0)
    options = {"origins": 1, "exposure": exposure, "observed": known, "nan": "missing"}
    found = backtest(da, {"static": xprgds.BPTF()}, **options).squeeze("origin")
    y = da.where(known).transpose(*DA.dims).values
    effort = np.where(np.isnan(y), 0, exposure.values[:, None])
    for name, period in zip(baselines.NAMES[:2], (1, 12), strict=True):
        assert found["period"].sel(model=name) == period
        for lead, t in enumerate(range(37, 40), 1):
            ages = (t - np.arange(37)) / period
            weights = (0.5 ** (ages / life) * (ages % 1 == 0))[:, None, None]
            seen = np.maximum((weights * effort[:37]).sum(axis=0), 1e-300)
            mean = effort[t] * np.nansum(weights * y[:37], axis=0) / seen + floor
            expected = -np.nanmean(stats.nbinom.logpmf(y[t], size, size / (size + mean)))
            row = found.sel(model=name, lead=lead)
            assert row["information_rate"] == pytest.approx(expected)
            assert row["mae"] == pytest.approx(np.nanmean(abs(y[t] - mean)))
            low, high = stats.nbinom.ppf([[[0.05]], [[0.95]]], size, size / (size + mean))
            inside = ((low <= y[t]) & (y[t] <= high))[~np.isnan(y[t])]
            assert row["coverage"] == pytest.approx(inside.mean())


@pytest.mark.slow
def test_tuning_brings_the_seasonal_baseline_close_to_the_true_rates():
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=800)
    rates = rng.gamma(2, 5, (7, 30))[days.day_of_week]
    da = xr.DataArray(rng.poisson(rates), {"day": days}, ("day", "stop"))
    found = backtest(da, {"static": xprgds.BPTF()}, horizon=14, origins=1)
    _, plain, seasonal, level = found["information_rate"].mean(["origin", "lead"]).values
    assert found["period"].values.ravel()[-2:].tolist() == [7, 7]
    assert (
        max(seasonal, level)
        < -1.01 * stats.poisson.logpmf(da[-14:], rates[-14:]).mean()
        < 0.85 * plain
    )


@pytest.mark.slow
def test_a_level_with_a_season_beats_each_alone_and_its_total_has_a_fair_band():
    da = shops(T=200, walk=0.05, shock=0.1)
    found = backtest(da, {"static": xprgds.BPTF()}, horizon=7, origins=5)
    _, plain, seasonal, both = found["quantile_loss"].mean(["origin", "lead"])
    assert both["model"] == "level and season"
    assert both < 0.95 * min(plain, seasonal)
    assert 0.75 < found["covered"][-1].mean() < 1
    assert 0.85 < found["coverage"][-1].mean() < 0.95


def test_a_label_that_starts_after_the_origin_does_not_ruin_a_score():
    da = small_counts((40, 6), mean=12)
    late = (da.word != "war") | (da.month > da.month[36])
    options = {"models": {"a": xprgds.BPTF()}, "origins": 1, "K": 1}
    whole, cut = (backtest(da, observed=x, **options)["information_rate"] for x in (None, late))
    assert (cut[1:] < 1.2 * whole[1:]).all()


def test_with_history_the_scores_are_those_of_that_forecast():
    da = shops(T=45, shape=(4, 3)).astype(float)
    da[43, 0, 0] = np.nan
    known = (da.shop != "s1") | (da.good != 2)
    options = {"origins": 1, "history": True, "store": "study", "observed": known, "nan": "missing"}
    found = backtest(da, {"auto": "auto"}, **options).sel(model="auto").squeeze("origin")
    post = xprgds.open_posterior(found["store"].item())
    future = post.prgds.forecast(3, history=da[:42], draws=2000, seed=0)
    expected = future.prgds.score(da)
    assert found["quantile_loss"].weighted(found["total"]).mean() == pytest.approx(
        expected["quantile_loss"].item(), rel=0.02
    )
    drawn = future.prgds.predict(seed=0).where(known & da[42:].notnull()).sum(["shop", "good"])
    np.testing.assert_allclose(found["forecast"], drawn.mean(["chain", "sample"]), rtol=0.01)
    band = np.quantile(drawn, [0.05, 0.95], axis=(0, 1))
    np.testing.assert_allclose([found["low"], found["high"]], band, rtol=0.02)


def test_an_origin_is_read_by_the_arrays_own_clock():
    hours = pd.date_range("2021-11-06", periods=40, freq="h", tz="America/New_York")
    origins = [datetime.date(2021, 11, 6), "2021-11-07 05:00", pd.Timestamp("2021-11-07 07:00")]
    da = DA.assign_coords(month=hours)
    found = backtest(da, {"static": xprgds.BPTF()}, origins=[*origins, hours[35]], horizon=1)
    assert found["origin"].attrs["timezone"] == "UTC"
    np.testing.assert_array_equal(found["origin"], hours[[23, 30, 32, 35]].tz_convert(None))


def test_a_step_without_known_cells_has_no_score():
    found = backtest(DA, observed=DA.month != DA.month[35]).drop_vars(["cells", "period"])
    for name, x in found.sel(model="auto").items():
        assert x.isnull().values.tolist() == [[False, True, False], [False] * 3], name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"origins": 14}, "need more than the 40 steps"),
        ({"origins": ["1999-01-01"]}, "not a label"),
        ({"origins": ["2006-03-01"]}, "fewer than 3 steps after"),
        ({"origins": ["2003-01-01"]}, "too little to fit"),
        ({"origins": "2005-01-01"}, "a list of labels"),
        ({"origins": 8, "models": {"a": xprgds.PRGDS(seasons="year")}}, "It takes 2"),
        ({"models": {"moving average": "auto"}}, "a baseline's"),
        ({"models": {"a": xprgds.PRGDS(stationary=False)}}, "not stationary"),
        ({"models": "auto"}, "dictionary"),
        ({"models": {"a": xprgds.PRGDS(likelihood="bernoulli")}}, "takes counts up to 1"),
        ({"K": 0}, "K"),
        ({"history": DA}, "True or False"),
        ({"history": True, "origins": ["2003-03-01"]}, "3 observed steps"),
    ],
)
def test_a_bad_call_is_refused_before_any_fit(options, message, monkeypatch, tmp_path):
    monkeypatch.setattr(loop.Chains, "_advance", None)
    with pytest.raises((TypeError, ValueError), match=message):
        backtest(DA, store="study", **options)
    assert not list(tmp_path.iterdir())
