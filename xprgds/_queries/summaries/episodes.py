"""Stretches of time in which a component stands far above its usual level."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, special

from ..._labels import are_in_order
from ..._posterior.view import View
from . import labels, visible
from .chains import shown
from .levels import levels_of
from .tables import Table, of_chain

_RAISED, _FAR_ABOVE = 2.0, 3.0  # times the usual level: throughout an episode, and at its peak
_LEAST_LEVEL = 0.05  # of a component's mean. It is added to all levels, and so is one count
_EDGE = 0.1  # of the peak's excess, where an episode starts and ends
_LULL = 0.02  # of the steps, that an episode may have in a row at its usual level
_RECURRING = 4  # episodes of at least half its height make one ordinary
_JITTER_OF_A_MEDIAN_STEP = 1 / 0.954  # the standard deviation, for normal noise


class Episode(NamedTuple):
    """Its steps are positions among all of the posterior's."""

    component: int
    start: int
    peak: int
    end: int
    counts: float
    share: float
    mark: float  # the divergence of the component's course from its usual one, within the episode


def episodes_in(chain: View) -> list[Episode]:
    """Return them with the most marked first."""
    if not chain.outline.forward:
        return []
    steps, counts, levels = levels_of(chain)
    sizes, found = counts.sum(axis=0), []
    for k in np.flatnonzero(visible.in_use(sizes)).tolist():
        level = levels[:, k] + _LEAST_LEVEL * levels[:, k].mean() + 1
        usual = _usual_level(level, steps)
        for start, peak, end in _stretches(level, usual):
            inside = slice(start, end + 1)
            mark = special.kl_div(level[inside], usual[inside]).sum() / level.sum()
            total = counts[inside, k].sum()
            found.append(
                Episode(k, steps[start], steps[peak], steps[end], total, total / sizes[k], mark)
            )
    return sorted(found, key=lambda episode: -episode.mark)


def _usual_level(level: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the highest of the median, a straight trend and an exponential one."""
    trends = _resistant_line(level, steps), np.exp(_resistant_line(np.log(level), steps))
    return np.maximum(np.median(level), np.maximum(*trends))


def _resistant_line(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the line through the medians of the first and the last third."""
    third = max(1, len(steps) // 3)
    rise, run = (np.median(x[-third:]) - np.median(x[:third]) for x in (values, steps))
    line = steps * (rise / max(run, 1))
    return line + np.median(values - line)


def _stretches(level: np.ndarray, usual: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Yield the first, the highest and the last step of each episode."""
    above, excess, T = np.log(level / usual), level - usual, len(level)
    jitter = np.median(abs(np.diff(above))) * _JITTER_OF_A_MEDIAN_STEP if T > 1 else 0.0
    by_chance = jitter * (math.sqrt(2 * math.log(T)) + 1)  # that the highest of T steps may reach
    is_raised, lull = above > math.log(_RAISED), np.ones(1 + round(_LULL * T))
    joined = ndimage.binary_closing(np.pad(is_raised, len(lull)), lull)[len(lull) : -len(lull)]
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(joined)[0])]
    heights = np.array([excess[run].max() for run in runs])
    for run, height in zip(runs, heights, strict=True):
        evidence = max(above[run].max(), above[run].sum() / math.sqrt(run.stop - run.start))
        is_ordinary = np.count_nonzero(heights >= height / 2) > _RECURRING
        if above[run].max() > math.log(_FAR_ABOVE) and evidence > by_chance and not is_ordinary:
            first, last = run.start + np.flatnonzero(excess[run] >= _EDGE * height)[[0, -1]]
            yield first, run.start + int(np.argmax(excess[run])), last


def episodes(view: View, chain: int | None) -> pd.DataFrame:
    if not view.outline.forward:
        raise ValueError(f"{view.name} has the same rates at every step, so it has no episodes")
    counting = shown(view, chain)
    steps = counting.ds.get_index(counting.time_dim)
    if not are_in_order(steps):
        raise ValueError("episodes need the steps in order; use .sortby()")
    found = pd.DataFrame(episodes_in(counting), columns=Episode._fields)
    k, places = found["component"].to_numpy(int), ("start", "peak", "end")
    columns = {"component": counting.ds["component"].values[k]}
    columns["description"] = np.array(labels.captions(counting), object)[k]
    columns |= {name: steps[found[name].to_numpy(int)] for name in places}
    columns |= {"count": found["counts"].to_numpy(float), "share": found["share"].to_numpy(float)}
    return of_chain(Table(columns, index=pd.RangeIndex(1, len(k) + 1, name="rank")), counting)
