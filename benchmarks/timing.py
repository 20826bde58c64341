"""Timing the sweeps of several fits in turns, so that all meet the same noise."""

import contextlib
import json
import math
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import xprgds
from xprgds._engine.local.loop import before_round

WARM = 110  # sweeps; of burn-in, most of which does other work


class _Enough(Exception):
    pass


class _Clock:
    """Holds a fit between rounds, and times the sweeps of each turn."""

    def __init__(self, warm, sweeps, now):
        self.orders, self.answers, self._now = queue.Queue(), queue.Queue(), now
        self._sweeps, self._first, self._last, self._start = sweeps, 0, warm, None

    def __call__(self, sweep):
        if sweep == self._last:
            seconds = self._start and (self._now() - self._start) / (sweep - self._first)
            self.answers.put(seconds)
            if not self.orders.get():
                raise _Enough
            # A turn is as long as a round of the fit's own loop, in whole tens of sweeps.
            length = self._sweeps or 10 * math.ceil(0.02 / (seconds or 1))
            self._first, self._last, self._start = sweep, sweep + length, self._now()
        return self._last - sweep


@contextlib.contextmanager
def our_sweeps(da, warm=WARM, sweeps=None, clock=time.perf_counter, **options):
    """A fit of the paper's model or another, held between sweeps. Yields a timer of a few."""
    holder = _Clock(warm, sweeps, clock)
    orders, answers = holder.orders, holder.answers
    defaults = {"K": 100, "chains": 1, "seed": 0, "progress": False, "scheduler": "synchronous"}
    defaults["model"] = xprgds.PRGDS()

    def run():
        before_round.set(holder)
        try:
            da.prgds.fit(burn_in=warm, samples=1, thin=10**6, **defaults | options)
        except Exception as error:
            answers.put(error)

    def answer():
        if isinstance(seconds := answers.get(), Exception):
            raise seconds
        return seconds

    def turn():
        orders.put(True)
        return answer()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        answer()
        yield turn
    finally:
        orders.put(False)
        thread.join()


@contextlib.contextmanager
def _served(command, **options):
    """By a process that warms up in the background, and then takes a turn for each line."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1, **options) as it:

        def turn(line=""):
            print(line, file=it.stdin)
            return json.loads(it.stdout.readline())

        yield turn


@contextlib.contextmanager
def peer_sweeps(python, da, model="PRGDS", hidden=(), warm=60):
    """Like `our_sweeps`, for the authors' program."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.npz"
        np.savez(path, shape=da.shape, coords=da.data.coords, counts=da.data.data, hidden=hidden)
        script = Path(__file__).with_name("peer_sweeps.py")
        with _served([python, script, path, model, str(warm)]) as turn:
            yield turn


_RELEASE = """
import cluster, contextlib, pickle, sys, timing
da, workers, options = pickle.load(open(sys.argv[1], "rb"))
scheduler = cluster.cluster(workers) if workers else contextlib.nullcontext("synchronous")
with scheduler as it, timing.our_sweeps(da, **{"scheduler": it} | options) as turn:
    for _ in sys.stdin:
        print(turn(), flush=True)
"""


@contextlib.contextmanager
def release_sweeps(checkout, da, workers=0, **options):
    """Likewise for another commit, through that commit's own copy of this file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.pickle"
        path.write_bytes(pickle.dumps((da, workers, options)))
        env = os.environ | {"PYTHONPATH": "benchmarks"}
        with _served([sys.executable, "-c", _RELEASE, path], cwd=checkout, env=env) as turn:
            yield turn


def in_turns(cases, turns=9):
    """Seconds per sweep in each turn, by case. One turn before them lets every case warm up."""
    with contextlib.ExitStack() as stack:
        calls = {name: stack.enter_context(case) for name, case in cases.items()}
        rounds = [[call() for call in calls.values()] for _ in range(1 + turns)]
    return dict(zip(calls, np.transpose(rounds[1:]), strict=True))


def ratio(seconds, slow, fast):
    return float(np.median(seconds[slow] / seconds[fast]))
