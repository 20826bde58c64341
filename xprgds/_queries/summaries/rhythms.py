"""Noticing a rhythm that a model has no season for. It then shows in the activations."""

import math
from functools import reduce
from operator import mul

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._posterior.schema import DRAW
from ..._posterior.view import View
from ..._terms.seasons import Seasons
from ..._time import seasons

_LEAST_CYCLES = 3
_FINER = 8  # than the frequencies that the series tells apart
_NEIGHBOURS = 10  # of those, on each side, whose median is the background
_LEAST_HEIGHT = 25.0  # over it; under pure noise one frequency in 100,000 would have that
_LEAST_SWING = 0.03  # of the level


def missed_season(view: View) -> str | float | None:
    """Return the first chain's longest clear rhythm, by its name if it has one, or in steps.

    Spare components can take turns by chance, so the last chain must have a rhythm too.
    """
    if not view.outline.forward or (peak := _peaks(_levels(view, 0))) is None:
        return None
    if view.ds.sizes["chain"] > 1 and _peaks(_levels(view, -1)) is None:
        return None
    period, resolution = peak
    named, has = seasons.named_periods(view.axis), term.names if (term := Seasons.of(view)) else {}
    # Working days leave out a part of each week.
    present = len(view.axis) / (view.axis.numbers()[-1] + 1) if named else 1.0
    lengths = [(name, steps * share) for name, steps in named.items() for share in (1, present)]
    for name, steps in sorted(lengths, key=lambda pair: pair[1]):
        harmonic = round(steps / period)
        if 1 <= harmonic <= 4 and abs(1 / period - harmonic / steps) < resolution:
            # A season's knots cannot follow every detail, and it is no use to advise it again.
            return None if name in has else name
    whole = abs(1 / period - 1 / round(period)) < resolution / 2
    steps = round(period) if whole else float(f"{period:.3g}")
    given = [float(name) for name in has if name not in seasons.NAMED]
    return None if any(abs(1 / period - 1 / x) < resolution for x in given) else steps


def _levels(view: View, chain: int) -> np.ndarray:
    """Return the mean rates without what is foreseen, as (step, component), up to the last seen."""
    some = slice(None, None, math.ceil(view.ds.sizes["sample"] / 20))
    ds = view.ds.isel(chain=[chain], sample=some)
    terms = [
        ds[x].reset_coords(drop=True) for x in view.outline.terms if x not in view.outline.steady
    ]
    mean = reduce(mul, terms).mean(DRAW).transpose(view.time_dim, "component")
    seen = np.broadcast_to(ds["step_observed"].values[:, None], mean.shape)
    table = pd.DataFrame(mean.values).where(seen).interpolate(limit_area="inside")
    return table.dropna().to_numpy()


def _peaks(levels: np.ndarray) -> tuple[float, float] | None:
    """Return the longest period that stands out, and the width of a peak in frequency.

    The changes of a random walk's root have a flat spectrum, so those are looked at.
    """
    if len(levels) < 2 * _NEIGHBOURS:
        return None
    changes = np.diff(np.sqrt(levels), axis=0)
    n, window = len(changes), np.hanning(len(changes) + 2)[1:-1]
    power = sum(abs(np.fft.rfft((x - x.mean()) * window, _FINER * n)) ** 2 for x in changes.T)
    frequency = np.fft.rfftfreq(_FINER * n)
    background = ndimage.median_filter(power, 2 * _NEIGHBOURS * _FINER + 1, mode="mirror")
    gain = np.maximum(window.sum() * np.sin(np.pi * frequency), 1e-9)
    swing = 2 * np.sqrt(power / max(levels.mean(axis=0).sum(), 1e-300)) / gain
    clear = (power > _LEAST_HEIGHT * background) & (swing > _LEAST_SWING)
    clear &= (power == ndimage.maximum_filter1d(power, 4 * _FINER)) & (
        frequency * n > _LEAST_CYCLES
    )
    return (1 / frequency[np.argmax(clear)], 1 / n) if clear.any() else None
