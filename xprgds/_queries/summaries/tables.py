"""The DataFrames that summaries return."""

from typing import Any

import numpy as np
import pandas as pd

from ..._posterior.view import View

ALL_CHAINS = "all"
"""The label of the one chain that stands for all of them."""


class Table(pd.DataFrame):
    """A DataFrame that Jupyter shows with whole labels, and without reading `$` as mathematics."""

    @property
    def _constructor(self) -> type:
        return Table

    def __reduce__(self) -> tuple[Any, ...]:
        """It pickles as a plain DataFrame, which opens without xprgds."""
        return pd.DataFrame, (), self.__getstate__()

    def _repr_html_(self) -> str:
        with pd.option_context(
            "display.max_colwidth", None, "display.max_rows", 100, "display.precision", 3
        ):
            html = super()._repr_html_()
        # JupyterLab looks for a pair of dollar signs within one piece of text.
        html = html.replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def chain_name(chain: View) -> str:
    """Return words for the chain. It has no label after a mean, or a selection with `drop`."""
    if chain.origin.pooled:
        return "pooled chains"
    if ALL_CHAINS in chain.ds["chain"].values.tolist():
        return "all chains"
    return f"chain {chain.ds['chain'].item()}" if "chain" in chain.ds.coords else "unlabelled chain"


def of_chain(table: Table, chain: View) -> Table:
    return table.rename_axis(columns=chain_name(chain))


def mean_and_interval(draws: np.ndarray) -> np.ndarray:
    """Over the first axis: the mean, and the two ends of the central 90%."""
    return np.stack([draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)])
