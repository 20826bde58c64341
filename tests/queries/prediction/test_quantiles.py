"""Quantiles of counts, `draws=`, and the scores that rest on quantiles."""

import functools
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import MODELS, assert_identical, plain_mu, predictive, quick_fit, small_counts
from xprgds._queries.prediction import bands, forecast
from xprgds._queries.predictive.samples import products

DA, DRAW = small_counts((12, 5, 4), mean=6), ["chain", "sample"]


@functools.cache
def fitted():
    return quick_fit(DA[:9], samples=6)


@pytest.mark.parametrize("options", [{}, {"word": "tax", "sum_over": "place"}, {"chain": 0}])
def test_quantiles_are_whole_counts_among_the_draws(options):
    found = fitted().prgds.quantiles([0, 0.25, 0.9, 1], seed=1, **options)
    drawn = fitted().prgds.predict(seed=1, **options).compute()
    over = set(DRAW) & set(drawn.dims)
    expected = drawn.quantile([0, 0.25, 0.9, 1], list(over), method="inverted_cdf")
    assert found.dtype == np.int64
    np.testing.assert_array_equal(found, expected)
    assert found.dims == expected.dims
    np.testing.assert_array_equal(fitted().prgds.quantiles(0.9, seed=1, **options), expected[2])


def test_quantiles_take_less_memory_than_their_draws(monkeypatch):
    monkeypatch.setattr(products, "_CHUNK_CELLS", 2**16)
    _, post = xprgds.simulate({"time": 10, "i": 30, "j": 30}, K=2, total=1e6, seed=0)
    future = post.prgds.forecast(10, draws=500, seed=0).compute()
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        future.prgds.quantiles([0.1, 0.9], seed=0).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * 500 * 10 * 30 * 30


@pytest.mark.parametrize("q", [50, [0.5, np.nan], [], "median", [[0.5]], True])
def test_a_bad_quantile_is_refused(q):
    with pytest.raises((TypeError, ValueError), match="q must be"):
        fitted().prgds.quantiles(q)


@pytest.mark.parametrize(("draws", "each", "small"), [(41, 21, 0), (4, 2, 2**21), (40, 20, 2**21)])
def test_draws_sets_the_number_of_futures(draws, each, small, monkeypatch):
    monkeypatch.setattr(forecast, "_SMALL", small)
    future = fitted().prgds.forecast(3, draws=draws, seed=0)
    assert (future.sizes["chain"], future.sizes["sample"]) == (2, each)
    assert len(np.unique(future["theta"].sum(["month", "component"]))) == 2 * each
    chosen = np.arange(each) % 6 if each > 6 else [0, 3]
    for name in "phi_word", "pi", "tau":
        np.testing.assert_array_equal(future[name], fitted()[name][:, chosen])
    future.to_zarr("future.zarr")
    assert_identical(xprgds.open_posterior("future.zarr").compute(), future.compute())


@pytest.mark.parametrize("name", ["negative binomial", "bernoulli", "BPTF"])
@pytest.mark.parametrize("most", [2**18, 40])
def test_the_quantile_loss_and_the_coverage_are_those_of_the_mixture(name, most, monkeypatch):
    monkeypatch.setattr(bands, "MOST_CELLS", most)
    monkeypatch.setattr(bands, "_MOST_DRAWS", 50_000)  # chances near a decile take many to place
    da = (DA > 6).astype(int) if name == "bernoulli" else DA
    future = quick_fit(da[:9], model=MODELS[name]).prgds.forecast(3, seed=0)
    law, y = predictive(future, plain_mu(future)), da[9:].values
    below = np.array([law.cdf(k).mean(axis=(0, 1)) for k in range(400)])
    low, *deciles, high = ((below < q).sum(axis=0) for q in bands.LEVELS)
    pinball = [
        np.maximum(q * (y - x), (q - 1) * (y - x))
        for q, x in zip(bands.LEVELS[1:-1], deciles, strict=True)
    ]
    found, slack = future.prgds.score(da).sel(task="forecasting"), 0.02 if most > 60 else 0.2
    assert found["quantile_loss"] == pytest.approx(2 * np.sum(pinball) / 9 / y.sum(), rel=slack)
    assert found["coverage"] == pytest.approx(np.mean((low <= y) & (y <= high)), abs=slack + 0.02)
    xr.testing.assert_allclose(future.prgds.score(da.chunk(word=2)), future.prgds.score(da))


@pytest.mark.parametrize("history", [False, True])
def test_a_label_that_was_never_observed_is_forecast_only_on_request(history):
    da = DA.where(DA.word != "war")
    future = quick_fit(da, nan="missing").prgds.forecast(2, history=da if history else None)
    assert future.prgds.quantiles(0.9, word="war").max() == 0
    assert future.prgds.rate(word="war", masked="keep").sum() > 0
    assert future.prgds.rate(word="tax").sum() > 0
    assert future.prgds.predict(word="war", masked="zero").max() == 0
