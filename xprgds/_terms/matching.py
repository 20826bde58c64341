"""Matching a known input to the labels of some counts."""

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import plain_labels, positions_of, show_some
from .._time.axis import NAMES, RECORD, TimeAxis
from .._time.steps import ticks

Labelled = xr.DataArray | xr.Dataset


def positions(
    argument: str,
    given: Labelled,
    reference: Labelled,
    dim: str,
    is_time: bool,
    if_of_other_type: str = "convert them with .assign_coords()",
) -> slice | np.ndarray:
    """Of the reference's labels among those of an argument, which may have more."""
    what = f"{argument}= along {dim!r}"
    if dim not in given.coords or dim not in reference.coords:
        if given.sizes[dim] != reference.sizes[dim]:
            raise ValueError(
                f"{what} has length {given.sizes[dim]:,}, but must have {reference.sizes[dim]:,}"
            )
        return slice(None)
    ours, theirs = (TimeAxis(plain_labels(x, dim, is_time)) for x in (reference, given))
    wanted, found = ours.comparable(theirs) if is_time else (ours.index, theirs.index)
    if is_time and not found.equals(wanted):
        _refuse_finer(what, theirs, ours.as_recorded(reference.attrs.get(RECORD)))
    if "timezone" in ours.labels.attrs | theirs.labels.attrs and not (ours.zone and theirs.zone):
        # With a zone on one side only, a shifted clock would match some other labels.
        try:
            exact = positions_of(wanted, found, what, "the steps")
        except ValueError as error:
            raise ValueError(
                f"{error}. It may have more only if both have a time zone, or neither has"
            ) from None
        return slice(None) if exact is None else exact
    if found.equals(wanted):
        return slice(None)
    if not found.is_unique:
        raise ValueError(f"{what} repeats the labels {show_some(found[found.duplicated()])}")
    places = pd.Index(found).get_indexer(wanted)
    if (places < 0).all() and found.dtype.kind != wanted.dtype.kind:
        raise ValueError(
            f"{what} has labels of type {found.dtype}, but they must be {wanted.dtype}, such as "
            f"{show_some(wanted[:1])}; {if_of_other_type.format(dim=dim)}"
        )
    if (places < 0).any():
        spare = found[~found.isin(wanted)]
        may_be_misspelt = len(spare) and not is_time
        respell = f"check the spelling of its {show_some(spare)}, or " if may_be_misspelt else ""
        raise ValueError(
            f"{what} lacks the labels {show_some(wanted[places < 0])}; "
            f"{respell}add them with .reindex()"
        )
    return places


def _refuse_finer(what: str, given: TimeAxis, steps: TimeAxis) -> None:
    """Refuse several rows for each step, since only the caller knows how they combine."""
    if given.times is None or steps.step is None or given.kind != steps.kind or given.kind == NAMES:
        return
    spacing = np.diff(np.unique(ticks(given.times.dropna())))
    if len(spacing) and (rows := steps.step.length / np.median(spacing)) > 1.5:
        raise ValueError(
            f"{what} has finer steps than the counts, with about {rows:.0f} rows for each. "
            "Combine each step's rows first, with .resample() and then .sum(), .mean() or .max(). "
            "If the rows at the counts' own labels are the right ones, select those"
        )
