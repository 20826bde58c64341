"""An effect over time passes its placebos, and finds and covers real changes."""

import numpy as np
import pytest
from scipy import ndimage, stats

import xprgds
from tests.queries.effects.test_regression import excluding
from xprgds._queries.effects.over_time import effect_over_time

T, COLUMNS = 60, 1000
STEPS = np.arange(T)
LATER = STEPS >= 35
NOISE = {
    "white": lambda e: 0.05 * e,
    "random walk": lambda e: 0.03 * e.cumsum(axis=0),
    "noisy walk": lambda e: 0.02 * e.cumsum(axis=0) + 0.04 * np.roll(e, 1, axis=1),
    "smoothed walk": lambda e: ndimage.gaussian_filter1d(0.03 * e.cumsum(axis=0), 2, axis=0),
    "steady trend": lambda e: 0.05 * e + np.linspace(-0.5, 0.5, len(e))[:, None],
}
CHANGES = {
    "a step": np.where(LATER, 1.5, 1.0),
    "a collapse": np.interp(STEPS, [32.5, 36.5], [1, 0.04]),
    "a birth": np.where(LATER, 1.0, 0.0),
}


def noisy(kind, steps=T):
    return 0.2 * np.exp(NOISE[kind](np.random.default_rng(0).normal(size=(steps, COLUMNS))))


def effect(x, shares, steps=STEPS, is_number=False):
    design = np.column_stack([x, np.ones(len(x))])
    return effect_over_time(design, shares, steps, None if is_number else ~x)


@pytest.mark.parametrize("date", [2, 12, 35, 57])
@pytest.mark.parametrize("noise", NOISE)
def test_a_placebo_date_is_seldom_flagged(noise, date):
    assert excluding(effect(date <= STEPS, noisy(noise))) < 0.15


@pytest.mark.parametrize("noise", ["white", "random walk"])
@pytest.mark.parametrize("kind", ["noise", "walk", "time"])
def test_nor_is_an_unrelated_number(noise, kind):
    draws = np.random.default_rng(1).normal(size=T)
    x = {"noise": draws, "walk": draws.cumsum(), "time": STEPS}[kind]
    assert excluding(effect(x - x.mean(), noisy(noise), is_number=True)) < 0.15


def test_a_long_gap_counts_as_time_in_which_shares_drift():
    steps = np.r_[:20, 100:120]
    assert excluding(effect(steps >= 50, noisy("random walk", 120)[steps], steps)) < 0.15


@pytest.mark.parametrize("noise", ["white", "random walk"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_real_change_is_found_among_twenty_components_and_covered(change, noise):
    unchanged = noisy(noise)
    found, others = effect(LATER, unchanged * CHANGES[change][:, None]), effect(LATER, unchanged)
    families = np.column_stack([found.p_value, *(np.roll(others.p_value, i) for i in range(1, 20))])
    assert np.mean(stats.false_discovery_control(families, axis=1)[:, 0] < 0.1) > 0.9
    before, after = CHANGES[change][[0, -1]]
    level = 0.2 if noise == "white" else unchanged[33:37].mean(axis=0)
    assert excluding(found, level * (after - before)) < 0.2
    assert (abs(np.array([found.low, found.high])) <= 1).all()


def test_a_weekend_and_a_trend_are_found():
    weekend = STEPS % 7 < 2
    found = effect(weekend, noisy("white") * (1 + 0.2 * weekend[:, None]))
    assert excluding(found) > 0.95
    assert excluding(found, 0.04) < 0.15
    assert excluding(effect(STEPS - 29.5, noisy("steady trend"), is_number=True)) > 0.9


def test_each_of_three_periods_is_compared_with_the_first():
    _, post = xprgds.simulate({"time": T, "word": 5}, K=2, level=50, seed=0)
    shares = np.repeat([0.1, 0.9, 0.3], 20) + np.random.default_rng(0).normal(0, 0.002, T)
    post["theta"][0, 0] = np.column_stack([shares, 1 - shares]) / post["lambda_"].values[0, 0]
    post["rho"][...] = 1e4
    periods = post["time"] // 20
    table = post.prgds.effects(periods.astype(str)).query("component == 0")
    np.testing.assert_allclose(
        table[["share_against", "share"]], [[0.1, 0.9], [0.1, 0.3]], atol=0.02
    )
    table = post.prgds.effects(periods == 2, adjust=periods > 0).query("component == 0")
    np.testing.assert_allclose(table[["share_against", "share"]], [[0.9, 0.3]], atol=0.02)


def test_the_two_shares_are_those_beside_the_date_when_a_change_takes_some_steps():
    shares = noisy("white") * CHANGES["a collapse"][:, None]
    found = effect(LATER, shares)
    np.testing.assert_allclose(found.base, shares[31:35].mean(axis=0))
    assert abs(found.base + found.effect - shares[35:39].mean(axis=0)).mean() < 0.01
