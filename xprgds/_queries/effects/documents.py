"""`effects(counts=)`: the rows are documents, with the shares that their own counts give."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..allocation.lazy import Allocation
from .groups import Given, Rows
from .shares import weights_of


def mode_of(allocation: Allocation, arguments: Sequence[xr.DataArray]) -> str | None:
    """Return the documents' mode: the fit's, or else the one that the arguments go over."""
    chain = allocation.chain
    modes = {str(dim) for given in arguments for dim in given.dims} - {chain.time_dim}
    modes |= {chain.settings.documents} if chain.settings.documents else set()
    if len(modes) > 1 or not modes <= set(allocation.dims):
        raise ValueError(
            "with counts=, the arguments may go over time and the documents' mode, but they go "
            f"over {sorted(modes)}"
        )
    return next(iter(modes), None)


def shares_of(allocation: Allocation, mode: str | None) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Return the documents that have counts, their shares and their weights."""
    dims = [allocation.chain.time_dim, *([mode] if mode else [])]
    index, counts = allocation.parts(dims)
    totals = counts.sum(axis=1)
    rows = Rows(allocation.da, allocation.dims, dict(zip(dims, index, strict=True)))
    return rows, counts / totals[:, None], weights_of(totals)


def is_by_step(given: Given, steps: np.ndarray) -> bool:
    """Return whether all the documents of a step have the same value."""
    return bool((given.values.groupby(steps).nunique(dropna=False) == 1).all())


def by_step(
    rows: Rows, shares: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first document of each step, and the steps' mean shares and weights."""
    steps = rows.places[rows.dims[0]]
    sums, totals = (
        pd.DataFrame(x).groupby(steps).sum() for x in (shares * weights[:, None], weights)
    )
    firsts = np.unique(steps, return_index=True)[1]
    return firsts, sums.to_numpy() / totals.to_numpy(), np.ones(len(firsts))
