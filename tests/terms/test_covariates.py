"""What a fit makes of its covariates, and all that follows from it."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.engine.cluster.processes import start
from tests.helpers import assert_identical, plain_mu, quick_fit
from tests.terms.test_covariate_table import ALL, DA, KNOWN, MONTHS, changed

EVERYTHING = {
    "model": xprgds.PRGDS(seasons=3, bursts=True, likelihood="negative_binomial"),
    "exposure": ALL.copy(data=np.random.default_rng(1).lognormal(size=ALL.shape)),
    "covariates": KNOWN,
    "thin": 6,
}
AHEAD = {name: EVERYTHING[name] for name in ("exposure", "covariates")}


@pytest.fixture(scope="module")
def post():
    return quick_fit(DA, heldout=DA.month == MONTHS[-5], **EVERYTHING)


def plain_factor(post, known):
    """The product of the covariates' multipliers, from their values."""
    rows, courses = known.loc[post.indexes["month"]], []
    for name in known:
        weights, dim = post[f"multiplier_{name}"].compute(), f"level_{name}"
        if known[name].dtype.kind == "f":
            shares = [np.interp(rows[name], post[dim], x) for x in np.eye(post.sizes[dim])]
        else:
            shares = [rows[name] == level for level in post[dim].values]
        courses.append((weights * xr.Variable((dim, "month"), np.array(shares))).sum(dim))
    return math.prod(courses)


def test_rates_are_those_of_a_plain_dense_computation(post):
    future = post.prgds.forecast(4, seed=0, **AHEAD)
    later = post.prgds.transform(ALL[12:], sweeps=2, progress=False, **AHEAD)
    for each in post, future, later:
        expected = plain_factor(each, KNOWN).transpose(*each["covariate_factor"].dims)
        np.testing.assert_allclose(each["covariate_factor"], expected)
        np.testing.assert_allclose(each.prgds.rate(), plain_mu(each) * (each["dispersion"] - 1))


def test_simulated_counts_follow_the_covariates():
    da, truth = xprgds.simulate({"month": MONTHS, "word": 3}, covariates=KNOWN, total=1e8, seed=0)
    factor = truth["covariate_factor"]
    np.testing.assert_allclose(factor, plain_factor(truth, KNOWN).transpose(*factor.dims))
    assert factor.std("month").min() > 0.1
    np.testing.assert_allclose(
        da.as_numpy().sum("word"), plain_mu(truth)[0, 0].sum("word"), rtol=0.01
    )


def test_the_table_compares_each_level_with_one(post):
    table = post.prgds.multipliers(chain=1)
    own = table[table["component"] == (k := table["component"].iloc[0])]
    assert own[["covariate", "value", "against"]].to_numpy().tolist() == [
        ["sale", True, False],
        ["sky", "rain", "fog"],
        ["sky", "sun", "fog"],
        *(["warmth", x, 6] for x in (1, 3.5, 8.5, 11)),
    ]
    weights = post["multiplier_sky"].sel(chain=1, component=k)
    ratios = weights.sel(level_sky="sun") / weights.sel(level_sky="fog")
    found = own.iloc[2][["low", "multiplier", "high"]].to_numpy(float)
    np.testing.assert_allclose(found, np.quantile(ratios, [0.05, 0.5, 0.95]))


@pytest.mark.slow
def test_the_plot_shows_the_table(post):
    table = post.prgds.multipliers(chain=1)
    own = table[table["component"] == (k := table["component"].iloc[0])]
    figure = post.prgds.plot.multipliers([k, (k + 1) % 3], chain=1)
    assert [ax.get_xlabel() for ax in figure.axes] == list(KNOWN)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), [1, *own["multiplier"][1:3]])


def test_the_table_says_what_it_lacks(post):
    for altered, message in (
        (quick_fit(DA), r"pass fit\(covariates="),
        (post.drop_vars("multiplier_sky"), "'multiplier_sky', which was dropped"),
        (post.isel(level_sky=[2, 1, 0]), "all of 'level_sky', in order"),
    ):
        with pytest.raises(ValueError, match=message):
            altered.prgds.multipliers()


@pytest.mark.slow
def test_the_rest_of_a_posteriors_methods_work(post):
    aligned = post.prgds.align()
    np.testing.assert_allclose(aligned.prgds.rate(), post.prgds.rate())
    factor = aligned["covariate_factor"]
    np.testing.assert_allclose(factor, plain_factor(aligned, KNOWN).transpose(*factor.dims))
    assert post.prgds.diagnostics().advice
    assert post.prgds.plot.prediction(DA, word="tax").lines
    assert post.prgds.plot.overview().axes
    post.prgds.explore().save("page.html")
    one = post.isel(chain=0, sample=0, component=[1])
    assert set(one.prgds.multipliers()["component"]) == {1}


@pytest.mark.slow
@pytest.mark.parametrize("model", [EVERYTHING["model"], "auto"], ids=["PRGDS", "auto"])
def test_a_fit_is_the_same_spilled_and_resumed_but_only_under_the_same_covariates(model):
    options = EVERYTHING | {"model": model, "chains": 1}
    expected = quick_fit(DA, **options)
    xr.testing.assert_allclose(quick_fit(DA.chunk(month=5), memory_limit=1, **options), expected)
    quick_fit(DA, samples=1, store="fit.zarr", **options)
    for other in (
        None,
        KNOWN[["sale", "sky"]],
        changed("sale", True, 0),
        changed("sky", "hail", 0),
        changed("warmth", 99.0, 11),  # which is still at the last knot
        KNOWN.assign(sale=1.0 * KNOWN["sale"]),
    ):
        with pytest.raises(ValueError, match=r"cannot resume.*(covariates|step_level)"):
            quick_fit(DA, store="fit.zarr", resume=True, **options | {"covariates": other})
    options["covariates"] = changed("sky", "hail", 15)[::-1].to_xarray()
    assert_identical(quick_fit(DA, store="fit.zarr", resume=True, **options), expected)
    assert_identical(xprgds.open_posterior("fit.zarr"), expected)


@pytest.mark.slow
@pytest.mark.xdist_group("cluster")
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_fit_is_the_same_on_a_cluster():
    with start(2) as client:
        found = quick_fit(DA.chunk(month=5), scheduler=client, **EVERYTHING)
    assert_identical(found, quick_fit(DA, **EVERYTHING))


def test_init_carries_multipliers_over_by_name_and_level(monkeypatch):
    old = quick_fit(DA, covariates=KNOWN.assign(gone=~KNOWN["sale"]), chains=1)
    known = changed("sky", "dew", 13)[["warmth", "sky"]].assign(sale=1.0 * KNOWN["sale"])
    monkeypatch.setattr("xprgds.samplers._terms.curves.Covariates.draw", lambda *_: None)
    new = quick_fit(ALL, covariates=known, init=old, chains=1).isel(chain=0, sample=0)
    last = old.isel(chain=0, sample=-1)
    assert new["level_sky"].values.tolist() == ["dew", "fog", "rain", "sun"]
    np.testing.assert_allclose(new["multiplier_sky"][1:], last["multiplier_sky"])
    np.testing.assert_allclose(new["multiplier_sky"][0], last["multiplier_sky"].mean("level_sky"))
    knots = new["level_warmth"], last["level_warmth"]
    for k in range(3):
        expected = np.interp(*knots, last["multiplier_warmth"][:, k])
        np.testing.assert_allclose(new["multiplier_warmth"][:, k], expected)
    assert (new["multiplier_sale"] == 1).all()  # as a number, it is another covariate
    assert "multiplier_gone" not in new


@pytest.mark.slow
def test_init_may_be_the_store_that_is_overwritten():
    quick_fit(DA, covariates=KNOWN, store="fit.zarr", chains=1, samples=1)
    options = {"covariates": KNOWN, "chains": 1, "samples": 1}
    expected = quick_fit(ALL, init=(old := xprgds.open_posterior("fit.zarr")), **options)
    assert_identical(
        quick_fit(ALL, init=old, store="fit.zarr", overwrite=True, **options), expected
    )


def planted(level=100):
    """A promotion triples the first of three components, and the warmth bends the second."""
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", periods=254)
    warmth = 15 + 10 * np.sin(2 * np.pi * np.arange(254) / 90) + rng.normal(0, 3, 254)
    columns = {"promotion": rng.random(254) < 0.15, "warmth": warmth, "noise": rng.normal(size=254)}
    bend = np.exp(0.06 * (warmth - 15)) + ((warmth - 15) / 20) ** 2
    courses = level * np.column_stack([1 + 2 * columns["promotion"], bend, np.ones(254)])
    rates = np.einsum("tk,ki,kj->tij", courses, *(rng.dirichlet([0.3] * n, 3) for n in (12, 10)))
    rates = xr.DataArray(rates, {"day": days}, ("day", "shop", "item"))
    return rates.copy(data=rng.poisson(rates)), rates, pd.DataFrame(columns, days)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", xprgds.PRGDS()], ids=["auto", "PRGDS"])
def test_planted_effects_are_recovered_and_noise_stays_at_1(model):
    """A forecast starts from the last step's level. That is only known to 10% from 100 counts."""
    da, rates, known = planted(level=3000)
    schedule = {"K": 5, "chains": 1, "burn_in": 400, "samples": 100, "thin": 5}
    post = quick_fit(da[:-14], model=model, covariates=known, **schedule)
    futures = [post.prgds.forecast(14, covariates=known, seed=x).prgds.rate() for x in range(5)]
    mean = xr.concat(futures, "sample").mean(["chain", "sample"])
    assert abs(mean - rates[-14:]).sum() < 0.1 * rates[-14:].sum()
    table = post.prgds.multipliers()
    table = table[table["component"].isin(post.prgds.summary().index[:3])]
    found = dict(list(table.groupby("covariate")))
    np.testing.assert_allclose(sorted(found["promotion"]["multiplier"]), [1, 1, 3], rtol=0.1)
    np.testing.assert_allclose(found["noise"]["multiplier"], 1, rtol=0.1)
    hottest = found["warmth"].groupby("component").tail(1)
    value, against = (hottest[name].iloc[0] - 15 for name in ("value", "against"))
    bend = [np.exp(0.06 * x) + (x / 20) ** 2 for x in (value, against)]
    np.testing.assert_allclose(sorted(hottest["multiplier"]), [1, 1, bend[0] / bend[1]], rtol=0.2)


@pytest.mark.slow
def test_studies_give_each_fit_and_forecast_the_covariates_of_its_own_steps():
    da, rates, known = planted()
    known, last = known[["promotion", "warmth"]][::-1], np.flatnonzero(known["promotion"])[-1]
    options = {"K": 4, "chains": 1, "burn_in": 200, "samples": 100, "thin": 1, "seed": 0}
    options |= {"covariates": known, "progress": False}
    origin = [da.indexes["day"][last - 2]]
    found = da.prgds.backtest({"a": "auto"}, horizon=2, origins=origin, **options)
    expected = rates[last - 1 : last + 1].sum(["shop", "item"])
    np.testing.assert_allclose(found["forecast"].sel(model="a")[0], expected, rtol=0.12)
    gains = [
        da.prgds.compare({"a": "auto"}, masks=1, smoothing=30, **options | {"covariates": x})
        for x in (known, None)
    ]
    with_them, without = (x["information_rate"].sel(task="smoothing", mask=0) for x in gains)
    assert with_them.sel(model="BPTF") == without.sel(model="BPTF")
    assert with_them.sel(model="a") < 0.97 * without.sel(model="a")
