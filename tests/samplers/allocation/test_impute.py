import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL
from xprgds.samplers._allocation.impute import HiddenSets
from xprgds.samplers._random.streams import Keys
from xprgds.samplers._tensor.cells import CellSet, Factors

SHAPE = (4, 3, 5, 2)
EXPOSURE = np.array([1.0, 0, 1, 1])


@pytest.mark.parametrize("scale", [3.0, 1e6])
@pytest.mark.parametrize(
    "axes",
    [[(1, 2)], [(1, 2), (0, 3)], [(0, 1), (1, 2), (0, 2)], [(1,), (1, 2), (0, 1, 3)]],
    ids=str,
)
def test_each_hidden_cell_is_imputed_once_at_its_own_rate(axes, scale):
    rng = np.random.default_rng(3)
    rows = [rng.gamma(2, scale, (4, 2)), *(rng.dirichlet([2] * n, 2).T for n in SHAPE[1:])]
    factors = Factors(rows[0], np.concatenate(rows[1:]), SHAPE[1:])
    sets, hidden = [], np.zeros(SHAPE, bool)
    for own in axes:
        mask = rng.random([n if axis in own else 1 for axis, n in enumerate(SHAPE)]) < 0.3
        mask.flat[0] = True
        hidden |= mask
        sets.append(CellSet(own, mask.squeeze().shape, np.array(np.nonzero(mask.squeeze()))))
    rates = np.einsum("t,tabc,tk,ak,bk,ck->tabck", EXPOSURE, hidden, *rows)
    expected = np.concatenate([rates.sum(axis=tuple({0, 1, 2, 3} - {axis})) for axis in range(4)])

    union, n = HiddenSets(sets), 600
    assert union.rate(factors, EXPOSURE) == pytest.approx(rates.sum())
    draws = np.zeros((n, sum(SHAPE), 16), np.int64)
    for sweep in range(n):
        union.impute(factors, EXPOSURE, Keys(0, 0, sweep), draws[sweep])
    draws, live = draws[..., :2], expected > 0
    assert not draws[:, ~live].any()
    np.testing.assert_array_equal(draws[:, :4].sum(axis=1), draws[:, -2:].sum(axis=1))
    # Every sum is Poisson: the right mean, and a variance equal to it.
    z = (draws.mean(axis=0) - expected)[live] / np.sqrt(expected[live] / n)
    assert abs(z).max() < stats.norm.isf(LEVEL / z.size)
    totals = draws[:, :4].sum(axis=(1, 2))
    assert totals.var() / rates.sum() == pytest.approx(1, abs=4.5 * np.sqrt(2.2 / n))
