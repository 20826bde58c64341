"""The benchmarks are not run here, but their listing, their timer and their loader are."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import xprgds

ROOT = Path(__file__).parent.parent


def test_the_benchmarks_are_listed_and_can_hold_a_fit_between_sweeps(monkeypatch):
    listing = subprocess.check_output([sys.executable, ROOT / "benchmarks"], text=True)
    scripts = {p.stem for p in ROOT.glob("benchmarks/[!_]*.py") if "__main__" in p.read_text()}
    # `peer_sweeps` runs in the peer's Python, started by the others.
    assert {line.split()[0] for line in listing.splitlines()[2:]} == scripts - {"peer_sweeps"}
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    timing = importlib.import_module("timing")
    counts, _ = xprgds.simulate({"time": 5, "word": 5}, seed=0)
    seconds = timing.in_turns({"tiny": timing.our_sweeps(counts, warm=3, K=2)}, turns=2)
    assert (seconds["tiny"] > 0).tolist() == [True, True]


def test_every_benchmark_can_be_imported(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    need_peers = {"peer_sweeps", "topic_model"}
    for name in {path.stem for path in ROOT.glob("benchmarks/[!_]*.py")} - need_peers:
        assert importlib.import_module(name).__doc__


def test_the_growth_benchmark_runs_every_public_method(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    listed = {name.split(",")[0] for name in importlib.import_module("growth").METHODS}
    counts, posterior = xprgds.simulate({"time": 5, "word": 5}, seed=0)
    public = {name for x in (counts, posterior) for name in dir(x.prgds) if name[0] != "_"}
    public |= {f"plot.{name}" for name in dir(posterior.prgds.plot) if name[0] != "_"}
    public |= {name for name in xprgds.__all__ if inspect.isfunction(getattr(xprgds, name))}
    assert listed == public - {"plot"}


@pytest.mark.parametrize(
    ("steps", "totals"),
    [
        ([1990, 1992, 1996], [1, 2, 0, 3]),
        (
            pd.to_datetime(["2020-10-06 01:00", "2020-10-06 02:00", "2020-10-06 04:00"]),
            [1, 2, 0, 3],
        ),
        (pd.date_range("2020-01", periods=3, freq="MS"), [1, 2, 3]),
    ],
)
def test_a_table_is_loaded_with_the_steps_that_have_no_rows(steps, totals, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    pd.DataFrame({"time": steps, "stop": 7, "count": [1, 2, 3]}).to_parquet(tmp_path / "a.parquet")
    loaded = importlib.import_module("common").load(tmp_path, "a")
    assert loaded.data.todense()[:, 0].tolist() == totals
