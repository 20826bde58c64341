"""That the methods of a forecast with history agree with each other."""

import functools

import numpy as np
import pytest
import sparse
import xarray as xr

import xprgds
from tests.helpers import assert_identical
from tests.queries.history.series import fit, means, shops
from xprgds._queries.prediction import score
from xprgds._queries.predictive.futures import selection as history_selection

DA = shops(T=47, shape=(5, 4), shock=0.05, size=40)
DA[:, 0, 1:3] = 0  # cells that are not listed
PAST, LATER, DRAW = DA[:42], DA[42:], ["chain", "sample"]


@functools.cache
def future():
    return fit(PAST).prgds.forecast(5, history=PAST, draws=3001, seed=0)


def points(**labels):
    return {dim: xr.DataArray(x, dims="point") for dim, x in labels.items()}


@pytest.mark.parametrize(
    ("selection", "sum_over"),
    [
        ({"shop": ["s3", "s0", "s3"]}, ["shop", "day"]),
        (points(shop=["s0", "s0", "s2"], good=[1, 0, 3]), []),
        ({"shop": "s0", "good": 1}, []),
        ({"day": "2024-02-13", "sample": 3, "chain": 0}, ["good"]),
        (points(shop=["s1", "s2"], day=LATER.day.values[[3, 0]]), ["point"]),
        (points(shop=["s1", "s2"], good=[0, 2]), ["point"]),
        ({}, ["shop", "good"]),
        ({"shop": []}, []),
    ],
)
def test_a_selection_and_a_total_are_those_of_the_cells(selection, sum_over, monkeypatch):
    expected = future().prgds.rate().compute().sel(selection).sum(sum_over)
    monkeypatch.setattr(history_selection, "_CHUNK_VALUES", 2 * 5 * 3001)
    for method in "rate", "contributions":
        found = getattr(future().prgds, method)(selection, sum_over=sum_over)
        found = found.sum({"component"} & set(found.dims)).transpose(*expected.dims)
        xr.testing.assert_allclose(found, expected, atol=1e-9)
    drawn = future().prgds.predict(selection, sum_over=sum_over, seed=0).compute()
    assert (drawn.sizes, drawn.dtype) == (expected.sizes, np.int64)
    assert drawn.sum() == pytest.approx(expected.sum().item(), rel=0.2, abs=100)


def test_selecting_first_gives_the_same():
    chosen = {"shop": ["s4", "s0"], "good": 0, "day": LATER.day.values[2]}
    xr.testing.assert_allclose(future().sel(chosen).prgds.rate(), future().prgds.rate(chosen))
    parts = sum(future().prgds.rate(component=k) for k in (0, [1]))
    np.testing.assert_allclose(parts, future().prgds.rate())


def test_draws_have_the_rates_as_their_means_and_totals_the_variance_of_their_cells_sum():
    drawn = future().prgds.predict(seed=0).compute()
    assert drawn.sizes["chain"] * drawn.sizes["sample"] == 3001
    error = (drawn.mean(DRAW) - means(future())) / np.sqrt(drawn.var(DRAW) / 3001 + 1e-4)
    assert abs(error).max() < 4.5
    total = future().prgds.predict(sum_over=["shop", "good"], seed=1).compute()
    spreads = (
        x.quantile([0.1, 0.9], DRAW).diff("quantile") for x in (total, drawn.sum(DA.dims[1:]))
    )
    np.testing.assert_allclose(*spreads, rtol=0.1)


def test_one_wild_cell_does_not_take_a_total_down_with_it():
    wild = future().copy(deep=True)
    wild["history_dispersion"][:, 0] = 1e6
    of_totals = wild.prgds.quantiles([0.05, 0.5], sum_over=["shop", "good"], seed=0)
    of_cells = (
        wild.prgds.predict(seed=0).sum(["shop", "good"]).compute().quantile([0.05, 0.5], DRAW)
    )
    np.testing.assert_allclose(of_totals, of_cells, rtol=0.05)


def test_the_scores_are_those_of_the_draws():
    found, drawn = future().prgds.score(DA), future().prgds.predict(seed=0).compute()
    deciles = future().prgds.quantiles(levels := np.arange(1, 10) / 10, seed=0)
    assert_identical(
        deciles.compute(),
        drawn.quantile(levels, DRAW, method="inverted_cdf", keep_attrs=True).astype(int),
    )
    errors = LATER - deciles
    pinball = np.maximum(errors * deciles["quantile"], errors * (deciles["quantile"] - 1))
    loss = 2 * pinball.mean("quantile").sum() / LATER.sum()
    assert found["quantile_loss"].item() == pytest.approx(float(loss), rel=0.02)
    low, high = future().prgds.quantiles([0.05, 0.95], seed=0)
    inside = float(((low <= LATER) & (high >= LATER)).mean())
    assert found["coverage"].item() == pytest.approx(inside, abs=0.03)
    information = -np.log((drawn == LATER).mean(DRAW) + 1e-4).mean()
    assert found["information_rate"].item() == pytest.approx(information.item(), rel=0.02)
    assert found["mae"].item() == pytest.approx(
        abs(means(future()) - LATER).mean().item(), rel=0.01
    )
    assert future().prgds.score(DA[:44])["cells"] == 40
    with pytest.raises(ValueError, match="none of the forecast's steps"):
        future().prgds.score(PAST)


def test_sampling_the_zeros_leaves_the_score_as_it_is(monkeypatch):
    whole = future().prgds.score(DA)
    monkeypatch.setattr("xprgds._counts.region.MOST_VISITED", 0)
    monkeypatch.setattr(score, "POINTS", 20_000)
    names = ["information_rate", "mae", "quantile_loss", "coverage", "cells"]
    xr.testing.assert_allclose(future().prgds.score(DA)[names], whole[names], rtol=0.01)


@pytest.mark.parametrize("sum_over", [[], ["good"]])
def test_anomalies_are_far_from_the_rates_of_the_known_cells(sum_over):
    later = LATER.astype(float)
    later[1, 2, :], later[3, 4, :], later[1, 2, 3] = later[1, 2] * 8, 0, np.nan
    found = future().prgds.anomalies(
        later.isel(shop=[4, 2, 0, 1, 3]), 2 if sum_over else 7, sum_over=sum_over
    )
    assert set(zip(found["day"].dt.day, found["shop"], strict=True)) == {(13, "s2"), (15, "s4")}
    cells = {dim: xr.DataArray(found[dim]) for dim in DA.dims if dim not in sum_over}
    expected = means(future()).where(later.notnull()).sum(sum_over).sel(cells)
    np.testing.assert_allclose(found["expected"], expected, rtol=0.02)
    assert future().prgds.anomalies(DA, 1, sum_over=sum_over)["surprise"].item() < 3.5


@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_it_can_be_saved_and_reopened(save):
    getattr(future(), save)("future")
    again = xprgds.open_posterior("future")
    for method in (
        lambda x: x.prgds.quantiles([0.1, 0.9], sum_over="shop", seed=0).compute(),
        lambda x: x.prgds.score(DA),
    ):
        assert_identical(method(again), method(future()))


@pytest.mark.parametrize(
    "counts", [DA.copy(data=sparse.COO(DA.values)), PAST, LATER], ids=["all", "past", "later"]
)
def test_the_picture_shows_the_counts_around_the_forecast(counts):
    lines = {x.get_label(): x for x in future().prgds.plot.prediction(counts, shop="s1").lines}
    mean = lines.pop("forecast, with 50% and 90% bands").get_ydata()
    np.testing.assert_allclose(mean, means(future(), shop="s1", sum_over="good"))
    x, y = np.concatenate([line.get_xydata() for line in lines.values()]).T
    np.testing.assert_array_equal(y, counts.as_numpy().sel(shop="s1").sum("good"))
    assert (np.diff(x) == 1).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.prgds.summary(), "ask the posterior that it came from"),
        (lambda x: x.prgds.forecast(2), "ask the posterior that it came from"),
        (lambda x: x.prgds.plot.overview(), "ask the posterior that it came from"),
        (lambda x: x.prgds.plot.prediction(DA, steps=2), "leave out steps="),
        (lambda x: x.prgds.rate(rho=1), "leave out rho="),
        (lambda x: x.prgds.predict(component=0), "no counts by component"),
        (lambda x: x.prgds.rate(sum_over="sample"), "sum_over must name"),
        (lambda x: x.isel(component=[0]).prgds.rate(), "all components"),
        (lambda x: x.mean("sample", keep_attrs=True).prgds.rate(), "cannot be averaged"),
        (lambda x: x.drop_vars("history_mean").prgds.rate(), "was dropped"),
        (lambda x: x.reindex(shop=["s0", "new"]).prgds.rate(), "cannot be given new labels"),
        (lambda x: x.rename(day="date").prgds.rate(), "rename"),
    ],
)
def test_what_it_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(future())
