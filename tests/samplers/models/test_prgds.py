from dataclasses import replace

import numpy as np
import pytest

from tests.samplers.models import geweke
from tests.samplers.models.geweke import SHAPE, K
from xprgds import PRGDS
from xprgds.samplers._models.prgds import PRGDSSampler, State

# Proper priors of moderate spread, all different, so that swapping two of them would show.
MODEL = PRGDS(a0=6.0, b0=2.0, alpha0=8.0, phi_concentration=0.7, pi_concentration=0.4)


class Prior:
    """Equations 1 to 5 of the paper."""

    @staticmethod
    def draw(rng, model):
        T = SHAPE[0]
        tau, beta = rng.gamma(model.alpha0, 1 / model.alpha0, 2)
        gamma = rng.gamma(model.a0, 1 / model.b0)
        rho = rng.gamma(model.a0, 1 / model.b0, 1 if model.stationary else T) * np.ones(T)
        g = rng.poisson(gamma / K, K)
        lambda_ = rng.gamma(model.eps_lambda / K + g, 1 / beta)
        pi = rng.dirichlet([model.pi_concentration] * K, K).T
        theta, splits = [lambda_], []
        for _ in range(T):
            splits.append(rng.poisson(tau * pi * theta[-1]))
            theta.append(rng.gamma(model.eps_theta + splits[-1].sum(axis=1), 1 / tau))
        h, c = np.sum(splits, axis=2), np.sum(splits, axis=1)
        phi, eta = geweke.prior_phi(rng, model.phi_concentration)
        return State(phi, np.array(theta[1:]), h, c, pi, lambda_, g, rho, tau, beta, gamma, eta=eta)

    @staticmethod
    def weights(state):
        return state.rho[:, None] * state.lambda_ * state.theta


@geweke.with_likelihoods(
    [
        ({}, "none"),
        ({}, "step"),
        ({}, "overlapping"),
        ({"eps_theta": 1.0}, "step"),
        ({"eps_lambda": 0.0}, "step"),
        ({"stationary": False}, "step"),
        ({"eps_theta": 0.3, "eps_lambda": 2.5, "stationary": False}, "none"),
    ],
)
def test_a_sweep_keeps_the_joint_distribution(changes, mask):
    assert not geweke.alarms(PRGDSSampler, replace(MODEL, **changes), Prior, mask)


BOTH = {"seasons": (2, 2.5), "bursts": True}


@geweke.with_exposures((BOTH | {"likelihood": "negative_binomial"}, "step", "time"))
def test_so_it_does_when_it_repeats_the_draws_over_time(changes, mask, exposure):
    given = replace(MODEL, **changes), Prior, mask, exposure
    assert not geweke.alarms(PRGDSSampler, *given, sweeps=2, repeats=3)


@geweke.with_exposures(
    (BOTH | {"stationary": False, "eps_theta": 0.3}, "step", None),
    (BOTH | {"likelihood": "bernoulli"}, "overlapping", "time"),
    (BOTH | {"likelihood": "negative_binomial"}, "overlapping", "time, mode"),
    ({"phi_concentration": "learn"}, "step", "modes"),
)
def test_so_it_does_with_seasons_bursts_and_exposure(changes, mask, exposure):
    assert not geweke.alarms(PRGDSSampler, replace(MODEL, **changes), Prior, mask, exposure)


@geweke.with_exposures(
    ({}, "step", None),
    (
        BOTH | {"likelihood": "negative_binomial", "phi_concentration": "learn"},
        "overlapping",
        "time, mode",
    ),
    ({"bursts": True, "likelihood": "bernoulli", "stationary": False}, "none", "time"),
)
def test_so_it_does_with_covariates(changes, mask, exposure):
    model = replace(MODEL, **changes)
    assert not geweke.alarms(
        PRGDSSampler, model, Prior, mask, exposure, covariates=geweke.COVARIATES
    )


LEARN = {"phi_concentration": "learn"}


@geweke.with_exposures(
    ({}, "step", None),
    (LEARN | {"likelihood": "negative_binomial"}, "overlapping", None),
    (LEARN, "step", "modes"),
)
def test_so_it_does_with_anchors(changes, mask, exposure):
    model = replace(MODEL, **changes)
    assert not geweke.alarms(PRGDSSampler, model, Prior, mask, exposure, anchors=geweke.ANCHORS)


@pytest.mark.slow
def test_a_learned_prior_that_forgets_the_anchors_is_caught():
    class Forgets(PRGDSSampler):
        def lent(self, s, mode):
            return None

    model = replace(MODEL, **LEARN)
    assert geweke.drifts(Forgets, model, Prior, replicates=1000, anchors=geweke.ANCHORS)


@pytest.mark.slow
@pytest.mark.parametrize("forgotten", ["seasonal_factor", "covariate_factor"])
def test_a_wrong_conditional_of_those_is_caught(forgotten):
    class Forgets(PRGDSSampler):
        def other_terms(self, s, data, name):
            flat = replace(s, terms=s.terms | {forgotten: np.ones_like(s.theta)})
            return super().other_terms(flat if name == "burst_factor" else s, data, name)

    covariates = geweke.COVARIATES * (forgotten == "covariate_factor")
    assert geweke.drifts(
        Forgets, replace(MODEL, **BOTH), Prior, replicates=1000, covariates=covariates
    )


@pytest.mark.slow
def test_the_split_of_a_large_h_keeps_the_joint_distribution_too(monkeypatch):
    monkeypatch.setattr("xprgds.samplers._models.prgds_kernels._WORTH_OWN_SHARES", -K * K)
    assert not geweke.alarms(PRGDSSampler, MODEL, Prior, "step")


class TauForgetsLambda(PRGDSSampler):
    def draw_tau(self, s, keys):
        return super().draw_tau(replace(s, lambda_=0 * s.lambda_), keys)


class ThetaForgetsTheNextStep(PRGDSSampler):
    def draw_h_and_theta(self, s, y, keys):
        return super().draw_h_and_theta(replace(s, c=0 * s.c), y, keys)


class PiIsTransposed(PRGDSSampler):
    def draw_pi(self, H, keys):
        return super().draw_pi(H[:, :K].T.copy(), keys)


class RhoCountsTheUnobservedStep(PRGDSSampler):
    def draw_rho(self, s, data, keys):
        return super().draw_rho(s, data._replace(steps=np.ones(SHAPE[0])), keys)


class LambdaForgetsTheFirstStep(PRGDSSampler):
    def draw_g_and_lambda(self, s, y, keys):
        return super().draw_g_and_lambda(replace(s, c=0 * s.c), y, keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong",
    [
        TauForgetsLambda,
        ThetaForgetsTheNextStep,
        PiIsTransposed,
        RhoCountsTheUnobservedStep,
        LambdaForgetsTheFirstStep,
    ],
)
def test_the_joint_distribution_test_catches_a_wrong_conditional(wrong):
    assert geweke.drifts(wrong, MODEL, Prior, "step", replicates=1000)


class OnlyMovesScales(PRGDSSampler):
    def advance(self, state, sums, keys, warming_up):
        self.move_scales(moved := replace(state), keys)
        return moved


@pytest.mark.parametrize("stationary", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_scale_move_keeps_the_joint_distribution_by_itself(stationary):
    model = replace(MODEL, stationary=stationary)
    scales = ("theta", "tau", "lambda_", "beta", "rho")
    assert not geweke.alarms(
        OnlyMovesScales, model, Prior, sweeps=2, replicates=4000, moving=scales
    )


class NeverMovesScales(PRGDSSampler):
    def move_scales(self, s, keys):
        pass


def test_every_conditional_moves_its_variable_without_the_scale_move():
    assert not geweke.alarms(NeverMovesScales, MODEL, Prior, replicates=200)


@pytest.mark.parametrize("name", ["pi", "gamma", "g", "phi"])
def test_a_frozen_variable_is_caught(name):
    frozen = geweke.freezing(PRGDSSampler, name)
    assert f"{name} is frozen" in geweke.alarms(frozen, MODEL, Prior, replicates=20)
