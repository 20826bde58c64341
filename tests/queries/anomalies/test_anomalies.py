import mpmath
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xprgds
from tests.helpers import MODELS, plain_mu, quick_fit, small_counts
from xprgds._queries.predictive.mixture import Mixture
from xprgds._queries.predictive.samples.totals import SampleTotals

DA = small_counts()
COORDS = {"time": 40, "i": 12, "j": 9}


def dense_simulation(coords=COORDS, **options):
    counts, truth = xprgds.simulate(
        coords, **({"K": 3, "level": 50, "total": 40_000, "seed": 0} | options)
    )
    return counts.as_numpy(), truth


def cells(table, dims):
    return list(table[list(dims)].itertuples(index=False, name=None))


def exact_tail(y, size, odds):
    p = mpmath.mpf(odds) / (1 + odds)
    ways = lambda n: mpmath.rf(size, n) / mpmath.factorial(n)  # noqa: E731
    span = range(y, y + 3000) if y > size * odds else range(y + 1)
    return float(mpmath.log(mpmath.fsum(ways(n) * p**n * (1 - p) ** size for n in span)))


@pytest.mark.parametrize(
    ("y", "mean", "variance"),
    [(9, 2, 5), (0, 30, 40), (3, 40, 90), (900, 0.5, 0.6), (2, 3000, 3300)],
)
def test_tail_chances_are_right_even_where_they_round_to_zero(y, mean, variance):
    predictive = Mixture.even(np.array([[mean]]), np.array([[variance]]), False)
    expected = exact_tail(y, mean**2 / (variance - mean), variance / mean - 1)
    assert predictive.log_tail(np.array([float(y)])).item() == pytest.approx(expected, rel=1e-5)


def test_spikes_are_found_although_spare_components_fitted_them():
    da = xprgds.datasets.state_of_the_union().as_numpy().dropna("year")[:40]
    da = da.isel(word=np.argsort(-da.sum("year").values)[:300]).astype(int)
    rng = np.random.default_rng(0)
    index = rng.choice(40, 10, replace=False), rng.choice(300, 10, replace=False)
    da.values[index] += 300
    post = quick_fit(da, K=40, burn_in=300, samples=10)
    fitted = post.prgds.rate().mean(["chain", "sample"]).values[index]
    assert np.median(fitted) > 150
    found = cells(post.prgds.anomalies(da), da.dims)
    planted = zip(da.year.values[index[0]], da.word.values[index[1]], strict=True)
    assert len(set(planted) & set(found)) >= 8


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_data_that_the_model_describes_have_no_more_small_tail_chances_than_they_should(likelihood):
    model = xprgds.PRGDS(likelihood=likelihood, phi_concentration=1.0)
    da, _ = dense_simulation(model=model, **{"dispersion": 3} if likelihood != "poisson" else {})
    post = quick_fit(da, model=model, burn_in=300, samples=10)
    chances = post.prgds.anomalies(da, da.size)["tail_chance"]
    assert len(chances) == da.size
    assert chances.min() > 0.01 / da.size
    # Two sides would have 2%, were counts not whole numbers.
    assert 0.003 < (chances < 0.01).mean() < 0.025


def test_a_zero_is_found_in_a_tensor_too_large_to_visit():
    model = xprgds.PRGDS(phi_concentration=3e-5)
    coords = {"time": 12} | dict.fromkeys("ijk", 50_000)
    da, truth = xprgds.simulate(coords, K=3, model=model, level=50, total=50_000, seed=0)
    largest = np.argsort(da.data.data)[-20]
    da.data.data[largest] = 0
    best = truth.prgds.anomalies(da, 3).iloc[0]
    assert best[list(coords)].tolist() == da.data.coords[:, largest].tolist()
    assert best["count"] == 0


@pytest.mark.parametrize("sum_over", [(), "word", ["word", "place"]])
@pytest.mark.parametrize("name", MODELS)
def test_the_search_returns_the_head_of_the_full_ranking(name, sum_over):
    da = DA.clip(0, 1) if name == "bernoulli" else DA * (DA > 1) * 3
    post = quick_fit(da, model=MODELS[name])
    whole, totals = post.prgds.anomalies(da, 1000, sum_over=sum_over), da.sum(sum_over)
    assert list(whole) == [*totals.dims, "count", "expected", "tail_chance", "surprise"]
    pd.testing.assert_series_equal(
        whole.set_index(list(totals.dims))["count"].sort_index(),
        totals.to_series().sort_index(),
        check_series_type=False,
        check_freq=False,
    )
    assert whole["surprise"].is_monotonic_decreasing
    np.testing.assert_allclose(10 ** -whole["surprise"], whole["tail_chance"])
    assert whole["expected"].sum() == pytest.approx(int(da.sum()), rel=0.35)
    pd.testing.assert_frame_equal(post.prgds.anomalies(da, 5, sum_over=sum_over), whole.head(5))


def test_a_step_that_is_high_throughout_is_a_surprising_total_but_has_no_surprising_cell():
    da, _ = dense_simulation(model=xprgds.PRGDS(phi_concentration=2.0))
    da[20] = np.random.default_rng(0).poisson(3 * da[17:24].mean("time"))
    post = quick_fit(da, burn_in=300, samples=10)
    totals = post.prgds.anomalies(da, 2, sum_over=["i", "j"])
    assert totals["time"][1] == 20
    assert totals["surprise"][1] > 10 > post.prgds.anomalies(da, 1)["surprise"][1]


@pytest.mark.parametrize("sum_over", [(), "i", "j"])
def test_the_way_the_counts_and_the_posterior_are_held_does_not_matter(sum_over):
    da, truth = dense_simulation()
    expected = truth.prgds.anomalies(da, sum_over=sum_over)
    truth.to_netcdf("truth.nc")
    da.prgds.to_zarr("counts.zarr")
    post, shuffled = (
        xprgds.open_posterior("truth.nc"),
        da.transpose("j", "time", "i").roll(i=3, roll_coords=True),
    )
    for held in (da.chunk(time=15, i=5, j=4), xprgds.open_counts("counts.zarr"), shuffled):
        pd.testing.assert_frame_equal(post.prgds.anomalies(held, sum_over=sum_over), expected)


def test_a_selection_of_the_counts_narrows_the_search():
    da, truth = dense_simulation()
    whole = truth.prgds.anomalies(da, da.size).query("5 <= time <= 9 and i in (7, 2)").head(6)
    part = truth.prgds.anomalies(da.sel(time=slice(5, 9), i=[7, 2]), 6)
    np.testing.assert_allclose(part.to_numpy(float), whole.to_numpy(float))


@pytest.mark.parametrize("how", ["nan", "cells", "modes", "exposure"])
def test_unknown_cells_are_in_no_row_and_in_no_total(how):
    da, _ = dense_simulation(model=xprgds.PRGDS(phi_concentration=5.0))
    known = (da.i + da.j) % 2 == 0
    cellwise = known.broadcast_like(da)
    options = {
        "cells": {"observed": cellwise},
        "modes": {"observed": known},
        "exposure": {"exposure": known * 3.0},
    }
    given = da.where(known) if how == "nan" else da.where(known, 10**6)
    post = quick_fit(given, burn_in=100, nan="missing", **options.get(how, {}))
    single = post.prgds.anomalies(given, da.size)
    assert len(single) == cellwise.sum()
    assert not ((single["i"] + single["j"]) % 2).any()
    totals = (
        post.prgds.anomalies(given, da.size, sum_over="j").set_index(["time", "i"]).sort_index()
    )
    np.testing.assert_array_equal(totals["count"], da.where(known).sum("j").values.ravel())
    assert totals["expected"].sum() == pytest.approx(totals["count"].sum(), rel=0.02)
    assert totals["surprise"].max() < 6


def test_steps_that_the_fit_did_not_see_are_judged_by_its_prediction():
    post = quick_fit(DA, heldout=DA.month == DA.month[3], samples=20)
    future = post.prgds.forecast(8, seed=0)
    for fit, da in ((post, DA.isel(month=[3])), (future, DA.assign_coords(month=future.month))):
        found = fit.prgds.anomalies(da, da.size).set_index(list(da.dims))["expected"].to_xarray()
        rate = plain_mu(fit).mean(["chain", "sample"]).reindex_like(found)
        assert float(found.sum()) == pytest.approx(float(rate.sum()), rel=1e-6)
        one = fit.isel(chain=[0], sample=[0])
        found = one.prgds.anomalies(da, da.size).set_index(list(da.dims))["expected"].to_xarray()
        np.testing.assert_allclose(found, plain_mu(one)[0, 0].reindex_like(found), rtol=1e-4)


def test_seasons_and_exposure_are_expected():
    days = pd.date_range("2024-01-01", periods=70)
    effort = xr.DataArray(np.where(np.arange(70) == 30, 8.0, 1.0), {"time": days})
    level = xr.DataArray(np.where(days.day_of_week == 6, 10, 80), {"time": days}) * effort
    da = xr.DataArray(
        np.random.default_rng(0).poisson(level.values[:, None], (70, 4)),
        {"time": days, "shop": range(4)},
    )
    da[45] = 10
    post = quick_fit(
        da, K=1, model=xprgds.PRGDS(seasons="week", bursts=True), exposure=effort, burn_in=300
    )
    found = post.prgds.anomalies(da, 2, sum_over="shop")
    assert found["time"][1] == days[45]
    assert found["surprise"][1] > 3 * found["surprise"][2]


def test_a_non_stationary_fit_leaves_out_the_steps_that_it_cannot_predict():
    post = quick_fit(DA, model=xprgds.PRGDS(stationary=False), heldout=DA.month == DA.month[3])
    found = post.prgds.anomalies(DA, 100, sum_over=["word", "place"])
    assert sorted(found["month"]) == list(DA.get_index("month").delete(3))


def test_bad_input_is_refused_and_unknown_labels_are_reported():
    post = quick_fit(DA)
    for fit, da, options, message in [
        (post, DA, {"sum_over": "month"}, "sum_over must name"),
        (post, DA, {"n": 0}, "n must be"),
        (post, DA.sum("word"), {}, "must be a DataArray over"),
        (post, DA / 2, {}, "whole numbers.* at month=2003-01-01"),
        (
            post,
            DA.copy(data=sparse.COO(DA.where(DA > 0).values, fill_value=np.nan)),
            {},
            "may stand for 0",
        ),
        (post, DA.where(DA > 0), {}, "not a single 0"),
        (post, DA.assign_coords(place=list("abcd")), {}, "share no label along 'place'"),
        (
            post,
            DA.assign_coords(month=DA.month + np.timedelta64(1, "D")),
            {},
            "has no month=2003-01-02",
        ),
        (post.isel(month=[1, 2]), DA.isel(month=[1, 2]), {}, "needs all the steps"),
        (post.sortby("month", ascending=False), DA, {}, "needs all the steps"),
        (post.isel(component=[0]), DA, {}, "needs all components"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.prgds.anomalies(da, **options)
    with pytest.warns(UserWarning, match=r"left out: 1 along 'place' \(99\)"):
        found = post.prgds.anomalies(DA.assign_coords(place=[0, 10, 20, 99]), 1000)
    assert set(found["place"]) == {0, 10, 20}


def test_what_a_table_of_new_events_leaves_out_is_not_taken_for_zeros_or_passed_over():
    minutes = pd.date_range("2024-01-01", "2024-01-12 05:59", freq="min")
    table = pd.DataFrame({"time": minutes, "kind": np.resize(["a", "b"], len(minutes))})
    binning, end = {"time": "time", "modes": "kind", "freq": "D"}, "2024-01-12 06:00"
    future = quick_fit(xprgds.from_events(table[:14400], **binning), K=1).prgds.forecast(2)
    new = xprgds.from_events(table[14400::2], span=("2024-01-11", end), **binning)
    with pytest.warns(
        UserWarning, match="lack kind='b'|2024-01-12 is covered only in part"
    ) as caught:
        assert future.prgds.anomalies(new)["count"].tolist() == [720]
    assert len(caught) == 2


def test_a_single_label_and_rounded_times_are_matched_and_any_name_will_do():
    da = DA.rename(month="x0", place="count").assign_coords(x0=np.arange(8) * 0.1)
    post = quick_fit(da, time_dim="x0")
    found = post.prgds.anomalies(da.assign_coords(x0=np.arange(8) / 10).sel(word="tax"), 99)
    assert found.shape == (32, 7)
    assert found["count_"].sum() == da.sel(word="tax").sum()


@pytest.mark.parametrize("selection", ["a quiet chunk first", "a quiet step", "an empty step"])
def test_few_zeros_are_visited_wherever_the_non_zeros_lie(selection, monkeypatch):
    model = xprgds.PRGDS(phi_concentration=5.0)  # so that nearly all zeros are alike
    coords = {"time": 6, "i": 20_000, "j": 20_000}
    da, truth = xprgds.simulate(coords, K=2, model=model, level=50, total=600, seed=0)
    index, visited, plain = da.data.coords, [], SampleTotals.coverage
    kept = (index[0] > 0) | (np.arange(da.data.nnz) < 3 * (selection != "an empty step"))
    da = da.copy(data=sparse.COO(index[:, kept], da.data.data[kept], da.shape))

    def counting(self, index, holes):
        visited.append(index.shape[1])
        assert sum(visited) < 10_000
        return plain(self, index, holes)

    monkeypatch.setattr(SampleTotals, "coverage", counting)
    two_chains = truth.isel(chain=[0, 0]).assign_coords(chain=[0, 1])
    table = two_chains.prgds.anomalies(da.chunk(time=1) if "chunk" in selection else da[:1])
    nonzeros = {"a quiet chunk first": 20, "a quiet step": 3, "an empty step": 0}[selection]
    assert (len(table), (table["count"] > 0).sum()) == (20, nonzeros)
    assert not table.duplicated(list(coords)).any()
