import numpy as np
import pytest
from scipy import special, stats

from tests.samplers.warm_up.test_climb_kernels import LIKELIHOODS, plain_weights, random_problem
from xprgds.samplers._likelihoods.branches import SMALL_COUNT
from xprgds.samplers._likelihoods.loglik import LogLikelihood
from xprgds.samplers._tensor.packed import pack
from xprgds.samplers._tensor.rates import UNIT, quick_log_rates


@pytest.mark.parametrize(
    ("shape", "K", "exposed"), [((6, 9), 1, False), ((5, 4, 3), 11, True), ((3,) * 5, 8, False)]
)
@pytest.mark.parametrize("orders", [0, 30, 200])
def test_the_quick_log_rates_equal_their_plain_twin(shape, K, exposed, orders):
    """Factors that span so many orders of magnitude underflow float32, and then float64."""
    (cells, factors), rng = random_problem(shape, K, exposed, 10**9), np.random.default_rng(0)
    for rows in factors.rows():
        rows *= 10.0 ** -rng.uniform(0, orders, rows.shape)
    logs = np.log(np.vstack(factors.rows()))[cells[:, :-1] + factors.offsets()].sum(axis=1)
    expected = special.logsumexp(logs, axis=1)
    expected += np.log(factors.exposure.at(cells.T)) if exposed else 0
    errors = abs(quick_log_rates(cells, factors, pack(factors), SMALL_COUNT) - expected)
    assert errors.max() < 1e-6
    assert errors[(cells[:, -1] == 0) | (cells[:, -1] > SMALL_COUNT)].max() < 1e-11


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize("quick", [False, True])
def test_the_sum_is_that_of_scipys_masses_in_any_grouping(name, quick):
    (cells, factors), likelihood = random_problem((5, 4, 3), 3, True), LIKELIHOODS[name]
    if name == "bernoulli":
        cells[:, -1] = np.minimum(cells[:, -1], 1)
    rates, counts = plain_weights(cells, factors)[1].sum(axis=1), cells[:, -1]
    law = {
        "poisson": stats.poisson(rates),
        "negative binomial": stats.nbinom(rates, np.exp(-likelihood.gain)),
        "bernoulli": stats.bernoulli(-np.expm1(-rates)),
    }[name]
    terms = np.where(counts > 0, law.logpmf(counts), 0) + likelihood.gain * rates
    total = LogLikelihood(factors, likelihood, quick).over([cells])
    assert total / UNIT == pytest.approx(terms.sum(), abs=1e-4)
    assert LogLikelihood(factors, likelihood, quick).over(np.array_split(cells, 7)) == total
