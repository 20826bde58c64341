"""The picture of some components: their counts over time, above their top labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import _checks
from ..averaging import check_single_draws
from ..summaries import visible
from ..summaries.components import leading_labels, one_chain
from ..view import View
from . import axes


def draw_component(view: View, k: int | Sequence[int], n: int, chain: int | None) -> Any:
    check_single_draws(view, "this picture")
    view, n = one_chain(view, chain), _checks.whole_number("n", n, 1)
    chosen, known = np.atleast_1d(k).tolist(), view.ds["component"].values.tolist()
    if not chosen or not set(chosen) <= set(known):
        raise ValueError(
            f"k must be among the components {min(known)} to {max(known)}, but is {k!r}"
        )
    view = view.select({"component": list(dict.fromkeys(chosen))})
    leading = {(c, m): f[c] for m, f in leading_labels(view, n).items() for c in f}
    counts = _curves(view)
    lines = [
        max(sum(axes.text(x).count("\n") + 1 for x in leading[c, m].index) for m in view.modes)
        for c in chosen
    ]
    tallest = [
        max(axes.text(x).count("\n") + 1 for m in view.modes for x in leading[c, m].index)
        for c in chosen
    ]
    heights = [
        2.4,
        *(0.6 + 0.17 * max(a, b * min(n, a)) for a, b in zip(lines, tallest, strict=True)),
    ]
    figure = axes.new_figure(max(8, 3.9 * len(view.modes)), sum(heights))
    panels = figure.subfigures(len(heights), height_ratios=heights)
    ax = panels[0].subplots()
    x = axes.time_axis(ax, view.ds.get_index(view.time_dim))
    for position, (c, panel) in enumerate(zip(chosen, panels[1:], strict=True)):
        draws, style = counts.sel(component=c).values, axes.style(position)
        ax.fill_between(
            x, *np.quantile(draws, [0.05, 0.95], axis=0), color=style["color"], alpha=0.25, lw=0
        )
        ax.plot(x, draws.mean(axis=0), lw=1.2, label=f"component {c}", **style)
        for mode, bars in zip(
            view.modes, panel.subplots(1, len(view.modes), squeeze=False)[0], strict=True
        ):
            weights = leading[c, mode]
            bars.barh(range(len(weights)), weights, color=style["color"])
            bars.set_yticks(
                range(len(weights)),
                map(axes.text, weights.index),
                parse_math=False,
                fontsize="small",
            )
            bars.invert_yaxis()
            axes.finish(bars, f"{mode}, component {c}")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    axes.finish(ax, f"Mean and 90% band, {axes.chain_name(view)}", view.time_dim, "expected count")
    return figure


def _curves(view: View) -> xr.DataArray:
    """(component, sample, time): expected counts; NaN where a non-stationary fit cannot say."""
    counts = view.to_counts(visible.mu_by_step(view))
    known = not (scale := view.outline.free_scale) or view.ds[scale].attrs.get("given")
    known = known and not view.outline.free_dynamics
    counts = counts if known else counts.where(view.ds["step_observed"])
    return counts.isel(chain=0).transpose("component", "sample", view.time_dim).compute()
