"""The Gibbs sampler of GP-DPFA (Acharya, Ghosh and Zhou 2015). docs/models.md states the model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...models import GPDPFA
from .._compiled.jit import kernel
from .._random.crt import crt
from .._random.draws import draw_gamma, draw_gammas, gamma
from .._random.streams import Key, Keys, stream, subkey
from . import gibbs
from .base import Values
from .outline import LAMBDA, THETA, TIME, Forward, Outline, Variable
from .term import Evidence

_HUGE = 1e300  # a walk whose rates come from the vague prior can overflow


@dataclass
class State(gibbs.GibbsState):
    theta0: np.ndarray  # (K,): before the first step
    lambda_: np.ndarray  # (K,)
    c: np.ndarray  # (T,), all equal if stationary
    beta: float


class GPDPFASampler(gibbs.GibbsSampler[State]):
    model: GPDPFA
    state_type, weights, unreported = State, ("lambda_",), ("theta0",)

    @staticmethod
    def outline_of(model: GPDPFA) -> Outline:
        def forward(
            key: Key, steps: int, theta: np.ndarray, c: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            return (simulate_forward(key, theta, np.full(steps, c)),)

        return Outline(
            variables={
                "theta": THETA,
                "lambda_": LAMBDA,
                "c": Variable((TIME,), tied=model.stationary, long_name="rate c of θ's walk"),
                "beta": Variable(long_name="rate β of the weights' prior"),
            },
            terms=("theta", "lambda_"),
            learns_prior=model._phi_concentration is None,
            forward=Forward(("theta", "c"), ("theta",), forward),
        )

    def update(self, s: State, data: Evidence, keys: Keys, warming_up: bool) -> None:
        """While warming up, only θ moves."""
        s.theta0, s.theta = self.draw_theta(s, data, keys)
        if not warming_up:
            s.c = self.draw_c(s, keys)
            s.lambda_ = self.draw_lambda(s, data, keys)
            s.beta = self.draw_beta(s, keys)

    def update_steps(self, s: State, data: Evidence, keys: Keys) -> None:
        _, s.theta = self.draw_theta(s, data, keys, hold_theta0=True)
        if not self.model.stationary:
            s.c = self.draw_c(s, keys)

    def follow(self, s: State, before: np.ndarray, keys: Keys) -> None:
        s.theta0 = before

    def draw_theta(
        self, s: State, data: Evidence, keys: Keys, hold_theta0: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Backward: ζ[t] = ln(1 + (λ e[t] + ζ[t+1]) / c[t]), l[t] ~ CRT(y[t] + l[t+1], θ[t-1]).

        Forward: θ[0] ~ Gam(ε + l[1], ε + ζ[1]),
        θ[t] ~ Gam(θ[t-1] + y[t] + l[t+1], c[t] + λ e[t] + ζ[t+1]).
        """
        eps, K = self.model.eps, self.design.K
        # Row t holds step t, from 0 on; the pass adds l[t+1] and ζ[t+1] to it.
        m = np.concatenate([np.zeros((1, K), np.int64), data.y])
        seen = np.concatenate([np.zeros((1, K)), self.other_terms(s, data, "theta")])
        _backward(keys("backward"), np.concatenate([s.theta0[None], s.theta]), s.c, m, seen)
        theta0 = s.theta0 if hold_theta0 else draw_gammas(keys("theta0"), eps + m[0], eps + seen[0])
        return theta0, draw_walks(keys("theta"), theta0, m[1:], s.c[:, None] + seen[1:])

    def draw_c(self, s: State, keys: Keys) -> np.ndarray:
        """c[t] ~ Gam(ε + Σ θ[t-1], ε + Σ θ[t])"""
        totals = np.append(s.theta0.sum(), s.theta.sum(axis=1))
        return gibbs.draw_per_step(keys("c"), *self._c_prior, totals[:-1], totals[1:])

    def draw_lambda(self, s: State, data: Evidence, keys: Keys) -> np.ndarray:
        """λ[k] ~ Gam(γ/K + Σ_t y[t, k], β + Σ_t e[t] θ[t, k])"""
        rate = s.beta + self.other_terms(s, data, "lambda_")
        return draw_gammas(
            keys("lambda"), self.model.gamma / self.design.K + data.y.sum(axis=0), rate
        )

    def draw_beta(self, s: State, keys: Keys) -> float:
        """β ~ Gam(ε + γ, ε + Σ λ)"""
        eps = self.model.eps
        return draw_gamma(keys("beta"), eps + self.model.gamma, eps + s.lambda_.sum())

    @property
    def _c_prior(self) -> tuple[bool, tuple[float, float]]:
        return self.model.stationary, (self.model.eps, self.model.eps)

    def rescaled(self, s: State, scale: float) -> tuple[State, float]:
        """β follows λ, which leaves λ's prior as it was."""
        prior = self.model.eps, self.model.eps
        log_prior = gibbs.log_prior_of_scaling(True, prior, np.array([s.beta]), 1 / scale)
        return replace(s, lambda_=s.lambda_ * scale, beta=s.beta / scale), log_prior

    def _state(self, phi: np.ndarray, level: float, theta: np.ndarray, weight: float) -> State:
        K, beta = self.design.K, self.model.gamma / (self.design.K * weight)
        return State(phi, theta, np.full(K, level), np.full(K, weight), np.ones(len(theta)), beta)

    def flat_start(self, keys: Keys) -> State:
        design, level = self.design, self.start_theta
        weight = gibbs.matching_rho(design, True, design.K * level)[0]
        theta = np.full((design.T, design.K), level)
        return self._state(gibbs.prior_phi(design, 1.0, keys), level, theta, weight)

    def restore_latents(self, s: State, known: np.ndarray, keys: Keys) -> None:
        s.theta0 = s.theta[0] * s.c[0]

    def state_to_simulate(
        self, keys: Keys, total: float, level: float, persistence: float
    ) -> State:
        design = self.design
        theta = simulate_forward(keys("theta"), np.full(design.K, level), np.ones(design.T))
        weight = gibbs.rho_for_total(theta, True, total, keys)[0]
        phi = gibbs.prior_phi(design, self.phi_concentration, keys)
        return self._state(phi, level, theta, weight)

    def report(self, s: State, keys: Keys) -> Values:
        T, horizon = self.design.T, self.design.horizon
        c = gibbs.report_per_step(keys("future c"), *self._c_prior, s.c, horizon)
        future = simulate_forward(keys("future"), s.theta[-1], np.broadcast_to(c, T + horizon)[T:])
        theta = np.concatenate([s.theta, future])
        return {"theta": theta, "lambda_": s.lambda_, "c": c, "beta": s.beta}


def simulate_forward(key: Key, theta: np.ndarray, c: np.ndarray) -> np.ndarray:
    """θ for the steps after `theta`, whose rates are c."""
    rates = np.outer(c, np.ones(len(theta)))
    return draw_walks(key, theta, np.zeros(rates.shape, np.int64), rates)


def draw_walks(key: Key, before: np.ndarray, m: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """θ[t] ~ Gam(θ[t-1] + m[t], rates[t]), from θ = `before`."""
    theta = np.empty(m.shape)
    _forward(key, before, m, rates, theta)
    return theta


@kernel
def _forward(
    key: Key, before: np.ndarray, m: np.ndarray, rates: np.ndarray, theta: np.ndarray
) -> None:
    T, K = m.shape
    for t in range(T):
        for k in range(K):
            shape = (theta[t - 1, k] if t else before[k]) + m[t, k]
            drawn = gamma(stream(subkey(key, t * K + k)), shape, rates[t, k])
            theta[t, k] = min(drawn, _HUGE)


@kernel
def _backward(key: Key, theta: np.ndarray, c: np.ndarray, m: np.ndarray, seen: np.ndarray) -> None:
    K = m.shape[1]
    for t in range(len(c), 0, -1):
        for k in range(K):
            m[t - 1, k] += crt(stream(subkey(key, t * K + k)), m[t, k], theta[t - 1, k])
            seen[t - 1, k] += math.log1p(min(seen[t, k] / c[t - 1], _HUGE))
