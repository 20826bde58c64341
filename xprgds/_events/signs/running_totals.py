"""Counts that are running totals: noticing them, and taking their differences."""

import numpy as np
import pandas as pd
from scipy import special

_SAMPLED_CELLS = 2**18


def refuse_running_totals(cells: pd.DataFrame, modes: list[int]) -> None:
    """New counts fall about as often as they rise. A sample of the series is enough to see that."""
    series = pd.util.hash_pandas_object(cells[modes], index=False).to_numpy()
    kept = (cells["count"] > 0) & (series % np.uint64(len(cells) // _SAMPLED_CELLS + 1) == 0)
    sample = cells[kept].assign(series=series[kept]).sort_values(["series", 0])
    # A short month has fewer rows, so its sum would fall.
    change = (sample["count"] / sample["rows"]).groupby(sample["series"]).diff()
    moves = pd.DataFrame({"all": change.abs() > 0, "falls": change < 0})
    tally = moves.groupby(sample["series"]).sum()
    tally = tally[tally["all"] >= 3]
    rising, (changes, falls) = 10 * tally["falls"] <= tally["all"], tally.sum()
    is_usual = 2 * rising.sum() > len(tally) and 4 * falls < changes
    if is_usual and special.bdtr(falls, changes, 0.5) < 1e-4:
        raise ValueError(
            f"in {rising.mean():.0%} of the series the counts almost never fall, so they look like "
            "running totals. Pass cumulative=True to take their differences, which leaves the "
            "first step unobserved, and any cell whose total falls; or cumulative=False if they "
            "are new counts"
        )


def differences(cells: pd.DataFrame, modes: list[int], needs_every_row: bool) -> pd.DataFrame:
    """Return the new counts. One is blank if it is negative, or if the total before is unknown.

    A total of 0 is passed over, as a sparse table would leave it out.
    """
    cells = cells.sort_values([*modes, 0], ignore_index=True)
    series, total = cells.groupby(modes, sort=False).ngroup(), cells["count"]
    before = total.where(total > 0).groupby(series).ffill().groupby(series).shift().fillna(0)
    new = (total - before.astype(np.int64)) * (total > 0)
    unknown = (new < 0) | (cells["blank"] + cells["blank"].groupby(series).shift(fill_value=0) > 0)
    if needs_every_row:
        unknown |= (cells[0].rank(method="dense").groupby(series).diff() != 1) & (total > 0)
    return cells.assign(count=new * ~unknown, blank=unknown.astype(np.int64))
