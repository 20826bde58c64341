import functools

import numpy as np
import pytest
from scipy.special import xlogy
from scipy.stats import dirichlet_multinomial, multinomial

import xprgds
from tests.helpers import quick_fit, slow
from xprgds.samplers._warm_up import merging, search
from xprgds.samplers._warm_up.pruning import Trial, choose_merges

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


def test_the_saved_complexity_is_that_of_scipys_masses():
    rng = np.random.default_rng(0)
    counts, prior = counts_of(rng, [40, 70]), rng.gamma(1, 1, 19)

    def price(n):
        total = n[AXES[0]].sum()
        return sum(
            multinomial.logpmf(n[a], total, n[a] / total)
            - dirichlet_multinomial.logpmf(n[a], prior[a], total)
            for a in AXES
        )

    expected = price(counts[:, 0]) + price(counts[:, 1]) - price(counts.sum(axis=1))
    found = merging.saved_complexity(counts, AXES, np.array([[0, 1]]), prior)
    assert found == pytest.approx([expected])


def test_a_copy_is_merged_first_into_the_larger_and_an_empty_component_never():
    rng = np.random.default_rng(0)
    counts = counts_of(rng, [900, 5000, 0, 300, 0])
    counts[:, 4] = 3 * counts[:, 0]
    pairs, allowance = choose_merges(rng, counts, AXES, np.ones(19), 5)
    assert pairs == [(4, 0), (1, 3)]
    assert allowance > 0


def test_a_failed_trial_goes_back_and_tries_half_as_many():
    trial = Trial(now=-130.0, before=-100.0, batch=9, gain=5.0, allowance=34.0)
    assert trial.failed
    assert trial.judged(100) == Trial(-100.0, -100.0, 4, 5.0)
    assert trial._replace(allowance=36.0).judged(100)[:3] == (-130.0, -130.0, 14)


def test_the_batch_grows_again_after_successes_up_to_a_fifth_of_the_components():
    trial, batches = Trial(now=0.0, before=0.0, batch=1), []
    for _ in range(7):
        trial = trial._replace(allowance=1.0).judged(50)
        batches.append(trial.batch)
    assert batches == [2, 3, 5, 8, 10, 10, 10]


def test_merging_two_small_copies_is_allowed_what_a_spare_component_gains_from_noise():
    rng = np.random.default_rng(0)
    counts = np.tile(counts_of(rng, [2000]), 2)
    allowance = choose_merges(rng, counts, AXES, np.ones(19), 1)[1]
    saved = merging.saved_complexity(counts, AXES, np.array([[0, 1]]), np.ones(19))[0]
    assert allowance - np.sqrt(np.count_nonzero(counts)) == pytest.approx(min(saved, 30))
    assert saved > 0.006 * 2000


def test_after_a_single_merge_fails_one_round_rests_and_the_trials_go_on():
    resting = Trial(now=-130.0, before=-100.0, batch=1, allowance=20.0).judged(100)
    assert resting.batch == 0
    assert resting._replace(now=-120.0).judged(100) == Trial(-120.0, -120.0, 1)


def planted_fit(kind):
    source = xprgds.PRGDS(phi_concentration=0.3)
    sizes = {"time": 20, "i": 15, "j": 15}
    da, truth = xprgds.simulate(sizes, 5, model=source, level=30, total=1e5, seed=0)
    post = quick_fit(da, K=15, model=kind(phi_concentration="learn"), burn_in=800)
    return post, post.prgds.align(truth)["component_match"][:, :5]


@pytest.mark.parametrize("kind", [xprgds.PRGDS, slow(xprgds.PGDS), slow(xprgds.GPDPFA)])
def test_spare_components_fall_silent_and_the_planted_ones_stay(kind):
    post, match = planted_fit(kind)
    assert match.min() > 0.97
    assert max(post.prgds.diagnostics().components_in_use) <= 7


@pytest.mark.slow
def test_without_the_merges_they_stay_on(monkeypatch):
    monkeypatch.setattr(search, "choose_merges", lambda *args: ([], 0.0))
    assert min(planted_fit(xprgds.PRGDS)[0].prgds.diagnostics().components_in_use) > 7
