"""`"auto"` adds seasons and bursts where the counts show a rhythm, and only there."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.engine.test_planning import settings
from tests.helpers import quick_fit
from xprgds._engine.planning.rhythms import repeats_itself

MONTHS = pd.date_range("2000", periods=72, freq="MS")
WAVE = np.sin(2 * np.pi * np.arange(72) / 12)[:, None]


def chosen(means, **options):
    counts = np.random.default_rng(0).poisson(means * np.ones((72, 6)))
    da = xr.DataArray(counts, {"month": MONTHS, "shop": range(6)})
    model = settings(quick_fit(da, model=None, **options))["model"]
    return model.get("seasons", []), model.get("bursts", False)


@pytest.mark.parametrize("signs", [1, [1, -1] * 3], ids=["shared", "cancelling in the total"])
def test_a_rhythm_brings_a_season_and_bursts(signs):
    assert chosen(30 + 10 * WAVE * signs) == (["year"], True)


def test_dates_alone_bring_neither():
    assert chosen(np.linspace(10, 90, 72)[:, None]) == ([], False)


def test_a_rhythm_in_hidden_steps_brings_neither():
    summer = xr.DataArray(MONTHS.month == 7, {"month": MONTHS})
    assert chosen(np.where(summer, 300, 30)[:, None], heldout=summer) == ([], False)


LEVELS = {
    "noise": lambda rng, n: np.full(n, 200.0),
    "a random walk": lambda rng, n: 200 * np.exp(rng.normal(0, 0.1, n).cumsum()),
    "growth": lambda rng, n: np.geomspace(10, 1e6, n),
    "bursts": lambda rng, n: 200 * rng.pareto(2, n),
}


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("period", "cycles"), [(7, 8), (12, 5), (24, 4)])
def test_series_without_a_rhythm_seldom_pass(level, period, cycles):
    rng, knots = np.random.default_rng(0), np.tile(np.arange(period), cycles)
    series = (rng.poisson(LEVELS[level](rng, len(knots)))[:, None] for _ in range(200))
    assert np.mean([repeats_itself(x, knots) for x in series]) < 0.05


@pytest.mark.parametrize(("period", "cycles"), [(7, 8), (12, 5), (24, 4)])
def test_a_rhythm_of_a_third_on_a_random_walk_nearly_always_passes(period, cycles):
    rng, knots = np.random.default_rng(0), np.tile(np.arange(period), cycles)
    shapes = (np.exp(rng.normal(0, 0.33, period))[knots] for _ in range(200))
    series = (rng.poisson(x * LEVELS["a random walk"](rng, len(x)))[:, None] for x in shapes)
    assert np.mean([repeats_itself(x, knots) for x in series]) > 0.9


def test_a_component_is_exactly_zero_before_its_birth():
    means = np.full((72, 6), 30.0)
    means[:, 3:] = np.where(np.arange(72) < 48, 0, 40)[:, None]
    da = xr.DataArray(np.random.default_rng(0).poisson(means), {"month": MONTHS, "shop": range(6)})
    post = da.prgds.fit(K=4, samples=20, seed=0, progress=False)
    sizes = (post["theta"] * post["lambda_"] * post["phi_shop"][..., 4]).mean(["chain", "sample"])
    newborn = post["theta"].isel(component=sizes[-1].values.argmax())
    assert (newborn.isel(month=slice(48)) == 0).mean() > 0.6
