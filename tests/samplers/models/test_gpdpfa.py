from dataclasses import replace

import numpy as np
import pytest

from tests.samplers.models import geweke
from tests.samplers.models.geweke import SHAPE, K
from xprgds import GPDPFA
from xprgds.samplers._models.gpdpfa import GPDPFASampler, State

MODEL = GPDPFA(gamma=7.0, eps=5.0)


class Prior:
    @staticmethod
    def draw(rng, model):
        T, eps = SHAPE[0], model.eps
        beta = rng.gamma(eps, 1 / eps)
        c = rng.gamma(eps, 1 / eps, 1 if model.stationary else T) * np.ones(T)
        theta = [rng.gamma(eps, 1 / eps, K)]
        for rate in c:
            theta.append(np.maximum(rng.gamma(theta[-1], 1 / rate), 1e-300))
        lambda_ = rng.gamma(model.gamma / K, 1 / beta, K)
        phi, eta = geweke.prior_phi(rng, model.phi_concentration or eps)
        return State(phi, np.array(theta[1:]), theta[0], lambda_, c, beta, eta=eta)

    @staticmethod
    def weights(state):
        return state.lambda_ * state.theta


@geweke.with_likelihoods([({}, "none"), ({"stationary": False}, "overlapping")])
def test_a_sweep_keeps_the_joint_distribution(changes, mask):
    assert not geweke.alarms(GPDPFASampler, replace(MODEL, **changes), Prior, mask)


@geweke.with_exposures()
def test_so_it_does_with_an_exposure(changes, mask, exposure):
    assert not geweke.alarms(GPDPFASampler, replace(MODEL, **changes), Prior, mask, exposure)


class CLooksTheWrongWay(GPDPFASampler):
    def draw_c(self, s, keys):
        return super().draw_c(replace(s, theta0=s.theta[-1]), keys)


@pytest.mark.slow
def test_the_joint_distribution_test_catches_a_wrong_conditional():
    assert geweke.drifts(CLooksTheWrongWay, replace(MODEL, stationary=False), Prior)
