"""`posterior.prgds.plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ..view import View
from .activations import draw_activations
from .component import draw_component
from .prediction import draw_prediction
from .trace import draw_trace
from .transitions import draw_transitions


class Plots:
    """Pictures of a posterior. Those of components show one chain, the first unless `chain=`.

    Examples
    --------
    >>> import xprgds
    >>> counts, posterior = xprgds.simulate({"year": range(1990, 2020), "word": 50}, seed=0)
    >>> posterior.prgds.plot.component([0, 1]).savefig("components.png")
    """

    def __init__(self, view: View) -> None:
        self._view = view.with_draw_dims()

    def component(self, k: int | Sequence[int], *, n: int = 8, chain: int | None = None) -> Any:
        """Components' expected counts over time, with 90% bands, above their top `n` labels.

        Cells that a mask hides are left out of the counts. Returns the figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "sender": 9, "receiver": 9}, seed=0)
        >>> len(posterior.prgds.plot.component(3).axes)
        3
        """
        return draw_component(self._view, k, n, chain)

    def activations(self, *, chain: int | None = None, ax: Any = None) -> Any:
        """The activations θ in the chain's last sample, sorted by peak time. Returns the axes.

        Exact zeros are white; a mean over samples would hide them. Each component is shown
        relative to its own peak.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> posterior.prgds.plot.activations().get_ylabel()
        'component'
        """
        return draw_activations(self._view, chain, ax)

    def transitions(self, *, n: int = 30, chain: int | None = None, ax: Any = None) -> Any:
        """The mean of Π among the `n` largest components. Returns the axes.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> posterior.prgds.plot.transitions().get_xlabel()
        'from component'
        """
        return draw_transitions(self._view, n, chain, ax)

    def trace(self, names: str | Sequence[str] | None = None) -> Any:
        """Variables with one value per sample, by chain; by default all. Returns the figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> [ax.get_ylabel() for ax in posterior.prgds.plot.trace().axes]
        ['loglik', 'rho', 'tau', 'beta', 'gamma']
        """
        return draw_trace(self._view, names)

    def prediction(
        self,
        da: xr.DataArray,
        indexers: Mapping[Any, Any] | None = None,
        *,
        steps: int | None = None,
        rho: Any = None,
        ax: Any = None,
        **labels: Any,
    ) -> Any:
        """The data over time, with the fit through its gaps and a forecast fan. Returns the axes.

        Cells are selected as for `rate`, and the rest of each mode is totalled, leaving out unknown
        cells. The bands hold 50% and 90% of the counts drawn under all chains. The forecast goes
        `steps` ahead, by default a tenth of the series. A non-stationary fit needs `rho`, the same
        for all steps. A fit whose forecast would need an exposure is drawn without one.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"time": 30, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.plot.prediction(counts, word="tax").get_title("left")
        "word='tax'"
        """
        return draw_prediction(self._view, da, {**(indexers or {}), **labels}, steps, rho, ax)
