import numba
import numpy as np
import pytest
from scipy import optimize, special, stats

from tests import exact
from tests.helpers import LEVEL, assert_follows_cdf, assert_follows_masses, slow
from xprgds.samplers._compiled import special as _special
from xprgds.samplers._compiled.pointers import pointer
from xprgds.samplers._compiled.simd import LANES, convert, load, store
from xprgds.samplers._likelihoods.branches import positive_poisson
from xprgds.samplers._random import draws as _draws
from xprgds.samplers._random.binomials import binomial_space, fill_binomials
from xprgds.samplers._random.crt import LEAST_VARIANCE, LEAST_WEIGHT, crt, cumulants, tables_at
from xprgds.samplers._random.dirichlet import draw_gamma_matrix, fill_dirichlet_columns
from xprgds.samplers._random.hypergeometric import fill_log_masses, hat
from xprgds.samplers._random.pgp import draw_pgp
from xprgds.samplers._random.streams import Key, Keys, fill_words, stream, subkey, uniform

N = 200_000
KEY = Key(2019)


@numba.njit
def repeat(draw, n, *args):
    return np.array([draw(stream(subkey(KEY, i)), *args) for i in range(n)])


@numba.njit
def apply(function, values):
    out = np.empty(len(values))
    for i in range(0, len(values) - LANES + 1, LANES):
        store(pointer(out), i, convert(function(load(pointer(values), i)), np.float64))
    return out


def test_neighbouring_streams_are_uniform_and_uncorrelated():
    draws = repeat(uniform, 2_000_000)
    assert_follows_cdf(draws, lambda x: x)
    grid = np.histogram2d(draws[::2], draws[1::2], 32, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(grid.ravel()).pvalue > LEVEL


@numba.njit
def words_and_seeds(n):
    words = np.empty((n, LANES), np.uint64)
    fill_words(KEY, words.size, pointer(words))
    return words, np.array([subkey(KEY, i) for i in range(3 * LANES)]).reshape(3, LANES)


def test_each_lane_of_words_is_numpys_sfc64():
    words, seeds = words_and_seeds(100)
    generator = np.random.SFC64()
    for lane in range(LANES):
        state = np.append(seeds[:, lane], np.uint64(0))
        generator.state = generator.state | {"state": {"state": state}}
        np.testing.assert_array_equal(words[:, lane], generator.random_raw(100))


def test_every_part_of_a_name_changes_the_key():
    names = [(1, 2, 3, "a"), (0, 2, 3, "a"), (1, 0, 3, "a"), (1, 2, 0, "a"), (1, 2, 3, "b")]
    assert len({Keys(*name[:3])(name[3]) for name in [*names, (2**200, 2, 3, "a")]}) == 6


def test_normal_draws_are_normal_far_into_the_tails():
    draws = repeat(_draws.normal, 4_000_000)
    assert_follows_cdf(draws, special.ndtr)
    tail = abs(draws[abs(draws) > 3.5])
    assert stats.kstest(tail, stats.truncnorm(3.5, np.inf).cdf).pvalue > LEVEL


@numba.njit
def log32(x):
    return _special.vector_log32(x, x - 1.0)


@numba.njit
def exp32(x):
    return _special.times_power_of_two(*_special.split_exp32(x))


@numba.njit
def sine32(x):
    return _special.sine_and_cosine32(x)[0]


@numba.njit
def cosine32(x):
    return _special.sine_and_cosine32(x)[1]


def test_vector_sine_and_cosine_are_accurate_to_rounding():
    x = np.linspace(-np.pi / 2, np.pi / 2, 20_000, dtype=np.float32)
    np.testing.assert_allclose(apply(sine32, x), np.sin(x.astype(float)), rtol=3e-7)
    np.testing.assert_allclose(apply(cosine32, x), np.cos(x.astype(float)), atol=2e-7)


def test_logs_of_fractions_keep_their_precision_at_both_ends():
    low = np.geomspace(2, 2**31, 4000).astype(np.uint32)
    words = np.concatenate([low, ~low])
    exact_logs = np.log(((words >> 1) + 0.5) / 2**31)
    np.testing.assert_allclose(
        apply(_special.log_fractions32, words.view(np.int32)), exact_logs, rtol=5e-7
    )


def test_vector_log_and_exp_are_accurate_to_rounding():
    x = np.concatenate([np.geomspace(1e-300, 3, 5000), 1 - np.geomspace(1e-15, 0.5, 1000)])
    np.testing.assert_allclose(apply(_special.vector_log, x), np.log(x), rtol=1e-15)
    x = np.geomspace(1e-30, 3, 20_000, dtype=np.float32)
    np.testing.assert_allclose(apply(log32, x), np.log(x.astype(float)), rtol=3e-7)
    x = np.linspace(-699, 5, 20_000, dtype=np.float32)
    np.testing.assert_allclose(apply(exp32, x), np.exp(x.astype(float)), rtol=2e-7)


@pytest.mark.parametrize("shape", [0.1, 40.0, *map(slow, [0.003, 0.6, 1 - 1e-9, 1.1])])
def test_gammas_drawn_in_batches_follow_scipy_far_into_the_tail(shape):
    out = np.empty((100_000, 40))
    fill_dirichlet_columns(KEY, shape, np.zeros(out.shape, np.int32), out)
    marginal, draws = stats.beta(shape, shape * (len(out) - 1)), out.ravel()
    for least in (1e-100, 2 / (shape * len(out))):
        above = draws[draws > least][:500_000]
        assert_follows_cdf(above, lambda x, at=least: 1 - marginal.sf(x) / marginal.sf(at))
        assert stats.binomtest((draws > least).sum(), draws.size, marginal.sf(least)).pvalue > LEVEL


@pytest.mark.parametrize("shape", [1.0, 2.5, 1e6, 1e15])
def test_large_gammas_in_a_batch_follow_scipy_and_are_independent(shape):
    """Those 8 apart take their normals from one point of a circle."""
    draws = draw_gamma_matrix(KEY, np.full((40_000, 19), shape))
    law = stats.gamma(shape) if shape < 1e9 else stats.norm(shape, shape**0.5)
    assert_follows_cdf(draws.ravel(), law.cdf)
    for chance in (1e-4, 1 - 1e-4):
        below = (draws < law.ppf(chance)).sum()
        assert stats.binomtest(below, draws.size, chance).pvalue > LEVEL
    ranks = law.cdf(draws) - 0.5
    correlations = np.corrcoef(np.hstack([ranks, abs(ranks)]).T)
    apart = np.subtract.outer(*[np.arange(38) % 19] * 2) != 0
    assert abs(correlations[apart]).max() < 5 / len(draws) ** 0.5


@pytest.mark.parametrize("shape", [0.05, 0.5, 0.999, 1.0, 2.7, 1e3, 1e7, 1e15])
def test_gamma_draws_follow_scipy(shape):
    cdf = stats.gamma(shape).cdf if shape < 1e9 else stats.norm(shape, shape**0.5).cdf
    assert_follows_cdf(repeat(_draws.gamma, N, shape, 4.0) * 4, cdf)


@pytest.mark.parametrize("shape", [1e-12, 1e-3, 0.01])
def test_log_gamma_draws_are_right_where_the_draws_underflow(shape):
    def cdf(logs):
        low = np.exp(shape * logs - special.gammaln(shape + 1))
        return np.where(logs < -100, low, special.gammainc(shape, np.exp(logs)))

    assert_follows_cdf(repeat(_draws.log_gamma, N, shape), cdf)


def test_a_gamma_draw_is_zero_only_if_its_shape_is():
    assert (repeat(_draws.gamma, 1000, 1e-9, 1e30) > 0).all()
    assert (repeat(_draws.gamma, 10, 0.0, 1.0) == 0).all()


def window(distribution):
    centre, spread = distribution.mean(), distribution.std()
    support = np.arange(max(0, int(centre - 8 * spread)), int(centre + 8 * spread) + 30)
    return support, distribution.pmf(support)


@pytest.mark.parametrize("mean", [0.0, 1e-300, 1e-3, 0.9, 9.99, 10.0, 37.2, 1020.0, 1e6])
def test_poisson_draws_follow_scipy(mean):
    assert_follows_masses(repeat(_draws.poisson, N, mean), *window(stats.poisson(mean)))


def test_huge_poisson_draws_are_normal_and_impossible_ones_raise():
    assert_follows_cdf(repeat(_draws.poisson, N, 1e15), stats.norm(1e15, 1e15**0.5).cdf)
    with pytest.raises(OverflowError):
        repeat(_draws.poisson, 1, 1e19)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (19, 0.5),
        (20, 0.5),
        (50, 0.9),
        (64, 0.01),
        (129, 1 / 3),
        (512, 0.7),
        (513, 0.7),
        (700, 0.02),
        (2**31 - 1, 2e-9),
        (2**31 - 1, 0.4),
    ],
)
def test_binomial_draws_follow_scipy(n, p):
    draws = repeat(_draws.binomial, N, n, 3 * p, 3 * (1 - p))
    assert_follows_masses(draws, *window(stats.binom(n, p)))


@numba.njit
def binomial_rows(trials, this, other, space, out):
    for i in range(len(out)):
        given = pointer(trials), pointer(this), pointer(other)
        fill_binomials(subkey(KEY, i), len(trials), *given, space, pointer(out[i]))


def test_a_batch_of_binomials_follows_scipy_and_its_entries_are_independent():
    cases = [
        (0, 0.3),
        (1, 0.5),
        (2, 0.1),
        (7, 0.55),
        (15, 0.93),
        (90, 0.001),
        (90, 0.04),
        (90, 0.088),
        (90, 0.3),
    ]
    trials, p = map(
        np.array, zip(*cases, (10**6, 2e-6), (10**9, 1e-9), (5, 0.0), (5, 1.0), strict=True)
    )
    out = np.empty((N, len(trials)), np.int64)
    binomial_rows(trials, 3 * p, 3 * (1 - p), binomial_space(len(trials)), out)
    for draws, n, chance in zip(out.T[1:-2], trials[1:-2], p[1:-2], strict=True):
        assert_follows_masses(draws, *window(stats.binom(n, chance)))
    assert (out[:, [0, -2, -1]] == [0, 0, 5]).all()
    assert abs(np.corrcoef(out.T[1:-2]) - np.eye(len(trials) - 3)).max() < 5 / N**0.5


@pytest.mark.parametrize(
    ("eps", "zeta", "m"),
    [
        *((eps, zeta, m) for eps in (0, 0.01, 1) for zeta, m in ((0.7, 0), (2, 3), (15, 60))),
        *((eps, zeta, m) for eps in (0, 0.3) for zeta, m in ((0.03, 4), (0.4, 0), (30, 3400))),
        (0, 2900, 9),
        (0, 30, 3900),
        (0, 1e-300, 1),
        (0, 1e-300, 10**7),
        (1e-300, 1e-300, 5),
        (1e-9, 1e-9, 2),
        (0, 1e6, 4),
        (0, 1e-3, 10**7),
        (0, 1e6, 10**7),
        (1e5, 30, 10**4),
        (0.5, 1e-6, 10**13),
    ],
)
def test_poisson_gamma_poisson_draws_follow_the_posterior(eps, zeta, m):
    c2, c3 = 0.5, 1.5
    c1 = zeta * (c2 + c3) / c2
    h, theta = draw_pgp(KEY, float(eps), np.full(N, c1), c2, np.full(N, c3), np.full(N, m))
    support, logs = exact.normalized(
        lambda n: exact.log_chain_weight(n, eps, c1, c2, c3, m), h.mean(), h.std()
    )
    assert_follows_masses(h, support, np.exp(logs))
    shape = eps + h + m
    np.testing.assert_array_equal(theta == 0, shape == 0)
    kept = shape >= 0.1
    assert_follows_cdf(theta[kept], lambda x: special.gammainc(shape[kept], x * (c2 + c3)))


@numba.njit
def hats(members):
    return [hat((z, m, s, eps)) for z, m, s, eps in members]


def test_a_tiny_shape_is_not_rounded_out_of_a_mass():
    n, out = np.arange(12.0), np.empty(12)
    fill_log_masses(np.tile([4000.5, 1e-14, 1, 1e-14], (12, 1)), n, out)  # which is a Poisson
    poisson = stats.poisson(4000.5)
    np.testing.assert_allclose(out, poisson.logpmf(n) - poisson.logpmf(4000))


def test_the_hat_covers_every_mass():
    grid = np.meshgrid(np.geomspace(1e-3, 300, 150), [0, 1, 7, 500], [1e-6, 0.3, 2, 40])
    zeta, m, eps = (x.reshape(-1, 1) for x in grid)
    mode, centre, reach = np.array(hats(np.hstack([zeta, eps + m, 1 + 0 * m, eps]))).T[..., None]
    n = np.arange(2000)
    logs = n * np.log(zeta) + special.gammaln(eps + n + m) - special.gammaln(eps + n)
    logs -= special.gammaln(n + 1)
    logs -= np.take_along_axis(logs, mode.astype(int), axis=1)
    assert logs.max() < 1e-9
    farthest = np.maximum(abs(n - centre), abs(n + 1 - centre)) * np.exp(logs / 2) / reach
    assert 0.99 < farthest.max() <= 1


def test_poisson_gamma_poisson_draws_of_every_size_can_stand_side_by_side():
    rng = np.random.default_rng(0)
    zeta, m = np.array([0, 0.1, 0.1, 3, 40, 40, 5000.0]), np.array([0, 0, 2, 0, 50, 9000, 7])
    kinds = rng.integers(len(m), size=(4000, 50))
    h = np.array(
        [
            draw_pgp(Key(i), 0.0, 2 * zeta[row], 1.0, np.ones(50), m[row])[0]
            for i, row in enumerate(kinds)
        ]
    )
    assert not h[kinds == 0].any()
    for kind in range(1, len(m)):
        draws, given = h[kinds == kind], (0, 2 * zeta[kind], 1.0, 1.0, m[kind])
        support, logs = exact.normalized(
            lambda n, given=given: exact.log_chain_weight(n, *given), draws.mean(), draws.std()
        )
        assert_follows_masses(draws, support, np.exp(logs))


def dirichlet(concentration, counts, draws):
    out = np.empty((len(counts), draws))
    table = np.repeat(np.array(counts, np.int32)[:, None], draws, axis=1)
    fill_dirichlet_columns(KEY, concentration, table, out)
    return out


@pytest.mark.parametrize("concentration", [0.02, 0.1, 0.9, 1.0, 25.0])
def test_dirichlet_entries_have_beta_marginals(concentration):
    counts = np.array([0, 3, 0, 1, 2**31 - 1 if concentration > 1 else 0])
    draws, shapes = dirichlet(concentration, counts, N), counts + concentration
    for row, shape in zip(draws[:4], shapes[:4], strict=True):
        assert_follows_cdf(row, stats.beta(shape, shapes.sum() - shape).cdf)


@pytest.mark.parametrize("concentration", [_special.TINY, 0.05])
def test_dirichlet_takes_fractional_counts(concentration):
    shapes = np.array([0.07, 0.5, 0.99, 0.0, 1.3]) + concentration
    draws = np.empty((5, N))
    fill_dirichlet_columns(KEY, concentration, np.outer(shapes - concentration, np.ones(N)), draws)
    for row, shape in zip(draws[shapes > 0.01], shapes[shapes > 0.01], strict=True):
        assert_follows_cdf(row, stats.beta(shape, shapes.sum() - shape).cdf)


@pytest.mark.parametrize("concentration", [1e-12, 1e-3, 0.01])
def test_dirichlet_is_right_even_when_every_gamma_underflows(concentration):
    draws = dirichlet(concentration, [0, 0, 0], N)
    np.testing.assert_allclose(draws.sum(axis=0), 1, rtol=1e-14)
    assert (draws > 0).all()
    edges = [0, 1e-200, 1e-30, 1e-3, 0.5, 1]
    masses = np.diff(stats.beta(concentration, 2 * concentration).cdf(edges))
    assert_follows_masses(np.digitize(draws[0], edges[1:-1]), np.arange(5), masses)


@numba.njit
def crt_masses(n, a):
    """The least value that has any mass to speak of, and the masses from there on."""
    masses, least = np.ones(1), 0
    for i in range(n):
        longer = np.zeros(len(masses) + 1)
        longer[1:] = masses * (a / (a + i) if i else 1.0)
        longer[:-1] += masses * (i / (a + i) if i else 0.0)
        first, last = int(longer[0] < 1e-30), len(longer) - int(longer[-1] < 1e-30)
        masses, least = longer[first:last], least + first
    return least, masses


SMALL_CRTS = [(0, 1.0), (1, 0.0), (9, 1e-300), (40, 2.5), (700, 0.3), (6000, 12.0), (2000, 1e5)]


@pytest.mark.parametrize(("n", "a"), [*SMALL_CRTS, (6000, 40.0), (6000, 1e5), (20_000, 1e7)])
def test_crt_draws_follow_the_sum_of_their_trials(n, a):
    least, masses = crt_masses(n, a)
    assert_follows_masses(repeat(crt, N // 4, n, a), least + np.arange(len(masses)), masses)


@numba.njit
def crt_quantiles(deviates, n, a):
    k = cumulants(float(n), a)
    return k[1], np.array([tables_at(z, k) for z in deviates])


def weight_for_variance(n, variance, low, high):
    return optimize.brentq(lambda a: crt_quantiles(np.zeros(1), n, a)[0] - variance, low, high)


@pytest.mark.parametrize("n", [1025, 3000, 100_000])
def test_crt_quantiles_are_true_to_float32s_rounding_wherever_they_are_used(n):
    """The ends of the range of weights are the worst."""
    lowest = max(LEAST_WEIGHT, weight_for_variance(n, LEAST_VARIANCE, 2.0, n / 2))
    for a in np.geomspace(lowest, weight_for_variance(n, LEAST_VARIANCE, n, n**2), 5):
        least, masses = crt_masses(n, a)
        deviates = np.linspace(-7, 7, 100_001)
        edges = least - 0.5 + np.arange(len(masses) + 1)
        below = special.ndtr(np.interp(edges, crt_quantiles(deviates, n, a)[1], deviates))
        assert abs(np.diff(below) - masses).sum() / 2 < 2**-24


@pytest.mark.parametrize(
    ("n", "a", "draws"), [(2**31 - 1, 5.0, 20_000), (10**12, 1e4, 3000), (10**8, 1e8, 500)]
)
def test_crt_draws_of_huge_counts_have_the_right_moments(n, a, draws):
    mean = a * (special.digamma(a + n) - special.digamma(a))
    variance = mean + a * a * (special.polygamma(1, a + n) - special.polygamma(1, a))
    z = (repeat(crt, draws, n, a) - mean) / np.sqrt(variance)
    assert abs(z.mean()) < 4.3 / np.sqrt(draws)
    assert abs(z.var() - 1) < 4.3 * np.sqrt(2 / draws)


@pytest.mark.parametrize("mean", [1e-300, 1e-3, 0.99, 1.0, 30.0])
def test_positive_poisson_draws_follow_scipy(mean):
    support = np.arange(1, 100)
    masses = stats.poisson.pmf(support, mean) / -np.expm1(-mean)
    assert_follows_masses(repeat(positive_poisson, N, mean), support, masses)
