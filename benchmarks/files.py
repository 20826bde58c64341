"""Reading files of 1 and 10 million rows, and what real tables are asked or told.

python benchmarks/files.py DATA_FOLDER [--other OTHER_CHECKOUT]
"""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from common import apart, parser_with_folder, print_machine, print_table

import xprgds

NEEDED = {  # by any reader: the length of a step, and what a blank count means
    "montevideo_bus_hour": {"freq": "h"},
    "car_parts_month": {"blank": "unobserved"},
}
WRITERS = {"csv": pyarrow.csv.write_csv, "parquet": pyarrow.parquet.write_table}

_READ = """
import json, resource, sys, time, xprgds
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
read, before, start = xprgds.from_events, peak(), time.perf_counter()
da = read(sys.argv[1], time="when", modes=["sender", "kind"], freq="MS", progress=False)
print(json.dumps([time.perf_counter() - start, peak() - before, int(da.data.data.sum())]))
"""


def write_log(path, rows):
    """Events by the second over two years, among 200 senders and 20 kinds, with a note each."""
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 730 * 86_400, rows))
    names = np.array([f"country {i}" for i in range(200)])
    columns = {
        "when": np.datetime64("2022-01-01", "s") + seconds,
        "sender": names[rng.zipf(1.3, rows) % 200],
        "kind": rng.zipf(1.5, rows) % 20,
        "note": names[rng.integers(0, 200, rows)],
    }
    WRITERS[path.suffix[1:]](pa.table(columns), path)


def read_in(checkout, path, rows):
    found = subprocess.check_output([sys.executable, "-c", _READ, path], cwd=checkout)
    seconds, gigabytes, total = json.loads(found)
    assert total == rows
    return seconds, gigabytes


def costs(kind, rows, other):
    with tempfile.TemporaryDirectory() as folder:
        apart(write_log, path := Path(folder) / f"log.{kind}", rows)
        seconds, gigabytes = read_in(Path(__file__).parents[1], path, rows)
        row = {"file": kind, "rows": f"{rows:,}", "size": f"{path.stat().st_size / 1e6:.0f} MB"}
        row |= {"time": f"{seconds:.1f} s", "added memory": f"{gigabytes:.2f} GB"}
        if other:
            theirs = read_in(other, path, rows)
            row |= {"time over the other's": f"{seconds / theirs[0]:.2f}"}
            row |= {"the other's memory": f"{theirs[1]:.2f} GB"}
        return row


def outcome(path):
    """What the plainest call makes of a real table, saved as CSV."""
    table = pd.read_parquet(path)
    time_column, *modes, _ = table.columns
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as log:
        table.to_csv(csv := Path(folder) / "table.csv", index=False)
        start = time.perf_counter()
        try:
            da = xprgds.from_events(csv, time=time_column, modes=modes, **NEEDED.get(path.stem, {}))
            assert np.nansum(da.data.data) == table["count"].sum()
            said = [line for line in log.getvalue().splitlines() if not line.startswith("reading")]
        except ValueError as error:
            said = [f"REFUSED: {error}"]
    return {"table": path.stem, "seconds": f"{time.perf_counter() - start:.1f}", "said": said}


def main(folder, other):
    print_machine()
    print_table(costs(kind, rows, other) for kind in WRITERS for rows in (10**6, 10**7))
    print_table(map(outcome, sorted(Path(folder).glob("*.parquet"))))


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--other", help="a checkout of the version to compare with")
    main(**vars(parser.parse_args()))
