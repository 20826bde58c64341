"""What changes for a large tensor, on counts that are only taken for large."""

import shutil
import signal
from contextvars import ContextVar

import dask
import numpy as np
import pytest
import xarray as xr

from tests.engine.test_planning import SWEEP, clock, planned, settings  # noqa: F401
from tests.fixtures import programs
from tests.helpers import (
    assert_equal,
    assert_identical,
    quick_fit,
    slow,
    small_counts,
    take_for_large,
)
from tests.test_promises import FIXTURES
from xprgds._engine.local import batches, loop
from xprgds._engine.planning import large
from xprgds._engine.planning.schedule import Schedule
from xprgds.samplers._models.prgds import PRGDSSampler
from xprgds.samplers._warm_up import climb

DA = small_counts((6, 30, 20))
CLIMBING, SETTLING = 10, 6


@pytest.fixture(autouse=True)
def _large(monkeypatch):
    take_for_large(monkeypatch, cells=10, steps=70)
    monkeypatch.setattr(large, "_SETTLING_DRAWS", SETTLING)


@pytest.fixture
def climbs(monkeypatch):
    """The sweeps that climbed."""
    sweeps, plain = set(), climb.climb

    def record(sampler, plan, chain, keys, **options):
        sweeps.add(keys.sweep)
        return plain(sampler, plan, chain, keys, **options)

    monkeypatch.setattr(climb, "climb", record)
    return sweeps


def stop_at(monkeypatch, last):
    """Ctrl-C comes once, when the chains reach this sweep."""
    pending = [last]

    def hook(sweep):
        if sweep in pending:
            pending.clear()
            raise KeyboardInterrupt
        return 1

    monkeypatch.setattr(loop, "before_round", ContextVar("hook", default=hook))


def automatic(da=DA, **options):
    return planned(da, **{"model": "auto", "burn_in": "auto", "thin": 1, "chains": 1} | options)


@pytest.mark.parametrize(
    ("threads", "limit"), [(3, 1), slow(2, None), slow(7, None), slow(2, "600kB")]
)
def test_chunks_threads_and_spilling_do_not_change_the_samples(monkeypatch, climbs, threads, limit):
    da = small_counts((12, 600, 20))  # wide and long enough for threads to share a batch
    options = {"K": 12, "burn_in": 6, "samples": 1, "chains": 2, "observed": da.place > 0}
    expected = automatic(da, scheduler="synchronous", **options)
    monkeypatch.setattr(batches, "_CELLS_AT_ONCE", 30_000)
    monkeypatch.setattr(batches, "BLOCK_CELLS", 2500)
    with dask.config.set(num_workers=threads):
        assert_identical(
            automatic(da.chunk(month=5, word=250), memory_limit=limit, **options), expected
        )
    assert climbs


@pytest.mark.parametrize("stop", [slow(0), 9, slow(10), slow(12), slow(28)])
def test_a_fit_resumes_to_the_same_samples_in_the_climb_in_the_settling_and_after(
    monkeypatch, climbs, stop
):
    options = {"exposure": 1.0 + DA.place, "chains": 2, "samples": 3}
    whole = automatic(**options)
    assert (max(climbs), settings(whole)["burn_in"]) == (CLIMBING, CLIMBING + SETTLING + 10)
    stop_at(monkeypatch, stop)
    with pytest.warns(UserWarning, match="interrupted"):
        automatic(store="p.zarr", **options)
    climbs.clear()
    assert_identical(automatic(DA.chunk(4), store="p.zarr", resume=True, **options), whole)
    assert climbs == set(range(stop + 1, CLIMBING + 1))


@pytest.mark.slow
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_in_the_climb_ends_it_frees_the_batches_and_loses_nothing(monkeypatch, presses):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    step, steps, closed = climb._step, [], []

    def interrupt(*args):
        steps.append(1)
        for _ in range(presses * (len(steps) == 17)):
            signal.raise_signal(signal.SIGINT)
        return step(*args)

    with monkeypatch.context() as patch:
        patch.setattr(climb, "_step", interrupt)
        patch.setattr(batches.Batches, "close", lambda self: closed.append(self))
        with pytest.warns(UserWarning, match="it has 0 of 5 samples"):
            automatic(store="p.zarr")
    assert len(steps) < 25
    assert len(closed) == 1
    assert_identical(automatic(store="p.zarr", resume=True), automatic())


@pytest.mark.parametrize(
    "given",
    [
        {"burn_in": "auto", "thin": 1},
        {"time_limit": 4},
        slow({"time_limit": 20}),
        slow({"time_limit": 8, "burn_in": "auto"}),
        slow({"time_limit": 3.75, "burn_in": "auto"}),
        slow({"time_limit": 8, "burn_in": 12}),
        slow({"time_limit": 8, "thin": 2}),
    ],
    ids=str,
)
def test_a_planned_fit_ends_on_time_fills_its_bar_and_repeats(given, clock, climbs, capfd):  # noqa: F811
    post = planned(DA, chains=1, progress=True, **given)
    plan = {name: settings(post)[name] for name in ("burn_in", "thin")}
    sweeps = plan["burn_in"] + 5 * plan["thin"]
    assert climbs
    assert f"sampling: 100% {sweeps}/{sweeps}" in capfd.readouterr().err
    if "time_limit" in given:
        assert clock.now == pytest.approx(given["time_limit"], abs=5 * SWEEP)
    assert_equal(post, planned(DA, chains=1, **plan))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [4, 12])
def test_a_fit_with_a_time_limit_resumes_with_the_time_that_was_left(stop, clock, monkeypatch):  # noqa: F811
    stop_at(monkeypatch, stop)
    with pytest.warns(UserWarning, match="interrupted"):
        planned(DA, chains=1, time_limit=10, store="p.zarr")
    post = planned(DA, chains=1, time_limit=10, store="p.zarr", resume=True).compute()
    assert clock.now == pytest.approx(10, abs=5 * SWEEP)
    assert_equal(post, planned(DA, chains=1, **{x: settings(post)[x] for x in ("burn_in", "thin")}))


def test_any_burn_in_from_enough_on_has_the_whole_warm_up():
    for wanted in [(1, 6), (7, 13), (36, 6), (36, 100)]:
        undecided = Schedule(None, 1, 1, False, wanted)
        for burn_in in range(undecided.enough, undecided.enough + 12):
            for plan in undecided, Schedule(burn_in, 1, 1, False, wanted):
                assert (plan.climbing, plan.warm_up) == (wanted[0], sum(wanted))


@pytest.mark.slow
def test_the_defaults_shorten_say_so_repeat_and_resume(monkeypatch, capfd):
    post = planned(DA, chains=1, progress=True)
    assert "the defaults shorten to burn_in=26 and thin=1" in capfd.readouterr().err
    assert settings(post)["requested"] == {"burn_in": "by size", "thin": "by size"}
    assert (settings(post)["burn_in"], settings(post)["thin"]) == (26, 1)
    assert_equal(post, planned(DA, chains=1, burn_in=26, thin=1))
    stop_at(monkeypatch, 5)
    with pytest.warns(UserWarning, match="interrupted"):
        planned(DA, chains=1, store="p.zarr")
    with pytest.raises(ValueError, match="burn_in is 1000, but was 26"):
        planned(DA, chains=1, store="p.zarr", resume=True, burn_in=1000)
    assert_identical(planned(DA, chains=1, store="p.zarr", resume=True), post)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("cells", "given", "expected"),
    [
        (1, {}, (1000, 50)),
        (0.5, {}, (500, 25)),
        (0.1, {"burn_in": 1000}, (1000, 5)),
        (0.1, {"thin": 50}, (100, 50)),
    ],
)
def test_only_defaults_shorten_and_in_proportion_to_the_cells(monkeypatch, cells, given, expected):
    take_for_large(monkeypatch, cells=round(cells * np.count_nonzero(DA)))
    stop_at(monkeypatch, 0)
    with pytest.warns(UserWarning, match="interrupted"):
        plan = settings(planned(DA, **given))
    assert (plan["burn_in"], plan["thin"]) == expected
    assert not given.keys() & plan.get("requested", {}).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto-searching", "auto-merging"])
def test_a_releases_unfinished_store_resumes_under_its_own_schedule(monkeypatch, climbs, name):
    make, options, _ = programs.FITS[name]

    def resumed(folder):
        shutil.unpack_archive(FIXTURES / f"work-{name}-1fb350e.zip", folder)
        return make().prgds.fit(store=f"{folder}/posterior.zarr", resume=True, **options).compute()

    post = resumed("large")
    assert not climbs
    take_for_large(monkeypatch, cells=10**9)
    xr.testing.assert_identical(post, resumed("small"))


def test_the_draws_over_time_repeat_where_they_cost_little(monkeypatch):
    updates, update = [], PRGDSSampler.update
    monkeypatch.setattr(
        PRGDSSampler, "update", lambda *x: updates.append(x[3]("theta")) or update(*x)
    )
    options = {"K": 2, "chains": 1, "burn_in": 0, "samples": 2, "thin": 1}
    quick_fit(DA, **options)
    assert len(set(updates)) == 2 * (np.count_nonzero(DA) // (40 * 6 * 2)) > 2
    updates.clear()
    take_for_large(monkeypatch, cells=10**9)
    quick_fit(DA, **options)
    assert len(updates) == 2
