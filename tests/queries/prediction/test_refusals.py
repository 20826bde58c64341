"""What `forecast` and `transform` cannot know, they do not guess."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import quick_fit, small_counts

DA = small_counts((8, 4, 3))
LABELS = {
    "months": pd.date_range("2003", periods=20, freq="MS"),
    "numbers": np.arange(20),
    "text": np.array([f"week {n}" for n in range(1, 21)], object),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("chosen", [[9], [15, 16], [8, 10]], ids=str)
def test_forecast_labels_must_follow_the_last_step_without_a_gap(kind, chosen):
    post = quick_fit(DA.assign_coords(month=(labels := LABELS[kind])[:8]))
    with pytest.raises(ValueError, match=r"leaves a gap.*forecast every step"):
        post.prgds.forecast(len(chosen), labels=labels[chosen])
    assert post.prgds.forecast(2, labels=labels[8:10]).sizes["month"] == 2


def test_a_forecast_of_working_days_may_skip_a_weekend():
    days = pd.bdate_range("2024-01-01", periods=17)
    post = quick_fit(small_counts((15, 4, 3)).assign_coords(month=days[:15]))
    assert post.prgds.forecast(2, labels=days[15:]).get_index("month").equals(days[15:])


def test_unlabelled_steps_under_a_season_need_follows_which_then_gives_the_right_phase():
    season = np.array([1, 1, 10, 1])
    rates = 50 * np.outer(np.tile(season, 9), np.ones(5))
    da = xr.DataArray(np.random.default_rng(0).poisson(rates), dims=("time", "w"))
    options = {"K": 1, "burn_in": 60, "model": xprgds.PRGDS(seasons=4), "chains": 1}
    post = quick_fit(da[:30].assign_coords(time=range(30)), **options)
    with pytest.raises(ValueError, match=r"where the new steps lie.*follows=True"):
        post.prgds.transform(da[30:33], progress=False)
    later = post.prgds.transform(da[30:33], follows=True, sweeps=20, seed=0, progress=False)
    ahead = later.prgds.forecast(2, seed=0).prgds.rate(sum_over="w").mean(["chain", "sample"])
    np.testing.assert_allclose(ahead, rates[33:35].sum(axis=1), rtol=0.4)


def test_a_forecast_refuses_an_exposure_in_another_unit_unless_it_is_one_number():
    months = LABELS["months"]
    hours = xr.DataArray(np.linspace(100, 200, 20), {"month": months})
    post = quick_fit(DA.assign_coords(month=months[:8]), exposure=hours)
    with pytest.raises(ValueError, match="may be in another unit"):
        post.prgds.forecast(2, exposure=hours * 3600)
    one, many = (post.prgds.forecast(2, exposure=x, seed=0).prgds.rate() for x in (1, 1e6))
    np.testing.assert_allclose(many, 1e6 * one)


def test_more_draws_than_the_memory_holds_are_refused_before_any_is_made():
    with pytest.raises(MemoryError, match=r"would take.*fewer steps or draws"):
        quick_fit(DA).prgds.forecast(5, draws=10**12)


def test_pooling_beyond_the_memory_is_refused_and_a_lazy_posterior_still_pools(monkeypatch):
    post = quick_fit(DA)
    monkeypatch.setattr("xprgds._memory.usable_memory", lambda: post.nbytes)
    with pytest.raises(MemoryError, match=r"pooling would take.*open it again"):
        post.prgds.pool()
    assert post.chunk().prgds.pool().sizes["sample"] == 2 * post.sizes["sample"]
