import logging
import re

import numpy as np
import pytest
import xarray as xr

import xprgds
from xprgds.samplers._models import prgds
from xprgds.samplers._random.streams import Key

K, CHAINS, EXACT_SWEEPS, AFTER_THE_CLIMB = 4, 2, 35, 44


@pytest.fixture
def logged(caplog):
    """Fits a month of real flights, and gives each move's acceptances and proposals."""
    flights = xprgds.datasets.flights().isel(day=slice(28))
    exposure = xr.DataArray([1.0, 2.0, 3.0], {"origin": flights["origin"]})

    def fit(model):
        options = {"chains": CHAINS, "burn_in": 60, "samples": 2, "thin": 10, "progress": False}
        with caplog.at_level(logging.INFO, "xprgds"):
            flights.prgds.fit(K=K, model=model, exposure=exposure, seed=0, **options)
        found = re.findall(r"\d+ ([a-z ]+): accepted (\d+) of (\d+)", caplog.text.replace(",", ""))
        return {move: (int(accepted), int(proposed)) for move, accepted, proposed in found}

    return fit


def test_a_fit_logs_every_move_and_each_is_sometimes_accepted(logged):
    counts = logged(xprgds.PRGDS(seasons="week", bursts=True))
    assert {move: proposed for move, (_, proposed) in counts.items()} == {
        "scales": CHAINS * EXACT_SWEEPS * prgds._SCALE_STEPS,
        "season week": CHAINS * EXACT_SWEEPS // 5 * 7 * K,
        "bursts": CHAINS * AFTER_THE_CLIMB * 28 * K,  # these two also move in the warm-up
        "factor scale": CHAINS * AFTER_THE_CLIMB,
    }
    rates = {move: accepted / proposed for move, (accepted, proposed) in counts.items()}
    assert rates.pop("factor scale") > 0.1  # only a vague prior can refuse it
    assert all(0.1 < rate < 0.9 for rate in rates.values()), rates


def test_a_move_that_is_always_refused_shows(logged, monkeypatch):
    rescaled = prgds.PRGDSSampler.rescaled
    monkeypatch.setattr(prgds.PRGDSSampler, "rescaled", lambda *a: (rescaled(*a)[0], -np.inf))
    assert logged(xprgds.PRGDS())["factor scale"] == (0, CHAINS * AFTER_THE_CLIMB)


def test_the_walk_of_the_scales_counts_a_step_only_if_it_moves():
    given = 10.0, 1.0, 1.0, 1.0, 1.0, 20.0, 20.0
    walks = np.array([prgds._walk_scales(Key(i), given) for i in range(2000)])
    assert 0 < (walks[:, 2] == 0).mean() < 0.5
    np.testing.assert_array_equal(walks[:, 0] != 0, walks[:, 2] > 0)
