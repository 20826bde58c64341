"""What the Gibbs samplers of the dynamical models share: allocation, factors and likelihood."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np

from .._allocation.allocate import Allocator
from .._allocation.impute import axis_rows
from .._compiled.special import TINY
from .._compiled.threads import share
from .._factors import learned_prior
from .._likelihoods import Likelihood
from .._random.dirichlet import fill_dirichlet_columns
from .._random.draws import draw_gamma, draw_gammas
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage
from .._tensor.exposure import total_along
from .._tensor.products import floored_product
from .base import Design, Sample, Sampler, Values
from .outline import COMPONENT, FROM_COMPONENT, TIME
from .term import Arrays, Evidence

_WAKING = 0.25  # of a component's usual level

# Nearly Poisson: a large dispersion would excuse the start's poor fit, and stall it.
_START_DISPERSION = 1.05


@dataclass
class GibbsState:
    """The parameters of one chain. Checkpoints store the fields by name."""

    phi: np.ndarray  # (Σ sizes, K)
    theta: np.ndarray  # (T, K)
    # Only the negative binomial uses it. At a dispersion of 2, its mean equals its shape.
    log_dispersion: float = field(default=math.log(2), kw_only=True)
    eta: np.ndarray | None = field(default=None, kw_only=True)  # (Σ sizes,), while it is learned
    anchor_prior: np.ndarray | None = field(default=None, kw_only=True)  # by entry of the anchors
    terms: Arrays = field(default_factory=dict, kw_only=True)  # of the design's terms

    def copy(self) -> Self:
        """One whose fields and terms may be given new values."""
        return replace(self, terms=dict(self.terms))


G = TypeVar("G", bound=GibbsState)


class GibbsSampler(Sampler[G]):
    weights: tuple[str, ...] = ()  # the variables by which the model switches a component off
    unreported: tuple[str, ...] = ()  # the state's arrays by component that no sample has
    start_theta, start_diagonal = 10.0, 0.99

    @abstractmethod
    def update(self, s: G, data: Evidence, keys: Keys, warming_up: bool) -> None:
        """Draw the model's own variables, but for φ, into `s`."""

    def update_steps(self, s: G, data: Evidence, keys: Keys) -> None:
        """Like `update`, for only the variables that have a value at each step."""
        raise NotImplementedError

    def follow(self, s: G, before: np.ndarray, keys: Keys) -> None:
        """Ready a state for `update_steps`, on steps that follow one whose θ is `before`."""
        raise NotImplementedError

    def theta_prior(self, s: G) -> tuple[np.ndarray, np.ndarray]:
        """The shapes (T, K) and rates (T,) of θ, given all but the counts."""
        raise NotImplementedError

    @abstractmethod
    def report(self, s: G, keys: Keys) -> Values:
        """The model's own variables. Steps after the last observed one are drawn from the model."""

    @property
    def phi_concentration(self) -> float | None:
        """None if it is learned."""
        return getattr(self.model, "_phi_concentration", None)

    @abstractmethod
    def flat_start(self, keys: Keys) -> G:
        """Equal, persistent components that match the data's totals; prior draws are degenerate."""

    def start(self, keys: Keys) -> G:
        s = self.at_dispersion(self.with_terms(self.flat_start(keys)), 1.0, _START_DISPERSION)
        s = self.with_total(s, self.design.step_totals.sum()) if self.design.exposure else s
        return self.anchored(s)

    def anchored(self, s: G, lent: float | np.ndarray = 0.0) -> G:
        """With the anchors' prior that suits its expected counts.

        `lent` is the prior that its φ was drawn under, if any.
        """
        if (anchors := self.design.anchors) is None:
            return s
        counts = s.phi * (self.factors(s).time * self.gains(s)[:, None]).sum(axis=0)
        counts = np.maximum(anchors.added(counts, -lent), 0)
        strengths = anchors.strengths(counts, self._prior(s), strict=False)
        phi = anchors.added(counts, strengths)[:, : anchors.count] + TINY
        s = replace(s, anchor_prior=strengths, phi=s.phi.copy())
        for rows in anchors.modes:
            s.phi[rows, : anchors.count] = phi[rows] / phi[rows].sum(axis=0)
        return s

    def _prior(self, s: G) -> float | np.ndarray:
        return (self.phi_concentration or learned_prior.START) if s.eta is None else s.eta

    def lent(self, s: G, mode: int) -> learned_prior.Lent | None:
        """The anchors' prior counts in one mode."""
        if (anchors := self.design.anchors) is None or s.anchor_prior is None:
            return None
        in_mode, first = anchors.in_mode(mode), anchors.modes[mode].start
        where = anchors.rows[in_mode] - first, anchors.components[in_mode]
        return learned_prior.Lent(where, s.anchor_prior[in_mode]) if in_mode.any() else None

    def with_terms(self, s: G, keys: Keys | None = None) -> G:
        arrays = (term.start(self.design, keys) for term in self.design.terms)
        return replace(s, terms={name: x for each in arrays for name, x in each.items()})

    @staticmethod
    def fields(state: object) -> Values:
        by_name = Sampler.fields(state)
        return by_name.pop("terms") | by_name

    def restore(self, saved: Values) -> G:
        names = {x.name for x in fields(self.state_type)}  # type: ignore[arg-type]
        terms = {name: saved[name] for name in sorted(saved.keys() - names)}
        return self.state_type(terms=terms, **{name: saved[name] for name in saved.keys() & names})

    def at_dispersion(self, s: G, mean_per_shape: float, dispersion: float) -> G:
        """The state with the same expected counts under this model's likelihood."""
        scale = mean_per_shape / self.likelihood_type.at_dispersion(dispersion).counts_per_rate
        return replace(self.rescaled(s, scale)[0], log_dispersion=math.log(dispersion))

    def renumbered(self, s: G, order: np.ndarray) -> G:
        variables, s = self.outline.variables, s.copy()
        by_component = [name for name, variable in variables.items() if COMPONENT in variable.axes]
        for name in ("phi", *by_component, *self.unreported):
            setattr(s, name, getattr(s, name).take(order, axis=-1))
            if name in variables and FROM_COMPONENT in variables[name].axes:
                setattr(s, name, getattr(s, name).take(order, axis=0))
        s.terms = {name: x.take(order, axis=-1) for name, x in s.terms.items()}
        return s

    def stages(self, sweep: int, warming_up: bool) -> list[Stage]:
        main = Stage(self.allocation, partial(self.advance, warming_up=warming_up))
        return [main, *self.likelihood_type.stages(self, sweep, warming_up)]

    def allocation(self, state: G, keys: Keys) -> Pass:
        likelihood = self.likelihood(state)
        unbounded = self.design.holes or self.design.hidden or likelihood.largest
        total = None if unbounded else int(self.design.step_totals.sum())
        return Allocator(self.factors(state), keys("y"), total, likelihood.for_kernels)

    def advance(self, state: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> G:
        """The next state, given the allocated counts: a row for each step, then for each mode."""
        s = self.with_hidden_counts(state, sums, keys)
        learned = self.phi_concentration is None
        s.eta = self.draw_eta(s, sums, keys, warming_up) if learned else None
        return self.draw_given_counts(s, sums, keys, warming_up)

    def with_hidden_counts(self, state: G, sums: np.ndarray, keys: Keys) -> G:
        """Adds them to the sums, and returns a state that may be changed."""
        if self.design.hidden:
            self.design.hidden.impute(self.factors(state), self.gains(state), keys, sums)
        return state.copy()

    def draw_given_counts(self, s: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> G:
        design = self.design
        y = sums[: design.T, : design.K].astype(np.int64)
        prior, counts = self._prior(s), sums[design.T :]
        if design.anchors is not None:
            if warming_up:
                s.anchor_prior = design.anchors.strengths(counts[:, : design.K], prior, strict=True)
            assert s.anchor_prior is not None
            counts = design.anchors.added(counts, s.anchor_prior)
        draw = partial(draw_phi, design, prior, counts, keys)

        def draw_the_rest() -> None:
            data = self.evidence(s, y)
            for repeat in range(n := design.repeats):
                repeat_keys = keys if n == 1 else keys.inner(n * keys.sweep + repeat)
                for term in design.terms:
                    term.draw(self, s, data, repeat_keys, warming_up)
                self.update(s, data, repeat_keys, warming_up)

        if design.cell_exposure:
            phi, counts = draw(), sums[design.T :, : design.K]
            for term in design.terms:
                phi = term.draw_phi(self, s, phi, counts, keys, warming_up)
            s.phi = phi
            draw_the_rest()
        else:  # given the counts, φ and the rest are independent
            s.phi, _ = share([draw, draw_the_rest])
        return s

    def draw_eta(self, s: G, sums: np.ndarray, keys: Keys, warming_up: bool) -> np.ndarray:
        """Every few sweeps, but in each of the warm-up's.

        An exact sweep draws the η of exposed modes later, with their factors.
        """
        given, counts = self.design.cell_exposure, sums[self.design.T :, : self.design.K]
        eta = np.full(len(s.phi), learned_prior.START) if s.eta is None else s.eta
        if not (warming_up or learned_prior.is_due(keys.sweep)):
            return eta
        return np.concatenate(
            [
                eta[rows]
                if not warming_up and given and m in given.modes
                else learned_prior.draw_eta(
                    keys(f"eta{m}"),
                    counts[rows],
                    eta[rows],
                    learned_prior.SHAPE,
                    self.design.eta_rate(m),
                    self.lent(s, m),
                )
                for m, rows in enumerate(self.design.modes())
            ]
        )

    def likelihood(self, state: G) -> Likelihood:
        return self.likelihood_type.in_state(state.log_dispersion)

    def gains(self, s: G) -> np.ndarray:
        """0 at an unobserved step, and otherwise the likelihood's gain."""
        return self.design.observed * self.likelihood(s).gain

    def evidence(self, s: G, y: np.ndarray) -> Evidence:
        design, steps, cells = self.design, self.gains(s), None
        if design.cell_exposure:
            cells = total_along(0, axis_rows(self.factors(s), design.observed), design.exposure)
        return Evidence(y, steps if (x := design.step_exposure) is None else steps * x, cells)

    def _terms(self, s: G) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The axes and the value of each term of the rate."""
        variables = self.outline.variables
        of_model = {name: (variables[name].axes, getattr(s, name)) for name in self.outline.terms}
        return of_model | {term.name: (term.axes, term.value(s)) for term in self.design.terms}

    def factors(self, state: G) -> Factors:
        terms = self._terms(state).values()
        first, *others = (x[:, None] if axes == (TIME,) else x for axes, x in terms)
        if (exposure := self.design.step_exposure) is not None:
            others.append(exposure[:, None])
        time = floored_product(first, others)
        return Factors(time, state.phi, self.design.sizes, self.design.cell_exposure)

    def other_terms(self, s: G, data: Evidence, name: str) -> np.ndarray:
        """What a term's conditional adds to its rate: e[t] times the product of the other terms.

        That is summed over the axis that the term lacks.
        """
        K, others = self.design.K, self._terms(s)
        own_axes = others.pop(name)[0]
        by_axes: dict[tuple[str, ...], np.ndarray] = {(TIME,): data.steps}
        if data.cells is not None:
            by_axes[TIME, COMPONENT] = data.cells
        for axes, value in others.values():
            by_axes[axes] = value * by_axes[axes] if axes in by_axes else value
        steps, both = by_axes[TIME,], by_axes.get((TIME, COMPONENT))
        components = by_axes.get((COMPONENT,))
        if own_axes == (TIME, COMPONENT):
            product = steps[:, None] * (np.ones(K) if components is None else components)
            return product if both is None else product * both
        assert both is not None  # every model has θ
        if own_axes == (COMPONENT,):
            total = np.einsum("t,tk->k", steps, both)
            return total if components is None else total * components
        total = both.sum(axis=1) if components is None else np.einsum("tk,k->t", both, components)
        return steps * total

    def report_with_terms(self, s: G, keys: Keys) -> Values:
        values = self.report(self.rescaled(s, 1 / self.design.unit)[0], keys)
        for term in self.design.terms:
            values |= term.report(self.design, s, keys)
        return values

    def sample(self, state: G, keys: Keys) -> Values:
        by_mode = {"phi": [state.phi[rows].T for rows in self.design.modes()]}
        if self.phi_concentration is None and state.eta is not None:
            by_mode["eta"] = [state.eta[rows] for rows in self.design.modes()]
        values = self.report_with_terms(state, keys) | self.likelihood(state).values() | by_mode
        return values | ({} if state.anchor_prior is None else {"anchor_prior": state.anchor_prior})

    def carry_over(self, earlier: Sample, keys: Keys) -> G:
        """At new steps every component is awake, and those that were never used start afresh."""
        fresh, values, known = self.flat_start(keys), earlier.values, earlier.known
        s, dispersion = fresh.copy(), values.get("dispersion")
        s.phi, s.eta = values["phi"], values.get("eta")
        for name, variable in self.outline.variables.items():
            tied = np.ndim(values[name]) < len(variable.axes)
            setattr(s, name, np.full(len(known), values[name]) if tied else values[name])
        for term in self.design.terms:
            s.terms |= term.carry_over(self.design, values, known)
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
        return self.anchored(s, values.get("anchor_prior", 0.0))

    def restore_latents(self, s: G, known: np.ndarray, keys: Keys) -> None:
        """Fill in the parts of a carried-over state that a posterior does not hold."""


def draw_phi(
    design: Design, concentration: float | np.ndarray, counts: np.ndarray, keys: Keys
) -> np.ndarray:
    """φ_m[k] ~ Dir(a_φ + y_m[·, k]), with the modes stacked as (Σ sizes, K)."""
    phi = np.empty((len(counts), design.K))
    for m, rows in enumerate(design.modes()):
        prior = concentration[rows] if isinstance(concentration, np.ndarray) else concentration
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
) -> float | np.ndarray:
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
