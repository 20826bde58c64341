"""The picture of one component's labels, group by group."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._posterior.names import positions_of_components
from ..allocation.lazy import Allocation
from ..allocation.leaders import is_telling, setting_apart
from ..summaries import labels
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_top(
    allocation: Allocation, k: Hashable, groupby: object, n: int, mode: Hashable, ax: Axes | None
) -> Axes:
    chain, groups, n = allocation.chain, allocation.groups(groupby), _checks.whole_number("n", n, 1)
    if groups is None:
        raise ValueError("this picture compares groups, so pass groupby=")
    modes = sorted({*chain.modes} - {groups.dim}, key=lambda mode: -chain.ds.sizes[mode])
    mode = _checks.choice("mode", modes[0] if mode is None and modes else mode, modes)
    (position,) = positions_of_components(chain, k)
    (of_group, of_label), values = allocation.parts([groups.dim, mode], groups)
    counts = np.zeros((allocation.da.sizes[mode], len(groups.labels)))
    counts[of_label, of_group] = values[:, position]
    counts *= is_telling(counts.sum(axis=0))
    weights = counts / np.maximum(counts.sum(axis=0), 1e-300)
    usual = counts.sum(axis=1, keepdims=True) / max(counts.sum(), 1e-300)
    leading = np.argsort(-setting_apart(weights, usual), axis=0, kind="stable")[:n]
    rows = list(dict.fromkeys(leading.T[counts.sum(axis=0) >= 1].ravel()))
    relative = weights[rows] / np.maximum(weights[rows].max(axis=1, keepdims=True), 1e-300)
    ax = axes.given_or_new(
        ax, min(4.5 + 0.5 * len(groups.labels), 12), min(1.6 + 0.2 * len(rows), 14)
    )
    relative[:, counts.sum(axis=0) == 0] = np.nan
    ax.set_facecolor("0.85")
    image = ax.imshow(relative, "Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="weight, relative to the label's highest")
    for axis, names in (ax.yaxis, allocation.da.get_index(mode)[rows]), (ax.xaxis, groups.labels):
        most = 60 if axis is ax.yaxis else 14
        axes.label_some(axis, np.array(list(map(labels.as_text, names)), object), most)
    return axes.finish(ax, labels.captions(chain)[position], str(groups.name), mode)
