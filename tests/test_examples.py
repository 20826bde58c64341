"""The notebooks and scripts in examples/ do what they say."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import xprgds

ROOT = Path(__file__).parent.parent


each_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem
)
SHORTEN = """
from xprgds.accessor import CountsAccessor
CountsAccessor.fit = lambda self, *args, _fit=CountsAccessor.fit, **options: _fit(
    self, *args, **options | {"burn_in": 10, "samples": 8, "thin": 1}
)
"""


def assert_draws_without_warnings(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not [output for output in outputs if "Warning" in output.get("text", "")]


@each_notebook
def test_a_notebook_is_committed_small_and_with_its_outputs(path):
    assert path.stat().st_size < 400_000
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert_draws_without_warnings(notebook)
    for cell in notebook.cells:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert len(cell.metadata["mystnb"]["image"]["alt"]) > 30


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_in_a_kernel_with_shortened_fits(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORTEN))
    assert_draws_without_warnings(NotebookClient(notebook, timeout=500).execute())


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
