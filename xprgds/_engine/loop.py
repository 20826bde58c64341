"""The sweep loop: all chains advance together, so that a partial posterior is rectangular."""

import contextlib
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._posterior.schema import Layout
from .._posterior.storage.sinks import Checkpoint, Sink
from ..samplers._models.base import Sampler
from ..samplers._random.streams import Keys
from ..samplers._tensor.cells import Pass, Stage
from .feedback import deferred_interrupt, progress_bar
from .in_process import Runner

CHECKPOINT_SECONDS = 30.0
_ROUND_SECONDS = 0.2
_WARM_UP = 100

before_round: ContextVar[Callable[[int], int | None] | None] = ContextVar("hook", default=None)
"""For benchmarks and tests: called with the sweep reached, in the thread that called `fit`.

It may return the number of sweeps that the next round should have.
"""


@dataclass(frozen=True)
class Schedule:
    """Sweeps count from 1; sweep 0 is the start."""

    burn_in: int
    samples: int
    thin: int
    init: bool  # a start from an earlier fit needs no warming up

    def sweep_of(self, sample: int) -> int:
        return self.burn_in + (sample + 1) * self.thin

    @property
    def sweeps(self) -> int:
        return self.sweep_of(self.samples - 1)

    def warming_up(self, sweep: int) -> bool:
        return not self.init and sweep <= min(_WARM_UP, self.burn_in // 2)


class Chains:
    """The chains of one fit, from a checkpoint on."""

    def __init__(
        self, sampler: Sampler, layout: Layout, runner: Runner, cells: int, start: Checkpoint
    ) -> None:
        self._sampler, self._layout, self._runner = sampler, layout, runner
        self._schedule = Schedule(
            *(layout.settings[k] for k in ("burn_in", "samples", "thin", "init"))
        )
        self._fingerprint = start.fingerprint
        # One attribute, so that no interrupt can come between the two.
        self._position = start.sweep, [sampler.restore(fields) for fields in start.states]
        design = sampler.design
        self._total = runner.plan(cells, design.T + sum(design.sizes), design.K)

    def run(self, sink: Sink, progress: bool) -> None:
        """Sweep until the sink is full, or until Ctrl-C."""
        stop = self._runner.stop
        bar = progress_bar(progress, "sampling", "sweep", self._schedule.sweeps, self._position[0])
        with bar, deferred_interrupt(stop):
            try:
                self._sweep_until_stopped(sink, bar)
            except KeyboardInterrupt:
                stop.set()
            except Exception:
                if not stop.is_set():  # Ctrl-C in a terminal also ends a local cluster
                    with contextlib.suppress(Exception):  # the store may be what failed
                        sink.save(self._checkpoint())
                    raise
            sink.save(self._checkpoint())

    def _sweep_until_stopped(self, sink: Sink, bar: Any) -> None:
        saved_at, stride = time.monotonic(), 1
        while sink.finished < self._schedule.samples and not self._runner.stop.is_set():
            sweep = self._position[0]
            due = self._schedule.sweep_of(sink.finished)
            if sweep == due:
                sink.add(self._samples())
                continue
            if (hook := before_round.get()) is not None:
                stride = hook(sweep) or stride
            started = time.monotonic()
            self._advance(min(stride, due - sweep))
            done, now = self._position[0] - sweep, time.monotonic()
            bar.update(done)
            stride = max(1, min(4 * stride, int(done * _ROUND_SECONDS / max(now - started, 1e-6))))
            if now - saved_at >= CHECKPOINT_SECONDS:
                sink.save(self._checkpoint())
                saved_at = time.monotonic()

    def _keys(self, chain: int, sweep: int) -> Keys:
        return Keys(self._layout.seed, chain, sweep)

    def _advance(self, most: int) -> None:
        sweep, states = self._position
        if self._total is not None:
            # A task takes one chain through several sweeps, so threads seldom wait for each other.
            sweeps = range(sweep + 1, sweep + most + 1)
            calls = [partial(self._alone, self._total, c, s, sweeps) for c, s in enumerate(states)]
            self._position = sweeps[-1], self._runner.map("sweeps", calls)
            return
        sweep += 1
        keys = [self._keys(chain, sweep) for chain in range(len(states))]
        for stage in self._stages(sweep, states):
            totals = self._runner.run(list(map(stage.begin, states, keys)))
            calls = [partial(stage.finish, *a) for a in zip(states, totals, keys, strict=True)]
            states = self._runner.map("update", calls)
        self._position = sweep, states

    def _stages(self, sweep: int, states: list[Any]) -> list[Stage]:
        if all(map(self._sampler.converged, states)):
            return []
        return self._sampler.stages(sweep, self._schedule.warming_up(sweep))

    def _alone(self, total: Callable[[Pass], Any], chain: int, state: Any, sweeps: range) -> Any:
        for sweep in sweeps:
            keys = self._keys(chain, sweep)
            for stage in self._stages(sweep, [state]):
                state = stage.finish(state, total(stage.begin(state, keys)), keys)
        return state

    def _samples(self) -> list[dict[str, Any]]:
        sampler, (sweep, states) = self._sampler, self._position
        keys = [self._keys(chain, sweep) for chain in range(len(states))]
        draws = list(map(sampler.draw, states, keys))
        totals = self._runner.run(list(map(sampler.loglik_pass, draws)))
        return [
            self._layout.by_name(sampler.sample(draw, key))
            | {"loglik": sampler.loglik(draw, total)}
            for draw, key, total in zip(draws, keys, totals, strict=True)
        ]

    def _checkpoint(self) -> Checkpoint:
        sweep, states = self._position
        return Checkpoint(sweep, [vars(state) for state in states], self._fingerprint)
