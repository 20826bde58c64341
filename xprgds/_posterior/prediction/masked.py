"""Cells that the fit never observed at any step, such as a sender to itself.

Nothing holds their rates in check, and they can double a total.
"""

from collections.abc import Container, Hashable, Sequence

import numpy as np
import xarray as xr

from ... import _checks
from ..._labels import show_some
from .. import kept_masks
from ..view import View

ARGUMENT = "masked"


def taken_from(view: View, selection: dict[Hashable, object]) -> str | None:
    """It comes among the labels, so that a dimension of that name can still be selected from."""
    if ARGUMENT in view.ds.dims or ARGUMENT in view.ds.indexes:
        return None
    given = selection.pop(ARGUMENT, None)
    return None if given is None else _checks.choice(ARGUMENT, given, ["zero", "keep"])


def _among(own: xr.DataArray, labels: list[str]) -> xr.Variable:
    flat = own.to_index() if own.ndim == 1 else np.ravel(own.values)
    return xr.Variable(own.dims, np.isin(flat.astype(str), labels).reshape(own.shape))


def warn_of_unseen(view: View, modes: Container[Hashable]) -> None:
    exposure = view.exposure()
    for mode, labels in view.origin.unseen_labels.items():
        if mode in modes:
            unseen = _among(view.ds[mode], labels)
            if (unseen if exposure is None else unseen & (exposure > 0)).any():
                shown = show_some(view.ds[mode].values[unseen.values])
                _checks.warn(
                    f"the fit never observed {mode}={shown}, so it knows nothing of the rates "
                    f"there. Pass {ARGUMENT}='zero' to make them 0, or {ARGUMENT}='keep' to keep "
                    "them"
                )


def observed_cells(view: View) -> list[xr.Variable]:
    """Those of the masks, and of the labels that never had an observed cell, that hide any."""
    found = []
    for name, x in kept_masks.structural_coords(view.ds).items():
        if "listed_dims" not in x.attrs:
            found.append(x.to_base_variable().compute())
        elif x.size:
            found.append(xr.Variable((), False, {"listed": name}))
    for mode, labels in view.origin.unseen_labels.items():
        found.append(~_among(view.ds[mode], labels))
    exposure = view.exposure()  # which is 0 where it hides
    return [x for x in found if not (x if exposure is None else x | (exposure == 0)).all()]


def off_diagonals(view: View) -> list[xr.Variable]:
    """Return the selected cells that lie off each diagonal which the fit found empty."""
    kept = kept_masks.structural_coords(view.ds).values()
    if any("listed_dims" in x.attrs for x in kept):  # too large to be made an array
        return []
    labelled = [modes for modes in view.settings.self_pairs if {*modes} <= view.ds.coords.keys()]
    pairs = ([view.ds[mode].variable for mode in modes] for modes in labelled)
    found = (first.to_base_variable() != second.to_base_variable() for first, second in pairs)
    return [x for x in found if not x.all()]


def weights(view: View, choice: str | None, summed: Sequence[Hashable]) -> list[xr.Variable]:
    """Return what to multiply the selected cells by.

    Without a choice, a diagonal that was always empty stays so, and a total that includes other
    masked cells warns.
    """
    if choice == "keep":
        return []
    if choice is None:
        empty = off_diagonals(view)
        masks = observed_cells(view) if set(summed) & set(view.modes) else []
        if masks := [x for x in masks if not any((x | ~off).all() for off in empty)]:
            dims = list(dict.fromkeys(dim for x in masks for dim in x.dims))
            _checks.warn(
                "this total includes cells that the fit never observed at any step"
                f"{f', along {show_some(dims)}' * bool(dims)}, whose rates can be far off. Pass "
                f"{ARGUMENT}='zero' to leave them out, or {ARGUMENT}='keep' to keep them"
            )
        return empty
    masks = observed_cells(view)
    if any("listed" in x.attrs for x in masks):
        raise ValueError(
            f"{ARGUMENT}='zero' cannot use a mask that is too large to be kept as an array; "
            "select the cells that can occur, with DataArrays as labels"
        )
    return masks
