"""The picture of Π."""

from typing import Any

import numpy as np

from ... import _checks
from ..schema import DRAW
from ..summaries import visible
from ..summaries.components import one_chain
from ..view import View
from . import axes


def draw_transitions(view: View, n: int, chain: int | None, ax: Any) -> Any:
    view, n = one_chain(view, chain), _checks.whole_number("n", n, 1)
    pi = view.need("pi", "this picture")
    sizes = view.in_proportion(visible.mu_in_all(view))
    largest = view.ds["component"].values[np.argsort(-sizes.mean(DRAW).values)[:n]]
    pi = pi.sel(component=largest, from_component=largest).mean(["chain", "sample"])
    ax = axes.given_or_new(ax, 6.5, 5.5)
    image = ax.imshow(pi.transpose("component", ...).values, cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="share passed on to the next step")
    for axis in (ax.xaxis, ax.yaxis):
        axes.label_some(axis, largest, 30)
    return axes.finish(
        ax, f"Transitions, largest first, {axes.chain_name(view)}", "from component", "to component"
    )
