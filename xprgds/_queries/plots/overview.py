"""The picture of the leading components, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._posterior.view import View
from ..summaries import labels, visible
from ..summaries.chains import shown
from ..summaries.episodes import episodes_in
from . import axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3


def draw_overview(view: View, n: int, chain: int | None) -> Figure:
    view, n = shown(view, chain), _checks.whole_number("n", n, 1)
    shares, captions = visible.shares(view), labels.captions(view)
    chosen = np.argsort(-shares, kind="stable")[: min(n, max(1, visible.in_use(shares).sum()))]
    counts = visible.courses(View(view.ds.isel(component=chosen)))
    columns, episodes = min(_COLUMNS, len(chosen)), episodes_in(view)
    rows = -(-len(chosen) // columns)
    figure = axes.new_figure(max(7, 3.7 * columns), 0.9 + 1.75 * rows)
    for i, c in enumerate(chosen):
        ax = figure.add_subplot(rows, columns, i + 1)
        x = axes.time_axis(ax, view.ds.get_index(view.time_dim), most=5)
        axes.mean_and_band(ax, x, counts[..., i], color=axes.COLOURS[0], lw=0.9)
        axes.mark_episodes(ax, x, episodes, c, axes.COLOURS[1])
        ax.set_ylim(bottom=0)
        ax.tick_params(labelsize="small")
        ax.xaxis.get_offset_text().set_fontsize("small")
        title = axes.text(f"{axes.short(captions[c], 72)} ({axes.percent(shares[c])})", 42)
        axes.finish(ax).set_title(title, loc="left", fontsize="small", parse_math=False)
    figure.suptitle(
        f"The largest components, with {axes.percent(shares[chosen].sum())} of "
        f"{view.counts_in_words()}, {axes.chain_name(view)}",
        x=0.01,
        ha="left",
        fontsize="medium",
    )
    figure.supxlabel(f"{view.time_dim}, with episodes shaded", fontsize="medium", parse_math=False)
    figure.supylabel("expected count", fontsize="medium")
    return figure
