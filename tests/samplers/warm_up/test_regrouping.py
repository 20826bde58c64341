import functools

import numpy as np
import pytest
import xarray as xr
from scipy.special import xlogy

import xprgds
from tests.helpers import quick_fit, slow
from xprgds.samplers._models.base import Design
from xprgds.samplers._warm_up import ground, merging, regrouping
from xprgds.samplers._warm_up.climbing import Climbing

AXES = [slice(0, 6), slice(6, 14), slice(14, 19)]


def counts_of(rng, totals):
    return np.concatenate(
        [
            np.array(
                [rng.multinomial(n, rng.dirichlet([0.6] * (a.stop - a.start))) for n in totals]
            ).T
            for a in AXES
        ]
    )


def dense(column):
    return (
        functools.reduce(np.multiply.outer, (column[a] for a in AXES)) / column[AXES[0]].sum() ** 2
    )


def test_the_lost_fit_is_the_divergence_of_the_dense_tensors():
    rng = np.random.default_rng(0)
    counts, pairs = counts_of(rng, [900, 5000, 300]), np.array([[0, 1], [0, 2], [1, 2]])
    found = np.mean([merging.lost_fit(rng, counts, AXES, pairs) for _ in range(100)], axis=0)
    for (j, k), loss in zip(pairs, found, strict=True):
        pair, merged = dense(counts[:, j]) + dense(counts[:, k]), dense(counts[:, j] + counts[:, k])
        assert loss == pytest.approx((xlogy(pair, pair) - xlogy(pair, merged)).sum(), rel=0.03)


DESIGN = Design(K=5, sizes=(8, 5), observed=np.ones(6), step_totals=np.ones(6), horizon=0)


def climbing(counts):
    totals = counts.sum(axis=1) + 1e-9
    shares = (counts / totals[:, None]).astype(np.float32)
    return Climbing(None, totals, shares, 0 * shares, counts, np.ones(counts.shape[1]))


def test_a_copy_is_merged_into_the_larger_and_an_empty_component_is_dropped():
    rng = np.random.default_rng(0)
    counts = counts_of(rng, [900, 5000, 0, 3000, 0])
    counts[:, 4] = 3 * counts[:, 0]
    found = regrouping.merged(DESIGN, climbing(counts), 1.0, 0, rng).counts()
    expected = np.transpose([counts[:, 1], counts[:, 3], 4 * counts[:, 0]])
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_different_components_are_merged_only_to_make_room():
    rng = np.random.default_rng(0)
    now = climbing(counts_of(rng, [9000, 5000, 7000, 3000]))
    assert [regrouping.merged(DESIGN, now, 1.0, n, rng).width for n in (0, 1, 2)] == [4, 3, 2]


def test_a_split_fills_the_free_columns_and_keeps_every_count():
    rng = np.random.default_rng(0)
    counts = counts_of(rng, [900, 5000, 300])
    found = regrouping.split(DESIGN, climbing(counts), 5, rng).counts()
    assert found.shape[1] == 5
    assert (found[:6].sum(axis=0) > 0).all()
    np.testing.assert_allclose(found.sum(axis=1), counts.sum(axis=1), rtol=1e-5)


def test_a_component_pays_half_a_count_for_each_parameter():
    counts = np.outer(np.ones(19), [2.0, 2000.0])  # half a parameter in each entry, and a whole one
    found = regrouping.discounts(DESIGN, climbing(counts), 1.0)
    left = 1 - np.array([0.5 * 9.5 / 12, 0.5 * 19 / 12_000])
    np.testing.assert_allclose(found, left * 12_012 / (left @ [12, 12_000]), rtol=1e-5)


def planted_fit(kind):
    source = xprgds.PRGDS(phi_concentration=0.3)
    sizes = {"time": 20, "i": 15, "j": 15}
    da, truth = xprgds.simulate(sizes, 5, model=source, level=30, total=1e5, seed=0)
    post = quick_fit(da, K=15, model=kind(phi_concentration="learn"), burn_in=320)
    return post, post.prgds.align(truth)["component_match"][:, :5]


@pytest.mark.parametrize("kind", [xprgds.PRGDS, slow(xprgds.PGDS), slow(xprgds.GPDPFA)])
def test_spare_components_fall_silent_and_the_planted_ones_stay(kind):
    post, match = planted_fit(kind)
    assert match.min() > 0.97
    assert max(post.prgds.diagnostics().components_in_use) <= 7


@pytest.mark.slow
def test_without_a_price_on_parameters_they_stay_on(monkeypatch):
    monkeypatch.setattr(regrouping, "_PRICE", 0)
    monkeypatch.setattr(regrouping, "_MERGE_PRICE", 0)
    assert min(planted_fit(xprgds.PRGDS)[0].prgds.diagnostics().components_in_use) > 7


@pytest.mark.parametrize(("dispersion", "least", "most"), [(1, 4, 20), slow(9, 100, 100)])
def test_the_poisson_keeps_all_of_a_generous_k_only_if_the_counts_need_a_dispersion(
    monkeypatch, dispersion, least, most
):
    rng, widths, as_state = np.random.default_rng(0), [], ground.as_state
    means = 300 * rng.gamma(2, 1, (100, 4)) @ rng.dirichlet([0.3] * 120, 4)
    if dispersion > 1:
        means = rng.gamma(means / (dispersion - 1), dispersion - 1)
    monkeypatch.setattr(ground, "as_state", lambda *x: widths.append(x[2].shape[1]) or as_state(*x))
    quick_fit(xr.DataArray(rng.poisson(means), dims=("time", "word")), K=100, chains=1, burn_in=320)
    assert least <= widths[0] <= most


@pytest.mark.slow
def test_large_dense_counts_keep_their_components_and_do_not_pass_them_off_as_dispersion():
    rng = np.random.default_rng(0)
    courses = np.exp(np.cumsum(rng.normal(0, 0.2, (150, 10)), axis=0))
    rates = 300 * courses / courses.mean(axis=0) @ rng.gamma(0.5, 1, (10, 40))
    da = xr.DataArray(rng.negative_binomial(rates / 9, 1 / 10), dims=("time", "state"))
    post = da.prgds.fit(K=50, samples=5, thin=2, seed=0, progress=False)
    assert min(post.prgds.diagnostics().components_in_use) >= 8
    assert post["dispersion"].max() < 20
