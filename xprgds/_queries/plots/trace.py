"""The picture of the scalar variables, sample by sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._posterior.view import View
from . import axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_trace(view: View, names: str | Sequence[str] | None) -> Figure:
    ds = view.ds
    scalars = sorted(
        (str(k) for k in ds if ds[k].dims == ("chain", "sample")), key=lambda k: k != "loglik"
    )
    chosen = scalars if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or not set(chosen) <= set(scalars):
        raise ValueError(f"names must be among {scalars}, but is {names!r}")
    figure = axes.new_figure(8, 0.6 + 1.5 * len(chosen))
    for name, (ax,) in zip(
        chosen, figure.subplots(len(chosen), sharex=True, squeeze=False), strict=True
    ):
        for position, (chain, values) in enumerate(
            zip(ds["chain"].values, ds[name].values, strict=True)
        ):
            ax.plot(ds["sample"], values, lw=1, label=f"chain {chain}", **axes.style(position))
        described = view.variables[name].long_name if name in view.variables else name
        axes.finish(
            ax, described[:1].upper() + described[1:], "sample" * (name == chosen[-1]), name
        )
    figure.legend(handles=figure.axes[0].lines, loc="outside upper right", ncols=6, frameon=False)
    return figure
