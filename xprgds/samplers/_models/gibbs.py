"""What the Gibbs samplers of the dynamical models share: allocation, factors and likelihood."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._allocation.allocate import Allocator
from .._allocation.impute import axis_rows
from .._compiled.special import TINY
from .._compiled.threads import share
from .._factors import exposed, learned_prior
from .._likelihoods import Likelihood
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma, draw_gammas
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .._tensor.exposure import total_along
from .._tensor.products import floored_product
from . import search
from .base import Design, Sampler
from .outline import COMPONENT, FACTOR_SCALE, FROM_COMPONENT, TIME

_WAKING = 0.25  # of a component's usual level

# Nearly Poisson: a large dispersion would excuse the start's poor fit, and stall it.
_START_DISPERSION = 1.05

_PRIOR_EVERY = 5  # sweeps between two draws of a learned prior


@dataclass
class GibbsState:
    """One chain. Checkpoints store the fields by name."""

    phi: np.ndarray  # (Σ sizes, K)
    theta: np.ndarray  # (T, K)
    # Only the negative binomial uses it. At a dispersion of 2, its mean equals its shape.
    log_dispersion: float = field(default=math.log(2), kw_only=True)
    eta: np.ndarray | None = field(default=None, kw_only=True)  # (Σ sizes,), while it is learned
    # While merges are on trial: a `pruning.Trial`, and the counts and θ to go back to.
    trial: np.ndarray | None = field(default=None, kw_only=True)
    unmerged: np.ndarray | None = field(default=None, kw_only=True)
    # For each mode that the exposure varies over: (K,), the sums of its `exposed` factors.
    phi_sums: np.ndarray | None = field(default=None, kw_only=True)
    # Only within a sweep: (T, K), Σ exposure · Π φ over each step's cells.
    exposed_mass: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def factor_scale(self) -> np.ndarray:
        assert self.phi_sums is not None
        return np.maximum(self.phi_sums.prod(axis=0), TINY)


G = TypeVar("G", bound=GibbsState)


class GibbsSampler(Sampler[G]):
    weights: tuple[str, ...] = ()  # the variables by which the model switches a component off
    start_theta, start_diagonal = 10.0, 0.99

    @abstractmethod
    def update(self, s: G, y: np.ndarray, keys: Keys, warming_up: bool) -> None:
        """Draw all but φ into `s`, given y[t, k], the counts allocated to each step."""

    def update_steps(self, s: G, y: np.ndarray, keys: Keys) -> None:
        """Like `update`, for only the variables that have a value at each step."""
        raise NotImplementedError

    def follow(self, s: G, before: np.ndarray, keys: Keys) -> None:
        """Ready a state for `update_steps`, on steps that follow one whose θ is `before`."""
        raise NotImplementedError

    @abstractmethod
    def report(self, s: G, keys: Keys) -> dict[str, Any]:
        """The model's own variables. Steps after the last observed one are drawn from the model."""

    @property
    def phi_concentration(self) -> float | None:
        """None if it is learned."""
        return self.model._phi_concentration

    @abstractmethod
    def flat_start(self, keys: Keys) -> G:
        """Equal, persistent components that match the data's totals; prior draws are degenerate."""

    def start(self, keys: Keys) -> G:
        s = self.at_dispersion(self.with_phi_sums(self.flat_start(keys)), 1.0, _START_DISPERSION)
        return self.with_total(s, self.design.step_totals.sum()) if self.design.exposure else s

    def with_phi_sums(self, s: G) -> G:
        """Those of exposed modes start at 1. The first sweep finds their scale."""
        given = self.design.cell_exposure
        return replace(s, phi_sums=np.ones((len(given.modes), self.design.K))) if given else s

    def at_dispersion(self, s: G, mean_per_shape: float, dispersion: float) -> G:
        """The state with the same expected counts under this model's likelihood."""
        scale = mean_per_shape / self.likelihood_type.at_dispersion(dispersion).counts_per_rate
        return replace(self.rescaled(s, scale)[0], log_dispersion=math.log(dispersion))

    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        main = Stage(self.allocation, partial(self.advance, warming_up=warming_up))
        return [main, *self.likelihood_type.stages(self, sweep, warming_up)]

    def warm_up_stages(self, sweep: int, left: int) -> list[Stage]:
        return search.warm_up_stages(self, sweep, left)

    def allocation(self, state: G, keys: Keys) -> Pass:
        likelihood = self.likelihood(state)
        unbounded = self.design.holes or self.design.hidden or likelihood.largest
        total = None if unbounded else int(self.design.step_totals.sum())
        return Allocator(self.factors(state), keys("y"), total, likelihood.for_kernels)

    def advance(self, state: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> G:
        """The next state, given the allocated counts: a row for each step, then for each mode."""
        s = self.with_hidden_counts(state, sums, keys)
        if self.phi_concentration is not None:
            s.eta = None
        else:
            s.eta = _current_eta(s) if warming_up else self.draw_eta(s, sums, keys, exact=True)
        return self.draw_given_counts(s, sums, keys, warming_up)

    def with_hidden_counts(self, state: G, sums: np.ndarray, keys: Keys) -> G:
        """Adds them to the sums, and returns a state that may be changed."""
        if self.design.hidden:
            self.design.hidden.impute(self.factors(state), self.gains(state), keys, sums)
        return replace(state)

    def draw_given_counts(self, s: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> G:
        design = self.design
        y = sums[: design.T, : design.K].astype(np.int64)
        prior = self.phi_concentration if s.eta is None else s.eta
        draw = partial(draw_phi, design, prior, sums[design.T :], keys)
        if design.cell_exposure:
            self.draw_exposed_factors(s, draw(), sums, keys, warming_up)
            with self.exposed(s):
                self.update(s, y, keys, warming_up)
        else:  # given the counts, φ and the rest are independent
            s.phi, _ = share([draw, partial(self.update, s, y, keys, warming_up)])
        return s

    def draw_eta(
        self, s: G, sums: np.ndarray, keys: Keys, boost: float = 0.0, exact: bool = False
    ) -> np.ndarray:
        """Every few sweeps. Only the warm-up may `boost` the shape of its prior.

        An `exact` sweep draws the η of exposed modes later, with their factors.
        """
        shape, given = learned_prior.SHAPE + boost, self.design.cell_exposure
        eta, counts = _current_eta(s), sums[self.design.T :, : self.design.K]
        if keys.sweep % _PRIOR_EVERY != 1:
            return eta
        return np.concatenate(
            [
                eta[rows]
                if exact and given and m in given.modes
                else learned_prior.draw_eta(keys(f"eta{m}"), counts[rows], eta[rows], shape)
                for m, rows in enumerate(self.design.modes())
            ]
        )

    def draw_exposed_factors(
        self, s: G, others: np.ndarray, sums: np.ndarray, keys: Keys, warming_up: bool
    ) -> None:
        """One mode after another. The rest of φ is taken from `others`."""
        design, given, modes = self.design, self.design.cell_exposure, list(self.design.modes())
        assert given is not None
        assert s.phi_sums is not None
        for m in given.modes:
            others[modes[m]] = s.phi[modes[m]]
        s.phi, s.phi_sums = others, s.phi_sums.copy()
        eta = np.full(len(s.phi), self.phi_concentration) if s.eta is None else s.eta.copy()
        for j, m in enumerate(given.modes):
            own, counts = modes[m], sums[design.T :, : design.K][modes[m]]
            self.move_phi_sums(s, j, eta[own].sum(), keys)
            s.phi_sums[j] = 1.0  # so that the rates leave out this mode, which is drawn next
            rates = total_along(m + 1, axis_rows(self.factors(s), self.gains(s)), given)
            if s.eta is not None and not warming_up and keys.sweep % _PRIOR_EVERY == 1:
                key, s.eta = keys(f"eta{m}"), eta
                eta[own] = learned_prior.draw_eta_of_gammas(key, counts, rates, eta[own])
            s.phi[own], s.phi_sums[j] = exposed.draw_weights(keys(f"w{m}"), eta[own], counts, rates)

    @contextmanager
    def exposed(self, s: G) -> Iterator[None]:
        """While φ stays as it is, the state has its `exposed_mass`."""
        if given := self.design.cell_exposure:
            s.exposed_mass = total_along(0, axis_rows(self.factors(s), self.design.observed), given)
        yield
        s.exposed_mass = None

    def move_phi_sums(self, s: G, j: int, mass: float, keys: Keys) -> None:
        """Metropolis on one mode's sums against the model's own scale, which changes no rate.

        Their total is proposed from its prior, so only the scale's vague prior can refuse it.
        """
        assert s.phi_sums is not None
        rng = np.random.default_rng(keys(f"sums{j}"))
        ratio = rng.gamma(mass * self.design.K) / s.phi_sums[j].sum()
        accepted = False
        if 1e-30 < ratio < 1e30:
            moved, log_ratio = self.rescaled(s, 1 / ratio)
            if accepted := log_ratio > -rng.exponential():
                vars(s).update(vars(moved))
                s.phi_sums[j] *= ratio
        self.acceptances.count("factor scale", accepted, 1)

    def likelihood(self, state: G) -> Likelihood:
        return self.likelihood_type.in_state(state.log_dispersion)

    def gains(self, s: G) -> np.ndarray:
        """0 at an unobserved step, and otherwise the likelihood's gain."""
        return self.design.observed * self.likelihood(s).gain

    def step_reach(self, s: G) -> np.ndarray:
        """e[t]: the gains times any exposure over time alone."""
        exposure = self.design.step_exposure
        return self.gains(s) if exposure is None else self.gains(s) * exposure

    def reach(self, s: G) -> np.ndarray:
        """e[t, k]: what multiplies the terms' product in the mean of y[t, k]."""
        steps = self.step_reach(s)[:, None]
        return steps if s.exposed_mass is None else steps * s.exposed_mass

    def factors(self, state: G) -> Factors:
        first, *others = (
            getattr(state, name)[:, None]
            if self.outline.variables[name].axes == (TIME,)
            else getattr(state, name)
            for name in self.outline.terms
        )
        if (exposure := self.design.step_exposure) is not None:
            others.append(exposure[:, None])
        time = floored_product(first, others)
        return Factors(time, state.phi, self.design.sizes, self.design.cell_exposure)

    def other_terms(self, s: G, name: str) -> np.ndarray:
        """What a term's conditional adds to its rate: e[t] times the product of the other terms.

        That is summed over the axis that the term lacks.
        """
        K, variables = self.design.K, self.outline.variables
        by_axes: dict[tuple[str, ...], np.ndarray] = {(TIME,): self.step_reach(s)}
        if s.exposed_mass is not None:
            by_axes[TIME, COMPONENT] = s.exposed_mass
        for other in self.outline.terms:
            if other != name:
                axes, value = variables[other].axes, getattr(s, other)
                by_axes[axes] = value * by_axes[axes] if axes in by_axes else value
        steps, both = by_axes[TIME,], by_axes.get((TIME, COMPONENT))
        components = by_axes.get((COMPONENT,))
        if variables[name].axes == (TIME, COMPONENT):
            product = steps[:, None] * (np.ones(K) if components is None else components)
            return product if both is None else product * both
        assert both is not None  # every model has θ
        if variables[name].axes == (COMPONENT,):
            total = np.einsum("t,tk->k", steps, both)
            return total if components is None else total * components
        total = both.sum(axis=1) if components is None else np.einsum("tk,k->t", both, components)
        return steps * total

    def sample(self, state: G, keys: Keys) -> dict[str, Any]:
        by_mode = {"phi": [state.phi[rows].T for rows in self.design.modes()]}
        if self.phi_concentration is None and state.eta is not None:
            by_mode["eta"] = [state.eta[rows] for rows in self.design.modes()]
        own = self.report(self.rescaled(state, 1 / self.design.unit)[0], keys)
        if self.design.cell_exposure:
            own[FACTOR_SCALE] = state.factor_scale
        return own | self.likelihood(state).values() | by_mode

    def carry_over(self, earlier: dict[str, Any], known: np.ndarray, keys: Keys) -> G:
        """At new steps every component is awake, and those that were never used start afresh."""
        fresh = self.with_phi_sums(self.flat_start(keys))
        own: dict[str, Any] = {
            name: np.full(len(known), earlier[name])
            if np.ndim(earlier[name]) < np.ndim(value)
            else earlier[name]
            for name, value in vars(fresh).items()
            if name in earlier and (value is not None or name == "eta")
        }
        dispersion = earlier.get("dispersion")
        s = replace(fresh, **own)
        if s.phi_sums is not None:
            s.phi_sums[0] = earlier.get(FACTOR_SCALE, 1.0)
        s = self.at_dispersion(
            s, dispersion - 1 if dispersion else 1.0, dispersion or _START_DISPERSION
        )
        s = self.at_own_scale(s, earlier)
        unused = self.factors(s).time.sum(axis=0) < 1
        if not unused.all():
            level = s.theta.sum(axis=0) / np.maximum((s.theta > 0).sum(axis=0), 1)
            level[unused], s.phi[:, unused] = np.median(level[~unused]), fresh.phi[:, unused]
            if (weights := getattr(s, "lambda_", None)) is not None:
                weights[unused], s.theta[:, unused] = np.median(weights[~unused]), TINY
            s.theta[~known] = np.maximum(s.theta[~known], _WAKING * level)
        self.restore_latents(s, known, keys)
        return s

    def keep_only(self, s: G, live: np.ndarray) -> None:
        """In the warm-up, stop weights and transitions from feeding a merged component again."""
        for name, variable in self.outline.variables.items():
            if variable.axes == (COMPONENT, FROM_COMPONENT):
                pi = sticky_transitions(len(live), self.start_diagonal, live)
                setattr(s, name, np.maximum(pi, TINY))
            elif name in self.weights:
                setattr(s, name, np.where(live, getattr(s, name).max(), TINY))

    def restore_latents(self, s: G, known: np.ndarray, keys: Keys) -> None:
        """Fill in the parts of a carried-over state that a posterior does not hold."""


def _current_eta(s: GibbsState) -> np.ndarray:
    return np.full(len(s.phi), learned_prior.START) if s.eta is None else s.eta


def draw_phi(design: Design, concentration: Any, counts: np.ndarray, keys: Keys) -> np.ndarray:
    """φ_m[k] ~ Dir(a_φ + y_m[·, k]), with the modes stacked as (Σ sizes, K)."""
    phi = np.empty((len(counts), design.K))
    for m, rows in enumerate(design.modes()):
        prior = concentration[rows] if np.ndim(concentration) else concentration
        fill_dirichlet_columns(keys(f"phi{m}"), prior, counts[rows], phi[rows])
    return phi


def prior_phi(design: Design, concentration: float | None, keys: Keys) -> np.ndarray:
    if concentration is None:
        raise ValueError("to simulate, give phi_concentration a number in place of 'learn'")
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


def sticky_transitions(K: int, persistence: float, live: np.ndarray | None = None) -> np.ndarray:
    """Each component keeps a share, and passes the rest equally to all, or to the `live` ones."""
    live = np.ones(K, bool) if live is None else live
    return persistence * np.eye(K) + (1 - persistence) * live[:, None] / live.sum()


def matching_rho(design: Design, stationary: bool, weight: float) -> np.ndarray:
    """The ρ at which steps whose components weigh `weight` in all have the data's totals."""
    totals = design.step_totals
    mean = totals.sum() / design.observed.sum()
    return (np.full(design.T, mean) if stationary else np.where(totals > 0, totals, mean)) / weight


def rho_for_total(weights: np.ndarray, stationary: bool, total: float, keys: Keys) -> np.ndarray:
    """The ρ that makes (T, K) weights add up to `total`, varying by a third if not stationary."""
    shape = np.full(len(weights), 10.0)
    rho = np.ones(len(weights)) if stationary else draw_gammas(keys("rho"), shape, shape)
    return rho * total / max(rho @ weights.sum(axis=1), 1e-100)
