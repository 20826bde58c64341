import numpy as np
import pytest
from scipy import special

from tests.helpers import assert_counts_match
from xprgds.samplers._models.prgds_kernels import draw_h_and_theta_in_order, split_by_source
from xprgds.samplers._random.streams import Key


@pytest.mark.parametrize("scale", [1.0, 1e-250])
@pytest.mark.parametrize("level", [0.2, 1, 40, 3000])
def test_h_is_split_in_proportion_to_what_each_source_passes_on(level, scale):
    rng, T, K = np.random.default_rng(0), 700, 11
    pi = rng.dirichlet([0.5] * K, K).T + 3 * np.eye(K)
    previous = rng.gamma(2.0, size=(T, K)) * (rng.random((T, K)) < 0.8) * scale
    h = rng.poisson(level, (T, K))
    others = previous @ (pi - np.diag(pi.diagonal())).T
    c, H = split_by_source(Key(1), h, np.asfortranarray(pi), np.asfortranarray(previous), others)
    with np.errstate(divide="ignore"):
        expected = h[..., None] * special.softmax(np.log(pi) + np.log(previous[:, None]), axis=2)
    np.testing.assert_array_equal(c.sum(axis=1), h.sum(axis=1))
    np.testing.assert_array_equal(H.sum(axis=1), h.sum(axis=0))
    np.testing.assert_array_equal(H.sum(axis=0), c.sum(axis=0))
    assert not c[previous == 0].any()
    assert_counts_match(H.ravel(), expected.sum(axis=0).ravel())


@pytest.mark.parametrize("K", [1, 6, 131])
def test_the_forward_pass_gives_each_component_its_inflow(K):
    rng, T, tau = np.random.default_rng(0), 400, 1.5
    pi, before = rng.dirichlet([0.3] * K, K).T, rng.gamma(0.5, 4, K)
    m = rng.poisson(2, (T, K)) * (rng.random((T, K)) < 0.3)
    h, theta, others = draw_h_and_theta_in_order(
        Key(1), 0.0, tau, pi, before, np.full((T, K), 0.5), m
    )
    previous = np.concatenate([before[None], theta[:-1]])
    assert (previous == 0).any() or K == 1
    np.testing.assert_allclose(others[:, :K], previous @ (pi - np.diag(pi.diagonal())).T)
    means = (tau * previous @ pi.T * tau / (tau + 0.5))[m == 0]  # of h, which is then Poisson
    assert abs(h[m == 0].sum() - means.sum()) < 4.3 * means.sum() ** 0.5
