"""What all tests and doctests share: an empty folder each, and two ways to shorten a run."""

import collections
import os
import sys
import time

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true", help="run the first case of each test")
    parser.addoption("--skip-after", type=float, help="start no test after this Unix time")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """A run that may be cut short takes each test's first case, then each second, and so on."""
    seen, case = collections.Counter(), {}
    for item in items:
        test = item.nodeid.partition("[")[0]
        case[item] = seen[test]
        seen[test] += 1
    if config.getoption("one_case"):
        items[:] = [item for item in items if case[item] == 0]
    if config.getoption("skip_after"):
        items.sort(key=lambda item: (case[item], "samplers" not in item.path.parts))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if (limit := item.config.getoption("skip_after")) and time.time() > limit:
        pytest.skip("out of time; make test-all runs it")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
