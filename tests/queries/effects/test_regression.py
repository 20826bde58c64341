"""The regression agrees with statsmodels, and its intervals pass placebos."""

import numpy as np
import pytest

from xprgds._queries.effects.clusters import by_clusters
from xprgds._queries.effects.regression import Regression

COLUMNS = 400  # so that a rate of 10% has a standard error of 1.5%


def plain(x):
    return Regression(x * 1.0, np.ones((len(x), 1)), np.ones(len(x)))


def excluding(interval, value=0):
    return np.mean((interval.low > value) | (interval.high < value))


def test_coefficients_and_errors_are_those_of_statsmodels():
    from statsmodels.regression.linear_model import WLS

    rng = np.random.default_rng(0)
    x, others = rng.random(40) < 0.3, np.column_stack([np.ones(40), rng.normal(size=(40, 2))])
    y, weights = rng.gamma(1, 1 + 3 * x[:, None], (40, 3)), rng.uniform(0.1, 1, 40)
    fit = Regression(x * 1.0, others, weights)
    for column, effect, error in zip(y.T, fit.contrast @ y, fit.standard_error(y), strict=True):
        theirs = WLS(column, np.column_stack([x, others]), weights).fit(cov_type="HC2")
        assert (effect, error) == pytest.approx((theirs.params[0], theirs.bse[0]), rel=1e-9)


@pytest.mark.parametrize("shape", [0.1, 20])
@pytest.mark.parametrize(("labels", "group"), [(200, 5), (60, 25)])
def test_a_random_group_differs_one_time_in_ten_however_skewed_the_shares(labels, group, shape):
    y = np.random.default_rng(0).gamma(shape, size=(labels, COLUMNS))
    found = plain(np.arange(labels) < group).by_shuffling(y, np.ones(labels, bool), 0)
    assert 0.05 < excluding(found) < 0.15
    agree = (found.p_value < 0.1) == ((found.low > 0) | (found.high < 0))
    assert agree.mean() > 0.99


def test_a_small_group_that_varies_more_is_still_covered():
    group = np.arange(200) < 8
    y = np.random.default_rng(0).normal(2 * group[:, None], 1 + 3 * group[:, None], (200, COLUMNS))
    assert excluding(plain(group).by_shuffling(y, np.ones(200, bool), 0), 2) < 0.16


def test_two_against_two_can_show_nothing():
    found = plain(np.arange(4) < 2).by_shuffling(np.c_[[9, 9.1, 0, 0.2]], np.ones(4, bool), 0)
    assert found.low < 0 < found.high


@pytest.mark.parametrize("shape", [0.5, 20])
@pytest.mark.parametrize(("clusters", "members"), [(12, 6), (200, 30)])
def test_groups_of_clusters_differ_one_time_in_ten(clusters, members, shape):
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(clusters), 6)
    y = rng.gamma(shape, size=(clusters, COLUMNS))[codes] * rng.gamma(
        50, size=(len(codes), COLUMNS)
    )
    fit = plain(codes < members)
    assert 0.05 < excluding(by_clusters(fit, y, codes, 0)) < 0.15
    assert excluding(fit.by_shuffling(y, np.ones(len(y), bool), 0)) > 0.25  # the control


def test_a_difference_in_differences_is_found_and_covered():
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(40), 10)
    member, later = codes < 12, np.tile(np.arange(10) >= 5, 40)
    y = rng.normal(size=(40, 10, COLUMNS)).cumsum(axis=1).reshape(400, -1)
    others = np.column_stack([np.ones(400), member, later])
    fit = Regression(1.0 * (member & later), others, np.ones(400))
    found = by_clusters(fit, y + 2.5 * (member & later)[:, None], codes, 0)
    assert excluding(found) > 0.9
    assert 0.05 < excluding(found, 2.5) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("how", ["level", "change", "reversed change"])
def test_a_small_group_of_clusters_gets_no_tiny_p_values_from_skewed_shares(how):
    """A fifth of the clusters have no early rows, like countries that are new."""
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(200), 4)
    later = np.tile(np.arange(4) >= 2, 200) | (codes % 5 == 0)
    member = codes < 16
    y = rng.gamma(0.1, size=(200, 5 * COLUMNS))[codes] * np.where(later, 3, 1)[:, None]
    others = np.column_stack([np.ones(800), member, later])
    x = member if how == "level" else (member & later) ^ (how == "reversed change")
    fit = plain(x) if how == "level" else Regression(1.0 * x, others, np.ones(800))
    found = by_clusters(fit, y, codes, 0)
    assert excluding(found) < 0.15
    assert np.mean(found.p_value < 0.01) < 0.02
    raised = y[:, :COLUMNS] + 3 * (member & later)[:, None]
    assert excluding(by_clusters(fit, raised, codes, 0)) > 0.9


def test_what_varies_within_every_cluster_is_found_and_covered():
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(20), 6)
    x = np.tile(np.arange(6) >= 3, 20)
    slopes = rng.normal(0.8, 1, (20, COLUMNS))
    y = slopes[codes] * x[:, None] + 5 * rng.normal(size=(20, COLUMNS))[codes]
    found = by_clusters(plain(x), y, codes, 0)
    assert excluding(found) > 0.9
    assert 0.05 < excluding(found, 0.8) < 0.15
