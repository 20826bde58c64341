"""The dispersion move by itself, since the rest of a sweep would mend much of a fault in it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import quick_fit, slow
from tests.samplers.models import geweke, test_gpdpfa, test_pgds, test_prgds
from xprgds.samplers._models.registry import SAMPLERS


def alarms(tests, forget_the_prior=False):
    model = replace(tests.MODEL, likelihood="negative_binomial")

    class OnlyDispersion(SAMPLERS[type(model)]):
        def stages(self, sweep, warming_up):
            return super().stages(sweep, warming_up)[1:]

        def rescaled(self, s, scale):
            state, log_prior = super().rescaled(s, scale)
            return state, 0.0 if forget_the_prior else log_prior

    moving = () if forget_the_prior else ["log_dispersion"]
    return geweke.alarms(OnlyDispersion, model, tests.Prior, "step", sweeps=4, moving=moving)


@pytest.mark.parametrize(
    "tests",
    [test_prgds, *(pytest.param(x, marks=pytest.mark.slow) for x in (test_pgds, test_gpdpfa))],
    ids=["PRGDS", "PGDS", "GPDPFA"],
)
def test_the_dispersion_move_keeps_the_joint_distribution(tests):
    assert not alarms(tests)


@pytest.mark.slow
def test_a_wrong_dispersion_move_is_caught():
    assert alarms(test_prgds, forget_the_prior=True)


@pytest.mark.parametrize("seeds", [3, slow(20)])
@pytest.mark.parametrize("dispersion", [1, 30, 1000])
def test_every_seed_finds_the_dispersion_within_200_sweeps(dispersion, seeds):
    rng, mean, shape = np.random.default_rng(0), max(100, 3 * dispersion), (60, 10)
    rates = rng.gamma(mean / (dispersion - 1), dispersion - 1, shape) if dispersion > 1 else mean
    da = xr.DataArray(rng.poisson(rates, shape), dims=("time", "place"))
    model = xprgds.PRGDS(likelihood="negative_binomial", phi_concentration=0.1)
    post = quick_fit(da, K=2, model=model, chains=seeds, burn_in=200, samples=1)
    np.testing.assert_allclose(post["dispersion"], dispersion, rtol=0.35)  # 600 cells tell it to 7%
