"""The components' expected counts over time, in a bounded number of points."""

import math
from typing import Any

import numpy as np

from ..._posterior.hidden import seen_steps
from ..._posterior.view import View
from ..summaries import visible
from ..summaries.tables import mean_and_interval
from .text import text

_POINTS = 60_000  # in the courses of all components together
_MOST_POINTS = 600  # in one


def steps_per_point(chain: View) -> int:
    points = max(20, min(_MOST_POINTS, _POINTS // chain.ds.sizes["component"]))
    return math.ceil(chain.ds.sizes[chain.time_dim] / points)


def time_axis(chain: View) -> dict[str, Any]:
    """A point is `unobserved` if all its steps are."""
    steps, width = chain.ds.get_index(chain.time_dim), steps_per_point(chain)
    seen = (chain.ds["step_observed"] & seen_steps(chain)).values
    unobserved = ~np.logical_or.reduceat(seen, np.arange(0, len(steps), width))
    return {
        "name": chain.time_dim,
        "labels": list(map(text, steps[::width])),
        "stepsPerPoint": width,
        "unobserved": np.flatnonzero(unobserved).tolist(),
    }


def _averaged(counts: np.ndarray, width: int) -> np.ndarray:
    """The mean of each `width` steps, along the last axis but one, leaving out NaN."""
    starts, known = np.arange(0, counts.shape[-2], width), np.isfinite(counts)
    sums, steps = (
        np.add.reduceat(x, starts, axis=-2) for x in (np.where(known, counts, 0), known * 1)
    )
    return np.where(steps > 0, sums / np.maximum(steps, 1), np.nan)


def courses(chain: View) -> np.ndarray:
    """(3, point, component): the mean and the 90% band."""
    sizes, width, chain = chain.ds.sizes, steps_per_point(chain), visible.thinned(chain)
    step = max(1, 2**23 // (sizes[chain.time_dim] * sizes["component"]))
    parts = (
        View(chain.ds.isel(sample=slice(s, s + step)))
        for s in range(0, chain.ds.sizes["sample"], step)
    )
    return mean_and_interval(np.concatenate([_averaged(visible.courses(x), width) for x in parts]))
