"""Deciding the burn-in and the thinning under a time limit, while the chains run.

The time counts from the call, and includes reading the data and compiling. The burn-in gets about
60% of the sweeps, and with `burn_in="auto"` no more than it would without a limit. Taking a sample
costs about as much as a sweep. The plan rests on the speed so far, so a fit runs over if the
machine slows down.

The shortest fit has 20 sweeps of burn-in and one sweep for each sample. If two trial sweeps show
that even this would take too long, the fit is refused, and the error suggests a limit. If only the
writing to `store` takes too long, the fit warns and runs over.

A decision never changes a sweep that is already done. So the numbers that the settings record,
given to `fit` with the same seed, give the same samples. A resumed fit keeps what had been decided,
and plans the rest within the time that was left.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .schedule import Schedule, usual_burn_in

_READ_EVERY = 20  # sweeps between two looks at the clock
_LEAST_BURN_IN = 20
_SAMPLING_SHARE = 0.4  # of the sweeps that the time allows


class Planner:
    """`requested` is the posterior's setting. `notes` are those of the checkpoint."""

    def __init__(
        self,
        schedule: Schedule,
        requested: Mapping[str, Any],
        notes: Mapping[str, Any],
        cells: int,
        started: float,
    ) -> None:
        self.schedule = schedule
        self._most = usual_burn_in(cells) if requested.get("burn_in") == "auto" else math.inf
        self._limit: float | None = requested.get("time_limit")
        self._started = started - notes.get("seconds", 0.0)
        self._rounds: list[tuple[int, float]] = []
        self._pace, self.sample_seconds = 1.0, 0.0

    @property
    def notes(self) -> dict[str, Any]:
        """Return what a checkpoint needs to resume the plan."""
        return {"seconds": self._elapsed(), "warms_up": self.schedule.warms_up}

    @property
    def needs_timing(self) -> bool:
        return self._limit is not None and self.schedule.sweeps is None

    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def take_trial(self, sweep_seconds: float, sample_seconds: float) -> None:
        self._pace, self.sample_seconds = max(sweep_seconds, 1e-9), sample_seconds

    def shortfall(self) -> str | None:
        """Why the time limit cannot be met, if it cannot."""
        schedule = self.schedule
        burn_in = _LEAST_BURN_IN if schedule.burn_in is None else schedule.burn_in
        sweeps = burn_in + schedule.samples * (schedule.thin or 1)
        if self._limit is None or self._sweeps_left() >= sweeps:
            return None
        least = self._limit + (sweeps - self._sweeps_left()) * self._pace
        given = "".join(f"{name}, " for name in ("burn_in", "thin") if getattr(schedule, name))
        return (
            f"time_limit is {self._limit:g} seconds, but {sweeps:,} sweeps and "
            f"{schedule.samples:,} samples need about {least:,.1f} seconds. Allow at least "
            f"time_limit='{math.ceil(1.25 * least)}s', or lower {given}samples, chains or K"
        )

    def _sweeps_left(self) -> float:
        """Return the sweeps that the time allows, besides taking the samples."""
        assert self._limit is not None
        spare = self._limit - self._elapsed() - self.schedule.samples * self.sample_seconds
        return spare / self._pace

    def next_stop(self, sweep: int) -> float:
        """Return the sweep at which the chains have to stop next, for a decision or a change."""
        if self.schedule.burn_in is None:
            return sweep + _READ_EVERY - sweep % _READ_EVERY
        return self.schedule.burn_in if sweep < self.schedule.burn_in else math.inf

    def update(self, sweep: int) -> bool:
        """Decide what is due, and return whether anything was."""
        before = self.schedule
        if self.needs_timing:
            self._measure_pace(sweep)
        if before.burn_in is None:
            self.schedule = replace(before, burn_in=self._burn_in(sweep))
        if before.thin is None and sweep == self.schedule.burn_in:
            thin = int(self._sweeps_left() / before.samples + 0.25)
            self.schedule = replace(self.schedule, thin=max(1, thin))
        return self.schedule != before

    def _measure_pace(self, sweep: int) -> None:
        """Over the later half of the rounds, once those have had every kind of sweep."""
        if sweep < self.schedule.climbing:  # whose sweeps cost only about as much
            return
        self._rounds.append((sweep, self._elapsed()))
        first, then = self._rounds[len(self._rounds) // 2]
        if sweep - first >= 10:
            self._pace = (self._elapsed() - then) / (sweep - first)

    def _burn_in(self, sweep: int) -> int | None:
        schedule = self.schedule
        total = sweep + self._sweeps_left()
        thin = schedule.thin or max(1, int(_SAMPLING_SHARE * total / schedule.samples))
        allowed = int(total) - thin * schedule.samples
        if allowed < self._most and allowed > schedule.shortest_burn_in(int(self.next_stop(sweep))):
            return None
        return max(int(min(allowed, self._most)), schedule.shortest_burn_in(sweep), _LEAST_BURN_IN)
