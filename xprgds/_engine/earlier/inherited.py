"""The arguments of `fit` that a resumed store, or the fit given as `init=`, settles.

Without `model=`, a fit takes from `init` whatever the call leaves out:

- K, the model that was used, `time_dim`, `nan`, `as_given` and `documents`;
- `anchors`, with those of their labels that the new counts have. If one has none left, an error
  asks for `anchors=`, and `{}` drops them;
- `exposure` and `covariates`, if they reach all the new steps and labels. Otherwise an error asks;
- `observed` masks without a time dimension, which hide nothing at new labels. `observed=[]` drops
  them. A mask over time never carries over, since late counts may have come in. If one hid a step
  of the new counts, an error asks for `observed=`.

With `model=`, it takes only the start, K, `time_dim`, `as_given` and `documents`, and a line names
the inputs that are left behind.

Covariates are matched by name and kind, and a new category starts at the mean of the others.
Components lose any names that were assigned to them. At the new steps every one starts switched on,
and one that the earlier fit never used gets a fresh start.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._counts.counts import Counts
from ..._counts.masks import hidden_cells
from ..._labels import plain_coords, show, show_some
from ..._posterior import kept_masks, new_labels
from ..._posterior.records import ANCHOR_LABEL, Settings
from ..._posterior.view import View
from .warm_start import view_of

_USUAL_K = 100


@dataclass(frozen=True)
class Call:
    """Those arguments, where None leaves one open."""

    K: Any
    model: Any
    as_given: Any
    anchors: object
    time_dim: Hashable | None
    observed: object
    nan: str
    documents: object
    known: Mapping[str, object]  # the terms' inputs, by the names of their arguments
    lines: list[str] = field(default_factory=list)  # that tell the caller what was settled


def settled(call: Call, da: xr.DataArray, init: object, resumed: Any) -> Call:
    """Return the call with what it leaves open taken from the `resumed` store, or else `init`."""
    stored, view = _settings_in(resumed), None if init is None else view_of(init)
    before = stored or (view.settings if view else None)
    if before is None:
        return replace(call, K=_USUAL_K if call.K is None else call.K)
    if call.K is None:
        call = replace(call, K=view.ds.sizes.get("component") if view and not stored else before.K)
    if call.as_given is None:
        call = replace(call, as_given=before.as_given)
    if call.documents is None:
        call = replace(call, documents=before.documents or False)
    if call.time_dim is None and before.time_dim in da.dims:
        call = replace(call, time_dim=before.time_dim)
    if call.model is not None:
        return call if stored or view is None else _with_losses(call, view)
    if view is not None:
        call = _with_inputs(call, da, view, stored)
    if stored:
        return replace(call, model="auto" if "model" in stored.requested else stored.model)
    return replace(call, model=before.model)


def _settings_in(store: Any) -> Settings | None:
    if store is None:
        return None
    from ... import _stores  # Zarr takes half a second to import

    attrs = _stores.read_group(_stores.open_store(store, writable=True), "zarr.json")
    return Settings.read(attrs, str(store)) if "xprgds_format" in attrs else None


def _left_open(call: Call, view: View) -> list[str]:
    """Return the arguments that a fit had, and that the call leaves out."""
    had: dict[str, object] = {
        "anchors": view.settings.anchors,
        "observed": kept_masks.from_caller(view),
    }
    had |= {term.argument: True for term in view.terms if term.argument and term.from_caller}
    given = {"anchors": call.anchors, "observed": call.observed, **call.known}
    return [name for name in had if had[name] and given[name] is None]


def _with_losses(call: Call, view: View) -> Call:
    if not (lost := _left_open(call, view)):
        return call
    line = f"With model=, init= gives only the start, so this fit goes without its {_listed(lost)}."
    return replace(call, lines=[line])


def _with_inputs(call: Call, da: xr.DataArray, view: View, stored: Settings | None) -> Call:
    """Return the call with the inputs of `init=`, as far as a resumed run had them too."""
    counts = Counts(da, call.time_dim, None, None, call.nan)
    if {*counts.dims} - {view.settings.documents} != {*view.dims} - {
        view.settings.documents
    } or not set(view.dims) <= set(view.ds.dims):
        return call  # which is refused once the two fits are compared
    labels = plain_coords(counts.da, counts.time_dim)
    labels = {d: labels.get(d, xr.Variable(d, np.arange(counts.da.sizes[d]))) for d in view.dims}
    places = {dim: new_labels.places_of(view, labels[dim], "init=") for dim in view.dims}
    wanted = _left_open(call, view)
    if stored:
        had = {term.argument for term in stored.terms if term.from_caller} | {"observed"}
        wanted = [x for x in wanted if x in had or (x == "anchors" and stored.anchors)]
    if "anchors" in wanted:
        call = replace(call, anchors=_anchors(view, labels))
    if "observed" in wanted:
        call = replace(call, observed=_masks(view, places))
    for term in view.terms:
        if term.argument in wanted:
            if (values := term.input_at(view, counts, places)) is None:
                raise ValueError(
                    f"init= was fitted with {term.argument}=, and does not hold it for all the "
                    f"steps and labels of these counts. Pass {term.argument}= for them; or name "
                    "a model=, and init= gives only the start"
                )
            call = replace(call, known={**call.known, term.argument: values})
    if call.nan == "auto" and (stored or view.settings).nan == view.settings.nan:
        call = replace(call, nan=view.settings.nan)
    line = f"This fit takes its {_listed(['model', *wanted])} from init=."
    return replace(call, lines=[] if stored else [line])


def _listed(arguments: list[str]) -> str:
    *first, last = (f"{name}=" for name in arguments)
    return f"{', '.join(first)} and {last}" if first else last


def _anchors(view: View, labels: Mapping[str, xr.Variable]) -> dict[str, dict[str, list[Any]]]:
    """Return the earlier anchors, with those of their labels that the new counts have."""
    described = set(view.ds[ANCHOR_LABEL].values) if ANCHOR_LABEL in view.ds.coords else set()
    anchors: dict[str, dict[str, list[Any]]] = {}
    for name, by_mode in view.settings.anchors.items():
        for mode in by_mode:
            matching = [
                x for x in labels[mode].to_index() if f"{name}: {mode}={show(x)}" in described
            ]
            if not matching:
                raise ValueError(
                    f"init= has the anchor {name!r}, but these counts have none of its labels "
                    f"along {mode!r}; pass anchors= anew, or anchors={{}} to go without"
                )
            anchors.setdefault(name, {})[mode] = matching
    return anchors


def _masks(view: View, places: new_labels.Places) -> list[xr.DataArray]:
    """Return the earlier `observed` masks that hold at any step, on the new labels."""
    masks = []
    for mask in kept_masks.from_coords(view.ds, "observed", kept_masks.from_caller(view)):
        moved = new_labels.moved(mask, places, view.ds.sizes, view.dims)
        if view.time_dim not in mask.variable.dims:
            masks.append(xr.DataArray(moved.variable))
        elif len(steps := np.unique(hidden_cells(moved, view.dims).index[0])):
            labels = view.ds.get_index(view.time_dim)[places[view.time_dim][steps]]
            raise ValueError(
                f"init= was fitted with an observed= that hid cells at {view.time_dim}="
                f"{show_some(labels)}. Pass observed= for these counts, or observed=[] if all "
                "their cells are known"
            )
    return masks
