"""The benchmarks are not run here, but their listing and their timer are."""

import importlib
import subprocess
import sys
from pathlib import Path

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
