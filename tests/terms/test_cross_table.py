"""Every registered term, under every likelihood, in everything that makes or uses a posterior.

Each planted case triples the rate of some cells. A result must have the right total both in those
cells and in the rest, so it fails if it loses the term, misplaces it or counts it twice.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import assert_identical, quick_fit
from xprgds._posterior.view import View
from xprgds._terms import registry
from xprgds.samplers._likelihoods import _LIKELIHOODS

DAYS = xr.DataArray(pd.date_range("2024-01-01", periods=70), dims="day")
DAYS = DAYS.assign_coords(day=DAYS)
WORDS = xr.DataArray(np.arange(600), {"word": np.arange(600)})
PAST, NEW = {"day": slice(56)}, {"day": slice(56, None)}
HELD_OUT = DAYS.copy(data=np.isin(np.arange(70), [9, 19, 20, 33, 41, 54, 55]))
IRREGULAR = DAYS.copy(data=np.random.default_rng(0).random(70) < 0.4)
SCHEDULE = {"K": 2, "chains": 1, "burn_in": 200, "samples": 20, "thin": 2}


@dataclass(frozen=True, eq=False)
class Planted:
    tripled: xr.DataArray
    settings: dict = field(default_factory=dict)  # of the model
    known: dict = field(default_factory=dict)
    foreseen: bool = True  # whether it can be told at a step without its counts


BY_CELL = IRREGULAR ^ (WORDS % 4 == 0)
PLANTED = {  # by the term's class
    "Seasons": Planted(DAYS.dt.weekday.isin([1, 4, 5]), settings={"seasons": "week"}),
    "Covariates": Planted(IRREGULAR, known={"covariates": xr.Dataset({"sale": IRREGULAR})}),
    "Bursts": Planted(IRREGULAR, settings={"bursts": True}, foreseen=False),
    "Exposure": Planted(BY_CELL, known={"exposure": 1000.0 * (1 + 2 * BY_CELL)}),
}


class Case:
    def __init__(self, kind, likelihood):
        assert kind.__name__ in PLANTED, f"the term {kind.__name__} needs a planted case"
        self.kind, self.planted, rng = kind, PLANTED[kind.__name__], np.random.default_rng(1)
        tripled = self.planted.tripled.broadcast_like(DAYS).broadcast_like(WORDS)
        self.tripled = tripled.transpose("day", "word")
        mu = (1 + 2 * self.tripled) * np.linspace(0.3, 0.7, WORDS.size)
        self.means, values = {
            "poisson": (mu, rng.poisson(mu)),
            "negative_binomial": (mu, rng.negative_binomial(2 * mu, 2 / 3)),
            "bernoulli": (1 - np.exp(-mu), rng.poisson(mu).clip(0, 1)),
        }[likelihood]
        self.counts, self.known = mu.copy(data=values), self.planted.known
        model = xprgds.PRGDS(likelihood=likelihood, phi_concentration=1, **self.planted.settings)
        self.options = SCHEDULE | self.known | {"model": model}
        self.posterior = self.fit()

    def fit(self, **changes):
        return quick_fit(self.counts[PAST], heldout=HELD_OUT[PAST], **self.options | changes)

    def assert_totals(self, posterior, tolerance, cells=True, apart=True, level=1):
        rates = posterior.prgds.rate().mean(["chain", "sample"]).compute()
        for group in (self.tripled, ~self.tripled) if apart else (self.tripled | True,):
            found, true = (x.where(group & cells).sum() for x in xr.align(rates, self.means))
            assert float(found / true) == pytest.approx(level, rel=tolerance)


@cache
def planted_case(kind, likelihood):
    return Case(kind, likelihood)


@pytest.fixture(
    params=[
        pytest.param(
            (kind, name),
            id=f"{kind.__name__}-{name}",
            marks=[pytest.mark.xdist_group(f"{kind.__name__}-{name}")]
            + [pytest.mark.slow] * (name != "poisson"),
        )
        for kind in registry.TERMS
        for name in _LIKELIHOODS
    ]
)
def case(request):
    return planted_case(*request.param)


def test_a_fit_has_the_planted_totals(case):
    assert [type(x) for x in View(case.posterior).terms] == [case.kind]
    case.assert_totals(case.posterior, 0.08, ~HELD_OUT)


def test_a_forecast_has_them_too(case):
    """θ is held at the last observed step, since its walk would drown what the terms do."""
    post = case.posterior
    future = post.prgds.forecast(14, seed=0, **case.known)
    future["theta"] = post["theta"].isel(day=-3, drop=True).broadcast_like(future["theta"])
    level = float(post.prgds.rate()[:, :, -3].mean() / case.means[PAST][-3].mean())
    if case.planted.foreseen:
        case.assert_totals(future, 0.12, level=level)
    else:
        case.assert_totals(future, 0.25, apart=False)


def test_a_transform_has_those_of_its_new_steps(case):
    few = case.posterior.isel(sample=slice(None, None, 5))
    later = few.prgds.transform(case.counts[NEW], sweeps=30, seed=0, progress=False, **case.known)
    case.assert_totals(later, 0.15)


def test_new_steps_cannot_do_without_a_known_input(case):
    for name in case.known:
        with pytest.raises(ValueError, match=f"{name}="):
            case.posterior.prgds.forecast(2)
        with pytest.raises(ValueError, match=f"{name}="):
            case.posterior.prgds.transform(case.counts[NEW], sweeps=10**12)


def test_init_carries_it_over_so_that_a_few_sweeps_are_enough(case):
    brief = case.options | {"burn_in": 0, "samples": 5, "thin": 1}
    updated = quick_fit(case.counts, init=case.posterior, **brief)
    case.assert_totals(updated.isel(PAST), 0.08, ~HELD_OUT)
    if case.planted.foreseen:
        case.assert_totals(updated.isel(NEW), 0.15)


@pytest.mark.slow
def test_init_alone_gives_the_same_term(case):
    post = quick_fit(case.counts.isel(PAST), K=None, model=None, chains=1, init=case.posterior)
    before, after = (View(x).settings for x in (case.posterior, post))
    assert (after.model, after.K) == (before.model, before.K)
    assert [term.key for term in after.terms] == [term.key for term in before.terms]


@pytest.mark.slow
def test_a_resumed_fit_has_the_same_samples(case):
    brief = {"burn_in": 8, "samples": 2, "thin": 11}  # every term is drawn between two samples
    case.fit(store="fit.zarr", **brief | {"samples": 1})
    assert_identical(case.fit(store="fit.zarr", resume=True, **brief), case.fit(**brief))


@pytest.mark.slow
def test_a_reopened_fit_has_the_same_forecast(case):
    case.posterior.to_netcdf("fit.nc")
    assert_identical(saved := xprgds.open_posterior("fit.nc"), case.posterior)
    futures = (x.prgds.forecast(3, seed=0, **case.known) for x in (saved, case.posterior))
    np.testing.assert_allclose(*(x.prgds.rate() for x in futures))


def test_a_score_is_that_of_the_rates_and_near_that_of_the_truth(case):
    scores, counts = case.posterior.prgds.score(case.counts[PAST]), case.counts[PAST]
    found = float(scores["mae"].weighted(scores["cells"]).mean())
    rates = case.posterior.prgds.rate().mean(["chain", "sample"])
    own, best = (float(abs(counts - x).where(HELD_OUT).mean()) for x in (rates, case.means))
    assert found == pytest.approx(own, rel=1e-5)
    assert found < 1.08 * best or not case.planted.foreseen


def test_anomalies_expect_the_planted_totals(case):
    found = case.posterior.prgds.anomalies(case.counts[PAST], 56, sum_over="word").set_index("day")
    true = case.means.sum("word").to_series()
    assert len(found) > 40
    if case.planted.foreseen:
        for steps in true > true.mean(), true < true.mean():
            expected = found["expected"][steps[found.index]]
            assert expected.sum() == pytest.approx(true[expected.index].sum(), rel=0.1)
    assert found["expected"].sum() == pytest.approx(true[found.index].sum(), rel=0.15)
