"""Tables that describe the components of one chain."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks
from ..view import View
from .components import leading_labels, match_chains, one_chain, profile
from .visible import observed_counts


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


def summary(view: View, n: int, chain: Any) -> pd.DataFrame:
    n, own = _checks.whole_number("n", n, 1), one_chain(view, chain)
    found, ds = profile(own), own.ds
    counts = observed_counts(own).mean(axis=(0, 1))
    columns: dict[str, Any] = {"share": counts / counts.sum()}
    if found.counts is not None:
        future = own.need("step_forecast", "a summary")
        past = ~future | future.all()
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
    for mode, leading in leading_labels(own, n).items():
        columns[f"top {mode}"] = [", ".join(map(str, labels.index)) for labels in leading.values()]
    table = _Table(columns, index=ds.get_index("component")).sort_values("share", ascending=False)
    return table.rename_axis(columns=f"chain {ds['chain'].item()}")


def top(view: View, n: int, chain: Any) -> pd.DataFrame:
    n, own = _checks.whole_number("n", n, 1), one_chain(view, chain)
    leading = leading_labels(own, n)
    rows = [
        (k, mode, rank, label, weight)
        for k in own.ds["component"].values.tolist()
        for mode in own.modes
        for rank, (label, weight) in enumerate(leading[mode][k].items(), start=1)
    ]
    table = _Table(rows, columns=["component", "mode", "rank", "label", "weight"])
    table = table.set_index(["component", "mode", "rank"]).sort_index()
    return table.rename_axis(columns=f"chain {own.ds['chain'].item()}")
