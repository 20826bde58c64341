"""Where new steps lie on a fit's time axis."""

from typing import NamedTuple

import numpy as np

from ..._labels import show
from ..._posterior.hidden import seen_steps
from ..._posterior.view import View
from ..._terms.seasons import Seasons
from ..._time.axis import NAMES, TimeAxis
from ..._time.steps import ticks

_LONGEST_GAP = 100  # or the fit's own length, if that is more


class Continuation(NamedTuple):
    last: int | None  # the observed step of the fit that they follow, by position
    gap: int  # the steps in between
    by_labels: bool  # whether the new labels are on the fit's own clock


def continuation(view: View, new: TimeAxis | None, follows: bool | None) -> Continuation:
    """None leaves it to the labels to say whether the steps follow the fit's."""
    first, by_labels, dim = None, False, view.time_dim
    if new is not None and dim in view.ds.coords:
        _check_alike(view.axis, new, follows)
        if by_labels := view.axis.kind == new.kind:
            first = _position(view.axis, new)
    if first is None and follows is None and Seasons.of(view):
        raise ValueError(
            f"the labels along {dim!r} do not tell where the new steps lie in the fit's seasons. "
            "Label them as the fit's are; or pass follows=True if they come right after the fit, "
            "or follows=False if they start a cycle as its first step did"
        )
    seen = np.flatnonzero(seen_steps(view).values)
    if follows and (first is None or first <= seen[-1]):
        first, by_labels = view.ds.sizes[view.time_dim], False
    if follows is False or first is None or first <= seen[0]:
        return Continuation(None, 0, by_labels)
    last = int(seen[seen < first][-1])
    return Continuation(last, first - last - 1, by_labels)


def _position(axis: TimeAxis, other: TimeAxis) -> int | None:
    """Return the first new step's place: -1 if it is far beyond, None if labels do not tell."""
    old, new = axis.comparable(other, as_times=True)
    if (later := old == new[0] if axis.kind == NAMES else old >= new[0]).any():
        return int(np.argmax(later))
    if axis.following(1) is None:
        return None
    ahead = max(1, int(axis.steps_to(other, counts_gaps=False)[1][0]))
    return len(axis) - 1 + ahead if ahead <= max(_LONGEST_GAP, len(axis)) else -1


def _check_alike(old: TimeAxis, new: TimeAxis, follows: bool | None) -> None:
    if old.kind != new.kind and follows is None:
        raise ValueError(
            f"along {old.dim!r} the fit has {old.kind}, such as {show(old.index[-1])}, and the new "
            f"counts have {new.kind}, such as {show(new.index[0])}; convert them, or say with "
            "follows= whether they come right after the fit"
        )
    if old.kind == new.kind != NAMES and old.step and len(new) > 1 and not old.marks:
        parts = [old, old.following(9) or old]  # a weekend does not make a step longer
        steps = np.concatenate([[old.step.length], *(np.diff(ticks(x.times)) for x in parts)])
        if not 0.75 * steps.min() < np.diff(ticks(new.times)).min() <= 1.33 * steps.max():
            first, second = parts[len(old) < 2].index[:2]
            raise ValueError(
                f"the new counts step from {old.dim}={show(new.index[0])} to {show(new.index[1])}, "
                f"but the fit from {show(first)} to {show(second)}; bin them as the fitted counts "
                "were"
            )
