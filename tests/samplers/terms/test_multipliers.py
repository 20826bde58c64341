import numpy as np
from scipy import stats

from tests.helpers import LEVEL, assert_follows_cdf
from xprgds.samplers._random.streams import Key
from xprgds.samplers._terms import multipliers


def trade_plainly(rng, theta, a, b, x, r):
    v = rng.uniform(-1, 1, theta.shape) * np.minimum(1.75 / np.sqrt(1 + a + r), 0.95)
    up = (1 + v) / (1 - v)

    def density(theta, x):
        return stats.gamma.logpdf(theta, a, scale=1 / b) + stats.gamma.logpdf(x, r, scale=1 / r)

    gain = density(theta * up, x / up) - density(theta, x)
    return np.where(gain > -rng.exponential(size=up.shape), theta * up, theta)


def test_a_trade_keeps_both_priors_and_moves_each_component_as_its_plain_twin_does():
    rng, n, K = np.random.default_rng(0), 20_000, 19
    a, b, r = rng.uniform(0.5, 30, (n, K)), rng.uniform(0.1, 5, (n, 1)), np.geomspace(0.5, 300, K)
    theta, x = rng.gamma(a) / b, rng.gamma(r, size=(n, K)) / r
    new_theta, new_x = multipliers.trade(Key(0), theta, a, b[:, 0], x, r)
    np.testing.assert_allclose(new_theta * new_x, theta * x, rtol=1e-14)
    assert_follows_cdf(stats.gamma.cdf(new_theta * b, a).ravel(), lambda u: u)
    assert_follows_cdf(stats.gamma.cdf(new_x * r, r).ravel(), lambda u: u)
    plain = trade_plainly(rng, theta, a, b, x, r)
    assert stats.ks_2samp(new_theta / theta, plain / theta).pvalue.min() > LEVEL / K


def test_the_marginals_of_a_shape_are_negative_binomial_up_to_a_constant():
    rng = np.random.default_rng(0)
    rates = rng.gamma(1.0, 20, (30, 11)) * (rng.random((30, 11)) > 0.1)
    counts, grid = rng.poisson(rates), np.exp(rng.uniform(-4, 8, (5, 11)))
    found = np.zeros(grid.shape)
    multipliers._add_log_marginals(grid, counts.astype(float), rates, found)
    exact = np.array([stats.nbinom.logpmf(counts, r, r / (r + rates)).sum(axis=0) for r in grid])
    np.testing.assert_allclose(found - found[0], exact - exact[0], atol=1e-7)
