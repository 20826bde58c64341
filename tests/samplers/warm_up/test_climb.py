"""Whole fits, and what their climbs end with."""

from functools import reduce
from operator import and_

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import quick_fit, slow, small_counts
from xprgds._engine.planning import schedule
from xprgds.samplers._models.base import Design
from xprgds.samplers._warm_up import ground
from xprgds.samplers._warm_up.plan import Plan

KINDS = xprgds.PRGDS, xprgds.PGDS, xprgds.GPDPFA
LIKELIHOODS = "poisson", "negative_binomial", "bernoulli"
DAY = xr.DataArray(np.arange(42), {"day": pd.date_range("2024-01-01", periods=42)})
WORD, PLACE = (
    xr.DataArray(np.arange(n), {x: np.arange(n)}) for x, n in [("word", 40), ("place", 50)]
)
MEANS = 0.15 * (1 + DAY / 42) * (1 + WORD / 20) + 2 * (1 - DAY / 60) * (WORD < 15) * (PLACE < 20)
SALE = DAY.copy(data=np.random.default_rng(0).random(42) < 0.4)
BY_CELL = 1.0 + 2 * (SALE ^ (WORD % 4 == 0))
HOLES = MEANS.copy(data=np.random.default_rng(0).random(MEANS.shape) < 0.2)
MASKS = [(WORD + PLACE) % 3 > 0, (DAY > 20) | (WORD > 9), WORD != 30]

CASES = {  # what multiplies the means, the model's settings, and the arguments of `fit`
    "plain": (1, {}, {}),
    "masks": (1, {}, {"observed": MASKS}),
    "holes": (1, {}, {}),
    "held-out steps": (1, {}, {"heldout": DAY.isin([0, 9, 10, 41])}),
    "exposure over time": (1 + 2 * SALE, {}, {"exposure": 500.0 * (1 + 2 * SALE)}),
    "exposure over a mode": (1 + WORD % 3, {}, {"exposure": 1e-3 * (1 + WORD % 3)}),
    "exposure and masks": (BY_CELL, {}, {"exposure": BY_CELL, "observed": MASKS}),
    "not stationary": (1 + 2 * SALE, {"stationary": False}, {}),
    "seasons": (1 + 2 * (DAY % 7 < 2), {"seasons": "week"}, {}),
    "bursts": (1 + 2 * SALE, {"bursts": True}, {}),
    "covariates": (1 + 2 * SALE, {}, {"covariates": xr.Dataset({"sale": SALE})}),
}
ONLY_PRGDS = "seasons", "bursts", "covariates"
QUICK_CASES = [
    (xprgds.PRGDS, "negative_binomial", "exposure and masks"),
    (xprgds.PGDS, "bernoulli", "holes"),
    (xprgds.GPDPFA, "bernoulli", "held-out steps"),
]
ALL_CASES = [
    (kind, likelihood, case)
    for kind in KINDS
    for i, likelihood in enumerate(LIKELIHOODS)
    for j, case in enumerate(CASES)
    # The climb is the same for all models, so the other two take the likelihoods in turn.
    if kind is xprgds.PRGDS or (case not in ONLY_PRGDS and (i + j) % 3 == KINDS.index(kind))
]


@pytest.fixture
def climbed(monkeypatch):
    """The expected counts at the end of each climb, before any sweep can mend them."""
    found, as_state = [], ground.as_state

    def record(sampler, *args):
        state = as_state(sampler, *args)
        factors, likelihood = sampler.factors(state), sampler.likelihood(state)
        first, *others = (factors.modes[rows] for rows in sampler.design.modes())
        rates = np.einsum("tk,ik,jk->tij", factors.time, first, *others or [np.ones((1, 1))])
        if factors.exposure:
            rates *= factors.exposure.at(np.indices(rates.shape))
        found.append(rates * likelihood.counts_per_rate)
        return state

    monkeypatch.setattr(ground, "as_state", record)
    return found


def fit(da, **options):
    return quick_fit(da, **{"chains": 1, "burn_in": 100, "thin": 1} | options)


def draw(means, likelihood="poisson"):
    rng = np.random.default_rng(0)
    if likelihood == "negative_binomial":
        return means.copy(data=rng.negative_binomial(means, 0.5))
    return means.copy(data=rng.poisson(means).clip(0, 1 if likelihood == "bernoulli" else None))


def mean_rate(post):
    return post.prgds.rate().mean(["chain", "sample"]).compute()


@pytest.mark.parametrize(
    ("kind", "likelihood", "case"), [x if x in QUICK_CASES else slow(*x) for x in ALL_CASES]
)
def test_the_climb_and_the_samples_have_the_planted_totals(climbed, kind, likelihood, case):
    multiplier, settings, options = CASES[case]
    means = MEANS * multiplier
    da = draw(means, likelihood)
    da = da.where(~HOLES) if case == "holes" else da
    post = fit(da, model=kind(likelihood=likelihood, **settings), **options)
    (rates,) = climbed
    rates = means[: len(rates)].copy(data=rates)
    if likelihood == "bernoulli":
        means, rates = -np.expm1(-means), -np.expm1(-rates)
    known = reduce(and_, options.get("observed", []), ~options.get("heldout", DAY < 0))
    groups = [SALE, DAY % 7 < 2, (WORD < 15) & (PLACE < 20), HOLES, BY_CELL > 1]
    for found in rates, mean_rate(post):
        for cells in [*groups, *(~group for group in groups)]:
            mask = (cells & known).broadcast_like(means).transpose(*means.dims).values
            total = found.values[mask[: len(found)]].sum()
            assert total == pytest.approx(means.values[mask].sum(), rel=0.08)
    if likelihood == "negative_binomial":
        assert float(post["dispersion"].mean()) == pytest.approx(2, rel=0.1)


def with_huge_holes():
    da = draw(MEANS).astype(float)
    da[:, 0, 0] = 1e7
    da[::3, 0, 0] = np.nan
    return da


ODD = {
    "one component": (lambda: draw(MEANS), 1),
    "one mode": (lambda: draw(MEANS.sum("place")), 1),
    "two steps": (lambda: small_counts((2, 150, 100), 3), 3),
    "a label and a step without counts": (lambda: draw(MEANS * (WORD != 3) * (DAY != 5)), 3),
    "huge counts": (lambda: draw(1e6 * MEANS[:6, :5, :4]), 3),
    "holes in a huge series": (with_huge_holes, 3),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "likelihood"),
    [(xprgds.PRGDS, "negative_binomial"), (xprgds.PGDS, "poisson"), (xprgds.GPDPFA, "poisson")],
)
@pytest.mark.parametrize("case", ODD)
def test_odd_tensors_climb_to_their_totals(climbed, case, kind, likelihood):
    make, K = ODD[case]
    da = make()
    post = fit(da, K=K, model=kind(likelihood=likelihood))
    for rates in da.copy(data=climbed[0].reshape(da.shape)), mean_rate(post):
        assert float(rates.where(da.notnull()).sum() / da.sum()) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("kind", [KINDS[0], *map(slow, KINDS[1:])])
@pytest.mark.parametrize("burn_in", [0, slow(1), slow(2), slow(3), slow(4), 5])
def test_a_tiny_burn_in_is_obeyed_and_ends_in_an_exact_sweep(climbed, kind, burn_in):
    da = draw(MEANS)
    post = fit(da, model=kind(likelihood="negative_binomial"), burn_in=burn_in)
    assert float(mean_rate(post).sum() / da.sum()) == pytest.approx(1, abs=0.1)
    plan = schedule.Schedule(burn_in, 3, 1, True)
    assert plan.climbing <= plan.warm_up <= max(burn_in - 1, 0)


def test_a_start_from_an_earlier_fit_and_bptf_do_not_climb(climbed):
    da = small_counts()
    earlier = fit(da, model=xprgds.BPTF())
    assert np.isfinite(earlier["loglik"]).all()
    earlier = fit(da, burn_in=0)
    assert np.isfinite(fit(da, init=earlier, burn_in=30)["loglik"]).all()
    assert not climbed


def found_and_used(da, truth, **options):
    post = fit(da, model="auto", burn_in=None, samples=5, chains=2, **options)
    match = post.prgds.align(truth)["component_match"][:, : truth.sizes["component"]]
    return int((match > 0.95).sum("component").min()), post.prgds.diagnostics().components_in_use


@pytest.mark.slow
@pytest.mark.parametrize("K", [15, 120])
def test_small_planted_components_are_found_with_few_spares_and_plain_sweeps_fail(K, monkeypatch):
    sizes, shares = {"time": 30, "i": 70, "j": 70}, 1 / np.arange(1, 13)
    source = xprgds.PRGDS(phi_concentration=0.3, eps_theta=1)
    truth = xprgds.simulate(sizes, 12, model=source, total=1e3, level=50, seed=0)[1]
    weights = 2e6 * shares / shares.sum() / (truth["theta"] * truth["rho"]).sum("time")
    truth = truth.assign(lambda_=weights.transpose(*truth["lambda_"].dims))
    da = draw(mean_rate(truth))
    found, used = found_and_used(da, truth, K=K)
    assert found == 12
    assert max(used) <= 14
    if K == 15:
        monkeypatch.setattr(schedule, "_CLIMBING", 0)
        assert found_and_used(da, truth, K=K)[0] < 12


@pytest.mark.parametrize(("K", "burn_in"), [(5, None), slow(6, 30), slow(40, None)])
def test_components_that_are_slow_to_part_are_not_merged(K, burn_in):
    rng = np.random.default_rng(0)
    courses = np.exp(rng.normal(0, 0.1, (60, 4)).cumsum(axis=0))
    a, b = (rng.dirichlet([2] * n, 4) * n for n in (50, 40))
    means = 3 * np.einsum("tk,ka,kb->tab", courses / courses.mean(axis=0), a, b)
    da = draw(xr.DataArray(means, dims=("time", "a", "b")))
    post = fit(da, K=K, model="auto", burn_in=burn_in)
    alike = np.sqrt(a / 50) @ np.sqrt(post["phi_a"].mean(["chain", "sample"]).values.T)
    large = post.prgds.summary().sort_index()["share"] > 0.05
    assert alike[:, large].max(axis=1).min() > 0.99


def test_spare_components_do_not_make_a_forecast_surer():
    rng = np.random.default_rng(0)
    courses = np.exp(rng.normal(0, 0.3, (20, 2)).cumsum(axis=0))
    da = draw(xr.DataArray(50 * courses @ rng.gamma(1, 1, (2, 100)), dims=("time", "word")))

    def spread(K):
        future = fit(da, K=K, burn_in=300, samples=20).prgds.forecast(1, draws=400, seed=0)
        low, high = np.quantile(future.prgds.rate(sum_over="word"), [0.1, 0.9])
        return high - low

    assert spread(100) > 0.6 * spread(3)


@pytest.mark.parametrize("burn_in", [1, 2, 30, 400])
@pytest.mark.parametrize("cells", [10, 10**5, 10**9])
def test_a_plan_takes_every_step_once_and_keeps_to_its_cost(cells, burn_in):
    design = Design(9, (300, 40), np.ones(50), np.full(50, cells), 0)
    plan = Plan.of(design, cells, burn_in)
    steps = [step for n in range(1, burn_in + 1) for step in plan.steps_in(range(n, n + 1))]
    assert steps == list(range(plan.steps))
    assert plan.sweep_of_step[-1] == burn_in
    assert plan.taken.sum() * plan.batching.size <= burn_in * (cells + 25 * design.rows)
    assert len(set(plan.batches_of(plan.steps - 1))) == plan.taken[-1] == plan.taken.max()
