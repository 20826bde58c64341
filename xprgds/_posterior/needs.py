"""What each question needs of a posterior, which users may have cut down, averaged or renamed.

A missing variable is named when it is first read, from the model's own table of variables.
"""

from typing import NamedTuple

from .._labels import show_some
from .averaging import check_single_draws
from .schema import DRAW
from .view import View


class Needs(NamedTuple):
    samples: bool = True  # of the model, which a forecast with history does not have
    single_draws: bool = True  # since a product of means is not the mean of the products
    own_dims: bool = False  # none but those that the fit gave
    all_dims: bool = False  # those, and none of them selected away
    all_components: bool = False
    all_variables: bool = False
    own_counts: bool = False  # over its dimensions, which those of dated documents are not


_PREDICTING = Needs(samples=False)
_WHOLE = Needs(all_dims=True, all_components=True)

NEEDS = {
    "a rate": _PREDICTING,
    "a contribution": _PREDICTING,
    "a prediction": _PREDICTING,
    "a quantile": _PREDICTING,
    "a forecast": Needs(),
    "a forecast with history": _WHOLE._replace(own_counts=True),
    "allocating": _WHOLE,
    "a score": Needs(samples=False, all_dims=True, own_counts=True),
    "the picture of a prediction": Needs(samples=False, all_dims=True, own_counts=True),
    "finding anomalies": _WHOLE._replace(samples=False, own_counts=True),
    "transforming": _WHOLE._replace(all_variables=True),
    "init=": Needs(single_draws=False, all_dims=True, all_variables=True),
    "pooling": _WHOLE,
    "an effect": _WHOLE,
    "diagnosing": Needs(all_dims=True),
    "checking the counts": _WHOLE._replace(own_counts=True),
    "a summary": Needs(own_dims=True),
    "a multiplier": Needs(own_dims=True),
    "an interval": Needs(own_dims=True),
    "exploring": Needs(own_dims=True),
    "a picture of counts": Needs(own_dims=True),
    "a lift": Needs(own_dims=True, all_components=True),
    "a flow": Needs(own_dims=True, all_components=True),
    "describing components": Needs(single_draws=False, own_dims=True),
    "a trace": Needs(single_draws=False),
}


def checked(view: View, purpose: str) -> View:
    """Return the view, if it has all that this purpose needs."""
    needs = NEEDS[purpose]
    if not view.origin.has_history:
        if needs.single_draws:
            check_single_draws(view, purpose)
    elif needs.samples:
        raise ValueError(
            "a forecast with history has futures of counts, and no samples of the model. It gives "
            "rate, contributions, predict, quantiles, score, anomalies and plot.prediction; for "
            "the rest, ask the posterior that it came from"
        )
    if purpose == "transforming" and view.settings.documents is not None:
        raise ValueError(
            "a fit with documents has no transform; allocate(counts) finds the components of new "
            "documents, and fit(init=) takes in new steps"
        )
    if needs.own_counts and view.settings.has_dated_documents:
        raise ValueError(
            f"{purpose} needs rates for the cells of the counts, and a fit of dated documents has "
            f"those of a usual document. Use allocate(counts), or fit the counts summed over "
            f"{view.settings.documents!r}"
        )
    if needs.own_dims or needs.all_dims:
        _check_own_dims(view, purpose)
    if needs.all_components and not view.has_all_components():
        raise ValueError(f"{purpose} needs all components; select some afterwards")
    lacking = [dim for dim in (*view.dims, "component") if dim not in view.ds.dims]
    if needs.all_dims and lacking:
        raise ValueError(
            f"{purpose} needs the dimension {show_some(lacking)}; select with a list of labels, "
            "which keeps it, or select afterwards"
        )
    dropped = [name for name in view.essential_variables() if name not in view.ds.data_vars]
    if needs.all_variables and dropped:
        raise ValueError(f"{purpose} needs {dropped[0]!r}, which was dropped from this posterior")
    return view


def _check_own_dims(view: View, purpose: str) -> None:
    """Refuse a posterior that was renamed, stacked, or joined along something new."""
    known = {*DRAW, *view.dims, "component", "from_component"}
    known.update(axis for variable in view.variables.values() for axis in variable.axes)
    for name in view.variables.keys() & set(map(str, view.ds.data_vars)):
        if new := sorted(map(str, {*view.ds[name].dims} - known)):
            raise ValueError(
                f"{purpose} needs the dimensions that the fit gave, but {name!r} has "
                f"{show_some(new)}; rename, stack or join the result instead"
            )
