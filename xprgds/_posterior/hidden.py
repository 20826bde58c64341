"""Which cells a fit did not see, however they were hidden. Nothing holds their rates in check.

A cell is *unknown* if an `observed` mask, NaN or an exposure of 0 hid it, and otherwise *held out*.
One that was unknown at every step, such as a sender to itself, is taken not to exist.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._arguments import Indexers
from .._counts.masks import EVER_OBSERVED, Mask, as_mask, hidden_cells
from .._counts.never_observed import hidden_throughout
from ..samplers._allocation.impute import HiddenSets
from ..samplers._tensor.cells import CellSet
from . import kept_masks
from .view import View


def all_masks(view: View) -> list[Mask]:
    """Return the masks of unknown and of held-out cells."""
    masks = [m for kind in ("observed", "heldout") for m in kept_masks.from_coords(view.ds, kind)]
    # A forecast has no masks over time, and NaN in very many cells has no mask.
    if view.origin.is_forecast or view.origin.forgot_nan:
        masks += [Mask("observed", mask.variable) for mask in never_observed(view)]
    return masks


def sets_of(view: View, masks: Sequence[Mask]) -> HiddenSets:
    """Return what some masks hide within steps."""
    # A selection may have left a mask without its dimensions.
    masks = [m for m in masks if {*m.variable.dims} <= {*view.dims}]
    return HiddenSets(
        [hidden_cells(m, view.dims) for m in masks if {*m.variable.dims} - {view.time_dim}]
    )


def within_steps(view: View) -> HiddenSets:
    """Return all cells that are hidden at the steps which the fit saw."""
    return sets_of(view, all_masks(view))


def at_every_step(view: View) -> HiddenSets:
    """Return the cells that are hidden whatever the step."""
    timeless = [mask for mask in all_masks(view) if view.time_dim not in mask.variable.dims]
    return sets_of(view, timeless + never_observed(view))


def never_observed(view: View) -> list[Mask]:
    """Return masks over the modes, for the cells that were unknown at every step."""
    if view.origin.records_ever_observed:
        return kept_masks.from_coords(view.ds, EVER_OBSERVED)
    # Formats before 7 have no such record, so it is worked out from their masks.
    masks, dim = kept_masks.from_coords(view.ds, "observed"), view.time_dim
    if dim not in view.ds.dims and any(mask.variable.dims for mask in masks):
        raise ValueError(
            f"this posterior is from an earlier release, and with {dim!r} selected away its masks "
            "no longer tell which cells exist; select the step within the call instead"
        )
    timeless = [Mask(EVER_OBSERVED, m.variable) for m in masks if dim not in m.variable.dims]
    is_fit = not (view.origin.is_forecast or view.origin.transform)
    if not (is_fit and {*view.dims} <= {*view.ds.dims} and view.has_all_steps()):
        return timeless
    sets = [hidden_cells(mask, view.dims) for mask in masks]
    never = hidden_throughout(sets, view["step_observed"].values)
    return [as_mask(EVER_OBSERVED, cells, view.dims) for cells in never]


def unseen_labels(view: View, mode: str) -> np.ndarray:
    """Return which of a mode's labels had no observed cell. Their factors mean nothing."""
    return _is_unseen(view, mode).values


def _is_unseen(view: View, mode: str) -> xr.Variable:
    labels, unseen = view.ds[mode], view.origin.unseen_labels.get(mode)
    if not unseen:
        return xr.Variable(labels.dims, np.zeros(labels.shape, bool))
    flat = labels.to_index() if labels.ndim == 1 else pd.Index(np.ravel(labels.values))
    return xr.Variable(labels.dims, flat.astype(str).isin(unseen).reshape(labels.shape))


def hidden_labels(view: View, mode: str) -> np.ndarray:
    """Return the unseen labels, and those that a mask over that mode alone hides."""
    hidden = unseen_labels(view, mode)
    for mask in kept_masks.over(view.ds, mode):
        hidden |= mask.variable.values == mask.hides
    return hidden


def seen_steps(view: View) -> xr.DataArray:
    """Return which steps were observed, or all if none was."""
    seen = view["step_observed"]
    for mask in kept_masks.over(view.ds, view.time_dim):  # perhaps only since a selection
        seen = seen & (mask.variable.values != mask.hides)
    return seen | ~seen.any()


def _known_steps(view: View) -> Mask:
    """Return a mask that hides the steps which were neither seen nor wholly held out."""
    known = view["step_observed"].variable.to_base_variable()
    for mask in kept_masks.from_coords(view.ds, "heldout"):
        known = known | mask.variable.all(set(mask.variable.dims) - set(known.dims)).as_numpy()
    return Mask("observed", known)


def _left_out(view: View, masked: str | None) -> list[Mask]:
    if masked is not None and _checks.choice("masked", masked, ["zero", "keep"]) == "keep":
        return []
    masks = never_observed(view)
    if not view.origin.records_ever_observed:  # then only a list of labels may tell of NaN
        modes = view.origin.unseen_labels.keys() & {*view.ds.dims, *view.ds.coords}
        masks += [Mask("observed", ~_is_unseen(view, str(mode))) for mode in modes]
    if masked is None or view.origin.is_forecast:
        return masks
    if view.origin.forgot_nan:
        raise ValueError(
            "this fit had too many NaN to keep their positions, which masked='zero' needs; fit "
            "with observed=da.notnull(), or mask the result with .where(da.notnull(), 0)"
        )
    return [*masks, *kept_masks.from_coords(view.ds, "observed"), _known_steps(view)]


def left_out(view: View, selection: Indexers, masked: str | None) -> list[pd.DataFrame]:
    """Return the selected cells that rates and counts leave out, as tables of their positions.

    A table has a column for each dimension that its mask has after the selection. So one without
    columns leaves out everything.
    """
    if not (masks := [mask for mask in _left_out(view, masked) if mask.variable.size]):
        return []
    dims = {dim for mask in masks for dim in mask.variable.dims}
    # No name of the user's has a slash.
    before = {f"/{dim}": (dim, np.arange(view.ds.sizes[dim])) for dim in dims}
    after = View(view.ds.assign_coords(before)).select(selection).ds.variables
    tables = []
    for mask in masks:
        table, names = _table_of(mask), [f"/{dim}" for dim in mask.variable.dims]
        for name in names:
            places = np.indices(after[name].shape).reshape(after[name].ndim, after[name].size)
            columns = dict(zip(after[name].dims, places, strict=True))
            table = table.merge(pd.DataFrame(columns | {name: after[name].values.ravel()}))
        tables.append(table.drop(columns=names))
    return [table for table in tables if len(table)]


def _table_of(mask: Mask) -> pd.DataFrame:
    if not (dims := mask.variable.dims):
        return pd.DataFrame(index=range(int(mask.variable.values == mask.hides)))
    return pd.DataFrame(hidden_cells(mask, dims).index.T, columns=[f"/{dim}" for dim in dims])


def as_sets(
    tables: Sequence[pd.DataFrame], dims: Sequence[Hashable], shape: Sequence[int]
) -> HiddenSets:
    """Return tables from `left_out` as sets of cells, whose axes are numbered as in `dims`."""
    sets = []
    for table in tables:
        if table.columns.empty:
            table = pd.DataFrame({dims[0]: np.arange(shape[0])})
        axes = sorted(map(dims.index, table.columns))
        index = table[[dims[axis] for axis in axes]].to_numpy(np.int64).T
        sets.append(CellSet(tuple(axes), tuple(shape[a] for a in axes), index).in_order())
    return HiddenSets(sets)
