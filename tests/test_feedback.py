"""Progress bars and Ctrl-C, in a terminal, a log and a Jupyter kernel."""

import io
import re
import signal
import sys
import threading

import pytest
import tqdm
import xarray as xr
from jupyter_client.manager import start_new_kernel

import xprgds
from tests.helpers import quick_fit, slow, small_counts
from xprgds import _feedback as feedback
from xprgds.samplers._models.gibbs import GibbsSampler


def test_a_terminal_shows_bars_for_the_scan_and_the_sweeps_with_the_time_left(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    quick_fit(small_counts(), progress=True)
    for text in ("\rreading: 100%|", "\rsampling: 100%|", "10/10", "<00:00"):
        assert text in terminal.getvalue()


def test_a_log_gets_a_line_at_the_start_and_the_end_of_each_stage(capfd, monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", lambda: 0.0)  # however long compiling takes
    quick_fit(small_counts(), progress=True)
    lines = capfd.readouterr().err.splitlines()  # which splits at \r too
    stages = [[stage, share] for stage in ("reading:", "sampling:") for share in ("0%", "100%")]
    assert [line.split()[:2] for line in lines] == stages


@pytest.mark.parametrize("total", [3600, None])
def test_a_log_gets_a_line_a_minute_during_a_fit_of_ten_hours(capfd, monkeypatch, total):
    clock = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: clock[0])
    with feedback.progress_bar(True, "sampling", "sweep", total) as bar:
        for _ in range(3600):
            clock[0] += 10
            bar.update()
    lines = capfd.readouterr().err.splitlines()
    assert len(lines) == 602
    assert "[01:00" in lines[1]
    assert "3600" in lines[-1]
    assert "[10:00:00" in lines[-1]


def test_a_closed_log_does_not_stop_a_fit(monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(sys, "stderr", log)
    with feedback.progress_bar(True, "sampling", "sweep", 1):
        log.close()


def test_without_progress_nothing_is_printed(capfd):
    quick_fit(small_counts(), store="posterior.zarr")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("store", [None, "posterior.zarr"])
@pytest.mark.parametrize(("sweep", "kept"), [(3, 0), (9, 2)])
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_returns_the_samples_so_far(monkeypatch, store, sweep, kept, presses):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    whole, advance = quick_fit(small_counts(), samples=6), GibbsSampler.advance

    def interrupt(self, state, sums, keys, warming_up):
        for _ in range(presses * ((keys.chain, keys.sweep) == (1, sweep))):
            signal.raise_signal(signal.SIGINT)
        return advance(self, state, sums, keys, warming_up)

    with monkeypatch.context() as patch:
        patch.setattr(GibbsSampler, "advance", interrupt)
        with pytest.warns(UserWarning, match=f"partial: it has {kept} of 6 samples"):
            post = quick_fit(small_counts(), samples=6, store=store)
    xr.testing.assert_identical(post, whole.isel(sample=slice(kept)).assign_attrs(partial=1))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if store:
        xr.testing.assert_identical(xprgds.open_posterior(store), post)
        xr.testing.assert_identical(
            quick_fit(small_counts(), samples=6, store=store, resume=True), whole
        )


NOTEBOOK_CELL = """
import xprgds
post = xprgds.datasets.flights().prgds.fit(K=20, burn_in=0, samples=2000, thin=20)
print("kept", post.attrs["partial"], post.sizes["sample"] > 0)
"""


@pytest.mark.parametrize("setup", ["", slow("import sys; sys.modules['ipywidgets'] = None")])
@pytest.mark.slow
def test_jupyter_shows_progress_and_its_stop_button_returns_the_samples(setup):
    manager, client = start_new_kernel(kernel_name="python3")
    output, pressed = [], threading.Event()

    def watch(message):
        content = message["content"]
        output.append(content.get("text", "") + str(content.get("data", "")))
        if re.search(r"\d{3}/40000", output[-1].replace(r"\u2007", " ")) and not pressed.is_set():
            pressed.set()
            manager.interrupt_kernel()

    try:
        reply = client.execute_interactive(setup + NOTEBOOK_CELL, output_hook=watch, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    assert "the fit was interrupted" in "".join(output)
    assert "kept 1 True" in "".join(output)
