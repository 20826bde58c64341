"""Where new steps lie on a fit's time axis."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import _checks
from .._counts.labels import plain_labels, show
from .._counts.time_axis import label_positions
from .._posterior.new_labels import comparable
from .._posterior.prediction.future_labels import continue_labels
from .._posterior.summaries.visible import seen_steps
from .._posterior.view import View

_LONGEST_GAP = 100  # or the fit's own length, if that is more


class Continuation(NamedTuple):
    last: int | None  # the observed step of the fit that they follow, by position
    gap: int  # the steps in between
    by_labels: bool  # whether the new labels are on the fit's own clock


def continuation(view: View, labels: xr.Variable | None, follows: bool | None) -> Continuation:
    """`labels` are plain. None leaves it to them to say whether the steps follow the fit's."""
    first, by_labels, dim = None, False, view.time_dim
    if labels is not None and dim in view.ds.coords:
        old, new = comparable(view.ds[dim].variable, labels)
        _check_alike(dim, old, new, follows)
        first, by_labels = _position(view, labels), _kind(old) == _kind(new)
    if first is None and follows is None:
        _checks.warn(
            f"the labels along {dim!r} do not tell whether the new steps follow those of the "
            "posterior, so they start afresh, and so does any season that has no dates; pass "
            "follows=True or follows=False"
        )
    seen = np.flatnonzero(seen_steps(view).values)
    if follows and (first is None or first <= seen[-1]):
        first, by_labels = view.ds.sizes[view.time_dim], False
    if follows is False or first is None or first <= seen[0]:
        return Continuation(None, 0, by_labels)
    last = int(seen[seen < first][-1])
    return Continuation(last, first - last - 1, by_labels)


def _position(view: View, labels: xr.Variable) -> int | None:
    """Of the first new step, on the fit's axis and some way beyond it.

    It is -1 if that step lies further on, and None if the labels do not tell.
    """
    dim, passed = view.time_dim, 0
    stretches = [view.ds[dim].variable]
    with contextlib.suppress(ValueError):  # labels that give no hint of how they go on
        future = continue_labels(view.ds[dim], max(_LONGEST_GAP, view.ds.sizes[dim]))
        stretches.append(plain_labels(xr.Dataset(coords={dim: future}), dim, True))
    for stretch in stretches:
        old, new = comparable(stretch, labels)
        if _kind(old) != _kind(new):
            return None
        later = old == new[0] if old.inferred_type == "string" else old >= new[0]
        if later.any():
            return passed + int(np.argmax(later))
        passed += len(old)
    return -1 if len(stretches) > 1 else None


def _kind(index: pd.Index) -> str:
    kinds = {"M": "dates", "m": "durations"} | dict.fromkeys("iuf", "numbers")
    return (
        "dates of a calendar"
        if isinstance(index, xr.CFTimeIndex)
        else kinds.get(index.dtype.kind, "text")
    )


def _check_alike(dim: str, old: pd.Index, new: pd.Index, follows: bool | None) -> None:
    if _kind(old) != _kind(new):
        if follows is None:
            raise ValueError(
                f"along {dim!r} the fit has {_kind(old)}, such as {show(old[-1])}, and the new "
                f"counts have {_kind(new)}, such as {show(new[0])}; convert them, or say with "
                "follows= whether they come right after the fit"
            )
    elif min(len(old), len(new)) > 1 and _kind(old) != "text":
        steps, own = (
            (x[1:] - x[:-1]).to_numpy() if x.dtype.kind in "mM" else np.diff(label_positions(x))
            for x in (old, new)
        )
        if not own.min() / steps.min() > 0.75 or own.min() / steps.max() > 1.33:
            raise ValueError(
                f"the new counts step from {dim}={show(new[0])} to {show(new[1])}, but the fit "
                f"from {show(old[0])} to {show(old[1])}; bin them as the fitted counts were"
            )
