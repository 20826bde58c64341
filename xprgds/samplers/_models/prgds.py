"""The Gibbs sampler of the PRGDS (Schein et al. 2019, §4). docs/models.md states the model."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...models import PRGDS
from .._compiled.jit import kernel_with_gil
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma, normal
from .._random.pgp import draw_pgp
from .._random.streams import Key, Keys, stream, uniform
from . import gibbs
from .base import Design, Values
from .outline import COMPONENT, LAMBDA, PI, THETA, TIME, Forward, Outline, Variable
from .prgds_kernels import draw_h_and_theta_in_order, split_by_source
from .term import Evidence

_SCALE_STEPS = 8


@dataclass
class State(gibbs.GibbsState):
    h: np.ndarray  # (T, K)
    c: np.ndarray  # (T, K): the part of h[t] that each component of step t - 1 passed on
    pi: np.ndarray  # (K, K): [to, from]
    lambda_: np.ndarray  # (K,)
    g: np.ndarray  # (K,)
    rho: np.ndarray  # (T,), all equal if stationary
    tau: float
    beta: float
    gamma: float
    before: np.ndarray | None = field(default=None, kw_only=True)  # (K,), for new steps

    @property
    def theta0(self) -> np.ndarray:
        """θ before the first step. In a fit, λ stands in for it."""
        return self.lambda_ if self.before is None else self.before


class PRGDSSampler(gibbs.GibbsSampler[State]):
    model: PRGDS
    state_type, weights, unreported = State, ("lambda_",), ("c",)

    def __init__(self, model: PRGDS, design: Design) -> None:
        super().__init__(model, design)
        if model.bursts:  # θ changes by √(2 / h) of itself in a step, and h is slow to grow
            self.start_theta, self.start_diagonal = 100.0, 0.999

    @staticmethod
    def outline_of(model: PRGDS) -> Outline:
        def forward(
            key: Key, steps: int, theta: np.ndarray, pi: np.ndarray, tau: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            return simulate_forward(key, model.eps_theta, float(tau), pi, theta, steps)

        return Outline(
            variables={
                "theta": THETA,
                "h": Variable((TIME, COMPONENT), np.int64, long_name="latent count h behind θ"),
                "lambda_": LAMBDA,
                "g": Variable((COMPONENT,), np.int64, long_name="latent count g behind λ"),
                "pi": PI,
                "rho": Variable((TIME,), tied=model.stationary, long_name="scale ρ of the rates"),
                "tau": Variable(long_name="concentration τ of the activations"),
                "beta": Variable(long_name="rate β of the weights' prior"),
                "gamma": Variable(long_name="mass γ of the weights' prior"),
            },
            terms=("theta", "rho", "lambda_"),
            learns_prior=model._phi_concentration is None,
            forward=Forward(("theta", "pi", "tau"), ("h", "theta"), forward),
            takes_terms=True,
        )

    def update(self, s: State, data: Evidence, keys: Keys, warming_up: bool) -> None:
        """While warming up, the scales and Π stay where they started."""
        s.h, s.theta, from_others = self.draw_h_and_theta(s, data, keys)
        s.c, H = self.split_h(s, keys, from_others)
        if warming_up:
            return
        s.pi = self.draw_pi(H, keys)
        s.g, s.lambda_ = self.draw_g_and_lambda(s, data, keys)
        s.gamma = self.draw_gamma(s, keys)
        s.beta = self.draw_beta(s, keys)
        s.tau = self.draw_tau(s, keys)
        s.rho = self.draw_rho(s, data, keys)
        self.move_scales(s, keys)

    def update_steps(self, s: State, data: Evidence, keys: Keys) -> None:
        s.h, s.theta, from_others = self.draw_h_and_theta(s, data, keys)
        s.c, _ = self.split_h(s, keys, from_others)
        if not self.model.stationary:
            s.rho = self.draw_rho(s, data, keys)

    def follow(self, s: State, before: np.ndarray, keys: Keys) -> None:
        s.before = before
        self.restore_latents(s, np.zeros(self.design.T, bool), keys)

    def theta_prior(self, s: State) -> tuple[np.ndarray, np.ndarray]:
        """Without the counts, θ[t, k] ~ Gam(ε_θ + h[t, k] + c[t+1, k], τ + τ 1[t < T])."""
        shapes, rates = s.h + float(self.model.eps_theta), np.full(self.design.T, s.tau)
        shapes[:-1] += s.c[1:]
        rates[:-1] += s.tau
        return shapes, rates

    def draw_h_and_theta(self, s: State, data: Evidence, keys: Keys) -> tuple[np.ndarray, ...]:
        """For t = 1..T, with pgp the Poisson-gamma-Poisson draw:

        (h, θ)[t, k] ~ pgp(ε_θ, τ (Π θ[t-1])[k], τ,
                           ρ[t] λ[k] e[t] + τ 1[t < T], y[t, k] + c[t+1, k])
        """
        c3 = self.other_terms(s, data, "theta")
        c3[:-1] += s.tau
        m = data.y.copy()
        m[:-1] += s.c[1:]
        return draw_h_and_theta_in_order(
            keys("theta"), self.model.eps_theta, s.tau, s.pi, s.theta0, c3, m
        )

    def split_h(
        self, s: State, keys: Keys, from_others: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """h[t, k, ·] ~ Multinomial(h[t, k], π[k, ·] θ[t-1, ·]), summed over k (c) and t (H)."""
        previous = np.concatenate([s.theta0[None], s.theta[:-1]])
        return split_by_source(keys("split"), s.h, s.pi, previous, from_others)

    def draw_pi(self, H: np.ndarray, keys: Keys) -> np.ndarray:
        """π[·, k] ~ Dir(a_π + H[·, k])"""
        pi = np.empty((self.design.K, self.design.K))
        fill_dirichlet_columns(keys("pi"), self.model._pi_concentration, H, pi)
        return pi

    def draw_g_and_lambda(self, s: State, data: Evidence, keys: Keys) -> tuple[np.ndarray, ...]:
        """(g, λ)[k] ~ pgp(ε_λ/K, γ/K, β, τ + Σ_t ρ[t] e[t] θ[t, k], Σ_t y[t, k] + c[1, k])"""
        K = self.design.K
        c3 = s.tau + self.other_terms(s, data, "lambda_")
        m = data.y.sum(axis=0) + s.c[0]
        eps, c1 = self.model.eps_lambda / K, np.full(K, s.gamma / K)
        return draw_pgp(keys("lambda"), eps, c1, s.beta, c3, m)

    def draw_gamma(self, s: State, keys: Keys) -> float:
        """γ ~ Gam(a0 + Σ g, b0 + 1)"""
        return draw_gamma(keys("gamma"), self.model.a0 + s.g.sum(), self.model.b0 + 1.0)

    def draw_beta(self, s: State, keys: Keys) -> float:
        """β ~ Gam(α0 + ε_λ + Σ g, α0 + Σ λ)"""
        shape = self.model.alpha0 + self.model.eps_lambda + s.g.sum()
        return draw_gamma(keys("beta"), shape, self.model.alpha0 + s.lambda_.sum())

    def draw_tau(self, s: State, keys: Keys) -> float:
        """τ ~ Gam(α0 + ε_θ T K + 2 Σ h, α0 + Σ_{t=1..T} θ[t] + Σ_{t=0..T-1} θ[t])"""
        shape = self.model.alpha0 + self.model.eps_theta * s.h.size + 2.0 * s.h.sum()
        rate = self.model.alpha0 + s.theta.sum() + s.lambda_.sum() + s.theta[:-1].sum()
        return draw_gamma(keys("tau"), shape, rate)

    def draw_rho(self, s: State, data: Evidence, keys: Keys) -> np.ndarray:
        """ρ[t] ~ Gam(a0 + Σ_k y[t, k], b0 + e[t] Σ_k λ[k] θ[t, k])"""
        rate = self.other_terms(s, data, "rho")
        return gibbs.draw_per_step(keys("rho"), *self._rho_prior, data.y.sum(axis=1), rate)

    def move_scales(self, s: State, keys: Keys) -> None:
        """Metropolis along the two directions in which no rate and no later h changes.

        θ → e^u θ, τ → e^-u τ, λ → e^v λ, β → e^-v β and ρ → e^-(u+v) ρ. Only the priors of τ, β
        and ρ, and h[1] ~ Pois(τ Π λ), feel it, so the conditionals alone take thousands of sweeps.
        """
        model, rho = self.model, s.rho[:1] if self.model.stationary else s.rho
        rho_prior = float(model.a0 * len(rho)), float(model.b0 * rho.sum())
        first_step = float(s.h[0].sum()), float(s.tau * s.lambda_.sum())
        given = float(model.alpha0), float(s.tau), float(s.beta), *rho_prior, *first_step
        u, v, accepted = _walk_scales(keys("scales"), given)
        self.acceptances.count("scales", accepted, _SCALE_STEPS)
        s.theta, s.tau = s.theta * math.exp(u), s.tau * math.exp(-u)
        s.lambda_, s.beta = s.lambda_ * math.exp(v), s.beta * math.exp(-v)
        s.rho = s.rho * math.exp(-u - v)

    @property
    def _rho_prior(self) -> tuple[bool, tuple[float, float]]:
        return self.model.stationary, (self.model.a0, self.model.b0)

    def rescaled(self, s: State, scale: float) -> tuple[State, float]:
        return replace(s, rho=s.rho * scale), gibbs.log_prior_of_scaling(
            *self._rho_prior, s.rho, scale
        )

    def flat_start(self, keys: Keys) -> State:
        design, T, K = self.design, self.design.T, self.design.K
        level = self.start_theta
        h = np.random.default_rng(keys("h")).poisson(level, (T, K))
        state = State(
            phi=gibbs.prior_phi(design, 1.0, keys),
            theta=np.full((T, K), level),
            h=h,
            c=np.zeros_like(h),
            pi=gibbs.sticky_transitions(K, self.start_diagonal),
            lambda_=np.ones(K),
            g=np.ones(K, np.int64),
            rho=gibbs.matching_rho(design, self.model.stationary, K * level),
            tau=1.0,
            beta=1.0,
            gamma=float(K),
        )
        state.c, _ = self.split_h(state, keys)
        return state

    def restore_latents(self, s: State, known: np.ndarray, keys: Keys) -> None:
        s.h = np.where(known[:, None], s.h, np.ceil(s.tau * s.theta).astype(np.int64))
        s.c, _ = self.split_h(s, keys)

    def state_to_simulate(
        self, keys: Keys, total: float, level: float, persistence: float
    ) -> State:
        model, K = self.model, self.design.K
        pi, lambda_ = gibbs.sticky_transitions(K, persistence), np.full(K, level)
        h, theta = simulate_forward(keys("theta"), model.eps_theta, 1.0, pi, lambda_, self.design.T)
        return State(
            phi=gibbs.prior_phi(self.design, model._phi_concentration, keys),
            theta=theta,
            h=h,
            c=np.zeros_like(h),
            pi=pi,
            lambda_=lambda_,
            g=np.ceil(lambda_).astype(np.int64),
            rho=gibbs.rho_for_total(theta * lambda_, model.stationary, total, keys),
            tau=1.0,
            beta=1.0,
            gamma=K * level,
        )

    def report(self, s: State, keys: Keys) -> Values:
        eps, horizon = self.model.eps_theta, self.design.horizon
        h, theta = simulate_forward(keys("future"), eps, s.tau, s.pi, s.theta[-1], horizon)
        return {
            "theta": np.concatenate([s.theta, theta]),
            "h": np.concatenate([s.h, h]),
            "rho": gibbs.report_per_step(keys("future rho"), *self._rho_prior, s.rho, horizon),
        } | {name: getattr(s, name) for name in ("lambda_", "g", "pi", "tau", "beta", "gamma")}


def simulate_forward(
    key: Key, eps: float, tau: float, pi: np.ndarray, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """h and θ for some steps after `theta`. With nothing observed, the conditional is the prior."""
    shape = steps, len(theta)
    return draw_h_and_theta_in_order(
        key, eps, tau, pi, theta, np.zeros(shape), np.zeros(shape, np.int64)
    )[:2]


@kernel_with_gil
def _walk_scales(key: Key, given: tuple[float, ...]) -> tuple[float, float, int]:
    """The u and v of `move_scales`, and how many steps were accepted.

    A step moves them together and apart, by about their spread.
    """
    alpha0, tau, beta, shape, rate, first, inflow = given
    rng, u, v, current = stream(key), 0.0, 0.0, -math.inf
    new_u, new_v, accepted = 0.0, 0.0, 0  # the first round only finds the density at the start
    for step in range(1 + _SCALE_STEPS):
        priors = alpha0 * (new_u + new_v + tau * math.exp(-new_u) + beta * math.exp(-new_v))
        priors += shape * (new_u + new_v) + rate * math.exp(-new_u - new_v)
        proposed = first * (new_v - new_u) - inflow * math.exp(new_v - new_u) - priors
        if proposed - math.log(uniform(rng)) > current:
            u, v, current = new_u, new_v, proposed
            accepted += step > 0
        together = 1.5 * normal(rng) / math.sqrt(1 + 2 * alpha0 + 4 * shape)
        apart = 1.5 * normal(rng) / math.sqrt(1 + alpha0 + 4 * first)
        new_u, new_v = u + together - apart, v + together + apart
    return u, v, accepted
