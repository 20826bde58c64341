import numpy as np
import pytest
from scipy import special

from tests.helpers import assert_counts_match
from xprgds.samplers._streams import Key
from xprgds.samplers._transitions import split_by_source


@pytest.mark.parametrize("scale", [1.0, 1e-250])
@pytest.mark.parametrize("level", [0.2, 1, 40, 3000])
def test_h_is_split_in_proportion_to_what_each_source_passes_on(level, scale):
    rng, T, K = np.random.default_rng(0), 700, 11
    pi = rng.dirichlet([0.5] * K, K).T + 3 * np.eye(K)
    previous = rng.gamma(2.0, size=(T, K)) * (rng.random((T, K)) < 0.8) * scale
    h = rng.poisson(level, (T, K))
    c, H = split_by_source(Key(1), h, np.asfortranarray(pi), np.asfortranarray(previous))
    with np.errstate(divide="ignore"):
        expected = h[..., None] * special.softmax(np.log(pi) + np.log(previous[:, None]), axis=2)
    np.testing.assert_array_equal(c.sum(axis=1), h.sum(axis=1))
    np.testing.assert_array_equal(H.sum(axis=1), h.sum(axis=0))
    np.testing.assert_array_equal(H.sum(axis=0)[:K], c.sum(axis=0))
    assert not c[previous == 0].any()
    assert_counts_match(H[:, :K].ravel(), expected.sum(axis=0).ravel())
