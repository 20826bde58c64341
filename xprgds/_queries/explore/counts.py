"""What the page shows of the real counts: the best documents, and the labels by period."""

from typing import Any

import numpy as np
import xarray as xr

from ..._posterior import needs
from ..._posterior.view import View
from ..allocation.lazy import Allocation
from ..allocation.leaders import best_documents, leading_labels
from .text import numbers, percent, text

_DOCUMENTS, _PERIODS, _LABELS = 8, 6, 6

ByComponent = list[list[Any]]


def from_counts(view: View, chain: Any, counts: object) -> tuple[ByComponent, ByComponent]:
    best: ByComponent = [[] for _ in range(view.ds.sizes.get("component", 1))]
    periods: ByComponent = [[] for _ in best]
    if counts is None:
        return best, periods
    allocation = Allocation(needs.checked(view, "allocating"), counts, chain)
    if view.settings.documents is not None:
        for row in best_documents(allocation, _DOCUMENTS).to_dict("records"):
            label = row["label"] if isinstance(row["label"], tuple) else [row["label"]]
            figures = percent(row["weight"]), numbers(row["count"] / row["weight"])
            best[row["component"]].append([", ".join(map(text, label)), *figures])
    steps = allocation.da.get_index(view.time_dim)
    period = np.arange(len(steps)) * min(_PERIODS, len(steps)) // len(steps)
    groups = allocation.groups(xr.DataArray(period, dims=view.time_dim, name="<period>"))
    mode = max(view.modes, key=lambda mode: view.ds.sizes[mode])
    table = leading_labels(allocation, mode, groups, _LABELS, "lift")
    for (k, number), rows in table[table["count"] >= 1].groupby(["component", "group"]):
        span = " to ".join(dict.fromkeys(map(text, steps[period == number][[0, -1]])))
        periods[k].append([span, list(map(text, rows["label"]))])
    return best, periods
