"""The Gibbs sampler of the PGDS (Schein et al. 2016). docs/models.md states the model."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...models import PGDS
from .._allocation.allocate import allocate, workspace
from .._allocation.packed import Packed, pack
from .._compiled.jit import kernel
from .._compiled.pointers import pointer
from .._compiled.special import TINY
from .._likelihoods.branches import Link
from .._random.crt import crt
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma, gamma, log_gamma
from .._random.streams import Key, Keys, stream, subkey
from .._tensor.cells import Factors, as_bytes
from .._tensor.rates import dot
from . import gibbs


@dataclass
class State(gibbs.GibbsState):
    pi: np.ndarray  # (K, K): [to, from]
    nu: np.ndarray  # (K,)
    rho: np.ndarray  # (T,), all equal if stationary
    xi: float
    beta: float


class PGDSSampler(gibbs.GibbsSampler[State]):
    model: PGDS
    state_type = State

    def update(self, s: State, y: np.ndarray, keys: Keys, warming_up: bool) -> None:
        """While warming up, only θ moves."""
        zeta = self.zeta(s)
        m, L, first = self.pass_backward(s, y, keys)
        if not warming_up:
            s.xi, s.nu = self.draw_xi_and_nu(s, L, first, zeta[0], keys)
            s.pi = self.draw_pi(s, L, keys)
        s.theta = self.draw_theta(s, m, zeta, keys)
        if not warming_up:
            s.rho = self.draw_rho(s, y, keys)
            s.beta = self.draw_beta(s, keys)

    def zeta(self, s: State) -> np.ndarray:
        """ζ[t] = ln(1 + ρ[t] e[t] / τ + ζ[t+1]), with ζ[T+1] = 0"""
        zeta = [0.0]
        for rate in (s.rho * self.exposure(s) / self.model.tau)[::-1].tolist():
            zeta.append(math.log1p(rate + zeta[-1]))
        return np.array(zeta[::-1])

    def pass_backward(self, s: State, y: np.ndarray, keys: Keys) -> tuple[np.ndarray, ...]:
        """From t = T down, split CRT(m[t, k], τ (Π θ[t-1])[k]) over the sources, and add to m[t-1].

        Returns m, the splits' sums L[to, from], and l[k] ~ CRT(m[1, k], τ ν[k]).
        """
        T, K = y.shape
        packed = pack(Factors(s.theta, s.pi, (K,)))
        sums = np.zeros(packed.table.shape, np.int64)
        sums[:T, :K] = y
        cells, first = np.empty((K, 3), np.int64), np.empty(K, np.int64)
        space = cells, as_bytes(cells), workspace(packed), as_bytes(sums)
        _backward(keys("backward"), self.model.tau, s.nu, packed, Link(), *space, sums, first)
        return sums[:T, :K].copy(), sums[T:, :K].copy(), first

    def draw_xi_and_nu(
        self, s: State, L: np.ndarray, first: np.ndarray, zeta: float, keys: Keys
    ) -> tuple[float, np.ndarray]:
        """With Π summed out, through w[k] = -ln Beta(Σ A[·, k], Σ L[·, k]) and N ~ CRT(L, A):

        ξ ~ Gam(ε + trace N, ε + Σ ν w), and in turn
        ν[k] ~ Gam(γ/K + l[k] + Σ N[k, ·] + Σ N[·, k] - N[k, k],
                   β + τ ζ[1] + w[k] (ξ + Σ_{j≠k} ν[j]) + Σ_{j≠k} ν[j] w[j])
        """
        model, K = self.model, len(L)
        A, w, N = concentrations(s.nu, s.xi), np.zeros(K), np.zeros_like(L)
        _augment(keys("N"), A, A.sum(axis=0), L, L.sum(axis=0), w, N)
        xi = draw_gamma(keys("xi"), model.eps + np.trace(N), model.eps + (s.nu * w).sum())
        shapes = model.gamma / K + first + N.sum(axis=0) + N.sum(axis=1) - np.diag(N)
        nu = s.nu.copy()
        _draw_nu(keys("nu"), shapes, s.beta + model.tau * zeta, xi, w, nu)
        return xi, nu

    def draw_pi(self, s: State, L: np.ndarray, keys: Keys) -> np.ndarray:
        """π[·, k] ~ Dir(A[·, k] + L[·, k])"""
        pi = np.empty(L.shape)
        fill_dirichlet_columns(keys("pi"), TINY, concentrations(s.nu, s.xi) + L, pi)
        return pi

    def draw_theta(self, s: State, m: np.ndarray, zeta: np.ndarray, keys: Keys) -> np.ndarray:
        """θ[t, k] ~ Gam(prior shape + m[t, k], τ + ρ[t] e[t] + τ ζ[t+1]), in order of t"""
        tau = self.model.tau
        rates = tau + s.rho * self.exposure(s) + tau * zeta[1:]
        return run_forward(keys("theta"), tau, s.pi, s.nu, m, rates)

    def draw_rho(self, s: State, y: np.ndarray, keys: Keys) -> np.ndarray:
        """ρ[t] ~ Gam(ε + Σ_k y[t, k], ε + e[t] Σ_k θ[t, k])"""
        rate = self.exposure(s) * s.theta.sum(axis=1)
        return gibbs.draw_per_step(keys("rho"), *self._rho_prior, y.sum(axis=1), rate)

    def draw_beta(self, s: State, keys: Keys) -> float:
        """β ~ Gam(ε + γ, ε + Σ ν)"""
        return draw_gamma(
            keys("beta"), self.model.eps + self.model.gamma, self.model.eps + s.nu.sum()
        )

    @property
    def phi_concentration(self) -> float:
        return self.model.eps

    @property
    def _rho_prior(self) -> tuple[bool, tuple[float, float]]:
        return self.model.stationary, (self.model.eps, self.model.eps)

    def weights(self, s: State) -> list[np.ndarray]:
        return [s.rho[:, None]]

    def rescaled(self, s: State, scale: float) -> tuple[State, float]:
        return replace(s, rho=s.rho * scale), gibbs.log_prior_of_scaling(
            *self._rho_prior, s.rho, scale
        )

    def flat_start(self, keys: Keys) -> State:
        design, K = self.design, self.design.K
        return State(
            phi=gibbs.prior_phi(design, 1.0, keys),
            theta=np.full((design.T, K), gibbs.START_THETA),
            pi=gibbs.sticky_transitions(K, gibbs.START_DIAGONAL),
            nu=np.ones(K),
            rho=gibbs.matching_rho(design, self.model.stationary, K * gibbs.START_THETA),
            xi=1.0,
            beta=1.0,
        )

    def example(self, keys: Keys, total: float, level: float, persistence: float) -> State:
        model, K = self.model, self.design.K
        pi, nu = gibbs.sticky_transitions(K, persistence), np.full(K, level)
        theta = simulate_forward(keys("theta"), model.tau, pi, nu, self.design.T)
        rho = gibbs.example_rho(theta, model.stationary, total, keys)
        phi = gibbs.prior_phi(self.design, model.eps, keys)
        return State(phi, theta, pi, nu, rho, xi=1.0, beta=model.gamma / (K * level))

    def report(self, s: State, keys: Keys) -> dict[str, Any]:
        horizon = self.design.horizon
        future = simulate_forward(keys("future"), self.model.tau, s.pi, s.theta[-1], horizon)
        rho = gibbs.report_per_step(keys("future rho"), *self._rho_prior, s.rho, horizon)
        theta = np.concatenate([s.theta, future])
        return {"theta": theta, "pi": s.pi, "rho": rho, "nu": s.nu, "xi": s.xi, "beta": s.beta}


def concentrations(nu: np.ndarray, xi: float) -> np.ndarray:
    """A[j, k] = ν[j] ν[k], and ξ ν[k] on the diagonal."""
    A = np.outer(nu, nu)
    np.fill_diagonal(A, xi * nu)
    return np.maximum(A, TINY)


def simulate_forward(
    key: Key, tau: float, pi: np.ndarray, theta: np.ndarray, steps: int
) -> np.ndarray:
    """θ for some steps after `theta`."""
    nothing = np.zeros((steps, len(theta)), np.int64)
    return run_forward(key, tau, pi, np.einsum("jk,k->j", pi, theta), nothing, np.full(steps, tau))


def run_forward(
    key: Key, tau: float, pi: np.ndarray, first: np.ndarray, m: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """θ[t] ~ Gam(τ Π θ[t-1] + m[t], rates[t]), with `first` in place of Π θ[0]."""
    theta = np.empty(m.shape)
    _forward(key, tau, pi, first, m, rates, theta)
    return theta


@kernel
def _forward(
    key: Key,
    tau: float,
    pi: np.ndarray,
    first: np.ndarray,
    m: np.ndarray,
    rates: np.ndarray,
    theta: np.ndarray,
) -> None:
    T, K = m.shape
    for t in range(T):
        for k in range(K):
            inflow = dot(pointer(pi[k]), pointer(theta[t - 1]), K) if t else first[k]
            shape = max(tau * inflow, TINY) + m[t, k]
            theta[t, k] = gamma(stream(subkey(key, t * K + k)), shape, rates[t])


@kernel
def _backward(
    key: Key,
    tau: float,
    nu: np.ndarray,
    packed: Packed,
    link: Link,
    cells: np.ndarray,
    raw: np.ndarray,
    space: tuple[Any, ...],
    raw_sums: np.ndarray,
    sums: np.ndarray,
    first: np.ndarray,
) -> None:
    theta, pi = packed.time, packed.modes
    T, K = theta.shape
    for t in range(T - 1, 0, -1):
        n = 0
        for k in range(K):
            if sums[t, k] > 0:
                shape = tau * dot(pointer(pi[k]), pointer(theta[t - 1]), K)
                tables = crt(stream(subkey(key, t * K + k)), sums[t, k], shape)
                cells[n, 0], cells[n, 1], cells[n, 2] = t - 1, k, tables
                n += 1
        allocate(raw, cells.itemsize, n, packed, ~key, link, space, raw_sums, True)
    for k in range(K):
        first[k] = crt(stream(subkey(key, k)), sums[0, k], tau * nu[k])


@kernel
def _augment(
    key: Key,
    A: np.ndarray,
    A_totals: np.ndarray,
    L: np.ndarray,
    L_totals: np.ndarray,
    w: np.ndarray,
    N: np.ndarray,
) -> None:
    for k in range(len(w)):
        if L_totals[k] > 0:
            rng = stream(subkey(key, k))
            log_ratio = log_gamma(rng, float(L_totals[k])) - log_gamma(rng, A_totals[k])
            w[k] = max(log_ratio, 0.0) + math.log1p(math.exp(-abs(log_ratio)))
            for j in range(len(w)):
                N[j, k] = crt(rng, L[j, k], A[j, k])


@kernel
def _draw_nu(
    key: Key, shapes: np.ndarray, base: float, xi: float, w: np.ndarray, nu: np.ndarray
) -> None:
    for k in range(len(nu)):
        rate = base + w[k] * xi
        for j in range(len(nu)):
            if j != k:
                rate += nu[j] * (w[k] + w[j])
        nu[k] = gamma(stream(subkey(key, k)), shapes[k], rate)
