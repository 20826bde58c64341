import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.helpers import LEVEL, assert_counts_match, assert_follows_masses
from xprgds.samplers._allocation.allocate import Allocator
from xprgds.samplers._random.streams import Key
from xprgds.samplers._tensor.cells import Factors


def chances(cells, factors):
    rows = np.concatenate([factors.time, factors.modes])
    with np.errstate(divide="ignore"):
        return special.softmax(np.log(rows[cells[:, :-1] + factors.offsets()]).sum(axis=1), axis=1)


def allocate_plainly(rng, cells, factors):
    """The plain twin of the kernel: each cell's count per component."""
    return rng.multinomial(cells[:, -1].astype(np.int64), chances(cells, factors))


def allocate(cells, factors, key=1):
    total = int(cells[:, -1].sum(dtype=np.int64)) or None
    return Allocator(factors, Key(key), total).over([cells])[:, : factors.time.shape[1]]


def repeated_cell(rows, count, n):
    """One cell with these factor rows, at n steps. The sums by step are then n separate draws."""
    cells = np.zeros((n, len(rows) + 1), np.uint32)
    cells[:, 0], cells[:, -1] = np.arange(n), count
    return cells, Factors(np.tile(rows[0], (n, 1)), np.array(rows[1:]), (1,) * (len(rows) - 1))


def check_against_plain(rows, count, n=4000):
    cells, factors = repeated_cell(rows, count, n)
    fast = allocate(cells, factors)[:n]
    plain = allocate_plainly(np.random.default_rng(0), cells, factors)
    p = chances(cells[:1], factors)[0]
    assert (fast.sum(axis=1) == count).all()
    assert (fast >= 0).all()
    order = np.argsort(p)
    assert_counts_match(fast.sum(axis=0)[order], p[order] * count * n)
    # Spread and dependence: the largest component, the smaller half, and each draw's χ².
    for statistic in (
        lambda y: y[:, order[-1]],
        lambda y: y[:, order[: len(p) // 2]].sum(axis=1),
        lambda y: ((y - count * p) ** 2 / (count * p + 0.1)).sum(axis=1).round(6),
    ):
        assert stats.ks_2samp(statistic(fast), statistic(plain), method="asymp").pvalue > LEVEL


@pytest.mark.parametrize("K", [1, 17, 128, 300])
@pytest.mark.parametrize("count", [1, 5, 9, 14, 60, 700, 10**5, 2**31 - 1])
def test_allocation_matches_a_plain_multinomial(K, count):
    check_against_plain(np.random.default_rng(K).gamma(0.7, size=(3, K)), count)


@pytest.mark.parametrize("count", [1, 40, 10**6])
@pytest.mark.parametrize("small", [1e-9, 1e-30, 1e-290])
def test_allocation_is_exact_when_every_weight_underflows(small, count):
    rng = np.random.default_rng(0)
    rows = rng.uniform(0.2, 1, (4, 20)) * small
    rows[np.arange(20) % 4, np.arange(20)] /= small  # each row is large where the others are not
    check_against_plain(rows, count)


def test_a_tiny_share_of_a_huge_count_is_right():
    cells, factors = repeated_cell(np.array([[1, 1e-9, 0], [1.0, 1, 1]]), 2**31 - 1, 50_000)
    draws, support = allocate(cells, factors)[:50_000], np.arange(40)
    assert_follows_masses(draws[:, 1], support, stats.binom.pmf(support, 2**31 - 1, 1e-9))
    assert not draws[:, 2].any()


@pytest.mark.parametrize("count", [13, 290])
def test_weights_finer_than_a_unit_of_a_large_count_get_their_share(count):
    weights = np.concatenate([[1.0, 0.3], np.full(30, 2e-5), [0.0]])
    cells, factors = repeated_cell(np.array([weights, np.ones(33)]), count, 200_000)
    assert_counts_match(allocate(cells, factors)[-1], weights / weights.sum() * count * 200_000)


def test_neighbouring_cells_draw_independently():
    cells = np.ones((300 * 300, 3), np.uint16)
    cells[:, :2] = np.indices((300, 300)).reshape(2, -1).T
    factors = Factors(np.ones((300, 4)), np.ones((300, 4)), (300,))
    for axis in (slice(300), slice(300, None)):
        sums = np.array([allocate(cells, factors, key)[axis] for key in range(20)])
        statistic, freedom = ((sums - 75) ** 2 / 75).sum(), sums.size * 3 // 4
        assert LEVEL < stats.chi2.sf(statistic, freedom) < 1 - LEVEL


def test_sixteen_modes_are_allocated_exactly():
    check_against_plain(np.random.default_rng(1).gamma(2.0, size=(17, 20)), 7)


def test_a_count_finds_a_component_even_if_all_weights_are_zero():
    cells, factors = repeated_cell(np.array([[0.0] * 5, [1.0] * 5]), 11, 3)
    assert allocate(cells, factors)[:3].sum(axis=1).tolist() == [11] * 3


@pytest.mark.parametrize("scale", [1e-3, 3.0, 1e12])
def test_holes_get_poisson_counts_per_component(scale):
    rates = np.array([1, 0.5, 0, 0.01]) * scale
    cells, factors = repeated_cell(np.array([rates * 1e100, np.full(4, 1e-100)]), 0, 50_000)
    draws = allocate(cells, factors)[:50_000]
    uniforms = np.random.default_rng(0).random(draws.shape)
    pit = stats.poisson.cdf(draws - 1, rates) + uniforms * stats.poisson.pmf(draws, rates)
    if scale > 1e9:  # float32 weights are right to 1e-7, which shows in the mean of 1e12 counts
        pit = special.ndtr((draws - draws.mean(axis=0)) / np.sqrt(rates + 1e-9))
        np.testing.assert_allclose(draws.mean(axis=0), rates, rtol=3e-7)
    assert not draws[:, 2].any()
    for k in (0, 1, 3):
        assert stats.kstest(pit[:, k], "uniform").pvalue > LEVEL
    assert abs(np.corrcoef(pit[:, 0], pit[:, 1])[0, 1]) < 4.3 / 50_000**0.5


@given(
    shape=st.lists(st.integers(1, 4), min_size=2, max_size=6),
    K=st.integers(1, 70),
    largest=st.sampled_from([3, 200, 60_000, 2**31 - 1]),
    seed=st.integers(0, 2**32),
)
def test_counts_are_conserved_whatever_the_order_and_grouping(shape, K, largest, seed):
    rng = np.random.default_rng(seed)
    index = np.indices(shape).reshape(len(shape), -1).T
    counts = rng.integers(1, largest + 1, len(index))
    cells = np.ascontiguousarray(np.column_stack([index, counts]), np.min_scalar_type(largest))
    rows = rng.gamma(0.02, size=(sum(shape), K)) + 1e-300
    factors = Factors(rows[: shape[0]], rows[shape[0] :], tuple(shape[1:]))
    sums = allocate(cells, factors)
    for axis, by_row in enumerate(np.split(sums, factors.offsets()[1:])):
        np.testing.assert_array_equal(by_row.sum(axis=1), np.bincount(index[:, axis], counts))
        np.testing.assert_array_equal(by_row.sum(axis=0), sums[: shape[0]].sum(axis=0))
    blocks = np.array_split(rng.permutation(cells.astype(np.uint32)), 3)
    np.testing.assert_array_equal(Allocator(factors, Key(1), None).over(blocks)[:, :K], sums)


@pytest.mark.parametrize("axes", [2, 3, 4, 6])
def test_rounding_does_not_depend_on_a_cells_place_in_its_batch(axes):
    rows = np.random.default_rng(0).gamma(2.0, size=(axes, 100))
    cells, factors = repeated_cell(rows, 0, 41)  # a hole's huge count shows each bit of its rate
    factors = factors._replace(time=factors.time * 1e9)
    whole = allocate(cells, factors)
    np.testing.assert_array_equal(
        whole, allocate(cells[:1], factors) + allocate(cells[1:], factors)
    )


@pytest.mark.slow
def test_the_kernels_are_exact_when_compiled_for_a_generic_cpu(request):
    script = (
        "import numpy as np\n"
        "from tests.samplers.allocation.test_allocate import check_against_plain\n"
        "rows = np.random.default_rng(0).gamma(0.7, size=(3, 40))\n"
        "for count in (1, 30, 10**5): check_against_plain(rows, count)\n"
        "from tests.samplers.random import test_draws as draws\n"
        "draws.test_dirichlet_entries_have_beta_marginals(0.1)\n"
        "draws.test_poisson_gamma_poisson_draws_follow_the_posterior(0, 15, 60)"
    )
    env = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", script], env=env, cwd=request.config.rootpath, check=True)
