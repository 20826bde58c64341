"""A transform from start to end: check, match the labels, scan, infer.

New steps continue from the fit's last observed step before them, and any gap is counted. They start
from the fit's mean activations if they begin at or before its first step, or far beyond its last:
over 100 steps, and more than the fit's own length. Steps of another length are refused, and so are
labels of another kind unless `follows=True`. It is better to transform all new steps from the fit
than to transform a transform, since later counts then inform the earlier ones. The cost is that of
`sweeps` sweeps over the new counts for each sample.

With `along=`, a new label's factors are s u[k]. The mix u has a gamma prior with the mean and
spread that the fitted labels show, so a label with few counts is drawn towards their mix. The size
s has next to no prior, and follows the label's total. The factors are on the scale of the fitted
ones, so they do not sum to 1 over the new labels.

BPTF takes no new steps, and a fit with documents has `allocate` in place of a transform.
"""

import json
from collections.abc import Hashable
from contextlib import closing
from dataclasses import replace

import xarray as xr

from ... import _memory
from ..._counts.counts import Counts
from ..._posterior import new_labels
from ..._posterior.names import source_positions
from ..._posterior.records import Transformed
from ..._posterior.view import View
from ..._terms.base import Given
from .. import holes
from .new_counts import NewCounts
from .new_labels import OverLabels
from .new_steps import OverSteps
from .options import Options


def transform(
    view: View,
    da: xr.DataArray,
    along: Hashable | None,
    masks: tuple[object, object],
    nan: str,
    known: Given,
    options: Options,
) -> xr.Dataset:
    """Return the posterior over new labels `along` a dimension. `masks` are the caller's two."""
    dim = view.time_dim if along is None else new_labels.own_name(view, da, along)
    if dim not in view.dims:
        raise ValueError(f"along= must be one of {tuple(view.dims)}, but is {dim!r}")
    given, known = _given_counts(view, da, masks, nan, known)
    view = _checked(view.with_draw_dims(), dim, given.da.sizes[dim])
    target: OverSteps | OverLabels
    if dim == view.time_dim:
        target = OverSteps(view, given, known, options.follows)
    else:
        target = OverLabels(view, given, known, options.follows, dim)
    new = NewCounts(view, given, options.absent, target.frame, target.terms, dim)
    with closing(options.runner(new.counts)) as runner:
        scanned, lost = new.scan(runner)
        posterior = target.inferred(new, scanned, runner, options)
        nan_mask = holes.nan_mask(runner, new.counts, scanned)
    kept, about_masks = new.kept_masks(target.frame.variables, scanned, nan_mask)
    record = Transformed(
        seed=str(options.seed),
        sweeps=options.sweeps,
        follows=target.follows,
        unknown_labels=new.unknown,
        unknown_counts=lost,
        masks_of_fit=new.masks_of_fit,
        along=None if dim == view.time_dim else dim,
    )
    posterior.attrs.pop("nan_mask", None)
    return posterior.assign_coords(kept).assign_attrs(
        replace(view.settings, nan=given.nan, terms=target.terms).attrs() | about_masks,
        nan_cells=int(scanned.nan_cells),
        transform=json.dumps(record._asdict()),
    )


def _given_counts(
    view: View, da: xr.DataArray, masks: tuple[object, object], nan: str, known: Given
) -> tuple[Counts, Given]:
    """Return the counts and the known inputs, under the posterior's names."""
    observed, heldout = new_labels.named_alike(view, da, masks)
    known = {
        name: new_labels.named_alike(view, da, x) if isinstance(x, xr.DataArray) else x
        for name, x in known.items()
    }
    da = new_labels.over_own_dims(view, da)
    return Counts(da, view.time_dim, observed, heldout, nan, False), known


def _checked(view: View, dim: str, length: int) -> View:
    """Return the posterior, once it is known to suit so many new labels along a dimension."""
    if dim == view.time_dim and "theta" not in view.variables:
        raise ValueError(f"transforming needs 'theta', which {view.name} does not have")
    fitted = zip(view.modes, view.origin.shape[1:], strict=True)
    if any(view.ds.sizes[mode] != size for mode, size in fitted if mode != dim):
        raise ValueError(
            "transforming needs all the labels of the fit; to use only some, select them from the "
            "new counts and pass absent='unobserved'"
        )
    replaced = [x for x in view.ds.data_vars.values() if dim in x.dims]
    size = sum(x.nbytes for x in replaced) // view.ds.sizes[dim] * length
    _memory.check_room("the new posterior", size, "select fewer samples first")
    if "from_component" in view.ds.dims:
        return View(view.ds.isel(from_component=source_positions(view)))
    return view
