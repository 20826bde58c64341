"""The picture of θ in one sample."""

from typing import Any

import numpy as np

from ..summaries.components import one_chain
from ..view import View
from . import axes


def draw_activations(view: View, chain: int | None, ax: Any) -> Any:
    view = one_chain(view, chain)
    theta = (
        view.need("theta", "this picture")
        .isel(chain=0, sample=-1)
        .transpose("component", ...)
        .values
    )
    peaks = theta.max(axis=1, keepdims=True)
    order = np.argsort(
        np.where(peaks[:, 0] > 0, theta.argmax(axis=1), theta.shape[1]), kind="stable"
    )
    relative = np.ma.masked_where(theta == 0, theta / np.maximum(peaks, 1e-300))[order]
    ax = axes.given_or_new(ax, 8, 5)
    x = axes.time_axis(ax, view.ds.get_index(view.time_dim))
    colours = axes.plt.get_cmap("viridis_r").with_extremes(bad="white")
    mesh = ax.pcolormesh(
        x, range(len(order)), relative, cmap=colours, vmin=0, vmax=1, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="θ over its peak; white is exactly 0")
    ax.invert_yaxis()
    axes.label_some(ax.yaxis, view.ds["component"].values[order], 34)
    return axes.finish(
        ax, f"Activations, last sample of {axes.chain_name(view)}", view.time_dim, "component"
    )
