"""The README, the manual and the examples do what they say."""

import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import xprgds
from xprgds._posterior.plots.accessor import Plots

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_in_a_kernel_and_draws(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=500).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not [output for output in outputs if "Warning" in output.get("text", "")]


def run_example(name, *arguments):
    return subprocess.check_output(
        [sys.executable, ROOT / "examples" / name, *arguments], text=True
    )


@pytest.mark.slow
def test_the_study_example_draws_its_chart():
    assert "PGDS" in run_example("compare_models.py", "study", "--quick")
    assert Path("study/information_gain.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_cluster_example_builds_fits_and_reopens_a_store():
    assert "0.1 GB dense" in run_example(
        "large_store.py", "large", "--gigabytes=0.1", "--burn-in=5"
    )
    assert xprgds.open_posterior("large/posterior.zarr").sizes["sample"] == 10


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in ("data", "prediction", "forecasts", "results"))],
)
def test_the_code_in_the_docs_runs(page, monkeypatch):
    fit, short = (
        xprgds.accessor.CountsAccessor.fit,
        {"K": 12, "burn_in": 10, "samples": 8, "thin": 1},
    )
    monkeypatch.setattr(
        xprgds.accessor.CountsAccessor,
        "fit",
        lambda self, *_, **options: fit(self, **options | short),
    )
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def public_names():
    yield from ((name, getattr(xprgds, name)) for name in xprgds.__all__ if name[0] != "_")
    for owner in (
        xprgds.datasets,
        xprgds.accessor.CountsAccessor,
        xprgds.accessor.PosteriorAccessor,
        Plots,
    ):
        names = getattr(owner, "__all__", None) or [name for name in vars(owner) if name[0] != "_"]
        yield from ((name, getattr(owner, name)) for name in names)


def test_every_public_name_has_an_example_and_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text()
    for name, thing in public_names():
        assert inspect.ismodule(thing) or ">>>" in thing.__doc__, name
        assert re.search(rf"^\| [^|]*[`.]{name}[`(.]", reference, re.MULTILINE), name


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
