from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from tests.samplers.models import geweke
from tests.samplers.models.geweke import SHAPE, K
from xprgds import PGDS
from xprgds.samplers._models.pgds import PGDSSampler, State

MODEL = PGDS(tau=1.5, gamma=5.0, eps=4.0)


class Prior:
    @staticmethod
    def draw(rng, model):
        T, tau = SHAPE[0], model.tau
        xi, beta = rng.gamma(model.eps, 1 / model.eps, 2)
        rho = rng.gamma(model.eps, 1 / model.eps, 1 if model.stationary else T) * np.ones(T)
        nu = rng.gamma(model.gamma / K, 1 / beta, K)
        A = np.where(np.eye(K), xi * nu, np.outer(nu, nu))
        pi = special.softmax(np.log(rng.gamma(A + 1)) + np.log(rng.random(A.shape)) / A, axis=0)
        theta = [rng.gamma(tau * nu, 1 / tau)]
        while len(theta) < T:
            theta.append(rng.gamma(tau * pi @ theta[-1], 1 / tau))
        theta, pi = np.maximum(theta, 1e-300), np.maximum(pi, 1e-300)
        phi, eta = geweke.prior_phi(rng, model.phi_concentration or model.eps)
        return State(phi, theta, pi, nu, rho, xi, beta, eta=eta)

    @staticmethod
    def weights(state):
        return state.rho[:, None] * state.theta


@geweke.with_likelihoods([({}, "none"), ({"stationary": False}, "overlapping")])
def test_a_sweep_keeps_the_joint_distribution(changes, mask):
    assert not geweke.alarms(PGDSSampler, replace(MODEL, **changes), Prior, mask)


@geweke.with_exposures()
def test_so_it_does_with_an_exposure(changes, mask, exposure):
    assert not geweke.alarms(PGDSSampler, replace(MODEL, **changes), Prior, mask, exposure)


class MakesNothingUp(PGDSSampler):
    def make_up(self, s, data, rates, zeta, keys):
        return 0 * super().make_up(s, data, rates, zeta, keys)


@pytest.mark.slow
def test_the_backward_pass_is_wrong_under_an_exposure_without_the_further_counts():
    model = replace(MODEL, phi_concentration=0.3)
    assert geweke.drifts(MakesNothingUp, model, Prior, "none", "time, mode", replicates=1000)


class NuForgetsTheFirstStep(PGDSSampler):
    def draw_xi_and_nu(self, s, L, first, zeta, keys):
        return super().draw_xi_and_nu(s, L, 0 * first, 0.0, keys)


@pytest.mark.slow
def test_the_joint_distribution_test_catches_a_wrong_conditional():
    assert geweke.drifts(NuForgetsTheFirstStep, MODEL, Prior)


@pytest.mark.parametrize("name", ["pi", "xi", "nu"])
def test_a_frozen_variable_is_caught(name):
    frozen = geweke.freezing(PGDSSampler, name)
    assert f"{name} is frozen" in geweke.alarms(frozen, MODEL, Prior, replicates=20)
