"""The picture of some effects, with their intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..._posterior.view import View
from ..effects.table import Question, effects
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_effects(
    view: View, question: Question, n: int, chain: int | None, ax: Axes | None
) -> Axes:
    n, table = _checks.whole_number("n", n, 1), effects(view, question, chain)
    levels = list(dict.fromkeys(table["value"]))
    figures = {
        name: table[name].to_numpy().reshape(-1, len(levels))
        for name in ("effect", "low", "high", "trusted", "description")
    }
    anchored = table["component"][:: len(levels)].isin(list(view.settings.anchors)).to_numpy()
    chosen = np.flatnonzero(anchored | (np.arange(len(anchored)) < n))
    order = chosen[np.argsort(figures["effect"][chosen, 0], kind="stable")]
    effect, low, high, trusted, names = (x[order] for x in figures.values())
    ax = axes.given_or_new(ax, 8.5, 1.6 + len(order) * (0.18 + 0.09 * len(levels)))
    against, handles = table["against"].iloc[0], []
    for j, level in enumerate(levels):
        rows = np.arange(len(order)) + 0.6 * (0.5 - (j + 0.5) / len(levels))
        colour = axes.style(j)["color"]
        ax.hlines(rows, low[:, j], high[:, j], color=colour)
        faces = np.where(trusted[:, j], colour, "white")
        ax.scatter(effect[:, j], rows, 24, faces, edgecolors=colour, zorder=3)
        handles.append(axes.Patch(color=colour, label=axes.text(level)))
    ax.axvline(0, color="grey", lw=0.6, zorder=0)
    shown = [axes.short(name, 48) for name in names[:, 0]]
    ax.set_yticks(range(len(order)), shown, fontsize="small", parse_math=False)
    ax.set_ylim(-0.7, len(order) - 0.3)
    ax.xaxis.set_major_formatter(lambda x, _: f"{100 * x:+.3g}" if abs(x) > 1e-15 else "0")
    if len(levels) > 1:
        axes.legend(ax, handles, loc="upper left", bbox_to_anchor=(1, 1))
    if isinstance(against, float):
        compared = "for each unit"
    else:
        compared = f"{axes.text(levels[0]) + ' ' if len(levels) == 1 else ''}against "
        compared += axes.text(against)
    name = f" by {axes.text(table.attrs['by'])}" * bool(table.attrs["by"])
    note = "\nAn open dot is a component that no other chain confirms" * (not trusted.all())
    title = f"Effects{name}, 90% intervals, {table.columns.name}"
    return axes.finish(ax, title, f"share in percentage points, {compared}{note}")
