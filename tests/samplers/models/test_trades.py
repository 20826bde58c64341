"""The moves that keep every rate, each by itself: the rest of a sweep would mend their faults."""

from copy import deepcopy
from dataclasses import replace

import pytest

from tests.samplers.models import geweke
from tests.samplers.models.test_prgds import BOTH, MODEL, Prior
from xprgds.samplers._models.prgds import PRGDSSampler

MOVES = {  # of the design's terms in turn, and what each must change
    "seasons": (lambda self, s, keys: self.design.terms[0].trade(self, s, keys), "knots"),
    "bursts": (lambda self, s, keys: self.design.terms[-2].trade(self, s, keys), "burst_factor"),
    "covariates": (
        lambda self, s, keys: self.design.terms[1].trade(self, s, keys),
        "covariate_knots",
    ),
    "factor sums": (
        lambda self, s, keys: self.design.terms[-1].move_sums(self, s, 0, 3 * 0.7 * geweke.K, keys),
        "phi_sums",
    ),
}


class ForgetsAPrior(PRGDSSampler):
    def theta_prior(self, s):
        return super().theta_prior(replace(s, c=0 * s.c))

    def rescaled(self, s, scale):
        return super().rescaled(s, scale)[0], 0.0


def alarms(base, name, replicates):
    move, moving = MOVES[name]

    class OnlyMoves(base):
        def advance(self, state, sums, keys, warming_up):
            s = replace(state, terms=deepcopy(state.terms))
            for turn in range(4):
                move(self, s, lambda name, turn=turn: keys(f"{name} {turn}"))
            return s

    options = {"sweeps": 1, "replicates": replicates, "moving": [moving] * (base is PRGDSSampler)}
    options["covariates"] = geweke.COVARIATES * (name == "covariates")
    return geweke.alarms(OnlyMoves, replace(MODEL, **BOTH), Prior, "none", "time, mode", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", MOVES)
def test_it_keeps_the_joint_distribution_and_a_wrong_one_does_not(name):
    assert not alarms(PRGDSSampler, name, 3000)
    assert alarms(ForgetsAPrior, name, 1000)
