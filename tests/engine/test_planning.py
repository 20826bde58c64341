"""`model="auto"`, `burn_in="auto"` and `time_limit`. The clock here is one that sweeps advance."""

import datetime
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_equal, assert_identical, quick_fit, slow, small_counts
from xprgds._engine import fit
from xprgds._engine.local import loop
from xprgds._engine.planning import planner
from xprgds._posterior.storage.store import StoreSink

DA = small_counts()
SWEEP = 0.125  # seconds


def settings(post):
    return json.loads(post.attrs["settings"])


def planned(da=DA, **options):
    return da.prgds.fit(**{"K": 4, "samples": 5, "seed": 0, "progress": False} | options)


@pytest.fixture
def clock(monkeypatch):
    """Ctrl-C comes once the chains have passed `clock.stop`."""
    clock, advance = SimpleNamespace(now=0.0, stop=np.inf), loop.Chains._advance
    clock.monotonic = lambda: clock.now

    def timed(self, most):
        if self._position[0] >= clock.stop:
            clock.stop = np.inf
            raise KeyboardInterrupt
        before = self._position[0]
        advance(self, most)
        clock.now += SWEEP * (self._position[0] - before)

    monkeypatch.setattr(loop.Chains, "_advance", timed)
    for module in (fit, loop, planner):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("da", "likelihood"),
    [
        (DA, "negative_binomial"),
        (DA > 1, "bernoulli"),
        (DA.clip(0, 1), "bernoulli"),
        ((DA > 2).astype(int), "negative_binomial"),  # too few to tell
    ],
)
def test_the_automatic_model_is_recorded_and_can_be_asked_for_by_name(da, likelihood):
    post = quick_fit(da, model="auto")
    model = settings(post)["model"]
    assert (model["likelihood"], model["phi_concentration"]) == (likelihood, "learn")
    assert settings(post)["requested"] == {"model": "auto"}
    assert_equal(post, quick_fit(da, model=getattr(xprgds, model.pop("name"))(**model)))


@pytest.mark.parametrize("da", [DA, slow(DA > 1)])
@pytest.mark.parametrize("stop", [slow(30), 130, slow(250)])
def test_an_automatic_fit_resumes_spilled_to_the_same_samples(da, stop, clock):
    options = {"model": "auto", "burn_in": "auto", "thin": 2, "observed": DA.place > 0, "chains": 1}
    whole, clock.stop = planned(da, **options), stop
    with pytest.warns(UserWarning, match="interrupted"):
        planned(da.chunk(3), store="p.zarr", memory_limit=1, **options)
    assert_identical(planned(da, store="p.zarr", resume=True, **options), whole)


@pytest.mark.parametrize(
    "given",
    [
        {"time_limit": "6s"},
        {"time_limit": datetime.timedelta(minutes=1)},
        {"time_limit": 30, "burn_in": 50},
        {"time_limit": "0.5min", "thin": 3},
        slow({"time_limit": "10min"}),
        slow({"time_limit": "3min", "burn_in": "auto"}),
    ],
    ids=str,
)
def test_a_fit_ends_near_its_time_limit_and_its_plan_repeats_it(given, clock):
    post = planned(**given)
    plan = settings(post)
    assert clock.now == pytest.approx(plan["requested"]["time_limit"], abs=5 * SWEEP)
    assert (post.sizes["sample"], post.attrs["partial"]) == (5, 0)
    assert all(plan[name] == x for name, x in given.items() if name in plan and x != "auto")
    assert_equal(post, planned(burn_in=plan["burn_in"], thin=plan["thin"]))


@pytest.mark.parametrize("stop", [15, slow(100), 200])
def test_a_resumed_fit_has_the_time_that_was_left(stop, clock):
    clock.stop = stop
    with pytest.warns(UserWarning, match="interrupted"):
        planned(time_limit=30, store="p.zarr")
    clock.now += 1000
    post = planned(time_limit=30, store="p.zarr", resume=True).compute()
    assert clock.now == pytest.approx(1030, abs=5 * SWEEP)
    plan = {name: settings(post)[name] for name in ("burn_in", "thin")}
    assert_equal(post, planned(**plan))
    assert_equal(
        planned(store="p.zarr", resume=True, samples=7, **plan), planned(samples=7, **plan)
    )


def test_an_impossible_limit_is_refused_with_one_that_works_and_nothing_is_lost(clock):
    before, clock.now = quick_fit(DA, store="p.zarr").compute(), 0.0
    with pytest.raises(ValueError, match=r"time_limit is 1 seconds.*need about 3\.4") as error:
        planned(time_limit="1s", store="p.zarr", overwrite=True)
    assert clock.now == 2 * SWEEP
    xr.testing.assert_identical(xprgds.open_posterior("p.zarr"), before)
    enough = re.search(r"time_limit='(\w+)'", str(error.value))[1]
    assert planned(time_limit=enough).attrs["partial"] == 0


def test_the_time_that_a_store_takes_to_write_is_planned_for(clock, monkeypatch):
    add = StoreSink.add

    def slowly(self, chains):
        clock.now += 2
        add(self, chains)

    monkeypatch.setattr(StoreSink, "add", slowly)
    assert planned(time_limit=30, store="p.zarr").sizes["sample"] == 5
    assert clock.now == pytest.approx(30, abs=5 * SWEEP)
    with pytest.warns(UserWarning, match="will run over.*time_limit='20s'"):
        planned(time_limit=6, store="q.zarr")


@pytest.mark.slow
def test_a_decision_that_could_not_be_recorded_is_made_again(monkeypatch):
    options = {"model": "auto", "burn_in": "auto", "thin": 2, "time_limit": "1h"}
    with monkeypatch.context() as patch:
        patch.setattr(StoreSink, "record", lambda *args: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            planned(store="p.zarr", **options)
    assert_identical(planned(store="p.zarr", resume=True, **options), planned(**options))


def test_a_held_out_count_above_one_can_be_scored():
    da = small_counts((8, 10, 4)).clip(0, 1)
    da[0, 0, 0] = 2
    post = quick_fit(da, model="auto", heldout=da.month == da.month[0])
    assert post.prgds.score(da)["cells"][0] == da[0].size


def test_what_a_store_was_not_asked_for_is_not_resumed():
    quick_fit(DA, store="p.zarr")
    refused(DA, "model is 'auto', but was", model="auto", store="p.zarr", resume=True)
    refused(
        DA, "time_limit is 60.0, but was", time_limit=60, thin=None, store="p.zarr", resume=True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limit": "30"}, "a duration such as"),
        ({"time_limit": "soon"}, "a duration such as"),
        ({"time_limit": "1:30"}, "a duration such as"),
        ({"time_limit": -5}, "time_limit, in seconds, must be from"),
        ({"time_limit": True}, "must be a number"),
        ({"time_limit": 60, "burn_in": 1000, "thin": 50}, "leave out at least one"),
        ({"time_limit": 60, "model": xprgds.BPTF()}, "lower its max_iter"),
        ({"time_limit": 1, "thin": 10**9}, "seconds. Allow .* or lower thin, samples"),
        ({"burn_in": "long"}, "burn_in must be an integer"),
        ({"model": "best"}, "or 'auto', but is 'best'"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        planned(**options)
