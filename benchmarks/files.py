"""Reading a CSV file of 1 and 10 million rows, and the warnings that real tables bring.

python benchmarks/files.py DATA_FOLDER
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import apart, parser_with_folder, peak_gigabytes, print_machine, print_table

import xprgds

FREQ = {"montevideo_bus_hour": "h"}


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
    pyarrow.csv.write_csv(pa.table(columns), path)


def read(path, through_pandas):
    from_events, before, start = xprgds.from_events, peak_gigabytes(), time.perf_counter()
    table = pd.read_csv(path) if through_pandas else path
    da = from_events(table, time="when", modes=["sender", "kind"], freq="D", progress=False)
    return time.perf_counter() - start, peak_gigabytes() - before, int(da.data.data.sum())


def costs(rows):
    with tempfile.TemporaryDirectory() as folder:
        apart(write_log, path := Path(folder) / "log.csv", rows)
        ours, theirs = (apart(read, path, through_pandas) for through_pandas in (False, True))
        assert ours[2] == theirs[2] == rows
        return {
            "rows": f"{rows:,}",
            "file": f"{path.stat().st_size / 1e6:.0f} MB",
            "time": f"{ours[0]:.1f} s",
            "over that through `read_csv`": f"{ours[0] / theirs[0]:.2f}×",
            "added memory": f"{ours[1]:.2f} GB",
            "over that through it": f"{ours[1] / theirs[1]:.2f}×",
        }


def alarms(path):
    time_column, *modes, _ = pd.read_parquet(path).columns
    options = {"freq": FREQ.get(path.stem), "blank": "unobserved", "similar": "keep"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        da = xprgds.from_events(path, time=time_column, modes=modes, **options)
    return {"table": path.stem, "shape": da.shape, "warnings": [str(x.message) for x in caught]}


def main(folder):
    print_machine()
    print_table([costs(rows) for rows in (10**6, 10**7)])
    print_table([alarms(path) for path in sorted(Path(folder).glob("*.parquet"))])


if __name__ == "__main__":
    main(**vars(parser_with_folder(__doc__).parse_args()))
