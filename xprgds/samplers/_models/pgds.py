"""The Gibbs sampler of the PGDS (Schein et al. 2016). docs/models.md states the model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...models import PGDS
from .._compiled.special import TINY
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma
from .._random.streams import Key, Keys
from . import gibbs
from . import pgds_kernels as kernels
from .base import Values
from .outline import COMPONENT, PI, THETA, TIME, Forward, Outline, Variable
from .term import Evidence


@dataclass
class State(gibbs.GibbsState):
    pi: np.ndarray  # (K, K): [to, from]
    nu: np.ndarray  # (K,)
    rho: np.ndarray  # (T,), all equal if stationary
    xi: float
    beta: float


class PGDSSampler(gibbs.GibbsSampler[State]):
    model: PGDS
    state_type, weights = State, ("nu",)

    @staticmethod
    def outline_of(model: PGDS) -> Outline:
        def forward(
            key: Key, steps: int, theta: np.ndarray, pi: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            return (simulate_forward(key, model.tau, pi, theta, steps),)

        return Outline(
            variables={
                "theta": THETA,
                "pi": PI,
                "rho": Variable((TIME,), tied=model.stationary, long_name="scale ρ of the rates"),
                "nu": Variable((COMPONENT,), long_name="component weight ν"),
                "xi": Variable(long_name="prior weight ξ of staying in a component"),
                "beta": Variable(long_name="rate β of the weights' prior"),
            },
            terms=("theta", "rho"),
            learns_prior=model._phi_concentration is None,
            forward=Forward(("theta", "pi"), ("theta",), forward),
        )

    def update(self, s: State, data: Evidence, keys: Keys, warming_up: bool) -> None:
        """While warming up, only θ moves."""
        rates = self.other_terms(s, data, "theta")
        zeta = self.zeta(rates)
        m, L, first = self.pass_backward(s, data.y, self.make_up(s, data, rates, zeta, keys), keys)
        if not warming_up:
            s.xi, s.nu = self.draw_xi_and_nu(s, L, first, zeta[0], keys)
            s.pi = self.draw_pi(s, L, keys)
        s.theta = self.draw_theta(s, m, rates, zeta, keys)
        if not warming_up:
            s.rho = self.draw_rho(s, data, keys)
            s.beta = self.draw_beta(s, keys)

    def update_steps(self, s: State, data: Evidence, keys: Keys) -> None:
        self.update(s, data, keys, warming_up=True)
        if not self.model.stationary:
            s.rho = self.draw_rho(s, data, keys)

    def follow(self, s: State, before: np.ndarray, keys: Keys) -> None:
        """ν is the mean of the first step's θ, and `update_steps` has no other use for it."""
        s.nu = np.maximum(np.einsum("jk,k->j", s.pi, before), TINY)

    def zeta(self, rates: np.ndarray) -> np.ndarray:
        """ζ[t] = ln(1 + ρ[t] e[t] / τ + ζ[t+1]), with ζ[T+1] = 0 and e the largest over k"""
        zeta = [0.0]
        for rate in (rates.max(axis=1) / self.model.tau)[::-1].tolist():
            zeta.append(math.log1p(rate + zeta[-1]))
        return np.array(zeta[::-1])

    def make_up(
        self, s: State, data: Evidence, rates: np.ndarray, zeta: np.ndarray, keys: Keys
    ) -> np.ndarray:
        """Further counts to pass back, Pois(τ (Π θ[t-1])[k] (ζ[t] - the component's own ζ)).

        Π is conjugate only if all components share ζ, which cells of unequal weight prevent.
        """
        if data.cells is None:
            return np.zeros(rates.shape, np.int64)
        tau, rng = self.model.tau, np.random.default_rng(keys("make up"))
        lacking = np.maximum(zeta[:-1, None] - np.log1p(rates / tau + zeta[1:, None]), 0)
        inflow = np.vstack([s.nu, np.einsum("jk,tk->tj", s.pi, s.theta[:-1])])
        return rng.poisson(tau * inflow * lacking)

    def pass_backward(
        self, s: State, y: np.ndarray, further: np.ndarray, keys: Keys
    ) -> tuple[np.ndarray, ...]:
        """From t = T down, split CRT(m[t, k], τ (Π θ[t-1])[k]) over the sources, and add to m[t-1].

        Returns m, the splits' sums L[to, from], and l[k] ~ CRT(m[1, k], τ ν[k]).
        """
        given = self.model.tau, s.nu, s.pi, s.theta, y, further
        return kernels.pass_backward(keys("backward"), *given)

    def draw_xi_and_nu(
        self, s: State, L: np.ndarray, first: np.ndarray, zeta: float, keys: Keys
    ) -> tuple[float, np.ndarray]:
        """With Π summed out, through w[k] = -ln Beta(Σ A[·, k], Σ L[·, k]) and N ~ CRT(L, A):

        ξ ~ Gam(ε + trace N, ε + Σ ν w), and in turn
        ν[k] ~ Gam(γ/K + l[k] + Σ N[k, ·] + Σ N[·, k] - N[k, k],
                   β + τ ζ[1] + w[k] (ξ + Σ_{j≠k} ν[j]) + Σ_{j≠k} ν[j] w[j])
        """
        model, K = self.model, len(L)
        w, N = kernels.draw_w_and_tables(keys("N"), concentrations(s.nu, s.xi), L)
        xi = draw_gamma(keys("xi"), model.eps + np.trace(N), model.eps + (s.nu * w).sum())
        shapes = model.gamma / K + first + N.sum(axis=0) + N.sum(axis=1) - np.diag(N)
        return xi, kernels.draw_nu(keys("nu"), shapes, s.beta + model.tau * zeta, xi, w, s.nu)

    def draw_pi(self, s: State, L: np.ndarray, keys: Keys) -> np.ndarray:
        """π[·, k] ~ Dir(A[·, k] + L[·, k])"""
        pi = np.empty(L.shape)
        fill_dirichlet_columns(keys("pi"), TINY, concentrations(s.nu, s.xi) + L, pi)
        return pi

    def draw_theta(
        self, s: State, m: np.ndarray, rates: np.ndarray, zeta: np.ndarray, keys: Keys
    ) -> np.ndarray:
        """θ[t, k] ~ Gam(prior shape + m[t, k], τ + ρ[t] e[t] + τ ζ[t+1]), in order of t"""
        tau = self.model.tau
        rates = tau + rates + tau * zeta[1:, None]
        return kernels.draw_theta_in_order(keys("theta"), tau, s.pi, s.nu, m, rates)

    def draw_rho(self, s: State, data: Evidence, keys: Keys) -> np.ndarray:
        """ρ[t] ~ Gam(ε + Σ_k y[t, k], ε + e[t] Σ_k θ[t, k])"""
        rate = self.other_terms(s, data, "rho")
        return gibbs.draw_per_step(keys("rho"), *self._rho_prior, data.y.sum(axis=1), rate)

    def draw_beta(self, s: State, keys: Keys) -> float:
        """β ~ Gam(ε + γ, ε + Σ ν)"""
        return draw_gamma(
            keys("beta"), self.model.eps + self.model.gamma, self.model.eps + s.nu.sum()
        )

    @property
    def _rho_prior(self) -> tuple[bool, tuple[float, float]]:
        return self.model.stationary, (self.model.eps, self.model.eps)

    def rescaled(self, s: State, scale: float) -> tuple[State, float]:
        return replace(s, rho=s.rho * scale), gibbs.log_prior_of_scaling(
            *self._rho_prior, s.rho, scale
        )

    def flat_start(self, keys: Keys) -> State:
        design, K = self.design, self.design.K
        return State(
            phi=gibbs.prior_phi(design, 1.0, keys),
            theta=np.full((design.T, K), self.start_theta),
            pi=gibbs.sticky_transitions(K, self.start_diagonal),
            nu=np.ones(K),
            rho=gibbs.matching_rho(design, self.model.stationary, K * self.start_theta),
            xi=1.0,
            beta=1.0,
        )

    def state_to_simulate(
        self, keys: Keys, total: float, level: float, persistence: float
    ) -> State:
        model, K = self.model, self.design.K
        pi, nu = gibbs.sticky_transitions(K, persistence), np.full(K, level)
        theta = simulate_forward(keys("theta"), model.tau, pi, nu, self.design.T)
        rho = gibbs.rho_for_total(theta, model.stationary, total, keys)
        phi = gibbs.prior_phi(self.design, self.phi_concentration, keys)
        return State(phi, theta, pi, nu, rho, xi=1.0, beta=model.gamma / (K * level))

    def report(self, s: State, keys: Keys) -> Values:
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
    return kernels.draw_theta_in_order(
        key, tau, pi, np.einsum("jk,k->j", pi, theta), nothing, np.full(nothing.shape, tau)
    )
