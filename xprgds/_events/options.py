"""The arguments that `from_events` and `from_matrix` share."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from .. import _checks
from .._feedback import say
from .._time.axis import REPORTS
from .._time.codes import UNITS

MOST_STEPS = 10**6
UNOBSERVED_STEPS = "unobserved steps"

Frequency: TypeAlias = str | float | datetime.timedelta | pd.DateOffset
SpanEnd: TypeAlias = (
    str | float | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | pd.Period
)
Span: TypeAlias = tuple[SpanEnd | None, SpanEnd | None]


@dataclass
class Options:
    """Making one checks them."""

    freq: Frequency | None
    time_format: str | None
    unit: str | None
    span: Span | None
    max_steps: int | None
    blank: str
    negative: str
    absent: str | None
    thousands: str | None
    cumulative: bool | None
    totals: str | None
    progress: bool
    latest: Hashable | None = None
    blank_label: Hashable | None = None
    stages: pd.Index | None = None  # the steps, if the time is an ordered Categorical

    def __post_init__(self) -> None:
        if self.absent is not None:
            _checks.choice("absent", self.absent, ["zero", "unobserved", UNOBSERVED_STEPS])
        for name, choices in (
            *((name, ["error", "unobserved", "zero"]) for name in ("blank", "negative")),
            ("unit", list(UNITS)),
            ("thousands", [",", ".", " ", "'"]),
            ("totals", ["drop", "keep"]),
        ):
            if (given := getattr(self, name)) is not None or "error" in choices:
                _checks.choice(name, given, choices)
        _checks.flag("progress", self.progress)
        if isinstance(self.freq, Real) and (self.freq is True or not 0 < float(self.freq) < np.inf):
            raise ValueError(f"freq must be a positive bin width, but is {self.freq!r}")
        if self.cumulative is not None:
            _checks.flag("cumulative", self.cumulative)
        if self.max_steps is not None:
            _checks.whole_number("max_steps", self.max_steps, 1)
        if self.unit is not None and self.time_format is not None:
            raise ValueError("unit= is for numbers and time_format= for text or codes; choose one")
        if self.span is not None and (self.freq is None or self.by_reports):
            raise ValueError(
                "span= says how much of each step is covered, so give its length as freq="
            )

    def say(self, line: str) -> None:
        """Tell of something that was decided for the caller."""
        say(self.progress, line)

    @property
    def keeps_latest(self) -> bool:
        return self.latest is not None and self.latest is not False

    @property
    def by_reports(self) -> bool:
        return isinstance(self.freq, str) and self.freq == REPORTS


def limits_of(top: object, modes: list[Hashable]) -> dict[Hashable, int]:
    limits = top if isinstance(top, Mapping) else {} if top is None else dict.fromkeys(modes, top)
    if unknown := [name for name in limits if name not in modes]:
        raise ValueError(f"top= names {unknown[0]!r}, but the modes are {modes}")
    return {name: _checks.whole_number("top", n, 1) for name, n in limits.items()}
