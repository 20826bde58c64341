"""Whether a forecast with history is good, each time beside a control."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.queries.history.series import fit, means, shops
from xprgds._queries.prediction.history.candidates import COMPONENTS, Cells, Forecaster
from xprgds._queries.prediction.history.components import Components
from xprgds._queries.prediction.history.rhythms import Rhythm


def losses(da, horizon, **options):
    past = da[:-horizon]
    post = fit(past, **options)
    futures = (post.prgds.forecast(horizon, history=x, draws=400, seed=0) for x in (past, None))
    return [future.prgds.score(da) for future in futures]


def test_cells_that_follow_their_own_course_are_forecast_far_better_and_their_bands_hold():
    joined, plain = losses(shops(shape=(12, 10)), 7)
    assert joined["quantile_loss"] < 0.6 * plain["quantile_loss"]
    assert joined["information_rate"] < plain["information_rate"]
    assert 0.85 < joined["coverage"] < 0.95


def test_where_the_model_is_right_history_costs_little():
    joined, plain = losses(shops(shape=(12, 10), walk=0, rhythm=0, size=3), 7, K=5)
    assert joined["quantile_loss"] < 1.02 * plain["quantile_loss"]


def test_a_timetable_gets_bands_narrower_than_a_poissons():
    week = np.random.default_rng(0).integers(0, 30, (7, 8, 5))
    da = shops().copy(data=np.tile(week, (12, 1, 1)))
    future = fit(da).prgds.forecast(7, history=da, seed=0)
    assert abs(future.prgds.quantiles([0.1, 0.9], seed=0) - week).max() <= 2  # and not 7


@pytest.mark.slow
def test_errors_that_cells_share_stay_shared_in_their_total():
    held, apart = [], []
    for seed in range(12):
        da = shops(seed, T=110, walk=0.01, shock=0.15)
        future = fit(da[:100]).prgds.forecast(10, history=da[:100], seed=0)
        total = da[100:].sum(["shop", "good"]).values
        low, high = future.prgds.quantiles([0.05, 0.95], sum_over=["shop", "good"], seed=0).values
        held.append((low <= total) & (total <= high))
        shuffled = np.random.default_rng(0).permuted(future.prgds.predict(seed=0)[0], axis=0)
        low, high = np.quantile(shuffled.sum(axis=(2, 3)), [0.05, 0.95], axis=0)
        apart.append((low <= total) & (total <= high))
    assert 0.82 < np.mean(held) < 0.97
    assert np.mean(apart) < 0.5


@pytest.mark.slow
def test_a_cells_errors_last_from_step_to_step_if_they_did_in_the_past():
    def correlation(walk):
        da = shops(walk=walk, rhythm=0)
        drawn = fit(da).prgds.forecast(8, history=da, seed=0).prgds.predict(seed=0).compute()
        return xr.corr(drawn.isel(day=-1), drawn.isel(day=-2), ["chain", "sample"]).mean()

    assert correlation(0.1) > 0.3 > 0.1 > correlation(0)


@pytest.mark.slow
def test_the_total_of_rare_events_is_right_though_most_fall_in_new_cells():
    sizes = {"time": 42, "i": 3000, "j": 3000, "kind": 10}
    rng = np.random.default_rng(0)
    table = pd.DataFrame({k: (n * rng.random(8400) ** 4).astype(int) for k, n in sizes.items()})
    da = xprgds.from_events(
        table.assign(time=np.arange(8400) % 42), time="time", modes=list(sizes)[1:]
    )
    assert da.size > 10**9
    future = fit(da[:40], model=xprgds.PRGDS()).prgds.forecast(2, history=da[:40], seed=0)
    np.testing.assert_allclose(means(future, sum_over=list(sizes)[1:]), 200, rtol=0.15)
    score = future.prgds.score(da)
    assert 0 < score["information_rate_se"] < 0.01 * score["information_rate"]
    assert len(future.prgds.anomalies(da[40:], 3)) == 3


@pytest.mark.parametrize("period", [7.0, 5.3])
def test_no_candidate_that_is_tuned_on_sees_a_count_after_its_origin(period):
    """Those of the components do, through the fit, which is why they are trusted less."""
    rng, T = np.random.default_rng(0), 40
    ones, places = np.ones((T, 2)), np.arange(6)[None]
    components = Components(ones, np.ones(T, bool), ones, None, [rng.random((6, 2))], 1)
    y, origins, targets = (
        rng.poisson(9, (T, 6)) * 1.0,
        np.array([3, 9, 20, 20]),
        np.array([5, 16, 21, 30]),
    )

    def made(y):
        cells = Cells(places, y, np.ones(y.shape))
        rhythms = [Rhythm(period, np.arange(T))]
        return Forecaster(components, rhythms, origins, targets, False)(cells)

    for pair, origin in enumerate(origins):
        a, b = made(y), made(np.where(np.arange(T)[:, None] > origin, 500.0, y))
        assert {COMPONENTS, "own level", "own level, own season"} == set(a.kinds)
        np.testing.assert_allclose(a.means[:, pair], b.means[:, pair])
        assert not np.allclose(a.means[:, -1], b.means[:, -1]) or origin == 20
