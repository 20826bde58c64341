"""What changes for a large tensor. It all follows from the data and K, and not from the clock."""

import math

import numpy as np

from ..._counts.counts import Scanned
from ..._posterior.records import Settings
from ...samplers._models.base import Design
from ...samplers._warm_up.climb import Plan
from . import schedule
from .schedule import Schedule

BY_SIZE = "by size"  # in `requested`, for a default that was shortened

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


def shortened(
    settings: Settings, defaults: list[str], design: Design, cells: int
) -> dict[str, int]:
    """Those of `burn_in` and `thin` that are `defaults`, to take as long as they do at `LARGE`."""
    enough = Schedule(None, 1, 1, False, climb_sweeps(design, cells)).enough
    least = {"burn_in": enough, "thin": 1}
    given = {name: getattr(settings, name) for name in defaults}
    return {k: min(x, max(least[k], round(x * schedule.LARGE / cells))) for k, x in given.items()}
