"""What the Gibbs samplers of the dynamical models share: allocation, factors and likelihood."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._allocation.allocate import Allocator
from .._compiled.special import TINY
from .._compiled.threads import share
from .._likelihoods.branches import BERNOULLI, Link, make_link
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma, draw_gammas
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass
from .._tensor.rates import RisingFactorials
from .base import Design, Sampler, Stage

START_THETA = 30.0
START_DIAGONAL = 0.99
_WAKING = 0.25  # of a component's usual level

# Nearly Poisson: a large dispersion would excuse the start's poor fit, and stall it.
_START_DISPERSION = 1.05
DISPERSION_EVERY = 10
_CANDIDATES = 5
_SPACINGS = 0.004, 1.0  # of the candidates' ln q; posterior spreads lie between the two


@dataclass
class GibbsState:
    """One chain. Checkpoints store the fields by name."""

    phi: np.ndarray  # (Σ sizes, K)
    theta: np.ndarray  # (T, K)
    # Only the negative binomial uses it. At a dispersion of 2, its mean equals its shape.
    log_dispersion: float = field(default=math.log(2), kw_only=True)


G = TypeVar("G", bound=GibbsState)


class GibbsSampler(Sampler[G]):
    @abstractmethod
    def weights(self, s: G) -> list[np.ndarray]:
        """What θ is multiplied by in the rate, each broadcasting to (T, K)."""

    @abstractmethod
    def update(self, s: G, y: np.ndarray, keys: Keys, warming_up: bool) -> None:
        """Draw all but φ into `s`, given y[t, k], the counts allocated to each step."""

    @abstractmethod
    def rescaled(self, s: G, scale: float) -> tuple[G, float]:
        """The state with every rate scaled, and the log of its prior ratio times the Jacobian."""

    @abstractmethod
    def report(self, s: G, keys: Keys) -> dict[str, Any]:
        """The model's own variables. Steps after the last observed one are drawn from the model."""

    @property
    @abstractmethod
    def phi_concentration(self) -> float: ...

    @abstractmethod
    def flat_start(self, keys: Keys) -> G:
        """Equal, persistent components that match the data's totals; prior draws are degenerate."""

    def start(self, keys: Keys) -> G:
        return self.at_dispersion(self.flat_start(keys), 1.0, _START_DISPERSION)

    def at_dispersion(self, s: G, mean_per_shape: float, dispersion: float) -> G:
        """The state with the same expected counts under this model's likelihood."""
        excess = dispersion - 1 if self.model.likelihood == "negative_binomial" else 1.0
        return replace(
            self.rescaled(s, mean_per_shape / excess)[0], log_dispersion=math.log(dispersion)
        )

    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        stages = [Stage(self.allocation, partial(self.advance, warming_up=warming_up))]
        due = sweep % DISPERSION_EVERY == 1 and not warming_up
        if due and self.model.likelihood == "negative_binomial":
            stages.append(Stage(self.dispersion_pass, self.draw_dispersion))
        return stages

    def allocation(self, state: G, keys: Keys) -> Pass:
        link = self.link(state)
        unbounded = self.design.holes or self.design.hidden or link.kind == BERNOULLI
        total = None if unbounded else int(self.design.step_totals.sum())
        return Allocator(self.factors(state), keys("y"), total, link)

    def advance(self, state: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> G:
        """The next state, given the allocated counts: a row for each step, then for each mode."""
        design = self.design
        if design.hidden:
            design.hidden.impute(self.factors(state), self.exposure(state), keys, sums)
        s, y = replace(state), sums[: design.T, : design.K].astype(np.int64)
        s.phi, _ = share(  # given the counts, φ and the rest are independent
            [
                partial(draw_phi, design, self.phi_concentration, sums[design.T :], keys),
                partial(self.update, s, y, keys, warming_up),
            ]
        )
        return s

    def link(self, state: G) -> Link:
        return make_link(self.model.likelihood, state.log_dispersion)

    def exposure(self, s: G) -> np.ndarray:
        """e[t]: 0 at an unobserved step, and otherwise the likelihood's gain."""
        if self.model.likelihood != "negative_binomial":
            return self.design.exposure
        return self.design.exposure * self.link(s).gain

    def factors(self, state: G) -> Factors:
        time, live = state.theta, state.theta > 0
        for weight in self.weights(state):
            time, live = time * weight, live & (weight > 0)
        # A product of floored draws must not underflow to the 0 that means "switched off".
        return Factors(np.maximum(time, TINY * live), state.phi, self.design.sizes)

    def sample(self, state: G, keys: Keys) -> dict[str, Any]:
        shared: dict[str, Any] = {"phi": [state.phi[rows].T for rows in self.design.modes()]}
        if self.model.likelihood == "negative_binomial":
            shared["dispersion"] = math.exp(state.log_dispersion)
        return self.report(state, keys) | shared

    def carry_over(self, earlier: dict[str, Any], known: np.ndarray, keys: Keys) -> G:
        """At new steps every component is awake, and those that were never used start afresh."""
        fresh = self.flat_start(keys)
        own: dict[str, Any] = {
            name: np.full(len(known), earlier[name])
            if np.ndim(earlier[name]) < np.ndim(value)
            else earlier[name]
            for name, value in vars(fresh).items()
            if name in earlier
        }
        dispersion = earlier.get("dispersion")
        s = replace(fresh, **own)
        s = self.at_dispersion(
            s, dispersion - 1 if dispersion else 1.0, dispersion or _START_DISPERSION
        )
        unused = self.factors(s).time.sum(axis=0) < 1
        if not unused.all():
            level = s.theta.sum(axis=0) / np.maximum((s.theta > 0).sum(axis=0), 1)
            level[unused], s.phi[:, unused] = np.median(level[~unused]), fresh.phi[:, unused]
            if (weights := getattr(s, "lambda_", None)) is not None:
                weights[unused], s.theta[:, unused] = np.median(weights[~unused]), TINY
            s.theta[~known] = np.maximum(s.theta[~known], _WAKING * level)
        self.complete(s, known, keys)
        return s

    def complete(self, s: G, known: np.ndarray, keys: Keys) -> None:
        """Fill in the parts of a carried-over state that a posterior does not hold."""

    def _candidates(self, s: G, keys: Keys) -> tuple[np.ndarray, np.ndarray]:
        """Values of q = ln(dispersion) near the current one, and the scales that keep the mean."""
        rng = np.random.default_rng(keys("candidates"))
        steps = np.arange(_CANDIDATES) - rng.integers(_CANDIDATES)
        q = s.log_dispersion * np.exp(steps * np.exp(rng.uniform(*np.log(_SPACINGS))))
        q = q[(q > 1e-10) & (q < 100)]  # the prior's mass beyond is below rounding
        return q, math.expm1(s.log_dispersion) / np.expm1(q)

    def dispersion_pass(self, s: G, keys: Keys) -> Pass:
        return RisingFactorials(self.factors(s), self._candidates(s, keys)[1])

    def draw_dispersion(self, s: G, total: np.ndarray, keys: Keys) -> G:
        """Move p, with its uniform prior, along the ridge on which every cell keeps its mean.

        p's conjugate draw holds μ fixed, and so crawls along that ridge. This is a Gibbs draw among
        evenly spaced values of ln q, with the hidden counts summed out. It is exact because the
        current value has a uniformly random place among them.
        """
        q, scales = self._candidates(s, keys)
        rising, in_holes = RisingFactorials.finish(total)
        rate = self.design.observed_rate(self.factors(s)) - in_holes
        moved = [self.rescaled(s, scale) for scale in scales]
        # Each count brings a factor of scale · p, which is e^-q up to a constant.
        log_weights = rising - q * (self.design.step_totals.sum() + scales * rate)
        log_weights += np.log(q) - q + [log_prior for _, log_prior in moved]
        chosen = np.argmax(log_weights + np.random.default_rng(keys("p")).gumbel(size=len(q)))
        return replace(moved[chosen][0], log_dispersion=float(q[chosen]))


def draw_phi(design: Design, concentration: float, counts: np.ndarray, keys: Keys) -> np.ndarray:
    """φ_m[k] ~ Dir(a_φ + y_m[·, k]), with the modes stacked as (Σ sizes, K)."""
    phi = np.empty((len(counts), design.K))
    for m, rows in enumerate(design.modes()):
        fill_dirichlet_columns(keys(f"phi{m}"), concentration, counts[rows], phi[rows])
    return phi


def prior_phi(design: Design, concentration: float, keys: Keys) -> np.ndarray:
    return draw_phi(design, concentration, np.zeros((sum(design.sizes), design.K), np.int32), keys)


def draw_per_step(
    key: np.uint64,
    stationary: bool,
    prior: tuple[float, float],
    shape: np.ndarray,
    rate: np.ndarray,
) -> np.ndarray:
    """x[t] ~ Gam(prior shape + shape[t], prior rate + rate[t]); if stationary, summed over t."""
    if stationary:
        return np.full(len(shape), draw_gamma(key, prior[0] + shape.sum(), prior[1] + rate.sum()))
    return draw_gammas(key, prior[0] + shape, prior[1] + rate)


def report_per_step(
    key: np.uint64, stationary: bool, prior: tuple[float, float], values: np.ndarray, horizon: int
) -> Any:
    """The one value if stationary; else each step's, with prior draws after the last observed."""
    nothing = np.zeros(horizon)
    return (
        values[0]
        if stationary
        else np.append(values, draw_per_step(key, False, prior, nothing, nothing))
    )


def log_prior_of_scaling(
    stationary: bool, prior: tuple[float, float], values: np.ndarray, scale: float
) -> float:
    """For `rescaled`, where it multiplies per-step values that have this gamma prior."""
    free = values[:1] if stationary else values
    return len(free) * prior[0] * math.log(scale) - prior[1] * (scale - 1) * free.sum()


def sticky_transitions(K: int, persistence: float) -> np.ndarray:
    """Each component keeps a share, and passes the rest to all components equally."""
    return persistence * np.eye(K) + (1 - persistence) / K


def matching_rho(design: Design, stationary: bool, weight: float) -> np.ndarray:
    """The ρ at which steps whose components weigh `weight` in all have the data's totals."""
    totals = design.step_totals
    mean = totals.sum() / design.exposure.sum()
    return (np.full(design.T, mean) if stationary else np.where(totals > 0, totals, mean)) / weight


def example_rho(weights: np.ndarray, stationary: bool, total: float, keys: Keys) -> np.ndarray:
    """The ρ that makes (T, K) weights add up to `total`, varying by a third if not stationary."""
    shape = np.full(len(weights), 10.0)
    rho = np.ones(len(weights)) if stationary else draw_gammas(keys("rho"), shape, shape)
    return rho * total / max(rho @ weights.sum(axis=1), 1e-100)
