"""Noticing a posterior that was averaged or summed, which xarray leaves looking like any other."""

import numpy as np

from .schema import DRAW
from .view import View

_TOLERANCE = 1e-3  # wide enough for a posterior that was saved as float32


def _unlabelled(view: View) -> list[str]:
    dims = [*DRAW, *["component"] * (view.settings.K > 1)]
    return [dim for dim in dims if dim not in view.ds.variables]


def was_reduced(view: View) -> bool | None:
    """Return whether it was averaged or summed over its draws, or None if that cannot be told.

    A selection keeps the labels of `chain`, `sample` and `component`, unless it has `drop=True`.
    Where they are gone, the values have to tell whether this is a selection or a reduction.
    """
    ds, lost = view.ds, _unlabelled(view)
    whole = [k for k, v in view.variables.items() if v.dtype is np.int64 and k in ds.data_vars]
    integers = [ds[name].isel(chain=0, sample=0, missing_dims="ignore") for name in whole]
    labels = [ds[dim] for dim in DRAW if dim in ds.variables]  # `coarsen` averages these too
    totals = _factor_totals(view) if lost else np.empty(0)
    # A mean leaves fractions in the integers. After a sum or a maximum, φ no longer adds up to 1.
    if (
        any(x.dtype.kind == "f" and (x % 1 > 0).any() for x in (*integers, *labels))
        or (abs(totals - 1) > _TOLERANCE).any()
    ):
        return True
    selected = totals.size and integers and all(x.dtype.kind == "i" for x in integers)
    return None if lost and not selected else False


def check_single_draws(view: View, purpose: str) -> None:
    """Refuse a reduced posterior: a rate is a product, and that of means is not its mean."""
    over = " and ".join(map(repr, _unlabelled(view) or ["sample"]))
    if reduced := was_reduced(view):
        raise ValueError(
            f"{purpose} needs the variables of single draws, but this posterior was averaged or "
            f"otherwise reduced over {over}. Reduce the result instead, as in "
            "posterior.prgds.rate(...).mean('sample')"
        )
    if reduced is None:
        raise ValueError(
            f"this posterior has no labels for {over}, so it may have been averaged, which would "
            f"make {purpose} wrong; reduce the result instead. If you only selected, leave out "
            "drop=True"
        )


def _factor_totals(view: View) -> np.ndarray:
    """Σ φ in one draw, for each component and each mode that has all its labels."""
    ds, totals = view.ds, np.empty(0)
    for mode, size in zip(view.modes, view.origin.shape[1:], strict=True):
        if f"phi_{mode}" in ds.data_vars and ds.sizes.get(mode) == size:
            first = ds[f"phi_{mode}"].isel(chain=0, sample=0, missing_dims="ignore")
            totals = np.append(totals, first.sum(mode, skipna=False))
    return totals[totals > 0]  # `where` leaves 0 or NaN, and single draws
