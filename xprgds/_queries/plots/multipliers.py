"""The picture of what the covariates do to some components."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._posterior.names import positions_of_components
from ..._posterior.view import View
from ..._terms.covariate_table import NUMBER
from ..summaries import labels
from ..summaries.chains import shown
from ..summaries.multipliers import each_covariate, median_and_interval
from . import axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3


def draw_multipliers(view: View, k: Hashable | Sequence[Hashable], chain: int | None) -> Figure:
    by_covariate = list(each_covariate(view := shown(view, chain)))
    chosen, captions = positions_of_components(view, k), labels.captions(view)
    columns, rows = min(len(by_covariate), _COLUMNS), -(-len(by_covariate) // _COLUMNS)
    figure = axes.new_figure(max(7, 3.6 * columns), 0.4 + 2.8 * rows + 0.22 * len(chosen))
    for place, (covariate, draws) in enumerate(by_covariate):
        ax = figure.add_subplot(rows, columns, place + 1)
        is_number, levels = covariate.kind == NUMBER, covariate.levels[: covariate.seen]
        for i, component in enumerate(chosen):
            middle, low, high = median_and_interval(draws[..., component])
            style, caption = axes.style(i), axes.short(captions[component], 70)
            if is_number:
                x = np.array(levels, float)
                ax.fill_between(x, low, high, color=style["color"], alpha=0.2, lw=0)
            else:
                x = np.arange(len(levels)) + 0.5 * ((i + 0.5) / len(chosen) - 0.5)
                ax.vlines(x, low, high, color=style["color"])
            line = style["linestyle"] * is_number
            ax.plot(x, middle, color=style["color"], ls=line, marker="o", ms=4, label=caption)
        if not is_number:
            axes.label_some(ax.xaxis, np.array(list(map(str, levels)), object), 12)
            ax.tick_params(axis="x", labelrotation=45 * (len(levels) > 4))
            ax.set_xlim(-0.5, len(levels) - 0.5)
        ax.axhline(1, color="grey", lw=0.6, zorder=0)
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.5))  # ×1 must not lie on the top edge
        ax.yaxis.set_major_formatter("×{x:g}")
        axes.finish(ax, x=axes.short(covariate.name, 48), y="rate" * (place % columns == 0))
    title = f"Multipliers with 90% intervals, {axes.chain_name(view)}"
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium")
    axes.legend(figure, figure.axes[0].lines[: len(chosen)], loc="outside lower left")
    return figure
