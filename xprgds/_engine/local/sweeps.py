"""Taking some states through some sweeps, on whatever runs the passes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...samplers._random.streams import Keys
from ...samplers._tensor.cells import Stage
from .in_process import Runner

Stages = Callable[[int, list[Any]], list[Stage]]  # of a sweep, for these states
KeysOf = Callable[[int], Keys]  # of one state, by sweep


class Sweeper:
    def __init__(self, runner: Runner, cells: int, rows: int, K: int, stages: Stages) -> None:
        """`rows` is the number of steps and labels."""
        self._runner, self._stages = runner, stages
        self._total = runner.plan(cells, rows, K)

    def advance(
        self, states: list[Any], keys: Sequence[KeysOf], sweeps: range
    ) -> tuple[int, list[Any]]:
        """Through the first of the sweeps or more. Returns the last one done, and the states."""
        if self._total is not None:
            # A task takes one chain through several sweeps, so threads seldom wait for each other.
            calls = [partial(self._alone, s, k, sweeps) for s, k in zip(states, keys, strict=True)]
            return sweeps[-1], self._runner.map("sweeps", calls)
        own = [keys_of(sweeps[0]) for keys_of in keys]
        for stage in self._stages(sweeps[0], states):
            totals = self._runner.run(list(map(stage.begin, states, own)))
            calls = [partial(stage.finish, *a) for a in zip(states, totals, own, strict=True)]
            states = self._runner.map("update", calls)
        return sweeps[0], states

    def through(self, states: list[Any], keys: Sequence[KeysOf], sweeps: int) -> list[Any]:
        """From their start."""
        done = 0
        while done < sweeps:
            done, states = self.advance(states, keys, range(done + 1, sweeps + 1))
        return states

    def _alone(self, state: Any, keys_of: KeysOf, sweeps: range) -> Any:
        assert self._total is not None
        for sweep in sweeps:
            keys = keys_of(sweep)
            for stage in self._stages(sweep, [state]):
                state = stage.finish(state, self._total(stage.begin(state, keys)), keys)
        return state
