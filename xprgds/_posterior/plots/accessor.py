"""`posterior.prgds.plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import _checks
from ..averaging import check_single_draws
from ..schema import DRAW
from ..summaries import visible
from ..summaries.components import leading_labels, one_chain
from ..view import View
from . import axes
from .prediction import draw_prediction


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
        check_single_draws(self._view, "this picture")
        view, n = one_chain(self._view, chain), _checks.whole_number("n", n, 1)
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
        axes.finish(ax, f"Mean and 90% band, {_chain(view)}", view.time_dim, "expected count")
        return figure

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
        view = one_chain(self._view, chain)
        theta = (
            view.need("theta", "this picture")
            .isel(chain=0, sample=-1)
            .transpose("component", ...)
            .values
        )
        peaks = theta.max(axis=1, keepdims=True)
        order = np.argsort(
            np.where(peaks[:, 0] > 0, theta.argmax(axis=1), theta.shape[1]), kind="stable"
        )
        relative = np.ma.masked_where(theta == 0, theta / np.maximum(peaks, 1e-300))[order]
        ax = axes.given_or_new(ax, 8, 5)
        x = axes.time_axis(ax, view.ds.get_index(view.time_dim))
        colours = axes.plt.get_cmap("viridis_r").with_extremes(bad="white")
        mesh = ax.pcolormesh(
            x, range(len(order)), relative, cmap=colours, vmin=0, vmax=1, rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="θ over its peak; white is exactly 0")
        ax.invert_yaxis()
        axes.label_some(ax.yaxis, view.ds["component"].values[order], 34)
        return axes.finish(
            ax, f"Activations, last sample of {_chain(view)}", view.time_dim, "component"
        )

    def transitions(self, *, n: int = 30, chain: int | None = None, ax: Any = None) -> Any:
        """The mean of Π among the `n` largest components. Returns the axes.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> posterior.prgds.plot.transitions().get_xlabel()
        'from component'
        """
        view, n = one_chain(self._view, chain), _checks.whole_number("n", n, 1)
        pi = view.need("pi", "this picture")
        sizes = visible.mu_in_all(view)
        sizes = view.to_counts(sizes) if "dispersion" in view.ds.data_vars else sizes
        largest = view.ds["component"].values[np.argsort(-sizes.mean(DRAW).values)[:n]]
        pi = pi.sel(component=largest, from_component=largest).mean(["chain", "sample"])
        ax = axes.given_or_new(ax, 6.5, 5.5)
        image = ax.imshow(pi.transpose("component", ...).values, cmap="Blues", vmin=0, vmax=1)
        ax.figure.colorbar(image, ax=ax, label="share passed on to the next step")
        for axis in (ax.xaxis, ax.yaxis):
            axes.label_some(axis, largest, 30)
        return axes.finish(
            ax, f"Transitions, largest first, {_chain(view)}", "from component", "to component"
        )

    def trace(self, names: str | Sequence[str] | None = None) -> Any:
        """Variables with one value per sample, by chain; by default all. Returns the figure.

        Examples
        --------
        >>> import xprgds
        >>> _, posterior = xprgds.simulate({"time": 30, "word": 9}, seed=0)
        >>> [ax.get_ylabel() for ax in posterior.prgds.plot.trace().axes]
        ['loglik', 'rho', 'tau', 'beta', 'gamma']
        """
        ds = self._view.ds
        scalars = sorted(
            (str(k) for k in ds if ds[k].dims == ("chain", "sample")), key=lambda k: k != "loglik"
        )
        chosen = scalars if names is None else [names] if isinstance(names, str) else list(names)
        if not chosen or not set(chosen) <= set(scalars):
            raise ValueError(f"names must be among {scalars}, but is {names!r}")
        figure = axes.new_figure(8, 0.6 + 1.3 * len(chosen))
        for name, (ax,) in zip(
            chosen, figure.subplots(len(chosen), sharex=True, squeeze=False), strict=True
        ):
            for position, (chain, values) in enumerate(
                zip(ds["chain"].values, ds[name].values, strict=True)
            ):
                ax.plot(ds["sample"], values, lw=1, label=f"chain {chain}", **axes.style(position))
            axes.finish(ax, x="sample" * (name == chosen[-1]), y=name)
        figure.legend(
            handles=figure.axes[0].lines, loc="outside upper right", ncols=6, frameon=False
        )
        return figure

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
        for all steps.

        Examples
        --------
        >>> import xprgds
        >>> counts, posterior = xprgds.simulate({"time": 30, "word": ["tax", "war"]}, seed=0)
        >>> posterior.prgds.plot.prediction(counts, word="tax").get_title("left")
        "word='tax'"
        """
        check_single_draws(self._view, "this picture")
        return draw_prediction(self._view, da, {**(indexers or {}), **labels}, steps, rho, ax)


def _curves(view: View) -> xr.DataArray:
    """(component, sample, time): expected counts; NaN where a non-stationary fit cannot say."""
    counts = view.to_counts(visible.mu_by_step(view))
    known = view.model.stationary or ("rho" in view.ds and view.ds["rho"].attrs.get("given"))
    counts = counts if known else counts.where(view.ds["step_observed"])
    return counts.isel(chain=0).transpose("component", "sample", view.time_dim).compute()


def _chain(view: View) -> str:
    return f"chain {view.ds['chain'].item()}"
