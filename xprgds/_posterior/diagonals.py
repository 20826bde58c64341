"""Counts on a diagonal that a fit takes as empty. That is a guess, which such counts refute."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._counts.counts import naming_cells
from .._counts.masked_counts import MaskedCounts
from .._counts.masks import Mask, as_mask, hidden_cells
from .._counts.region import Region
from .._labels import locate
from ..samplers._likelihoods.poisson import Poisson
from .view import View


def first_count(
    da: xr.DataArray, dims: Sequence[str], diagonal: Mask, masks: Sequence[Mask], nan: str
) -> np.ndarray | None:
    """Return the position of a non-zero that `diagonal` hides and no `observed` mask does."""
    unknown = [mask for mask in masks if mask.kind == "observed"]
    wanted = as_mask("heldout", hidden_cells(diagonal, dims), dims)
    region = Region(MaskedCounts(da, dims, [*unknown, wanted], nan, Poisson))
    no_zeros = [np.empty((len(dims), 0), np.int64)]
    with naming_cells(da, dims):
        for cells in region.walk(no_zeros):
            if cells.values.any():
                return cells.index[:, np.argmax(cells.values > 0)]
    return None


def refuse_counts(view: View, da: xr.DataArray, masks: Sequence[Mask], nan: str) -> None:
    """Refuse counts that only the fit's empty diagonals hide. All `masks` are on their labels."""
    for modes in view.settings.self_pairs:
        sizes = [_self_pairs_hidden(view, da, mask, modes) for mask in masks]
        if not any(sizes):
            continue
        largest = int(np.argmax(sizes))  # the fit's hides them all; any others are the caller's
        cell = first_count(
            da, view.dims, masks[largest], [*masks[:largest], *masks[largest + 1 :]], nan
        )
        if cell is not None:
            raise ValueError(
                f"the fit had no count with the same label for {modes[0]!r} and {modes[1]!r}, and "
                "took those cells as unobserved, but there is one at "
                f"{locate(da, dict(zip(view.dims, cell, strict=True)))}; fit again with "
                'as_given="diagonal", or set those cells to 0 if they do not count'
            )


def _self_pairs_hidden(view: View, da: xr.DataArray, mask: Mask, modes: Sequence[str]) -> int:
    """Return how many self-pairs an `observed` mask hides, or 0 if it hides anything else."""
    if mask.kind != "observed" or set(mask.variable.dims) != set(modes):
        return 0
    labels = []
    for mode, positions in zip(modes, hidden_cells(mask, modes).index, strict=True):
        by_position = mode not in da.coords and da.sizes[mode] == view.ds.sizes[mode]
        labels.append((view.ds if by_position else da).get_index(mode)[positions].tolist())
    return len(labels[0]) if labels[0] == labels[1] else 0
