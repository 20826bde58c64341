"""Which sweeps warm up, burn in and are kept."""

import math
from dataclasses import dataclass

from ...samplers._warm_up.search import warm_up_lead

_LONGEST_WARM_UP = 1000


@dataclass(frozen=True)
class Schedule:
    """Sweeps count from 1; sweep 0 is the start. None is still to be decided."""

    burn_in: int | None
    samples: int
    thin: int | None
    init: bool  # a start from an earlier fit needs no warming up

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
        """The first half of the burn-in, up to a limit."""
        if self.init:
            return 0
        if self.burn_in is None:
            return _LONGEST_WARM_UP
        return min(_LONGEST_WARM_UP, self.burn_in // 2)

    def shortest_burn_in(self, sweep: int) -> int:
        """The least that, known from the start, would have given the same sweeps so far."""
        if self.init or sweep == 0:
            return sweep
        return max(sweep, 2 * min(sweep + warm_up_lead(sweep) + 1, _LONGEST_WARM_UP))
