"""The picture of some components: their counts over time, above their top labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._posterior.names import positions_of_components
from ..._posterior.view import View
from ..summaries import labels, visible
from ..summaries.chains import shown
from ..summaries.episodes import episodes_in
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BARS = {"weight": "weight", "lift": "lift over all counts"}


def draw_component(
    view: View,
    k: Hashable | Sequence[Hashable],
    n: int,
    chain: int | None,
    by: str,
    figsize: Sequence[float] | None,
) -> Figure:
    view, n = shown(view, chain), _checks.whole_number("n", n, 1)
    chosen = positions_of_components(view, k)
    leading = labels.leading(view, n, _checks.choice("by", by, labels.RANKINGS))
    estimates, captions = labels.estimates(view, leading, by), labels.captions(view)
    words = {
        (c, mode): [axes.text(x) for x in view.ds.get_index(mode)[leading[mode][c]]]
        for c in chosen
        for mode in view.modes
    }
    heights = [2.5 + 0.22 * len(chosen)]
    heights += [1.1 + 0.18 * max(_lines(words[c, mode]) for mode in view.modes) for c in chosen]
    figure = axes.new_figure(*(figsize or (max(8, 3.9 * len(view.modes)), sum(heights))))
    top, *panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    ax, shares = top.subplots(), visible.shares(view)
    x = axes.time_axis(ax, view.ds.get_index(view.time_dim))
    counts = visible.courses(View(view.ds.isel(component=chosen)))
    episodes = episodes_in(view)
    for i, (c, panel) in enumerate(zip(chosen, panels, strict=True)):
        style = axes.style(i)
        axes.mean_and_band(ax, x, counts[..., i], label=axes.short(captions[c], 80), **style)
        axes.mark_episodes(ax, x, episodes, c, style["color"])
        size = f"{axes.percent(shares[c])} of {view.counts_in_words()}"
        title = f"{axes.short(captions[c], 60)}, with {size}"
        panel.suptitle(title, x=0.01, ha="left", fontsize="medium", parse_math=False)
        most = max(len(words[c, mode]) for mode in view.modes)
        for mode, mode_ax in zip(
            view.modes, panel.subplots(1, len(view.modes), squeeze=False)[0], strict=True
        ):
            _bars(mode_ax, words[c, mode], estimates[mode][c], style["color"])
            mode_ax.set_ylim(most - 0.4, -0.6)
            axes.finish(mode_ax, x=f"{_BARS[by]}, with 90% interval", y=mode)
    ax.set_ylim(bottom=0)
    axes.legend(top, ax.lines, loc="outside lower left")
    title = f"Expected counts with 90% bands and shaded episodes, {axes.chain_name(view)}"
    axes.finish(ax, title, view.time_dim, "expected count")
    return figure


def _lines(words: list[str]) -> int:
    """Each bar gets the room of the tallest label."""
    return len(words) * max((word.count("\n") + 1 for word in words), default=1)


def _bars(ax: Axes, words: list[str], estimates: np.ndarray, colour: str) -> None:
    rows, (mean, low, high) = np.arange(len(words)), estimates
    ax.barh(rows, mean, color=colour, alpha=0.7)
    ax.hlines(rows, low, high, color="black", lw=1.2)
    ax.set_yticks(rows, words, parse_math=False, fontsize="small")
    ax.locator_params(axis="x", nbins=5)
