"""What all tests and doctests share: an empty folder each, and a way to shorten a run."""

import os
import sys
from collections import Counter

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true", help="run the first case of each test")


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    """A test's quick cases beyond its first two are marked `further`, before `-m` selects."""
    cases = Counter()
    for item in items:
        cases[name := item.nodeid.partition("[")[0]] += not item.get_closest_marker("slow")
        if cases[name] > 2:
            item.add_marker("further")
    yield
    if config.getoption("one_case"):
        firsts = {}
        for item in items:
            firsts.setdefault(item.nodeid.partition("[")[0], item)
        items[:] = firsts.values()


@pytest.fixture(autouse=True)
def _lazy_posteriors_as_if_large(monkeypatch):
    """Every test's is small enough to be loaded, so none would try how a large one is read."""
    monkeypatch.setattr("xprgds._posterior.view.LOADED_SHARE", 0)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
