"""Matching a known input to the labels of some counts."""

import numpy as np
import xarray as xr

from .._counts.matching import Match
from .._labels import plain_labels, show_some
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
    if (match := Match(ours.labels, theirs.labels, what)).is_identity:
        return slice(None)
    if is_time:
        _refuse_finer(what, theirs, ours.as_recorded(reference.attrs.get(RECORD)))
    if "timezone" in ours.labels.attrs | theirs.labels.attrs and not (ours.zone and theirs.zone):
        # With a zone on one side only, a shifted clock would match some other labels.
        try:
            match.check_same_labels("the steps")
        except ValueError as error:
            raise ValueError(
                f"{error}. It may have more only if both have a time zone, or neither has"
            ) from None
    wanted, found = match.wanted, match.found
    if (match.places < 0).all() and found.dtype.kind != wanted.dtype.kind:
        raise ValueError(
            f"{what} has labels of type {found.dtype}, but they must be {wanted.dtype}, such as "
            f"{show_some(wanted[:1])}; {if_of_other_type.format(dim=dim)}"
        )
    if len(match.lacking):
        respell = ""
        if len(match.extra) and not is_time:
            respell = f"check the spelling of its {show_some(match.extra)}, or "
        raise ValueError(
            f"{what} lacks the labels {show_some(match.lacking)}; {respell}add them with .reindex()"
        )
    return match.places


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
