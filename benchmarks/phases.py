"""Where a sweep's time goes, and allocation beside the floor set by loading its factor rows.

python benchmarks/phases.py DATA_FOLDER
"""

import contextlib
import time
from collections import Counter
from unittest import mock

import numba
import numpy as np
from common import DATA_SETS, load, parser_with_folder, print_machine, print_table
from speed import PEER_PRIORS
from timing import our_sweeps

from xprgds.samplers._allocation.allocate import Allocator
from xprgds.samplers._compiled import simd
from xprgds.samplers._compiled.pointers import pointer, recast, shifted
from xprgds.samplers._models import gibbs
from xprgds.samplers._models.prgds import PRGDSSampler

PHASES = {
    "allocate": (Allocator, "add"),
    "draw φ": (gibbs, "draw_phi"),
    "draw h, θ": (PRGDSSampler, "draw_h_and_theta"),
    "split h": (PRGDSSampler, "split_h"),
}


@numba.njit
def load_rows(cells, offsets, table):
    """Read every cell's rows of the kernel's table, and do next to nothing with them."""
    bits, width = recast(pointer(table), np.int32), table.shape[1]
    seen = simd.splat(np.int32(0))
    for cell in range(len(cells)):
        for axis in range(len(offsets)):
            row = shifted(bits, (offsets[axis] + cells[cell, axis]) * width)
            for j in range(0, width, simd.LANES):
                seen = seen ^ simd.load(row, j)
    return simd.last_lane(simd.prefix_sum(simd.convert(seen, np.float32)))


def profile(da):
    spent, inside, passes = Counter(), [], []

    def clocked(name, function):
        def call(*args):
            if name == "allocate" and not inside:
                passes.append(args[:2])
            inside.append(name)
            start = time.perf_counter()
            result = function(*args)
            inside.pop()
            spent[name] += 0 if inside else time.perf_counter() - start
            return result

        return call

    with our_sweeps(da, sweeps=1, model=PEER_PRIORS) as turn, contextlib.ExitStack() as stack:
        for name, (owner, attribute) in PHASES.items():
            patch = mock.patch.object(owner, attribute, clocked(name, getattr(owner, attribute)))
            stack.enter_context(patch)
        turns = []
        for _ in range(21):
            spent.clear()
            spent["all"], start = turn(), time.perf_counter()
            while passes:
                allocator, cells = passes.pop()
                load_rows(cells, allocator.prepare().offsets, allocator.prepare().table)
            turns.append([time.perf_counter() - start, *(spent[n] for n in ("all", *PHASES))])
    floor, whole, *parts = np.median(turns, axis=0)
    row = {"data": da.name, "ms": f"{1e3 * whole:.1f}"}
    shares = dict(zip(PHASES, parts, strict=True)) | {"other": whole - sum(parts)}
    row |= {name: f"{seconds / whole:.0%}" for name, seconds in shares.items()}
    return row | {
        "count per non-zero": f"{da.data.data.mean():.1f}",
        "allocation, ns per non-zero": f"{1e9 * parts[0] / da.data.nnz:.0f}",
        "floor": f"{1e9 * floor / da.data.nnz:.0f}",
    }


if __name__ == "__main__":
    folder = parser_with_folder(__doc__).parse_args().folder
    print_machine()
    print_table([profile(load(folder, name)) for name in [*DATA_SETS, "icews_2005_2015_month"]])
