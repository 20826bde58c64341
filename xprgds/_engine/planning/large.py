"""What changes for a large tensor. It all follows from the data and K, and not from the clock."""

import math
from dataclasses import replace

import numpy as np

from ..._counts.counts import Scanned
from ..._posterior.records import Settings
from ...samplers._models.base import Design
from ...samplers._warm_up.climb import Plan
from . import schedule

_CELLS_PER_ACTIVATION = 40  # a draw of θ[t, k] then takes a tenth of the time of allocating these
_MOST_REPEATS = 20
_SETTLING_SWEEPS, _SETTLING_DRAWS = 6, 100  # at least


def is_large(scanned: Scanned) -> bool:
    return scanned.cells > schedule.LARGE


def repeats(scanned: Scanned, K: int) -> int:
    """A large fit has few sweeps, too few for the dynamics to mix if each drew them once."""
    affordable = scanned.nonzeros // (_CELLS_PER_ACTIVATION * len(scanned.step_totals) * K)
    return int(np.clip(affordable, 1, _MOST_REPEATS)) if is_large(scanned) else 1


def climb_sweeps(design: Design, cells: int) -> tuple[int, int]:
    """To climb for, and then to settle for."""
    settling = max(_SETTLING_SWEEPS, math.ceil(_SETTLING_DRAWS / design.repeats))
    return Plan.of(design, cells).sweeps, settling


def with_schedule(settings: Settings, design: Design, cells: int) -> tuple[Settings, dict]:
    """The settings with the numbers that were left to the counts, and a checkpoint's notes."""
    usual = {"burn_in": 400, "thin": 5}
    numbers = {
        k: x
        for k, x in usual.items()
        if getattr(settings, k) is None and "time_limit" not in settings.requested
    }
    climbs = cells > schedule.LARGE and settings.outline.markov and not settings.init
    return replace(settings, **numbers), {"climb": climb_sweeps(design, cells)} if climbs else {}
