import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xprgds
from tests.counts.test_bad_input import TIME_LABELS
from tests.helpers import LEVEL, MODELS, plain_mu, predictive, quick_fit, small_counts

DA = small_counts()


def forbid_computing():
    return dask.config.set(scheduler=lambda *args, **options: pytest.fail("computed too early"))


@pytest.mark.parametrize("name", MODELS)
def test_rates_are_the_models_means_from_memory_or_a_store(name):
    da = DA.clip(0, 1) if "bernoulli" in name else DA
    stored = quick_fit(da, model=MODELS[name], store="posterior.zarr")
    post = quick_fit(da, model=MODELS[name])
    xr.testing.assert_identical(stored, post)
    mu = plain_mu(post)
    expected = mu.copy(data=predictive(post, mu).mean())
    words, places = (xr.DataArray(labels, dims="pair") for labels in (["tax", "war"], [30, 0]))
    for posterior in (post, stored):
        for selection, sum_over in [
            ({}, ()),
            ({"word": "war", "month": slice("2003-02", "2003-05")}, "place"),
            ({"chain": 1, "sample": 0}, ["month", "word", "place"]),
            ({"word": words, "place": places}, "pair"),
        ]:
            rate = posterior.prgds.rate(sum_over=sum_over, **selection)
            assert rate.chunks is not None
            wanted = expected.sel(selection).sum(sum_over)
            np.testing.assert_allclose(rate.transpose(*wanted.dims), wanted, rtol=1e-9)
    assert post.prgds.rate().indexes["month"].equals(DA.indexes["month"])


def test_the_rates_of_components_add_up():
    post = quick_fit(DA)
    parts = post.prgds.rate(component=0).variable + post.prgds.rate(component=[1, 2]).variable
    np.testing.assert_allclose(parts, post.prgds.rate())


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial", "bernoulli"])
def test_predictions_are_drawn_from_the_likelihood(likelihood, monkeypatch):
    monkeypatch.setattr("xprgds._queries.predictive.samples.products._CHUNK_CELLS", 2000)
    da = DA.clip(0, 1) if likelihood == "bernoulli" else DA**2
    post = quick_fit(da, model=xprgds.PRGDS(likelihood=likelihood), samples=60)
    drawn = post.prgds.predict(seed=1)
    xr.testing.assert_identical(drawn, post.prgds.predict(seed=1))
    assert not drawn.equals(post.prgds.predict(seed=2))
    cases = [(drawn, plain_mu(post))]
    if likelihood != "bernoulli":
        cases.append((post.prgds.predict(sum_over="word", seed=1), plain_mu(post).sum("word")))
    for counts, mu in cases:
        y, law = counts.values, predictive(post, mu)
        pit = law.cdf(y - 1) + np.random.default_rng(0).random(y.shape) * law.pmf(y)
        assert stats.kstest(pit.ravel(), "uniform").pvalue > LEVEL


def test_nothing_is_computed_early_and_a_trillion_cells_are_never_built():
    _, truth = xprgds.simulate({"time": 100, "i": 10**4, "j": 10**4, "action": 100}, seed=0)
    truth.to_zarr("posterior.zarr")
    post = xprgds.open_posterior("posterior.zarr")
    with forbid_computing():
        assert post.prgds.rate().size == post.prgds.predict().size == 10**12
        pair = post.prgds.forecast(5).prgds.predict(i=1, j=2, sum_over="action")
    assert pair.compute().shape == (1, 1, 5)
    assert post.prgds.rate(sum_over=["time", "i", "j", "action"]).compute() == pytest.approx(1e4)


@pytest.mark.parametrize("name", ["PRGDS", "non-sparse", "PGDS", "GPDPFA"])
def test_forecasts_have_the_mean_and_variance_of_the_dynamics(name):
    one = quick_fit(DA, model=MODELS[name], burn_in=20).isel(chain=[0], sample=[0] * 4000)
    one = one.assign_coords(sample=range(4000))
    theta = one.prgds.forecast(2, seed=0)["theta"].values[0]
    s = {key: value.values[0, 0] for key, value in one.data_vars.items()}
    for previous, drawn in [
        (np.tile(s["theta"][-1], (4000, 1)), theta[:, 0]),
        theta.swapaxes(0, 1),
    ]:
        if name == "GPDPFA":
            mean, variance = previous / s["c"], previous / s["c"] ** 2
        elif name == "PGDS":
            mean = variance = previous @ s["pi"].T
        else:
            inflow, extra = previous @ s["pi"].T, MODELS[name].eps_theta / s["tau"]
            mean, variance = inflow + extra, (2 * inflow + extra) / s["tau"]
        assert abs((drawn - mean).sum(axis=0) / np.sqrt(variance.sum(axis=0))).max() < 4.3
        assert ((drawn - mean) ** 2).sum() == pytest.approx(variance.sum(), rel=0.1)


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_is_a_posterior_that_can_be_saved_and_continued(name):
    post = quick_fit(DA.clip(0, 1), model=MODELS[name], heldout=DA.month == DA.month[3])
    future = post.prgds.forecast(3, seed=0)
    future.to_netcdf("future.nc")
    reopened = xr.load_dataset("future.nc")
    xr.testing.assert_identical(reopened.prgds.rate(), future.prgds.rate())
    one = post.isel(chain=1, sample=2).prgds.forecast(3, seed=0).prgds.rate()
    xr.testing.assert_allclose(one, future.prgds.rate(chain=1, sample=2))
    assert reopened.prgds.forecast(1).indexes["month"][0] == pd.Timestamp("2003-12-01")


TEXT = {"iso text", "day first", "month names", "numerals", "short years", "quarters", "numbered"}


@pytest.mark.parametrize("kind", TIME_LABELS)
def test_time_labels_are_continued_or_asked_for(kind):
    da = DA.assign_coords(month=TIME_LABELS[kind])
    post, expected = quick_fit(da[:5]), quick_fit(da)["month"][5:].variable
    if kind in TEXT:
        with pytest.raises(ValueError, match="labels="):
            post.prgds.forecast(3)
    else:
        assert_close = (
            xr.testing.assert_allclose if kind == "floats" else xr.testing.assert_identical
        )
        assert_close(post.prgds.forecast(3)["month"].variable, expected)
    xr.testing.assert_equal(
        post.prgds.forecast(3, labels=TIME_LABELS[kind][5:])["month"].variable, expected
    )


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [([2001.5, 2001.75, 2002, 2002.25], "f4"), *(([0.1, 0.2, 0.3, 0.4], t) for t in ("f4", "f8"))],
)
def test_floats_are_continued_without_rounding_errors(labels, dtype):
    labels = np.array(labels, dtype)
    _, truth = xprgds.simulate({"time": labels[:2], "word": 2})
    np.testing.assert_array_equal(truth.prgds.forecast(2)["time"], labels[2:])


@pytest.mark.parametrize(
    ("past", "future"),
    [
        (np.arange(-1, 1, 0.01), [1.0, 1.01, 1.02]),
        (np.cumsum(np.full(100, 0.1)), [10.1, 10.2, 10.3]),
        (np.arange(4000088, 4000098).astype("f4"), [4000098, 4000099, 4000100]),
    ],
)
def test_floats_with_rounding_errors_are_continued_by_round_values(past, future):
    _, truth = xprgds.simulate({"time": past, "word": 2})
    assert truth.prgds.forecast(3)["time"].values.tolist() == future


@pytest.mark.parametrize("known", [4, 6, 7])
def test_a_forecast_crosses_a_clock_change(known):
    hours = pd.date_range("2023-10-28 20:00", periods=12, freq="h", tz="Europe/Berlin")
    _, truth = xprgds.simulate({"time": hours[:known], "word": 2})
    future = truth.prgds.forecast(12 - known)["time"]
    assert (
        future.to_index()
        .tz_localize(future.attrs["timezone"])
        .equals(hours[known:].tz_convert("UTC"))
    )
    with pytest.raises(ValueError, match="must come after"):
        truth.prgds.forecast(13 - known, labels=hours[known - 1 :])


def test_a_forecast_refuses_part_of_the_transitions():
    with pytest.raises(ValueError, match="needs all components"):
        quick_fit(DA).sel(component=[0, 1], from_component=[0, 1]).prgds.forecast(3)


@pytest.mark.parametrize("freq", ["3D", "W-MON", "B", "YS", "QE", "15min"])
def test_dates_are_continued_at_their_frequency(freq):
    dates = pd.date_range("2020-01-01", periods=12, freq=freq)
    _, truth = xprgds.simulate({"time": dates[:9], "word": 2})
    assert truth.prgds.forecast(3).indexes["time"].equals(dates[9:])


def test_a_non_stationary_fit_needs_rho_where_it_saw_nothing():
    post = quick_fit(DA, model=xprgds.PRGDS(stationary=False), observed=DA.month != DA.month[3])
    assert np.isfinite(post.prgds.rate(month=slice("2003-05", None))).all()
    for call in (post.prgds.rate, post.prgds.predict, lambda: post.prgds.forecast(2)):
        with pytest.raises(
            ValueError, match=r"knows nothing about rho.*month=2003-(04|09)-01.*rho="
        ):
            call()
    filled = post.assign(rho=post["rho"].where(post["step_observed"], 2.0))
    for rho in (2.0, [2.0] * 8, xr.DataArray([2.0], {"month": DA.month.values[[3]]})):
        np.testing.assert_allclose(post.prgds.rate(rho=rho), plain_mu(filled))
    np.testing.assert_allclose(
        post.prgds.rate(month="2003-04-01", rho=rho), plain_mu(filled)[:, :, 3]
    )
    with pytest.raises(ValueError, match="no value for month=2003-04-01"):
        post.prgds.rate(rho=xr.DataArray([2.0], {"month": DA.month.values[[2]]}))
    last = post["rho"].isel(month=-1, drop=True)
    future = post.prgds.forecast(2, rho=last)
    np.testing.assert_allclose(future["rho"], np.stack([last] * 2, axis=-1))
    np.testing.assert_allclose(future.prgds.rate(), plain_mu(future))


def test_what_cannot_be_predicted_is_refused():
    post = quick_fit(DA)
    walk = quick_fit(DA, model=xprgds.GPDPFA(stationary=False), heldout=DA.month == DA.month[-1])
    for call, message in [
        (lambda: post.prgds.rate(rho=1), "non-stationary"),
        (lambda: post.prgds.rate(term="tax"), "cannot select by 'term'"),
        (lambda: post.prgds.rate(sum_over="chain"), "sum_over must name"),
        (lambda: post.prgds.forecast(0), "steps"),
        (lambda: post.prgds.forecast(2, labels=[1]), "one label for each"),
        (lambda: post.isel(component=[0]).prgds.forecast(1), "all components"),
        (lambda: post.drop_vars("lambda_").prgds.rate(), "'lambda_', which was dropped"),
        (lambda: post.isel(sample=[]).prgds.rate(), "no samples"),
        (lambda: post.drop_attrs().prgds.rate(), "not an xprgds posterior"),
        (lambda: walk.prgds.rate(), "nothing about c"),
        (lambda: walk.prgds.forecast(1), "stationary=True"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", ["periods", "clock change"])
def test_the_inputs_own_labels_select_and_no_name_is_mistaken_for_a_mask(kind):
    da = DA.assign_coords(month=TIME_LABELS[kind]).rename(word="observed_by")
    post, labels = quick_fit(da), TIME_LABELS[kind]
    np.testing.assert_allclose(
        post.prgds.rate(month=slice(labels[2], labels[4])), post.prgds.rate()[:, :, 2:5]
    )
    assert post.prgds.forecast(1).prgds.rate(observed_by=["war"])["observed_by"] == "war"


HOURS = pd.date_range("2023-03-06", periods=24 * 24, freq="h")
MONTHS = pd.date_range("2015", periods=60, freq="MS")
SHOP = pd.bdate_range("2023-01-02", periods=40, freq="C", weekmask="1111110")
OPEN = {
    "Monday to Saturday": SHOP,
    "as periods": SHOP.to_period("D"),
    "with a holiday": SHOP.delete(8),
    "through a clock change": (SHOP + pd.Timedelta(weeks=9)).tz_localize("Europe/Paris"),
    "Sunday to Thursday": pd.bdate_range("2023-01-01", periods=30, freq="C", weekmask="1111001"),
    "8 to 17": HOURS[(HOURS.hour >= 8) & (HOURS.hour < 18)][:45],
    "short Saturdays": HOURS[
        (HOURS.hour >= 8) & (HOURS.hour < np.where(HOURS.day_of_week == 5, 12, 18))
    ][:185],
    "summers": MONTHS[(MONTHS.month > 4) & (MONTHS.month < 10)],
    "one outage": HOURS[:70].delete([40, 41]),
}


@pytest.mark.parametrize("kind", OPEN)
def test_a_forecast_skips_the_times_that_the_axis_always_skips(kind):
    past, whole = (
        xprgds.simulate({"time": x, "word": 2})[1] for x in (OPEN[kind][:-8], OPEN[kind])
    )
    np.testing.assert_array_equal(past.prgds.forecast(8)["time"], whole["time"][-8:])


@pytest.mark.parametrize("model", [xprgds.PRGDS(), xprgds.PRGDS(seasons=3, bursts=True)])
def test_the_forecast_of_a_stored_posterior_can_be_stored(model):
    lazy = quick_fit(DA, model=model, samples=5, store="fit.zarr")
    future = lazy.prgds.forecast(3, draws=14, seed=0)
    future.to_zarr("future.zarr", consolidated=False)
    xr.testing.assert_equal(xprgds.open_posterior("future.zarr").prgds.rate(), future.prgds.rate())
