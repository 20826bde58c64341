"""Which sweeps warm up, burn in and are kept."""

import math
from dataclasses import dataclass

from ...samplers._warm_up.search import warm_up_lead

SAMPLES = 60

LARGE = 3_000_000
"""Above this many non-zeros and holes, the warm-up climbs and the default schedule is shorter."""

_LONGEST_WARM_UP = 1000
_LEAST_EXACT = 10  # sweeps of an automatic burn-in that follow a climb and its settling
_EXACT_PART = 5  # of a shorter one, one in so many


@dataclass(frozen=True)
class Schedule:
    """Sweeps count from 1; sweep 0 is the start. None is still to be decided."""

    burn_in: int | None
    samples: int
    thin: int | None
    init: bool  # a start from an earlier fit needs no warming up
    # If the warm-up climbs: the sweeps that it would like to climb for, and then to settle for.
    climb: tuple[int, int] | None = None

    def sweep_of(self, sample: int) -> float:
        if self.burn_in is None or self.thin is None:
            return math.inf
        return self.burn_in + (sample + 1) * self.thin

    @property
    def sweeps(self) -> int | None:
        last = self.sweep_of(self.samples - 1)
        return None if last == math.inf else int(last)

    @property
    def warm_up(self) -> int:
        """The first half of the burn-in, up to a limit. A climb may take four fifths."""
        if self.init:
            return 0
        if self.climb is not None:
            burn_in = self.enough if self.burn_in is None else self.burn_in
            return min(sum(self.climb), burn_in - math.ceil(burn_in / _EXACT_PART))
        if self.burn_in is None:
            return _LONGEST_WARM_UP
        return min(_LONGEST_WARM_UP, self.burn_in // 2)

    @property
    def climbing(self) -> int:
        """The first sweeps of the warm-up."""
        return 0 if self.climb is None else self.warm_up * self.climb[0] // sum(self.climb)

    @property
    def enough(self) -> int:
        """The burn-in that a climb needs to be whole."""
        warm_up = sum(self.climb or ())
        return warm_up + max(_LEAST_EXACT, math.ceil(warm_up / (_EXACT_PART - 1)))

    def shortest_burn_in(self, sweep: int) -> int:
        """The least that, known from the start, would have given the same sweeps so far."""
        if self.init or sweep == 0:
            return sweep
        if self.climb is not None:
            return max(sweep, self.enough)
        return max(sweep, 2 * min(sweep + warm_up_lead(sweep) + 1, _LONGEST_WARM_UP))
