"""The counts of a given mean and variance."""

import numpy as np
import pytest
from scipy import stats

from tests.helpers import assert_follows_cdf, assert_follows_masses
from xprgds._queries.predictive import laws

SUPPORT = np.arange(3000)


@pytest.mark.parametrize(
    ("mean", "dispersion"), [(3.1, 0.3), (12, 9), (0.2, 0.1), (40, 1), (0.01, 4), (7, 0.999)]
)
def test_masses_tails_and_draws_agree_and_have_the_moments(mean, dispersion):
    law = laws.Law(np.full(len(SUPPORT), mean), np.array(dispersion))
    masses = np.exp(law.log_mass(SUPPORT))
    assert masses @ SUPPORT == pytest.approx(mean)
    # Whole counts cannot vary less than those just around the mean.
    assert -1e-3 < masses @ (SUPPORT - mean) ** 2 - mean * dispersion < 0.25
    np.testing.assert_allclose(law.tail(SUPPORT, False), masses.cumsum() - masses, atol=1e-7)
    np.testing.assert_allclose(law.tail(SUPPORT, True), 1 - law.tail(SUPPORT, False), atol=1e-7)
    many, rng = laws.Law(np.full((20_000, 2), mean), np.array(dispersion)), np.random.default_rng(0)
    for persistence in 0, 0.7:
        assert_follows_masses(many.draw(rng, persistence)[:, 1], SUPPORT, masses)


def test_gammas_that_last_keep_their_own_shapes():
    shapes = np.array([9.0, 1.5, 4.0])
    drawn = laws.lasting_gammas(np.random.default_rng(0), np.tile(shapes, (40_000, 1)), 0.6)
    for column, shape in zip(drawn.T, shapes, strict=True):
        assert_follows_cdf(column, stats.gamma(shape, scale=1 / shape).cdf)
    assert np.corrcoef(drawn.T)[0, 2] == pytest.approx(0.6 * np.sqrt(4 / 9), abs=0.02)
