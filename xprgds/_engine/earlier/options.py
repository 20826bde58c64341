"""The arguments of `transform` that are not about the data."""

from dataclasses import dataclass
from typing import Any

from ... import _checks, _memory
from ..._counts.counts import Counts
from ..local.in_process import Runner
from ..runners import make_runner


@dataclass
class Options:
    """Making one checks them."""

    follows: bool | None
    absent: str | None
    sweeps: int
    seed: Any
    scheduler: object
    memory_limit: Any
    scratch_dir: Any
    progress: bool

    def __post_init__(self) -> None:
        if self.follows is not None:
            self.follows = _checks.flag("follows", self.follows)
        if self.absent is not None:
            _checks.choice("absent", self.absent, ["zero", "unobserved"])
        self.sweeps = _checks.whole_number("sweeps", self.sweeps, 1)
        self.seed = _checks.seed_or_random(self.seed)
        self.memory_limit = _memory.parse_limit(self.memory_limit)
        self.scratch_dir = _memory.parse_scratch_dir(self.scratch_dir)
        _checks.flag("progress", self.progress)

    def runner(self, counts: Counts) -> Runner:
        running = self.scheduler, self.memory_limit, self.scratch_dir, self.progress
        return make_runner(*running, counts.inputs)
