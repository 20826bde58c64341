"""The picture of the flows between components."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._posterior.averaging import was_reduced
from ..._posterior.names import source_positions
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ..summaries import flows, labels, visible
from ..summaries.chains import as_one_chain, counted
from ..summaries.components import one_chain
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_transitions(view: View, n: int, chain: int | None, ax: Axes | None) -> Axes:
    n, (chains, has) = _checks.whole_number("n", n, 1), counted(view, chain)
    first, together = one_chain(view, chain), as_one_chain(chains, has)
    pi = first["pi"]
    sizes = together.in_proportion(visible.mu_in_all(together)).mean(DRAW).values
    used = visible.in_use(sizes).sum()
    largest = np.argsort(-sizes, kind="stable")[: min(n, max(used, 2))]
    if flows.can_be_told(first) and was_reduced(first) is False:
        table, totals = flows.mean_flows(chains, has, latent=len(has) == 1)
        source, table = together, table * flows.holding(chains, has)
        table, what = 100 * table / max(totals.sum(), 1e-300), "flow, in percent of all counts"
    else:  # of a selection or a mean
        pi = pi.isel(from_component=source_positions(first)).mean(DRAW)
        source = first
        table, what = pi.transpose("component", ...).values, "share passed on to the next step"
    table = np.ma.masked_array(table[np.ix_(largest, largest)], np.eye(len(largest), dtype=bool))
    side = 6 + 0.13 * min(len(largest), 40)
    ax = axes.given_or_new(ax, side + 2, side)
    colours = axes.plt.get_cmap("Blues").with_extremes(bad="#D0D0D0")
    image = ax.imshow(table, cmap=colours, vmin=0, vmax=table.filled(0).max() or 1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=what)
    captions = np.array(labels.captions(together), object)[largest]
    for axis in (ax.xaxis, ax.yaxis):
        axes.label_some(axis, captions, 40)
    ax.tick_params(axis="x", rotation=90)
    if not table.filled(0).any():
        ax.text(
            0.5,
            0.5,
            axes.text(flows.NONE_HOLDS, 40),
            ha="center",
            transform=ax.transAxes,
            parse_math=False,
            backgroundcolor="white",
        )
    title = f"Flows between different components, {axes.chain_name(source)}"
    return axes.finish(ax, title, "from component", "to component")
