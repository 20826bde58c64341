"""Choosing steps to hold out, as the paper's study does."""

from collections.abc import Callable, Sequence
from functools import partial

import dask
import numpy as np
import xarray as xr

from .. import _checks
from .counts import Counts
from .masks import hidden_cells, split_steps
from .missing import Missing
from .pieces import Piece
from .scan import Summary


def _summaries_only(pieces: Sequence[Piece], function: Callable[..., Summary]) -> list[Summary]:
    return list(dask.compute(*(piece.task(partial(function, _discard)) for piece in pieces)))


def _discard(cells: np.ndarray) -> None:
    pass


def observed_steps(counts: Counts) -> np.ndarray:
    """Which steps have an observed cell. The data is read only if it could hold NaN."""
    if (counts.da.dtype.kind == "f" or Missing.of(counts.da)) and counts.nan != "zero":
        return counts.scan(_summaries_only).observed_steps
    sets = [hidden_cells(mask, counts.dims) for mask in counts.masks]
    return ~split_steps(sets, counts.shape)[0]


def holdout(
    counts: Counts,
    observed: np.ndarray,
    smoothing: int,
    forecasting: int,
    seed: int | Sequence[int],
) -> xr.DataArray:
    smoothing = _checks.whole_number("smoothing", smoothing, 0)
    forecasting = _checks.whole_number("forecasting", forecasting, 0)
    steps = np.flatnonzero(observed)
    if smoothing + forecasting + 2 > len(steps):
        raise ValueError(
            f"cannot hold out {smoothing} + {forecasting} of {len(steps)} observed steps and keep "
            "one at each end of the smoothed ones; lower smoothing= or forecasting="
        )
    kept, last = np.split(steps, [len(steps) - forecasting])
    mask = np.zeros(len(observed), bool)
    inner = np.random.default_rng(seed).choice(kept[1:-1], smoothing, replace=False)
    mask[last] = mask[inner] = True
    dim = counts.time_dim
    return xr.DataArray(
        mask, counts.da[dim].coords if dim in counts.da.coords else None, dim, "heldout"
    )
