import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from tests import exact
from tests.helpers import LEVEL, assert_follows_cdf, assert_follows_masses
from xprgds.distributions import bessel, rg1, sch

SCH = [
    *((m, zeta) for m in (1, 2, 30) for zeta in (1e-300, 1e-3, 1.0, 40.0)),
    *((10**7, zeta) for zeta in (1e-300, 1e-7, 1.0, 1e6)),
    (1, 1e6),
]
BESSEL = [(-0.999999, 1e-3), (-0.5, 1e-200), (0.0, 2.0), (2.5, 30.0), (1e6, 3e3), (-0.9, 1e6)]


def check_discrete(distribution, support, logs):
    masses = np.exp(logs)
    mean = masses @ support
    np.testing.assert_allclose(distribution.logpmf(support), logs, rtol=1e-10, atol=1e-9)
    assert distribution.mean() == pytest.approx(mean, rel=1e-10, abs=0)
    assert distribution.var() == pytest.approx(masses @ (support - mean) ** 2, rel=1e-8, abs=0)
    assert_follows_masses(distribution.rvs(100_000, random_state=0), support, masses)


@pytest.mark.parametrize(("m", "zeta"), SCH)
@pytest.mark.slow
def test_sch_has_the_masses_moments_and_draws_of_its_formula(m, zeta):
    frozen = sch(m, zeta)
    window = exact.normalized(
        lambda h: exact.log_sch_weight(h, m, zeta), frozen.mean(), frozen.std(), least=1
    )
    check_discrete(frozen, *window)


@pytest.mark.parametrize(("nu", "a"), BESSEL)
@pytest.mark.slow
def test_bessel_has_the_masses_moments_and_draws_of_its_formula(nu, a):
    frozen = bessel(nu, a)
    window = exact.normalized(
        lambda n: exact.log_bessel_weight(n, nu, a), frozen.mean(), frozen.std()
    )
    check_discrete(frozen, *window)


def test_the_normalizers_are_the_named_special_functions():
    expected = exact.log_sch_weight(9, 30, 2.5) - mp.log(mp.hyp1f1(31, 2, 2.5))
    assert sch.logpmf(9, 30, 2.5) == pytest.approx(float(expected), rel=1e-12)
    expected = exact.log_bessel_weight(400, 0.3, 900) - mp.log(mp.besseli(0.3, 900))
    assert bessel.logpmf(400, 0.3, 900) == pytest.approx(float(expected), rel=1e-12)


RG1 = [(0, 0.7, 2), (0, 300, 1e-3), (0.2, 1e-300, 1), (1, 3, 2), (7.5, 1e6, 1e4)]


@pytest.mark.parametrize(("eps", "lam", "beta"), RG1)
def test_rg1_density_is_its_bessel_function_form(eps, lam, beta):
    for x in rg1.mean(eps, lam, beta) * np.array([1e-200, 0.3, 1, 1.002, 4]):
        y, half = mp.mpf(x) * beta, (mp.mpf(eps) - 1) / 2
        bessel_i = mp.besseli(abs(2 * half) if eps == 0 else 2 * half, 2 * mp.sqrt(lam * y))
        expected = mp.log(beta * (y / lam) ** half * bessel_i) - lam - y
        assert rg1.logpdf(x, eps, lam, beta) == pytest.approx(float(expected), rel=1e-8)


def test_rg1_density_holds_where_h_is_too_large_to_count():
    assert rg1.logpdf(1e130, 1, 1, 1) == pytest.approx(-1e130)
    for lam in (2.0**51, 2.0**53):
        assert rg1.pdf(lam, 1, lam, 1) == pytest.approx((4 * np.pi * lam) ** -0.5, rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("eps", "lam", "beta"), RG1)
def test_rg1_draws_follow_its_cdf_and_moments(eps, lam, beta):
    frozen = rg1(eps, lam, beta)
    draws = frozen.rvs(100_000, random_state=np.random.default_rng(0))
    atom = np.exp(-lam) if eps == 0 else 0.0
    assert stats.binomtest(int((draws == 0).sum()), len(draws), atom).pvalue > LEVEL
    assert_follows_cdf(draws[draws > 0], lambda x: (frozen.cdf(x) - atom) / (1 - atom))
    assert draws.mean() == pytest.approx(frozen.mean(), abs=5 * frozen.std() / len(draws) ** 0.5)
    assert draws.var() == pytest.approx(frozen.var(), rel=0.1)


def test_rg1_atom_is_in_its_density_cdf_and_quantiles():
    frozen, atom = rg1(0, 0.7, 2), np.exp(-0.7)
    assert frozen.pdf(0) == pytest.approx(atom)
    assert frozen.cdf([-1, 0]) == pytest.approx([0, atom])
    assert frozen.sf(0) == pytest.approx(1 - atom)
    assert frozen.cdf(1.5) == pytest.approx(atom + integrate.quad(frozen.pdf, 0, 1.5)[0])
    assert frozen.ppf([0.2, frozen.cdf(1.5)]) == pytest.approx([0, 1.5])


def test_parameters_broadcast_and_invalid_ones_are_refused():
    assert sch.logpmf([[1], [2]], [1, 2, 3], 0.5).shape == (2, 3)
    assert bessel.rvs([0, 1], 2.0, size=(4, 2), random_state=1).shape == (4, 2)
    assert sch.pmf([0, 1.5], 2, 1.0).tolist() == [0, 0]
    assert sch.cdf(3, 2, 1.0) == pytest.approx(sch.pmf([1, 2, 3], 2, 1.0).sum())
    assert np.isnan(
        [sch.mean(0, 1), sch.mean(1.5, 1), bessel.mean(-1, 1), rg1.mean(-1, 1, 1)]
    ).all()
    with pytest.raises(ValueError, match="Domain error"):
        bessel.rvs(0, -1)
