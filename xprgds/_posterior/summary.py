"""Tables that describe the components of one chain."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.masks import Mask, hidden_cells
from ..samplers._impute import HiddenSets, axis_rows
from . import kept_masks
from .components import match_chains, one_chain, profile
from .view import View


class _Table(pd.DataFrame):
    """A DataFrame that Jupyter shows with whole labels, and without reading `$` as mathematics."""

    @property
    def _constructor(self) -> type:
        return _Table

    def _repr_html_(self) -> str:
        with pd.option_context(
            "display.max_colwidth", None, "display.max_rows", 100, "display.precision", 3
        ):
            html = super()._repr_html_()
        # JupyterLab looks for a pair of dollar signs within one piece of text.
        html = html.replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def all_masks(view: View) -> list[Mask]:
    return [m for kind in ("observed", "heldout") for m in kept_masks.from_coords(view.ds, kind)]


def hidden_sets(view: View, masks: list[Mask]) -> HiddenSets:
    # A selection may have left a mask without its dimensions.
    masks = [m for m in masks if {*m.variable.dims} <= {*view.dims}]
    return HiddenSets(
        [hidden_cells(m, view.dims) for m in masks if {*m.variable.dims} - {view.time_dim}]
    )


def _seen_steps(view: View, masks: list[Mask]) -> xr.DataArray:
    """The observed steps, or all if there are none."""
    seen = view.ds["step_observed"]
    for mask in masks:
        if mask.variable.dims == (view.time_dim,):  # perhaps only since a selection
            seen = seen & (mask.variable.values != mask.hides)
    return seen | ~seen.any()


def observed_counts(view: View) -> np.ndarray:
    """(chain, sample, component): the expected counts in the cells that the fit saw.

    Cells that a mask hides are left out, since nothing holds their rates in check.
    """
    ds, masks = view.ds, all_masks(view)
    hidden, seen = hidden_sets(view, masks), _seen_steps(view, masks)
    shapes = view.shapes(observed_only=True).where(seen, 0)
    counts = shapes.sum(view.time_dim)
    for mode, size in zip(view.modes, json.loads(ds.attrs["shape"])[1:], strict=True):
        if mode in ds.dims and ds.sizes[mode] != size:  # selected factors no longer sum to 1
            counts = counts * view.need(f"phi_{mode}", "a share").sum(mode)
    counts = counts.transpose("chain", "sample", "component").compute()
    if hidden and not ds["step_forecast"].all():
        for draw, factors, _ in view.each_sample(shapes):
            counts[draw] -= hidden.mass(axis_rows(factors, seen.values))
    return view.to_counts(counts.clip(0)).transpose(*counts.dims).values


def summary(view: View, n: int, chain: Any) -> pd.DataFrame:
    n, own = _checks.whole_number("n", n, 1), one_chain(view, chain)
    found, ds = profile(own), own.ds
    counts = observed_counts(own).mean(axis=(0, 1))
    columns: dict[str, Any] = {"share": counts / counts.sum()}
    if found.counts is not None:
        past = ~ds["step_forecast"] | ds["step_forecast"].all()
        theta = ds["theta"].isel({own.time_dim: past.values})
        columns["zeros"] = (theta == 0).mean(["chain", "sample", own.time_dim]).values
        columns["burstiness"] = (found.counts.diff().abs().mean() / found.counts.mean()).to_numpy()
        columns["peak"] = found.counts.index[found.counts.to_numpy().argmax(axis=0)]
    everything = view.with_draw_dims()
    if everything.ds.sizes["chain"] > 1 and "component" in everything.ds.dims:
        chains = everything.ds["chain"].values
        own_first = np.argsort(chains != ds["chain"].item(), kind="stable")
        _, _, matches = match_chains(View(everything.ds.isel(chain=own_first)))
        columns["match"] = matches[1:].min(axis=0)
    for mode, factor in found.factors.items():
        columns[f"top {mode}"] = [", ".join(map(str, factor[k].nlargest(n).index)) for k in factor]
    table = _Table(columns, index=ds.indexes["component"]).sort_values("share", ascending=False)
    return table.rename_axis(columns=f"chain {ds['chain'].item()}")


def top(view: View, n: int, chain: Any) -> pd.DataFrame:
    n, own = _checks.whole_number("n", n, 1), one_chain(view, chain)
    factors = profile(own).factors
    rows = [
        (k, mode, rank, label, weight)
        for k in own.ds["component"].values.tolist()
        for mode, factor in factors.items()
        for rank, (label, weight) in enumerate(factor[k].nlargest(n).items(), start=1)
    ]
    table = _Table(rows, columns=["component", "mode", "rank", "label", "weight"])
    table = table.set_index(["component", "mode", "rank"]).sort_index()
    return table.rename_axis(columns=f"chain {own.ds['chain'].item()}")
