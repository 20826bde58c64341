"""What a cluster costs the client, and what a second worker gains. It needs Linux.

python benchmarks/cluster.py WORK_FOLDER

With OTHER_CHECKOUT set in the environment, a sweep on two workers is also timed beside that one's.
"""

import contextlib
import os
import re
import subprocess
import time
from pathlib import Path

import large
import numpy as np
import psutil
import xarray as xr
from common import apart, peak_gigabytes, print_table, run_in_work_folder
from distributed import Client, LocalCluster
from timing import in_turns, our_sweeps, ratio, release_sweeps

import xprgds
from xprgds._engine.local import loop
from xprgds._engine.local.batches import Batches
from xprgds._engine.local.loop import before_round

SWEEPS = 20


@contextlib.contextmanager
def cluster(workers, memory="4GB"):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, memory_limit=memory, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def traffic(pids):
    """The bytes that each process has sent and received on its open sockets, as `ss` has them."""
    listing = subprocess.check_output(
        ["ss", "--tcp", "--info", "--processes", "--oneline"], text=True
    )
    found = dict.fromkeys(pids, 0)
    for line in listing.splitlines():
        if (owner := re.search(r"pid=(\d+)", line)) and int(owner[1]) in found:
            found[int(owner[1])] += sum(
                map(int, re.findall(r"bytes_(?:acked|received):(\d+)", line))
            )
    return np.array(list(found.values()))


def client_load(workers):
    """For each sweep of one chain, with 20,000 labels. The scheduler is in the client's process."""
    coords, readings = {"time": 64, "source": 100, "word": 20_000}, []
    da = xprgds.simulate(coords, 20, total=3e6, seed=0)[0].chunk(time=1)
    with cluster(workers) as client:
        pids = [psutil.Process().pid, *client.run(lambda: psutil.Process().pid).values()]

        def read(sweep):
            if sweep in (5, 5 + SWEEPS):
                tasks = client.cluster.scheduler.n_tasks
                readings.append(np.array([tasks, time.process_time(), *traffic(pids)]))
            return 1

        before_round.set(read)
        schedule = {"chains": 1, "burn_in": 0, "samples": 1, "thin": 6 + SWEEPS}
        da.prgds.fit(
            100, model=xprgds.PRGDS(), scheduler=client, seed=0, progress=False, **schedule
        )
    tasks, seconds, own, *others = np.diff(readings, axis=0)[0] / SWEEPS
    return {
        "workers": workers,
        "tasks": f"{tasks:.1f}",
        "MB through the client": f"{own / 1e6:.1f}",
        "MB through the busiest worker": f"{max(others) / 1e6:.1f}",
        "client's CPU, ms": f"{1e3 * seconds:.0f}",
        "client's peak GB": f"{peak_gigabytes():.2f}",
    }


def load(folder):
    print_table(apart(client_load, workers) for workers in (2, 4, 8, 16))


def a_tenth(folder):
    """Of the 8 GB tensor of large.py, with 20 million non-zeros."""
    apart(large.write_store, path := folder / "planted.zarr")
    return xr.open_zarr(path, consolidated=False)["count"][: large.SIZES["time"] // 10]


def gain(folder):
    """Threads show how much a second core can give on this machine just now."""
    da, rows = a_tenth(folder), []
    with cluster(1) as one, cluster(2) as two:
        kinds = {"worker": one, "workers": two, "thread": "synchronous", "threads": "threads"}
        for chains in (1, 2):
            options = {"da": da, "warm": 0, "sweeps": 3, "chains": chains}
            seconds = in_turns({n: our_sweeps(scheduler=x, **options) for n, x in kinds.items()})
            gains = {n: ratio(seconds, n, f"{n}s") for n in ("worker", "thread")}
            rows.append(
                {"chains": chains}
                | {f"{n}, s": f"{np.median(x):.2f}" for n, x in seconds.items()}
                | {f"second {n}": f"{x:.2f}×" for n, x in gains.items()}
                | {"share of the gain": f"{(gains['worker'] - 1) / (gains['thread'] - 1):.0%}"}
            )
    print_table(rows)


def latency(folder):
    tiny = xr.DataArray(np.random.default_rng(0).poisson(1.0, (10, 20)), dims=("time", "word"))
    with cluster(1) as one, cluster(3) as three, cluster(7) as seven:
        kinds = {1: one, 3: three, 7: seven}
        seconds = in_turns({n: our_sweeps(tiny, 0, 10, K=5, scheduler=x) for n, x in kinds.items()})
    print_table(
        {"workers": n, "a round, ms": f"{1e3 * np.median(x):.0f}"} for n, x in seconds.items()
    )


def beside_other(folder):
    if other := os.environ.get("OTHER_CHECKOUT"):
        da = a_tenth(folder)
        checkouts = {"this": Path(__file__).resolve().parents[1], "other": other}
        for chains in (1, 2):
            options = {"da": da, "warm": 0, "sweeps": 3, "chains": chains}
            cases = {n: release_sweeps(x, workers=2, **options) for n, x in checkouts.items()}
            print(f"{chains} chains: {ratio(in_turns(cases), 'this', 'other'):.2f} times as long")


def stored_fit(path, memory):
    """One short chain, on two workers with so much memory each, or else on threads."""
    da, reached, gathering = xr.open_zarr(path, consolidated=False)["count"], {}, []
    schedule = {"chains": 1, "burn_in": 10, "samples": 1, "thin": 4, "model": xprgds.PRGDS()}
    running = {"memory_limit": "1GB", "scratch_dir": path.parent, "seed": 2024, "progress": False}

    def note(sweep):
        reached[sweep] = time.monotonic()
        return 1

    def timed_batches(*args):
        first = time.monotonic()
        batches = Batches(*args)
        gathering.append(time.monotonic() - first)
        return batches

    before_round.set(note)
    loop.Batches = timed_batches
    with cluster(2, memory) if memory else contextlib.nullcontext("threads") as scheduler:
        started = time.monotonic()
        posterior = da.prgds.fit(100, scheduler=scheduler, **schedule, **running)
    return posterior, {
        "on": f"two workers of {memory}" if memory else "two threads",
        "reading, s": f"{reached[0] - started:.0f}",
        "gathering the batches, s": f"{gathering[0]:.0f}",
        "burn-in, s": f"{reached[10] - reached[0]:.0f}",
        "a sweep, s": f"{(reached[13] - reached[11]) / 2:.1f}",
        "client's peak GB": f"{peak_gigabytes():.2f}",
    }


def stored(folder):
    """The 8 GB tensor of large.py."""
    apart(large.write_store, path := folder / "planted.zarr")
    fits = [apart(stored_fit, path, memory) for memory in (None, "2GB", "1GB")]
    print_table(row for _, row in fits)
    is_same = all(posterior.identical(fits[0][0]) for posterior, _ in fits)
    print(f"\nThe samples are {'the same' if is_same else 'DIFFERENT'}.")


def watch_growth(sweeps):
    """Resident MB of the client with its scheduler, and of each worker, as a fit goes on."""
    da, _ = xprgds.simulate({"time": 20, "word": 500}, seed=0)
    rows = []

    def watched(sweep):
        if sweep % (sweeps // 6) == 0:
            workers = client.run(lambda: psutil.Process().memory_info().rss).values()
            sizes = {"client": psutil.Process().memory_info().rss, "largest worker": max(workers)}
            rows.append({"sweep": sweep} | {f"{n}, MB": round(x / 1e6) for n, x in sizes.items()})
        return sweeps // 6

    before_round.set(watched)
    with cluster(2) as client:
        da.prgds.fit(
            chains=1, burn_in=0, samples=1, thin=sweeps + 1, scheduler=client, progress=False
        )
    return rows


def long_run(folder):
    print_table(apart(watch_growth, 6000))


PARTS = {"load": load, "gain": gain, "latency": latency, "stored": stored, "long": long_run}
PARTS["other"] = beside_other

if __name__ == "__main__":
    run_in_work_folder(__doc__, PARTS)
