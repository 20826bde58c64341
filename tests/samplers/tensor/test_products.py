import numpy as np

from xprgds.samplers._compiled.special import TINY
from xprgds.samplers._tensor.products import floored_product


def test_terms_broadcast_over_steps_and_components():
    rng = np.random.default_rng(0)
    first, *others = (rng.random(shape) for shape in [(5, 3), (5, 1), 3, (3, 5)])
    others[-1] = others[-1].T
    expected = first * others[0] * others[1] * others[2]
    np.testing.assert_array_equal(floored_product(first, others), expected)


def test_only_a_zero_switches_a_component_off():
    found = floored_product(np.array([[TINY, 0, 2]]), [np.array([[TINY]]), np.array([TINY, 1, 0])])
    assert found.tolist() == [[TINY, 0, 0]]
