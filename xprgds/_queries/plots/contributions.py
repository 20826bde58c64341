"""The picture of what makes up some cells: the components' expected counts, stacked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ... import _checks
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ..predictive import predictive_of
from ..summaries import labels, visible
from ..summaries.chains import shown
from . import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_COLOURS = (*axes.COLOURS[:-1], "#F0E442", "#332288", "#882255", "#999933", "#44AA99", "#661100")
_REST = "#D0D0D0"


def _parts(chain: View, selection: dict[str, slice | ArrayLike]) -> pd.DataFrame:
    """By step and component. Hidden cells are left out, but for the Bernoulli likelihood's."""
    selected = chain.select(selection).ds
    # Single labels as lists, so that the masks keep their dimensions.
    lists = {
        dim: x if dim in selected.dims else [selected[dim].values[()]]
        for dim, x in selection.items()
    }
    view = chain.select(lists)
    if not all(view.ds.sizes[dim] for dim in view.dims):
        raise ValueError(f"nothing is selected by {selection}")
    if view.likelihood_type.largest:
        known = View(view.ds.isel({view.time_dim: view.predictable_steps().values}))
        counts = predictive_of(known).select({}, view.modes, None).contributions().mean(DRAW).values
        steps = known.ds.get_index(view.time_dim)
    else:
        counts, steps = visible.courses(view).mean(axis=0), view.ds.get_index(view.time_dim)
    return pd.DataFrame(counts, steps)


def draw_contributions(
    view: View, selection: dict[str, slice | ArrayLike], n: int, chain: int | None, ax: Axes | None
) -> Axes:
    if not set(selection) <= set(view.dims):
        raise ValueError(f"select by {tuple(view.dims)}, not by {tuple(selection)}")
    view, n = shown(view, chain), _checks.whole_number("n", n, 1, len(_COLOURS))
    table, captions = _parts(view, selection), labels.captions(view)
    parts = table.to_numpy()
    # By squares, so that a short spike is named as soon as a long plateau.
    order = np.argsort(-np.nansum(parts**2, axis=0), kind="stable")
    chosen, rest = order[:n], order[n:]
    layers = [*parts[:, chosen].T, *[parts[:, rest].sum(axis=1)][: len(rest)]]
    names = [*(axes.short(captions[c], 48) for c in chosen), "all others"][: len(layers)]
    colours = [*_COLOURS[: len(chosen)], _REST][: len(layers)]
    title = f"What makes up {axes.cells_in_words(selection)}, {axes.chain_name(view)}"
    ax = axes.given_or_new(ax, 11, 3.8)
    if len(table) == 1:
        ax.barh(range(len(layers)), np.ravel(layers), color=colours)
        ax.set_yticks(range(len(layers)), names, parse_math=False, fontsize="small")
        ax.invert_yaxis()
        return axes.finish(ax, title, "expected count")
    areas = ax.stackplot(
        axes.time_axis(ax, table.index), layers, labels=names, colors=colours, lw=0
    )
    ax.margins(x=0)
    axes.legend(ax, areas[::-1], loc="upper left", bbox_to_anchor=(1, 1))
    return axes.finish(ax, title, view.time_dim, "expected count")
