"""Memory and time on tensors of several gigabytes, which this script makes. It needs Linux.

python benchmarks/scale.py WORK_FOLDER
"""

import dask
import dask.array
import numpy as np
import xarray as xr
from common import apart, peak_gigabytes, print_table, run_in_work_folder
from timing import in_turns, our_sweeps

import xprgds

DIMS = ("time", "sender", "receiver", "action")
TENTH = 40  # steps of the large store


def one_step(shape, events, block_id=None):
    """One step's counts, with some actors and actions much busier than others."""
    rng = np.random.default_rng(block_id[0])
    cells = [(n * rng.random(events) ** 1.5).astype(int) for n in shape]
    counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=np.prod(shape))
    return counts.reshape(1, *shape).astype(np.int32)


def build(path, steps, shape, events):
    """Write a dense Zarr store unless it is there."""
    note = path.with_suffix(".txt")
    if not note.exists():
        chunks = ((1,) * steps, *shape)
        data = dask.array.map_blocks(one_step, shape, events, chunks=chunks, meta=np.int32([]))
        da = xr.DataArray(data, dims=DIMS, name="count")
        write = da.to_zarr(path, mode="w", consolidated=False, compute=False)
        note.write_text(str(dask.compute(dask.array.count_nonzero(data), write)[0]))
    print(f"{path.name}: {steps} × {shape}, {int(note.read_text()):,} non-zeros")
    return path


def large_store(folder):
    return build(folder / "large.zarr", 10 * TENTH, (500, 500, 20), 560_000)


def counts(path, steps):
    return xr.open_zarr(path, consolidated=False)["count"][:steps]


def fit(path, steps=None, **options):
    defaults = {"K": 100, "chains": 1, "burn_in": 2, "samples": 1, "thin": 1, "seed": 0}
    defaults["model"] = xprgds.PRGDS()
    counts(path, steps).prgds.fit(scratch_dir=path.parent, progress=False, **defaults | options)


def peak_memory(path, **options):
    fit(path, **options)
    return peak_gigabytes()


def memory(folder):
    large, icews = large_store(folder), build(folder / "icews.zarr", 228, (249, 249, 20), 4_500)
    cases = {
        "ICEWS shape, two chains": (icews, {"chains": 2, "burn_in": 20}),
        "a tenth, 100MB limit": (large, {"steps": TENTH, "memory_limit": "100MB"}),
        "8 GB, 100MB limit": (large, {"memory_limit": "100MB"}),
        "8 GB, 1GB limit": (large, {"memory_limit": "1GB"}),
    }
    peaks = {name: apart(peak_memory, path, **options) for name, (path, options) in cases.items()}
    print_table([{"case": name, "peak GB": f"{peak:.2f}"} for name, peak in peaks.items()])


def seconds_in_turns(path, cases, turns):
    def case(steps=None, scheduler="threads", **options):
        options |= {"scheduler": scheduler, "scratch_dir": path.parent}
        return our_sweeps(counts(path, steps), warm=0, sweeps=1, **options)

    seconds = in_turns({name: case(**options) for name, options in cases.items()}, turns)
    return {name: np.median(each) for name, each in seconds.items()}


def timing(folder):
    large = large_store(folder)
    spilled = {"memory_limit": "100MB"}
    cases = {
        "a tenth": {"steps": TENTH},
        "a tenth, spilled": {"steps": TENTH, **spilled},
        "8 GB, spilled": spilled,
    }
    found = seconds_in_turns(large, cases, 5)
    print_table(
        [{"case": name, "s per sweep": f"{seconds:.2f}"} for name, seconds in found.items()]
    )
    print()
    for a, b in [
        ("a tenth, spilled", "a tenth"),
        ("8 GB, spilled", "a tenth, spilled"),
    ]:
        print(f"{a} over {b}: {found[a] / found[b]:.2f}×")


PARTS = {"memory": memory, "time": timing}

if __name__ == "__main__":
    run_in_work_folder(__doc__, PARTS)
