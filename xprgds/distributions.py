"""The three distributions of the PRGDS, as SciPy distributions.

Each has `logpmf` or `logpdf`, `pmf` or `pdf`, `cdf`, `mean`, `var`, `rvs` and the rest, takes
arrays of parameters, and can be frozen. Invalid parameters give NaN, or an error from `rvs`.

>>> from xprgds.distributions import bessel, rg1, sch
>>> round(float(bessel.mean(nu=0, a=4)), 4)
1.727
>>> sch(m=3, zeta=2.0).rvs(size=1000, random_state=0).min()
np.int64(1)
>>> round(float(rg1.cdf(0, eps=0, lam=1, beta=2)), 4)  # the atom at 0
0.3679
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import special, stats

from .samplers._compiled.special import stirling_error
from .samplers._random import hypergeometric

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["bessel", "rg1", "sch"]

_LARGEST = 1e15  # beyond it, floats no longer tell neighbouring counts apart


def _rows(*columns: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
    stacked = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)
    return np.ascontiguousarray(stacked.reshape(-1, len(columns))), stacked.shape[:-1]


def _summaries(*member: ArrayLike) -> np.ndarray:
    """The mode, -ln P(mode), mean and variance, along the first axis."""
    members, shape = _rows(*member)
    distinct, which = np.unique(members, axis=0, return_inverse=True)
    out = np.empty_like(distinct)
    hypergeometric.fill_summaries(distinct, out)
    return out[which.ravel()].T.reshape(4, *shape)


def _log_poisson(k: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """ln[mean^k e^-mean / Γ(k+1)], without the cancellation of SciPy's near a large mean."""
    near = (k >= 10) & (abs(k - mean) < k / 2)
    large, gap = np.where(near, k, 10.0), np.where(near, mean - k, 0.0)
    peak = -0.5 * np.log(2 * np.pi * large) - cast(Any, stirling_error).py_func(large)
    plain = special.xlogy(k, mean) - mean - special.gammaln(k + 1)
    return np.where(near, peak + large * np.log1p(gap / large) - gap, plain)


class _Hypergeometric(stats.rv_discrete):
    """A member of the family in `samplers._random.hypergeometric`."""

    def _member(self, *parameters: Any) -> tuple[ArrayLike, ...]:
        raise NotImplementedError

    def _logpmf(self, n: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        member = self._member(*parameters)
        rows, shape = _rows(*member, n)
        out = np.empty(len(rows))
        hypergeometric.fill_log_masses(rows[:, :4].copy(), rows[:, 4].copy(), out)
        return out.reshape(shape) - _summaries(*member)[1]

    def _pmf(self, n: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return np.exp(self._logpmf(n, *parameters))

    def _stats(self, *parameters: np.ndarray) -> tuple[np.ndarray | None, ...]:
        _, _, mean, variance = _summaries(*self._member(*parameters))
        return mean, variance, None, None

    def _rvs(
        self,
        *parameters: np.ndarray,
        size: tuple[int, ...],
        random_state: np.random.Generator | np.random.RandomState,
    ) -> np.ndarray:
        members, shape = _rows(*(np.broadcast_to(x, size) for x in self._member(*parameters)))
        out = np.empty(len(members), np.int64)
        key = np.frombuffer(random_state.bytes(8), np.uint64)[0]
        hypergeometric.fill_draws(key, members, out)
        return out.reshape(shape)


class _Bessel(_Hypergeometric):
    """The Bessel distribution (Yuan and Kalbfleisch 2000), for ν > -1 and a > 0.

        P(n) = (a/2)^(2n+ν) / (n! Γ(n+ν+1) I_ν(a)),    n = 0, 1, …

    Examples
    --------
    >>> from xprgds.distributions import bessel
    >>> bessel.pmf([0, 1, 2], nu=0.5, a=2.0).round(3)
    array([0.551, 0.368, 0.074])
    """

    def _argcheck(self, nu: np.ndarray, a: np.ndarray) -> np.ndarray:
        return (nu > -1) & (nu < _LARGEST) & (a > 0) & (a < _LARGEST)

    def _member(self, nu: np.ndarray, a: np.ndarray) -> tuple[ArrayLike, ...]:
        return a / 2, a / 2, 0.0, nu + 1.0


class _SCH(_Hypergeometric):
    """The shifted confluent hypergeometric distribution, for whole m ≥ 1 and ζ > 0.

        P(h) = (h+m-1)! / ((h-1)! h! m!) · ζ^(h-1) / ₁F₁(m+1; 2; ζ),    h = 1, 2, …

    Examples
    --------
    >>> from xprgds.distributions import sch
    >>> float(sch.mean(m=1, zeta=2.5).round(6))  # 1 + Pois(ζ)
    3.5
    """

    def _argcheck(self, m: np.ndarray, zeta: np.ndarray) -> np.ndarray:
        return (m >= 1) & (m < _LARGEST) & (m == np.floor(m)) & (zeta > 0) & (zeta < _LARGEST)

    def _member(self, m: np.ndarray, zeta: np.ndarray) -> tuple[ArrayLike, ...]:
        return zeta, m, 1.0, 0.0


class _RG1(stats.rv_continuous):
    """The randomized gamma distribution of the first type, for ε ≥ 0, λ > 0 and β > 0.

    It is θ ~ Gam(ε + h, rate β) with h ~ Pois(λ) summed out. For ε = 0 it has an atom of exp(-λ)
    at 0. `pdf(0)` then gives that mass, so that `logpdf` is a log-likelihood for any draw.

    Examples
    --------
    >>> from xprgds.distributions import rg1
    >>> rg1.stats(eps=1, lam=3, beta=2)
    (np.float64(2.0), np.float64(1.75))
    """

    def _argcheck(self, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return (eps >= 0) & (lam > 0) & (beta > 0) & np.isfinite(eps + lam + beta)

    def _logpdf(
        self, x: np.ndarray, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray
    ) -> np.ndarray:
        # p(θ) = P(h) p(θ | h) / P(h | θ) for any h. The last is a Bessel, and safe at its mode.
        inside = np.where(x > 0, x, 1.0)
        h, log_normalizer, _, _ = _summaries(inside, lam * beta, 0.0, eps)
        density = _log_poisson(h, lam) + _log_poisson(eps + h, beta * inside)
        density += np.log(eps + h) - np.log(inside)
        at_zero = np.select(
            [eps == 0, eps < 1, eps == 1], [-lam, np.inf, np.log(beta) - lam], -np.inf
        )
        return np.where(x > 0, density + log_normalizer, at_zero)

    def _pdf(self, x: np.ndarray, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(x, eps, lam, beta))

    def _cdf(self, x: np.ndarray, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray) -> np.ndarray:
        # 2βθ is a non-central χ² with 2ε degrees of freedom; an identity covers ε = 0.
        scaled = 2 * beta * np.maximum(x, 0)
        smooth = special.chndtr(scaled, 2 * np.where(eps > 0, eps, 1), 2 * lam)
        return np.where(x < 0, 0.0, np.where(eps > 0, smooth, stats.ncx2.sf(2 * lam, 2, scaled)))

    def _get_support(self, *parameters: np.ndarray) -> tuple[float, float]:
        return 0.0, np.inf

    def _open_support_mask(self, x: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return (x >= 0) & (x < np.inf)  # SciPy would otherwise set the cdf to 0 at the atom

    def _ppf(self, q: np.ndarray, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray) -> np.ndarray:
        q, eps, lam, beta = np.broadcast_arrays(q, eps, lam, beta)
        beyond, out = (eps > 0) | (q > np.exp(-lam)), np.zeros(q.shape)
        if beyond.any():
            out[beyond] = super()._ppf(q[beyond], eps[beyond], lam[beyond], beta[beyond])
        return out

    def _stats(
        self, eps: np.ndarray, lam: np.ndarray, beta: np.ndarray
    ) -> tuple[np.ndarray | None, ...]:
        spread = eps + 2 * lam
        skew, kurtosis = 2 * (eps + 3 * lam) / spread**1.5, 6 * (eps + 4 * lam) / spread**2
        return (eps + lam) / beta, spread / beta**2, skew, kurtosis

    def _rvs(
        self,
        eps: np.ndarray,
        lam: np.ndarray,
        beta: np.ndarray,
        size: tuple[int, ...],
        random_state: np.random.Generator | np.random.RandomState,
    ) -> np.ndarray:
        shape = eps + random_state.poisson(lam, size)
        draws = random_state.standard_gamma(shape) / beta
        return np.where(shape > 0, np.maximum(draws, np.finfo(float).tiny), 0.0)


bessel = _Bessel(a=0, name="bessel", shapes="nu, a")
sch = _SCH(a=1, name="sch", shapes="m, zeta")
rg1 = _RG1(a=0.0, name="rg1", shapes="eps, lam, beta")
