"""Taking some states through some sweeps, on whatever runs the passes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

from ...samplers._random.streams import Keys
from ...samplers._tensor.cells import Stage
from .in_process import Runner

Stages = Callable[[int, list[Any]], list[Stage]]  # of a sweep, for these states
KeysOf = Callable[[int], Keys]  # of one state, by sweep

_SECONDS, _OVERLAPPED_SECONDS = 0.2, 5.0


class Sweeper:
    def __init__(self, runner: Runner, cells: int, rows: int, K: int, stages: Stages) -> None:
        """`rows` is the number of steps and labels."""
        self._runner, self._stages = runner, stages
        self._total = runner.plan(cells, rows, K)

    def seconds_at_once(self, states: int) -> float:
        """What `advance` should be given. Chains that overlap must catch up at its end."""
        return _OVERLAPPED_SECONDS if self._runner.overlaps and states > 1 else _SECONDS

    def advance(self, states: list[Any], keys: Sequence[KeysOf], sweeps: range) -> list[Any]:
        if self._total is not None:
            # A task takes one chain through several sweeps, so threads seldom wait for each other.
            calls = [partial(self._alone, s, k, sweeps) for s, k in zip(states, keys, strict=True)]
            return self._runner.map("sweeps", calls)
        states, half = list(states), len(states) // 2 if self._runner.overlaps else 0
        groups = (slice(half), slice(half, None)) if half else (slice(None),)
        for _ in zip_longest(*(self._in_step(states, keys, group, sweeps) for group in groups)):
            pass
        return states

    def _in_step(
        self, states: list[Any], keys: Sequence[KeysOf], group: slice, sweeps: range
    ) -> Iterator[None]:
        """Advance some of the states in place, and give way whenever their passes have started."""
        for sweep in sweeps:
            own = [keys_of(sweep) for keys_of in keys[group]]
            for stage in self._stages(sweep, states[group]):
                totals = self._runner.start(list(map(stage.begin, states[group], own)))
                yield
                given = zip(states[group], totals(), own, strict=True)
                states[group] = self._runner.map(
                    "update", [partial(stage.finish, *each) for each in given]
                )

    def _alone(self, state: Any, keys_of: KeysOf, sweeps: range) -> Any:
        assert self._total is not None
        for sweep in sweeps:
            keys = keys_of(sweep)
            for stage in self._stages(sweep, [state]):
                state = stage.finish(state, self._total(stage.begin(state, keys)), keys)
        return state
