"""`posterior.prgds.plot`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal

import xarray as xr

from ..._arguments import Grouping, Indexers, Rho, merged
from ..._posterior import needs
from ..._posterior.view import View
from ..allocation.lazy import Allocation
from ..effects.table import Question
from .activations import draw_activations
from .component import draw_component
from .contributions import draw_contributions
from .effects import draw_effects
from .multipliers import draw_multipliers
from .overview import draw_overview
from .prediction import draw_prediction
from .seasons import draw_seasons
from .top import draw_top
from .trace import draw_trace
from .transitions import draw_transitions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots:
    """Pictures of a posterior. Those of components rest on all chains, unless `chain=` picks one.

    A component appears by its name if you gave it one, and otherwise by its number and top labels.
    Its bands span 90% of the samples, and hold the truth somewhat less often than that.

    Examples
    --------
    >>> import xprgds
    >>> counts, posterior = xprgds.simulate({"year": range(1990, 2020), "word": 50}, seed=0)
    >>> posterior.prgds.plot.component([0, 1]).savefig("components.png")
    """

    def __init__(self, view: View) -> None:
        self._posterior = view

    def _view(self, purpose: str) -> View:
        return needs.checked(self._posterior, purpose).with_draw_dims()

    def _loaded(self, purpose: str) -> View:
        return self._view(purpose).at_hand()

    def overview(self, n: int = 12, *, chain: int | None = None) -> Figure:
        """The `n` largest components' expected counts over time, on one page. Returns the figure.

        Parameters
        ----------
        n
            How many components to show.
        chain
            As for `summary`.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 40}, seed=0)
        >>> len(posterior.prgds.plot.overview(4).axes)
        4
        """
        return draw_overview(self._loaded("a picture of counts"), n, chain)

    def component(
        self,
        k: Hashable | Sequence[Hashable],
        *,
        n: int = 8,
        chain: int | None = None,
        by: Literal["weight", "lift"] = "weight",
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """Components' expected counts over time, above their top `n` labels. Returns the figure.

        Bands and intervals hold 90%. Cells that a mask hides are left out of the counts.

        Parameters
        ----------
        k
            A component's number or name, or a list of them.
        n
            How many labels to show for each mode.
        chain
            As for `summary`.
        by
            Whether labels are ranked by "weight" or by "lift", as in `top`.
        figsize
            The width and the height, in inches.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "sender": 9, "receiver": 9}, seed=0)
        >>> len(posterior.prgds.plot.component(3).axes)
        3
        """
        return draw_component(self._loaded("a picture of counts"), k, n, chain, by, figsize)

    def contributions(
        self,
        indexers: Indexers | None = None,
        *,
        n: int = 6,
        chain: int | None = None,
        ax: Axes | None = None,
        **labels: object,
    ) -> Axes:
        """The `n` components that make up most of some cells, stacked over time. Returns the axes.

        A single step is drawn as bars.

        Parameters
        ----------
        indexers, **labels
            The cells, as for `rate`. A mode that is not selected from is totalled.
        n
            How many components to show. The rest are added up.
        chain
            As for `summary`.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.plot.contributions(word="tax").get_title("left")
        'What makes up word tax, chain 0'
        """
        return draw_contributions(
            self._loaded("a picture of counts"), merged(indexers, labels), n, chain, ax
        )

    def seasons(self, k: Hashable | Sequence[Hashable], *, chain: int | None = None) -> Figure:
        """Components' rates over one cycle of each season, with 90% bands. Returns the figure.

        Parameters
        ----------
        k
            A component's number or name, or a list of them.
        chain
            As for `summary`.

        Examples
        --------
        >>> import xprgds
        >>> model = xprgds.PRGDS(seasons=7)
        >>> _, posterior = xprgds.simulate({"day": 30, "word": 9}, model=model, seed=0)
        >>> posterior.prgds.plot.seasons([0, 1]).axes[0].get_xlabel()
        'step in a cycle of 7'
        """
        return draw_seasons(self._loaded("describing components"), k, chain)

    def multipliers(self, k: Hashable | Sequence[Hashable], *, chain: int | None = None) -> Figure:
        """What each covariate does to some components, with 90% intervals. Returns the figure.

        Parameters
        ----------
        k
            A component's number or name, or a list of them.
        chain
            As for `summary`.

        Examples
        --------
        >>> import pandas as pd, xprgds
        >>> known = pd.DataFrame({"sale": [True, False, False] * 10})
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, covariates=known, seed=0)
        >>> posterior.prgds.plot.multipliers([0, 1]).axes[0].get_xlabel()
        'sale'
        """
        return draw_multipliers(self._loaded("a picture of counts"), k, chain)

    def effects(
        self,
        by: Grouping,
        *,
        adjust: Grouping | Sequence[Grouping] = (),
        counts: xr.DataArray | None = None,
        cluster: Grouping | None = None,
        n: int = 20,
        chain: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The `effects` of the `n` largest components and of all anchors. Returns the axes.

        Parameters
        ----------
        by, adjust, counts, cluster, chain
            As for `effects`.
        n
            How many components to show, besides the anchors.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "speaker": 40, "word": 50}, seed=0)
        >>> len(posterior.prgds.plot.effects(posterior["speaker"] < 15).get_yticks())
        5
        """
        question = Question(by, adjust, counts, cluster)
        return draw_effects(self._loaded("an effect"), question, n, chain, ax)

    def top(
        self,
        k: Hashable,
        counts: xr.DataArray,
        groupby: Grouping,
        *,
        n: int = 3,
        mode: Hashable | None = None,
        chain: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """How a component's labels differ between periods or other groups. Returns the axes.

        A row is a label that sets some group apart. It shows that label's weight in each group,
        relative to its highest. A group in which the component has next to no counts is grey.

        Parameters
        ----------
        k
            The component's number or name.
        counts, groupby, chain
            As for `top`.
        n
            How many labels to show for each group.
        mode
            Whose labels to show. By default the longest.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"year": range(1990, 2020), "word": 50}, seed=0)
        >>> decade = (counts["year"] // 10 * 10).rename("decade")
        >>> posterior.prgds.plot.top(0, counts, decade).get_xlabel()
        'decade'
        """
        return draw_top(
            Allocation(self._view("allocating"), counts, chain), k, groupby, n, mode, ax
        )

    def activations(self, *, chain: int | None = None, ax: Axes | None = None) -> Axes:
        """The activations θ in the chain's last sample, sorted by peak time. Returns the axes.

        Exact zeros are white; a mean over samples would hide them. Each component is shown
        relative to its own peak.

        Parameters
        ----------
        chain
            The chain to show. By default the first.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> posterior.prgds.plot.activations().get_ylabel()
        'component'
        """
        return draw_activations(self._loaded("describing components"), chain, ax)

    def transitions(self, *, n: int = 30, chain: int | None = None, ax: Axes | None = None) -> Axes:
        """The flows between the `n` largest components, as in `transitions`. Returns the axes.

        What a component passes to itself is left out. For a posterior that was averaged, or cut
        down to some components or steps, it shows the mean of Π instead.

        Parameters
        ----------
        n
            How many components to show.
        chain
            As for `summary`.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> posterior.prgds.plot.transitions().get_xlabel()
        'from component'
        """
        return draw_transitions(self._loaded("describing components"), n, chain, ax)

    def trace(self, names: str | Sequence[str] | None = None) -> Figure:
        """Variables with one value per sample, by chain; by default all. Returns the figure.

        Parameters
        ----------
        names
            One variable's name, or a list of them.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> [ax.get_ylabel() for ax in posterior.prgds.plot.trace().axes]
        ['loglik', 'rho', 'tau', 'beta', 'gamma']
        """
        return draw_trace(self._view("a trace"), names)

    def prediction(
        self,
        da: xr.DataArray,
        indexers: Indexers | None = None,
        *,
        steps: int | None = None,
        rho: Rho = None,
        ax: Axes | None = None,
        **labels: object,
    ) -> Axes:
        """The data over time, with the fit through its gaps and a forecast fan. Returns the axes.

        The bands hold 50% and 90% of the counts drawn under all chains. Unknown cells are left out.
        A fit whose forecast would need further input is drawn without one.

        On a forecast, it draws that forecast. The counts may then have earlier steps, later ones or
        both, so one picture can show the history, the forecast and what happened.

        Parameters
        ----------
        da
            The counts, held in any way that `fit` takes.
        indexers, **labels
            The cells, as for `rate`. A mode that is not selected from is totalled.
        steps
            How far the forecast goes. By default a tenth of the series.
        rho
            For a non-stationary fit, one value of ρ for all the steps that it did not see.
        ax
            The axes to draw on. By default those of a new figure.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"time": 30, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.plot.prediction(counts, word="tax").get_title("left")
        'Data and fit for word tax'
        """
        view = self._view("the picture of a prediction")
        return draw_prediction(view, da, merged(indexers, labels), steps, rho, ax)
