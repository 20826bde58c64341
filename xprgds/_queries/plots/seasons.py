"""The picture of some components' rhythms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._arguments import Dims
from ..._posterior.names import positions_of_components
from ..._posterior.view import View
from ..._time.seasons import Season
from ..summaries import labels
from ..summaries.chains import shown
from ..summaries.cycles import MONTHS, WEEKDAYS, each_season, seasons_of
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED = {  # how many units a cycle has, the axis's label, and its ticks
    "day": (24, "hour of the day", {hour: str(hour) for hour in range(0, 24, 6)}),
    "week": (7, "day of the week", dict(enumerate(WEEKDAYS))),
    "year": (12, "month", dict(list(enumerate(MONTHS))[::2])),
}


def draw_seasons(view: View, k: Dims, chain: int | None) -> Figure:
    view, seasons = shown(view, chain), seasons_of(view)
    if not seasons:
        raise ValueError(
            "this picture needs a fit that has seasons; pass model=xprgds.PRGDS(seasons=...), or "
            "model='auto' for counts with dates and a rhythm"
        )
    chosen, captions = positions_of_components(view, k), labels.captions(view)
    figure = axes.new_figure(max(7, 4 * len(seasons)), 3.2 + 0.22 * len(chosen))
    panels = figure.subplots(1, len(seasons), squeeze=False)[0]
    for (season, phases, draws), ax in zip(each_season(view), panels, strict=True):
        length, what = _set_up(ax, season)
        x = phases * length
        for i, c in enumerate(chosen):
            style = axes.style(i) | {"marker": "" if season.smooth else "."}
            axes.mean_and_band(ax, x, draws[..., c], label=axes.short(captions[c], 70), **style)
        ax.axhline(1, color="grey", lw=0.6, zorder=0)
        ax.set_ylim(bottom=0)
        axes.finish(ax, x=what, y="rate over its mean" * (ax is panels[0]))
    title = f"Seasons with 90% bands, {axes.chain_name(view)}"
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium")
    axes.legend(figure, figure.axes[0].lines[: len(chosen)], loc="outside lower left")
    return figure


def _set_up(ax: Axes, season: Season) -> tuple[float, str]:
    if season.name not in _NAMED:
        return season.period, f"step in a cycle of {season.name}"
    length, what, ticks = _NAMED[season.name]
    ax.set_xticks(np.array(list(ticks)), list(ticks.values()))
    return length, what
