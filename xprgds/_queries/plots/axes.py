"""Matplotlib details that the pictures share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..summaries.episodes import Episode
from ..summaries.labels import as_text
from ..summaries.labels import short as short
from ..summaries.tables import chain_name as chain_name
from ..summaries.tables import mean_and_interval

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from numpy.typing import ArrayLike

try:
    import matplotlib.pyplot as plt
    from matplotlib import dates, figure, ticker
    from matplotlib.colors import LinearSegmentedColormap as LinearSegmentedColormap
    from matplotlib.patches import Patch as Patch
except ImportError as error:
    raise ImportError("pictures need matplotlib: pip install matplotlib") from error

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLES = ("-", "--", ":", "-.")


def style(position: int) -> dict[str, str]:
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _STYLES[turn % len(_STYLES)]}


class Figure(figure.Figure):
    """Jupyter shows a cell's value, and then every open figure. So this closes as it is shown."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}  # which leaves the showing to Jupyter


def new_figure(width: float, height: float) -> figure.Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=Figure)


def given_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    return new_figure(width, height).subplots() if ax is None else ax


def text(label: object, width: int = 32) -> str:
    return textwrap.fill(as_text(label), width)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def cells_in_words(selection: Mapping[str, slice | ArrayLike]) -> str:
    def words(wanted: slice | ArrayLike) -> str:
        if isinstance(wanted, slice):
            ends = zip(("from", "to"), (wanted.start, wanted.stop), strict=True)
            return " ".join(f"{word} {as_text(x)}" for word, x in ends if x is not None) or "any"
        labels = np.asarray(wanted, object).ravel() if np.ndim(wanted) else [wanted]
        return short(" or ".join(map(as_text, labels)), 60)

    named = " and ".join(f"{dim} {words(wanted)}" for dim, wanted in selection.items())
    return named or "all the counts"


def mean_and_band(ax: Axes, x: np.ndarray, draws: np.ndarray, **line: Any) -> None:
    mean, low, high = mean_and_interval(draws)
    ax.fill_between(x, low, high, color=line["color"], alpha=0.25, lw=0)
    line.setdefault("lw", 1.2)
    ax.plot(x, mean, **line)


def mark_episodes(
    ax: Axes, x: np.ndarray, episodes: Iterable[Episode], k: int, colour: str
) -> None:
    """Shade the episodes of the component at a position."""
    half = np.diff(x).min() / 2 if len(x) > 1 else 0.5
    for episode in (each for each in episodes if each.component == k):
        ax.axvspan(x[episode.start] - half, x[episode.end] + half, color=colour, alpha=0.12, lw=0)


def legend(parent: Axes | figure.FigureBase, handles: Sequence[Artist], **place: Any) -> None:
    """Labels appear as typed, even those that start with an underscore."""
    made = parent.legend(handles, ["x"] * len(handles), frameon=False, fontsize="small", **place)
    for words, handle in zip(made.get_texts(), handles, strict=True):
        words.set(text=handle.get_label(), parse_math=False)


def finish(ax: Axes, title: str = "", x: str = "", y: str = "", pad: float = 6) -> Axes:
    """Label the axes. Every piece of text appears as typed, dollar signs included."""
    ax.set_title(text(title, 90), loc="left", fontsize="medium", parse_math=False, pad=pad)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Axes, labels: pd.Index, most: int = 8) -> np.ndarray:
    """Set up readable ticks, and return where the steps lie."""
    if isinstance(labels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=min(3, most - 3), maxticks=most)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return dates.date2num(labels)
    whole = labels.dtype.kind != "f"
    ax.xaxis.set_major_locator(ticker.MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10]))
    if labels.dtype.kind in "iuf":
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        return labels.to_numpy(float)

    def name(x: float, _: int | None) -> str:
        label = labels[int(x)] if 0 <= x < len(labels) else ""
        return text(str(label).removesuffix(" 00:00:00").removeprefix("0 days "), 12).replace(
            "$", r"\$"
        )

    ax.xaxis.set_major_formatter(ticker.FuncFormatter(name))
    return np.arange(len(labels), dtype=float)


def label_some(axis: Axis, labels: np.ndarray, most: int) -> None:
    """Ticks for rows or columns at 0, 1, …, thinned until they fit."""
    positions = np.arange(0, len(labels), -(-len(labels) // most))
    shown = [short(label, 48) for label in labels[positions]]
    axis.set_ticks(positions, shown, fontsize="x-small", parse_math=False)
