"""The picture of θ in one sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._posterior.view import View
from ..summaries import labels
from ..summaries.chains import shown
from ..summaries.components import one_chain
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Even the faintest is far from white, which is kept for exactly 0.
_ON = ["#7FB8DE", "#2166AC", "#08142E"]
_ROW, _MOST_ROWS = 0.13, 100  # inches


def draw_activations(view: View, chain: int | None, ax: Any) -> Axes:
    captions, view = labels.captions(shown(view, chain)), one_chain(view, chain)
    theta = view["theta"].isel(chain=0, sample=-1).transpose("component", ...).values
    peaks = theta.max(axis=1, keepdims=True)
    order = np.argsort(
        np.where(peaks[:, 0] > 0, theta.argmax(axis=1), theta.shape[1]), kind="stable"
    )
    relative = np.ma.masked_where(theta == 0, theta / np.maximum(peaks, 1e-300))[order]
    ax = axes.given_or_new(ax, 10, 2.2 + _ROW * min(len(order), _MOST_ROWS))
    x = axes.time_axis(ax, view.ds.get_index(view.time_dim))
    colours = axes.LinearSegmentedColormap.from_list("on", _ON).with_extremes(bad="white")
    mesh = ax.pcolormesh(
        x, range(len(order)), relative, cmap=colours, vmin=0, vmax=1, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="activation over its peak", shrink=0.6, aspect=30)
    off = axes.Patch(facecolor="white", edgecolor="black", label="exactly 0")
    faint = axes.Patch(facecolor=_ON[0], edgecolor="black", label="nearly 0")
    axes.legend(
        ax, [off, faint], ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0
    )
    ax.invert_yaxis()
    room = ax.figure.get_figheight() * ax.get_position().height / _ROW * 1.15
    axes.label_some(ax.yaxis, np.array(captions, object)[order], max(int(room), 2))
    title = f"Activations in the last sample of {axes.chain_name(view)}"
    return axes.finish(ax, title, view.time_dim, "component", pad=22)
