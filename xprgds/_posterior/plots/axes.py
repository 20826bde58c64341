"""Matplotlib details that the pictures share."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from ..._counts.labels import show
from ..view import View

try:
    import matplotlib.pyplot as plt
    from matplotlib import dates, ticker
except ImportError as error:
    raise ImportError("pictures need matplotlib: pip install matplotlib") from error

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLES = ("-", "--", ":", "-.")


def style(position: int) -> dict[str, str]:
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _STYLES[turn % len(_STYLES)]}


def new_figure(width: float, height: float) -> Any:
    return plt.figure(figsize=(width, height), layout="constrained")


def given_or_new(ax: Any, width: float, height: float) -> Any:
    return new_figure(width, height).subplots() if ax is None else ax


def text(label: Any, width: int = 32) -> str:
    return textwrap.fill(label if isinstance(label, str) else show(label), width)


def chain_name(view: View) -> str:
    return f"chain {view.ds['chain'].item()}"


def finish(ax: Any, title: str = "", x: str = "", y: str = "", pad: float = 6) -> Any:
    """Label the axes. Every piece of text appears as typed, dollar signs included."""
    ax.set_title(text(title, 90), loc="left", fontsize="medium", parse_math=False, pad=pad)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Any, labels: pd.Index) -> np.ndarray:
    """Set up readable ticks, and return where the steps lie."""
    if isinstance(labels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return dates.date2num(labels)
    whole = labels.dtype.kind != "f"
    ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=whole, steps=[1, 2, 5, 10]))
    if labels.dtype.kind in "iuf":
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        return labels.to_numpy(float)

    def name(x: float, _: Any) -> str:
        label = labels[int(x)] if 0 <= x < len(labels) else ""
        return text(str(label).removesuffix(" 00:00:00").removeprefix("0 days "), 12).replace(
            "$", r"\$"
        )

    ax.xaxis.set_major_formatter(ticker.FuncFormatter(name))
    return np.arange(len(labels), dtype=float)


def label_some(axis: Any, labels: np.ndarray, most: int) -> None:
    """Ticks for rows or columns at 0, 1, …, thinned until they fit."""
    positions = np.arange(0, len(labels), -(-len(labels) // most))
    axis.set_ticks(positions, [str(label) for label in labels[positions]], fontsize="x-small")
