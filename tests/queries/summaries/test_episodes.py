"""Episodes, and flows that hold."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import quick_fit, small_counts
from xprgds._queries.summaries.leads import leads

T = 120
STEPS = np.arange(T)
RNG = np.random.default_rng(0)


def with_courses(*courses, **options):
    """A posterior whose components have these expected counts."""
    sizes = {"month": pd.date_range("2010", periods=T, freq="MS"), "word": 40}
    post = xprgds.simulate(sizes, len(courses), level=1000, seed=0, **options)[1]
    theta = np.transpose(courses) / (post["rho"] * post["lambda_"]).values
    return post.assign(theta=post["theta"].copy(data=theta[None]))


ORDINARY = {
    "jitter": 100 * RNG.gamma(8, 1 / 8, T),
    "wild jitter": 100 * RNG.lognormal(0, 1, T),
    "a straight trend": 3.0 * STEPS,
    "an exponential trend": np.exp(STEPS / 15),
    "a fall": 1000 * np.exp(-STEPS / 30),
    "a mild season": 100 + 90 * np.sin(STEPS * np.pi / 6),
    "a sharp season": 10 + 300 * (STEPS % 12 == 11),
    "a few stray counts": 1.0 * (RNG.random(T) < 0.05),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_what_is_ordinary_is_no_episode(kind):
    assert with_courses(ORDINARY[kind]).prgds.episodes().empty


def test_episodes_have_their_dates_and_go_from_the_most_marked_down():
    bump, spike = 200 * np.exp(-(((STEPS - 80) / 8) ** 2)), 50 + 400 * (STEPS == 20)
    post = with_courses(ORDINARY["jitter"], spike, bump)
    table, months = post.prgds.episodes(), post["month"].values
    assert table["component"].tolist() == [2, 1]
    assert (table[["start", "peak", "end"]] == months[[[68, 80, 92], [20, 20, 20]]]).all(axis=None)
    np.testing.assert_allclose(table["count"], [bump[68:93].sum(), 450])
    np.testing.assert_allclose(table["share"], [bump[68:93].sum() / bump.sum(), 450 / spike.sum()])
    assert len(post.prgds.plot.component([1, 2]).axes[0].patches) == 2
    assert [len(ax.patches) for ax in post.prgds.plot.overview().axes] == [0, 1, 1]


def test_more_effort_is_no_episode():
    effort = xr.DataArray(1.0 + 9 * (abs(STEPS - 50) < 3), dims="month")
    assert with_courses(np.full(T, 100.0), exposure=effort).prgds.episodes().empty


def test_a_model_without_dynamics_has_no_episodes():
    with pytest.raises(ValueError, match="no episodes"):
        quick_fit(small_counts(), model=xprgds.BPTF()).prgds.episodes()


def independent(rng, K=8):
    return 60 * np.exp(0.15 * rng.normal(size=(T, K)).cumsum(0) + 0.5 * rng.normal(size=(T, K)))


def test_independent_series_seldom_show_a_lead_and_a_planted_one_is_found():
    rng, false, found = np.random.default_rng(0), 0, 0
    for _ in range(200):
        levels = independent(rng)
        false += leads(levels, STEPS).any()
        levels[1:, 5] = levels[:-1, 2] * rng.lognormal(0, 0.5, T - 1)
        found += leads(levels, STEPS)[5, 2]
    assert false <= 20
    assert found >= 180


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_lists_a_planted_flow_alone(seed):
    rng = np.random.default_rng(seed)
    levels = independent(rng)
    levels[1:, 5] = levels[:-1, 2] * rng.lognormal(0, 0.2, T - 1)
    da = xr.DataArray(rng.poisson(np.repeat(levels, 5, 1) / 5), dims=("time", "actor"))
    post = da.prgds.fit(K=8, seed=seed, progress=False)
    series = post["phi_actor"].isel(chain=0).mean("sample").argmax("actor").values // 5
    for each in post, post.prgds.pool():
        table = each.prgds.transitions()
        assert series[table[["from_component", "to_component"]]].tolist() == [[2, 5]]


def test_the_picture_says_when_no_flow_holds():
    post = with_courses(*independent(np.random.default_rng(0), 3).T)
    assert post.prgds.transitions().empty
    assert "No flow holds" in post.prgds.plot.transitions().texts[0].get_text()
