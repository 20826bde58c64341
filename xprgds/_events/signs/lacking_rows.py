"""Rows that a busy series lacks, at times when other series have theirs."""

import numpy as np
import pandas as pd

from . import CHANCE
from .empty_steps import surprise_of_zero

_BUSY = 30  # counts; below that, no evidence would be enough
_USUALLY = 0.6  # of the times, at which a series must have rows


def lacking_cells(cells: pd.DataFrame, modes: list[int]) -> pd.DataFrame:
    """Return those that no row names, though the counts around them are too high for a 0.

    The times are numbered from 0, and each has some row. A cell's `count` is the level around it.
    """
    times = int(cells[0].max()) + 1
    if not (cells["count"] >= _BUSY).any():
        return cells[:0]
    series = cells.groupby(modes, sort=False).ngroup().to_numpy()
    present = np.bincount(series)
    is_busy = np.bincount(series, cells["count"]) >= _BUSY / 2 * present
    chosen = (is_busy & (present >= _USUALLY * times) & (present < times))[series]
    rows = cells[chosen].assign(series=series[chosen]).sort_values(["series", 0], ignore_index=True)
    counts = rows["count"].where(rows["blank"] == 0).groupby(rows["series"])
    logs = np.log(rows["count"].where(rows["blank"] == 0) + 0.5).groupby(rows["series"])
    scatter = (logs.diff() ** 2 / 2).groupby(rows["series"]).transform("mean")
    time, later = rows[0].to_numpy(), rows.groupby("series")[0].shift(-1, fill_value=times)
    first = ~rows["series"].duplicated().to_numpy()
    # A gap follows a row, or comes before a series' first. Two rows on each side give its level.
    gaps = [
        (time + 1, later.to_numpy(), (1, 0, -1, -2)),
        (np.zeros_like(time), time * first, (0, -1)),
    ]
    lacking = []
    for start, stop, shifts in gaps:
        level = pd.concat([counts.shift(n) for n in shifts], axis=1).min(axis=1).to_numpy()
        is_odd = surprise_of_zero(level, scatter.to_numpy()) > np.log(len(cells) / CHANCE)
        lengths = np.where(is_odd & (level >= _BUSY), stop - start, 0)
        part = rows.assign(count=level).loc[rows.index.repeat(lengths)]
        part[0] = np.repeat(start, lengths) + part.groupby(level=0).cumcount().to_numpy()
        lacking.append(part.drop(columns="series"))
    return pd.concat(lacking, ignore_index=True)
