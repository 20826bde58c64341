"""Which sweeps warm up, burn in and are kept, and how many a fit takes unless it is told.

A fit of up to 500,000 non-zeros runs 320 sweeps of burn-in, and then keeps 60 samples, 6 sweeps
apart. A larger one shortens with the square root of its size, so 100 times the counts take 10 times
as long. A tiny one mixes slowly, and can afford more sweeps. Single unobserved cells count as
non-zeros. The clock plays no part, so the same seed gives the same samples.

    ==================== ======= ======= ====
    non-zeros            burn_in samples thin
    ==================== ======= ======= ====
    up to 10,000         320     60      18
    up to 500,000        320     60      6
    2 million            160     60      3
    12.5 million         64      42      1
    200 million or more  30      10      1
    ==================== ======= ======= ====

Numbers that you pass are used as they are. A fit keeps fewer than 60 samples only if you leave both
`samples` and `thin` open.

A large fit has few sweeps, and its dynamics cost little beside its counts. So each of its sweeps
repeats all draws but those of the allocation and of φ, up to 20 times. That is still exact.
"""

import math
from dataclasses import dataclass, replace

from ..._posterior.records import Settings

SAMPLES = 60

# The schedule of a small fit. Beyond `_SMALL` cells it shortens with the root of their number, so
# that the time grows only with that root. Large counts pin the rates down in fewer sweeps.
_BURN_IN, _THIN, _SMALL = 320, 6, 500_000
_LEAST_BURN_IN, _LEAST_SAMPLES = 30, 10
# A tiny fit mixes slowly, and its sweeps cost next to nothing. So it takes more of them.
_TINY_THIN, _TINY = 18, 10_000

WHOLE_WARM_UP = 400
"""The burn-in beyond which the warm-up grows no longer."""

_CLIMBING, _WARMING_UP = 0.6, 0.75  # the parts of the burn-in that they take

# In cells: what a draw of θ[t, k] costs, and one round of all the draws besides, times ten.
_ACTIVATION_COST, _ROUND_COST, _MOST_REPEATS = 40, 100_000, 20


@dataclass(frozen=True)
class Schedule:
    """Sweeps count from 1; sweep 0 is the start. None is for a time limit to decide."""

    burn_in: int | None
    samples: int
    thin: int | None
    warms_up: bool

    def sweep_of(self, sample: int) -> float:
        if self.burn_in is None or self.thin is None:
            return math.inf
        return self.burn_in + (sample + 1) * self.thin

    @property
    def sweeps(self) -> int | None:
        last = self.sweep_of(self.samples - 1)
        return None if last == math.inf else int(last)

    @property
    def climbing(self) -> int:
        """The sweeps' worth of time that the warm-up climbs for."""
        return self._part(_CLIMBING)

    @property
    def warm_up(self) -> int:
        """Those, and the sweeps that then settle the dynamics."""
        return self._part(_WARMING_UP)

    def _part(self, part: float) -> int:
        burn_in = WHOLE_WARM_UP if self.burn_in is None else min(self.burn_in, WHOLE_WARM_UP)
        return int(part * burn_in) if self.warms_up else 0

    def shortest_burn_in(self, sweep: int) -> int:
        """Return the least that, known from the start, would have given the same sweeps so far."""
        return max(sweep, WHOLE_WARM_UP) if self.warms_up and sweep else sweep


def _length(cells: int) -> float:
    return min(1.0, math.sqrt(_SMALL / cells))


def usual_burn_in(cells: int) -> int:
    return max(_LEAST_BURN_IN, round(_BURN_IN * _length(cells)))


def with_usual_numbers(settings: Settings, cells: int) -> Settings:
    """Fill in the numbers that the caller left open, unless a time limit is to decide them."""
    if "time_limit" in settings.requested:
        return settings
    if settings.burn_in is None:
        settings = replace(settings, burn_in=usual_burn_in(cells))
    if settings.thin is None:
        # Taking a sample costs about as much as a sweep.
        sweeps_per_sample = ((_TINY_THIN if cells <= _TINY else _THIN) + 1) * _length(cells)
        settings = replace(settings, thin=max(1, round(sweeps_per_sample) - 1))
        if "samples" in settings.requested:
            affordable = round(SAMPLES * sweeps_per_sample / 2)
            settings = replace(settings, samples=min(SAMPLES, max(_LEAST_SAMPLES, affordable)))
    return settings


def repeats(nonzeros: int, steps: int, K: int) -> int:
    """Return how often a sweep draws the dynamics: more than once, if that adds only a tenth.

    A large fit has too few sweeps for the dynamics to mix otherwise.
    """
    return min(_MOST_REPEATS, max(1, nonzeros // (_ACTIVATION_COST * steps * K + _ROUND_COST)))
