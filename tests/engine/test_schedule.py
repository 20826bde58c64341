"""The schedule of a fit, and its warm-up under threads, interrupts and time limits."""

import json
import shutil
import signal
from contextvars import ContextVar

import dask
import numpy as np
import pytest

import xprgds
from tests.engine.test_planning import SWEEP, clock, planned, settings  # noqa: F401
from tests.fixtures import programs
from tests.helpers import assert_equal, assert_identical, quick_fit, slow, small_counts
from tests.test_promises import FIXTURES
from xprgds._engine.local import batches, loop
from xprgds._engine.planning import schedule
from xprgds.samplers._models.prgds import PRGDSSampler
from xprgds.samplers._warm_up.climb import Climber

DA = small_counts((6, 30, 20))


@pytest.fixture
def climbs(monkeypatch):
    """The sweeps that climbed."""
    climbed, plain = set(), Climber.climb

    def record(self, chain, sweeps):
        climbed.update(sweeps)
        return plain(self, chain, sweeps)

    monkeypatch.setattr(Climber, "climb", record)
    return climbed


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
    return planned(da, **{"model": "auto", "burn_in": 80, "thin": 1, "chains": 1} | options)


@pytest.mark.parametrize(
    ("threads", "limit"), [(3, 1), slow(2, None), slow(7, None), slow(2, "600kB")]
)
def test_chunks_threads_and_spilling_do_not_change_the_samples(monkeypatch, climbs, threads, limit):
    da = small_counts((12, 600, 20))  # wide and long enough for threads to share a batch
    options = {"K": 12, "burn_in": 40, "samples": 1, "chains": 2, "observed": da.place > 0}
    expected = automatic(da, scheduler="synchronous", **options)
    monkeypatch.setattr(batches, "_CELLS_AT_ONCE", 30_000)
    monkeypatch.setattr(batches, "BLOCK_CELLS", 2500)
    with dask.config.set(num_workers=threads):
        assert_identical(
            automatic(da.chunk(month=5, word=250), memory_limit=limit, **options), expected
        )
    assert climbs


@pytest.mark.parametrize("stop", [slow(0), 30, slow(48), slow(55), 80, slow(82)])
def test_a_fit_resumes_to_the_same_samples_in_the_climb_in_the_settling_and_after(
    monkeypatch, climbs, stop
):
    options = {"exposure": 1.0 + DA.place, "chains": 2, "samples": 3}
    whole = automatic(**options)
    assert max(climbs) == 48
    stop_at(monkeypatch, stop)
    with pytest.warns(UserWarning, match="interrupted"):
        automatic(store="p.zarr", **options)
    climbs.clear()
    assert_identical(automatic(DA.chunk(4), store="p.zarr", resume=True, **options), whole)
    assert climbs == set(range(stop + 1, 49))


@pytest.mark.slow
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_in_the_climb_ends_it_frees_the_batches_and_loses_nothing(monkeypatch, presses):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    step, steps, closed = Climber._move, [], []

    def interrupt(*args):
        steps.append(1)
        for _ in range(presses * (len(steps) == 17)):
            signal.raise_signal(signal.SIGINT)
        return step(*args)

    with monkeypatch.context() as patch:
        patch.setattr(Climber, "_move", interrupt)
        patch.setattr(batches.Batches, "close", lambda self: closed.append(self))
        with pytest.warns(UserWarning, match="it has 0 of 5 samples"):
            automatic(store="p.zarr")
    assert len(steps) < 100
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


def test_the_bare_call_records_its_schedule_repeats_and_resumes(monkeypatch):
    da, bare = small_counts(), {"K": 4, "seed": 0, "progress": False}
    post = da.prgds.fit(**bare)
    numbers = {"burn_in": 320, "samples": 60, "thin": 18}
    assert settings(post).items() >= numbers.items()
    assert settings(post)["requested"] == dict.fromkeys(["model", *numbers], "auto")
    assert_equal(post, da.prgds.fit(model="auto", **numbers, **bare))
    stop_at(monkeypatch, 5)
    with pytest.warns(UserWarning, match="interrupted"):
        da.prgds.fit(store="p.zarr", **bare)
    with pytest.raises(ValueError, match="burn_in is 1000, but was 320"):
        da.prgds.fit(store="p.zarr", resume=True, burn_in=1000, **bare)
    assert_identical(da.prgds.fit(store="p.zarr", resume=True, progress=False), post)


@pytest.mark.parametrize(
    ("times", "given", "expected"),
    [
        (1, {}, (320, 60, 6)),
        (4, {"burn_in": "auto"}, (160, 60, 3)),
        (25, {}, (64, 42, 1)),
        (10**4, {}, (30, 10, 1)),
        (25, {"burn_in": 1000, "thin": 50}, (1000, 60, 50)),
        (25, {"samples": 70}, (64, 70, 1)),
    ],
)
def test_only_open_numbers_shorten_and_with_the_root_of_the_cells(
    monkeypatch, times, given, expected
):
    monkeypatch.setattr(schedule, "_TINY", 0)
    monkeypatch.setattr(schedule, "_SMALL", np.count_nonzero(DA) / times)
    stop_at(monkeypatch, 0)
    with pytest.warns(UserWarning, match="interrupted"):
        plan = settings(DA.prgds.fit(K=2, progress=False, **given))
    assert (plan["burn_in"], plan["samples"], plan["thin"]) == expected


@pytest.mark.parametrize(
    ("name", "starts_again"),
    [
        ("climbing-145344c", True),
        ("bare-145344c", False),
        slow("auto-merging-145344c", True),
        slow("auto-searching-1fb350e", True),
        slow("span-1fb350e", False),
    ],
)
def test_an_earlier_releases_store_starts_again_only_if_it_stopped_in_its_warm_up(
    climbs, name, starts_again
):
    make, options, _ = programs.FITS[name.rpartition("-")[0]]
    shutil.unpack_archive(FIXTURES / f"work-{name}.zip", ".")
    stored = settings(xprgds.open_posterior("posterior.zarr"))
    post = make().prgds.fit(store="posterior.zarr", resume=True, **options).compute()
    assert (1 in climbs) == starts_again
    assert settings(post)["model"].items() >= stored["model"].items()
    assert np.isfinite(post["loglik"]).sum() == 8


def test_samples_ahead_of_an_earlier_releases_checkpoint_are_drawn_again(climbs):
    make, options, _ = programs.FITS["bare"]
    shutil.unpack_archive(FIXTURES / "work-bare-145344c.zip", ".")
    saved = dict(np.load(path := "posterior.zarr/checkpoint/state.npz"))
    header = json.loads(saved["header"].item()) | {"sweep": 0}
    np.savez(path, **saved | {"header": json.dumps(header)})
    post = make().prgds.fit(store="posterior.zarr", resume=True, **options)
    assert 1 in climbs
    assert_equal(post, make().prgds.fit(model=xprgds.PRGDS(), burn_in=1000, thin=50, **options))


def test_the_draws_over_time_repeat_where_they_cost_little(monkeypatch):
    updates, update = [], PRGDSSampler.update
    monkeypatch.setattr(
        PRGDSSampler, "update", lambda *x: updates.append(x[3]("theta")) or update(*x)
    )
    options = {"K": 2, "chains": 1, "burn_in": 0, "samples": 2, "thin": 1}
    quick_fit(small_counts((6, 300, 300)), **options)
    assert len(set(updates)) == 2 * 3
    updates.clear()
    quick_fit(DA, **options)
    assert len(updates) == 2
