import numpy as np
import pytest
from scipy import stats

from xprgds.samplers._likelihoods import likelihood_named
from xprgds.samplers._tensor.leave_out import MOST_RISE, Evidence, left_out


def plain_left_out(e, rows, own, seen):
    t, labels = rows[:, 0], rows[:, 1:]
    weight = e.summed * e.phi[labels].prod(axis=1)
    fitted = e.level[t] * weight
    taken = own[:, None] * fitted / fitted.sum(axis=1, keepdims=True)
    of_label, of_all = e.label_counts[labels] + 0.05, e.counts + 0.05
    label_left = np.maximum(of_label - taken[:, None], 0.05)
    all_left = np.maximum(of_all - taken[:, None], label_left)
    due = np.minimum((seen[:, None] * fitted)[:, None], of_label / 5)
    change = label_left / (of_label - due) * (of_all - due) / all_left
    phi = weight * np.minimum(change.prod(axis=1), MOST_RISE)
    phi_square = phi**2 * (1 + 1 / label_left - 1 / all_left).prod(axis=1)
    mean, others = e.prior_mean[t], np.maximum(e.reach[t] - seen[:, None] * weight, 1e-100)
    n = np.clip(
        e.level[t] * e.reach[t] - taken, 0, np.maximum(MOST_RISE * e.level[t], mean) * others
    )
    conflict = np.maximum((n - mean * others) ** 2 - 4 * (n + 1) - (0.1 * taken) ** 2, 0)
    variance = e.prior_variance[t] + conflict / others**2
    level = stats.gamma(mean**2 / variance + n, scale=1 / (mean / variance + others))
    parts = phi * level.mean()
    return parts.sum(axis=1), (phi_square * level.moment(2) - parts**2).sum(axis=1)


@pytest.mark.parametrize("modes", [0, 1, 3])
def test_the_kernel_equals_its_plain_twin(modes):
    rng = np.random.default_rng(0)
    level, mean, variance = rng.gamma(0.7, 40, (3, 6, 4))
    phi, counts = rng.uniform(0.1, 0.9, (5, 4)), level.sum(axis=0)
    evidence = Evidence(
        level,
        mean,
        variance,
        rng.uniform(0.9, 1, (6, 4)),
        np.full(4, 0.8),
        phi,
        phi * counts,
        counts,
    )
    rows = np.column_stack([rng.integers(6, size=50), rng.integers(5, size=(50, modes))])
    own, seen = rng.poisson(rng.gamma(0.5, 60, 50)), rng.integers(2, size=50)
    expected = plain_left_out(evidence, rows, own, seen)
    np.testing.assert_allclose(left_out(evidence, rows, own, seen), expected, rtol=1e-8)


def test_the_mean_latent_count_is_that_of_each_likelihood():
    y, rate = np.array([1, 7, 400]), np.array([0.3, 1e-40, 25.0])
    tables = [(r / (r + np.arange(n))).sum() for n, r in zip(y, rate, strict=True)]
    np.testing.assert_allclose(
        likelihood_named("negative_binomial")(3.0).mean_latent(y, rate), tables
    )
    positive = [0.3 / (1 - np.exp(-0.3)), 1, 25]
    np.testing.assert_allclose(
        likelihood_named("bernoulli")().mean_latent(y * 0 + 1, rate), positive
    )
