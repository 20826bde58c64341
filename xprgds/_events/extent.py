"""What the choice of steps needs to know of some times."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from .._time.codes import DAY
from .._time.parsing import Reading
from .._time.steps import ticks

Time: TypeAlias = float | pd.Timestamp | pd.Timedelta


class Extent(NamedTuple):
    reading: Reading
    low: Any
    high: Any
    spacing: int  # the greatest common divisor of the distances; 0 for fractions or a single time
    whole: bool  # integers, or midnights

    @classmethod
    def of(cls, reading: Reading) -> Self:
        times, numbers = reading.times, ticks(reading.times)
        if numbers.dtype.kind == "f":
            return cls(reading, times.min(), times.max(), 0, False)
        whole = not (times.dtype.kind == "M" and (numbers % DAY).any())
        return cls(
            reading, times.min(), times.max(), int(np.gcd.reduce(numbers - numbers[0])), whole
        )

    @property
    def offsets(self) -> set[int]:
        return set(np.unique(self.reading.offsets).tolist())

    @property
    def days(self) -> set[int]:
        """The days of the month that dates fall on, where 0 stands for the last."""
        times = self.reading.times
        return set(np.unique(times.day * ~times.is_month_end)) if times.dtype.kind == "M" else set()

    @property
    def coarse(self) -> bool:
        """Whether the times are whole weeks or months apart."""
        weekly = self.spacing > 0 and self.spacing % (7 * DAY) == 0
        return self.whole and bool(self.days) and (weekly or len(self.days) == 1)

    def reaching(self, ends: tuple[Time | None, Time | None] | None) -> Self:
        """Return it widened to the ends of a span."""
        reach = [self.low, self.high, *(end for end in ends or () if end is not None)]
        return self._replace(low=min(reach), high=max(reach))
