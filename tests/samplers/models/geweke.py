"""The joint-distribution test (Geweke 2004), through the sweep that a fit runs.

Parameters are drawn from the prior with plain NumPy. Drawing data from them and then sweeping
must leave their joint distribution as it was. Each replicate is independent and is compared with
its own start, so the z-scores need no estimate of autocorrelation. A sampler that does nothing
keeps every distribution, so each variable must also be seen to move.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL
from xprgds._counts.blocks import make_cells
from xprgds.samplers._allocation.impute import HiddenSets
from xprgds.samplers._factors import learned_prior
from xprgds.samplers._factors.anchors import Anchors
from xprgds.samplers._models.base import Design
from xprgds.samplers._models.gibbs import GibbsSampler
from xprgds.samplers._random.streams import Keys
from xprgds.samplers._tensor.cells import CellSet
from xprgds.samplers._tensor.exposure import Exposure
from xprgds.samplers._terms import bursts, curves, factor_scale
from xprgds.samplers._terms.curve import Curve
from xprgds.samplers._terms.multipliers import MEAN_SPREAD

K, SHAPE = 2, (4, 3, 2)
CRITICAL = stats.norm.isf(LEVEL / 2)
LEAST_MOVES = 0.1  # of the replicates; a small integer often returns to where it began


def cell_set(axes, *cells):
    return CellSet(axes, tuple(SHAPE[axis] for axis in axes), np.array(sorted(cells)).T)


# Hidden steps, sets over some axes, and single holes. The three sets overlap in every way.
MASKS = {
    "none": ([], [], []),
    "step": ([1], [], []),
    "overlapping": (
        [2],
        [
            cell_set((1, 2), (0, 0), (1, 1), (2, 1)),
            cell_set((0, 1), (0, 0), (3, 1)),
            cell_set((1,), (2,)),
        ],
        [(1, 0, 1), (0, 1, 0)],
    ),
}

# Each varies over a hundredfold.
EXPOSURES = {
    None: None,
    "time": Exposure((0,), np.array([2.5, 0.02, 1.0, 0.4])),
    "time, mode": Exposure(
        (0, 1), np.array([[3, 0.3, 1], [0.5, 0.02, 4], [1, 0.1, 2], [5, 0.05, 0.1]])
    ),
    "modes": Exposure((1, 2), np.array([[4, 0.2], [0.03, 1], [0.5, 3]])),
}

# The first steps from knot to knot, and the second is smooth.
CURVES = {
    "2": Curve("2", None, 2, False, np.array([0, 1, 0, 1])),
    "2.5": Curve("2.5", None, 3, True, np.array([0, 1.2, 2.4, 0.6])),
    "category": Curve("category", None, 3, False, np.array([2, 2, 0, 1])),
    "number": Curve("number", None, 3, True, np.array([2, 0.3, 1.5, 0])),
}
COURSES = {
    "2": np.array([[1, 0], [0, 1], [1, 0], [0, 1]]),
    "2.5": np.array([[1, 0, 0], [0, 0.8, 0.2], [0.4, 0, 0.6], [0.4, 0.6, 0]]),
    "category": np.array([[0, 0, 1], [0, 0, 1], [1, 0, 0], [0, 1, 0]]),
    "number": np.array([[0, 0, 1], [0.7, 0.3, 0], [0, 0.5, 0.5], [1, 0, 0]]),
}
COVARIATES = "category", "number"


def with_exposures(*own):
    variants = own or [
        ({}, "step", "time"),
        ({"likelihood": "negative_binomial"}, "overlapping", "time, mode"),
        ({"likelihood": "bernoulli", "phi_concentration": "learn"}, "step", "modes"),
    ]
    slow = [pytest.param(*variant, marks=pytest.mark.slow) for variant in variants]
    return pytest.mark.parametrize(("changes", "mask", "exposure"), slow, ids=str)


def curves_of(model, covariates):
    found = {curves.Seasons: getattr(model, "_season_names", ()), curves.Covariates: covariates}
    return {kind: names for kind, names in found.items() if names}


def terms_of(model, exposure, covariates):
    each = curves_of(model, covariates).items()
    terms = [kind([CURVES[name] for name in names], SHAPE[0]) for kind, names in each]
    terms += [bursts.Bursts()] * getattr(model, "bursts", False)
    return (*terms, *([factor_scale.FactorScale(exposure)] if exposure and exposure.modes else []))


def with_further_terms(rng, state, model, exposure, covariates):
    """The prior's draws of the sums of exposed factors, seasons, covariates and bursts."""
    terms = {}
    if exposure and exposure.modes:
        modes = np.split(concentrations(state, model), [SHAPE[1]])
        terms["phi_sums"] = np.maximum([rng.gamma(modes[m].sum(0)) for m in exposure.modes], 1e-300)

    def multipliers(n):
        r = rng.exponential(MEAN_SPREAD, K) ** -2.0
        return np.maximum(rng.gamma(r, 1 / r, (n, K)), 1e-300), r

    for kind, names in curves_of(model, covariates).items():
        knots, shapes = zip(*(multipliers(CURVES[name].knots) for name in names), strict=True)
        terms[kind.knots], terms[kind.shapes] = np.vstack(knots), np.array(shapes)
        courses = [COURSES[name] @ x for name, x in zip(names, knots, strict=True)]
        terms[kind.factor] = np.prod(courses, axis=0)
    if getattr(model, "bursts", False):
        terms["burst_factor"], terms["burst_shape"] = multipliers(SHAPE[0])
    return replace(state, terms=terms)


def further_terms(state, model, covariates):
    product = np.ones((SHAPE[0], K)) * state.terms.get("phi_sums", np.ones((1, K))).prod(axis=0)
    for kind, names in curves_of(model, covariates).items():
        start = 0
        for name in names:
            product *= COURSES[name] @ state.terms[kind.knots][start : start + CURVES[name].knots]
            start += CURVES[name].knots
    return product * state.terms.get("burst_factor", 1)


def with_likelihoods(variants):
    """The Poisson variants, and each other likelihood with and without masks."""
    others = [
        ({"likelihood": "negative_binomial"}, "none"),
        ({"likelihood": "negative_binomial", "stationary": False}, "overlapping"),
        ({"phi_concentration": "learn"}, "none"),
        ({"phi_concentration": "learn", "likelihood": "negative_binomial"}, "overlapping"),
        ({"phi_concentration": "learn", "likelihood": "bernoulli"}, "step"),
        ({"likelihood": "bernoulli"}, "none"),
        ({"likelihood": "bernoulli"}, "overlapping"),
    ]
    slow = [pytest.param(*variant, marks=pytest.mark.slow) for variant in variants[1:] + others]
    return pytest.mark.parametrize(("changes", "mask"), variants[:1] + slow, ids=str)


def prior_phi(rng, concentration, eta_rates=(1.0, 1.0)):
    """φ, and η if it is learned."""
    if concentration != "learn":
        return np.concatenate([rng.dirichlet([concentration] * n, K).T for n in SHAPE[1:]]), None
    eta = [
        rng.gamma(learned_prior.SHAPE, 1 / b, n) for n, b in zip(SHAPE[1:], eta_rates, strict=True)
    ]
    phi = np.concatenate([rng.dirichlet(each, K).T for each in eta])
    return np.maximum(phi, 1e-300), np.concatenate(eta)


# Two labels of the first mode in one component, and a label of each mode in the other.
ANCHORS = Anchors(np.array([0, 2, 0, 4]), np.array([0, 0, 1, 1]), (slice(0, 3), slice(3, 5)))
LENT = np.array([3.0, 0.5, 1.0, 6.0])


def concentrations(state, model):
    """(label, component)"""
    eta = state.eta
    if eta is None:
        eta = np.full(len(state.phi), model.phi_concentration or model.eps)
    table = np.tile(eta[:, None], K)
    if state.anchor_prior is not None:
        table[ANCHORS.rows, ANCHORS.components] += state.anchor_prior
    return table


def anchored(rng, state, model):
    state = replace(state, anchor_prior=LENT)
    modes = np.split(concentrations(state, model), [SHAPE[1]])
    phi = np.concatenate([np.transpose([rng.dirichlet(x) for x in mode.T]) for mode in modes])
    return replace(state, phi=np.maximum(phi, 1e-300))


def statistics(state, y):
    """Bounded functions of the parameters and the data, and products of those that interact."""
    fields = {name: np.asarray(value, float) for name, value in GibbsSampler.fields(state).items()}
    squashed = {name: value / (1 + value) for name, value in fields.items()}
    found = {}
    for name, value in squashed.items():
        found[name] = value.mean()
        found[f"{name}²"] = (value**2).mean()
    theta, data = squashed["theta"], y / (1 + y)
    found |= {f"theta[{t}]": theta[t].mean() for t in range(len(theta))}
    found["zeros"] = (theta == 0).mean()
    found["theta, next"] = (theta[1:] * theta[:-1]).mean()
    found["theta, y"] = theta.mean(axis=1) @ data.mean(axis=(1, 2))
    found["phi, y"] = fields["phi"][: SHAPE[1]].mean(axis=1) @ data.mean(axis=(0, 2))
    found |= {f"phi[{i}]": row.mean() for i, row in enumerate(fields["phi"])}
    if "anchor_prior" in fields:
        found |= {f"phi[{i}, 0]": row[0] for i, row in enumerate(fields["phi"])}
        found |= {f"eta[{i}]": x for i, x in enumerate(squashed.get("eta", ()))}
    if "eta" in fields:
        found["eta, phi"] = squashed["eta"] @ fields["phi"].mean(axis=1)
        found["eta, phi²"] = squashed["eta"].mean() * (fields["phi"] ** 2).mean()
    for name in fields.keys() & {"seasonal_factor", "burst_factor", "covariate_factor"}:
        found[f"{name}, y by step"] = squashed[name].mean(axis=1) @ data.mean(axis=(1, 2))
    for name, shape in [
        ("knots", "knot_shapes"),
        ("burst_factor", "burst_shape"),
        ("covariate_knots", "covariate_shapes"),
    ]:
        if name in fields:
            found[f"{name}, spread"] = (abs(squashed[name] - 0.5).mean(0) * squashed[shape]).mean()
    if "pi" in fields:
        found["pi, theta"] = (theta[1:] * (theta[:-1] @ fields["pi"].T)).mean()
        flow = theta[1:].T @ theta[:-1]
        found["direction"] = ((fields["pi"] - fields["pi"].T) * (flow - flow.T)).sum()
        found["trace pi"] = np.trace(fields["pi"])
    for name in squashed.keys() - {"theta", "phi", "pi"}:
        found[f"{name}, theta"] = found[name] * found["theta"]
        found[f"{name}, y"] = found[name] * data.mean()
    return found


def run(
    sampler_type,
    model,
    prior,
    mask="none",
    exposure=None,
    replicates=2000,
    sweeps=5,
    covariates=(),
    **changes,
):
    """The z-score of each statistic, and how often each variable's most sluggish entry moved.

    The `changes` are to the design.
    """
    steps, sets, holes = MASKS[mask]
    observed, exposure = np.ones(SHAPE[0]), EXPOSURES[exposure]
    observed[steps] = 0
    every_cell = np.indices(SHAPE).reshape(3, -1)
    hole = np.zeros(SHAPE, bool)
    hole[tuple(np.array(holes, int).reshape(-1, 3).T)] = True
    seen = ~hole & (observed > 0)[:, None, None]
    for cells in sets:
        seen &= ~cells.covers(every_cell).reshape(SHAPE)
    given = HiddenSets(sets), hole.any(), terms_of(model, exposure, covariates), exposure
    design = Design(K, SHAPE[1:], observed, np.zeros(SHAPE[0]), 0, *given, **changes)
    exposed = exposure.values[tuple(np.indices(SHAPE)[list(exposure.axes)])] if exposure else 1
    rng = np.random.default_rng(0)

    def draw_data(state):
        first, second = np.split(state.phi, [SHAPE[1]])
        weights = prior.weights(state) * further_terms(state, model, covariates)
        rate = np.einsum("tk,ik,jk->tij", weights, first, second) * exposed
        if model.likelihood == "negative_binomial":
            rate = rng.gamma(rate, np.expm1(state.log_dispersion))
        y = rng.poisson(rate) * seen
        return np.minimum(y, 1) if model.likelihood == "bernoulli" else y

    shifts, moves = [], []
    for replicate in range(replicates):
        state = replace(prior.draw(rng, model), log_dispersion=rng.exponential())  # p is uniform
        state = anchored(rng, state, model) if design.anchors else state
        state = with_further_terms(rng, state, model, exposure, covariates)
        start = deepcopy(GibbsSampler.fields(state))
        for sweep in range(sweeps):
            y = draw_data(state)
            if sweep == 0:
                before = statistics(state, y)
            index = np.array(np.nonzero((y > 0) | hole))
            blocks, keys = [make_cells(index, y[tuple(index)])], Keys(0, replicate, sweep)
            sampler = sampler_type(model, replace(design, step_totals=y.sum(axis=(1, 2))))
            for stage in sampler.stages(1, warming_up=False):  # sweep 1 has every stage
                state = stage.finish(state, stage.begin(state, keys).over(blocks), keys)
        after = statistics(state, y)
        shifts.append([after[name] - value for name, value in before.items()])
        end = GibbsSampler.fields(state)
        moves.append({name: np.not_equal(end[name], x) for name, x in start.items()})
    shifts = np.array(shifts)
    assert np.isfinite(shifts).all()
    errors = shifts.std(axis=0) / np.sqrt(replicates)
    z = dict(zip(before, shifts.mean(axis=0) / np.maximum(errors, 1e-12), strict=True))
    return z, {name: np.mean([each[name] for each in moves], axis=0).min() for name in start}


def alarms(sampler_type, model, *args, moving=None, **options):
    """Statistics that drifted, and those of the `moving` variables, or of all, that did not."""
    z, moved = run(sampler_type, model, *args, **options)
    if moving is None:
        fixed = {"log_dispersion" * (model.likelihood != "negative_binomial"), "anchor_prior"}
        moving = moved.keys() - fixed
    drifted = {name: round(value, 1) for name, value in z.items() if not abs(value) < CRITICAL}
    return drifted | {f"{name} is frozen": 0 for name in moving if moved[name] < LEAST_MOVES}


def drifts(*args, **options):
    """For a sampler that is wrong on purpose, which must be caught by its distribution."""
    return alarms(*args, moving=(), **options)


def freezing(sampler_type, name):
    """The sampler, with one variable put back after each update."""

    class Frozen(sampler_type):
        def advance(self, state, *args, **options):
            return replace(super().advance(state, *args, **options), **{name: vars(state)[name]})

    return Frozen
