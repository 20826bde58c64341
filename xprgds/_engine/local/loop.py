"""The sweep loop: all chains advance together, so that a partial posterior is rectangular."""

import contextlib
import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

from ... import _checks
from ..._feedback import deferred_interrupt, progress_bar
from ..._posterior.schema import Layout
from ..._posterior.storage.sinks import Checkpoint, Sink
from ...samplers._models.base import Sampler, Values
from ...samplers._models.gibbs import GibbsSampler
from ...samplers._random.streams import Keys
from ...samplers._tensor.cells import Stage
from ...samplers._warm_up import numbering
from ...samplers._warm_up import states as any_state
from ...samplers._warm_up.climb import Climber
from ...samplers._warm_up.ground import Ground
from ...samplers._warm_up.plan import Plan
from ..planning.planner import Planner
from ..planning.schedule import Schedule
from .batches import Batches
from .in_process import Runner
from .sweeps import Sweeper

CHECKPOINT_SECONDS = 30.0

before_round: ContextVar[Callable[[int], int | None] | None] = ContextVar("hook", default=None)
"""For benchmarks and tests: called with the sweep reached, in the thread that called `fit`.

It may return the number of sweeps that the next round should have.
"""


class Chains:
    """The chains of one fit, from a checkpoint on. `started` is when the fit was called."""

    def __init__(
        self,
        sampler: Sampler,
        layout: Layout,
        runner: Runner,
        cells: int,
        start: Checkpoint,
        started: float,
    ) -> None:
        self._sampler, self._layout, self._runner = sampler, layout, runner
        settings, self._cells, self._trying = layout.settings, cells, False
        self._batches: Batches | None = None
        self._climbers: list[Climber] = []
        schedule = Schedule(
            settings.burn_in, settings.samples, settings.thin, start.notes["warms_up"]
        )
        self._planner = Planner(schedule, settings.requested, start.notes, cells, started)
        self._fingerprint = start.fingerprint
        self._trial: list[Values] = []  # a sample of each chain, for timing
        # One attribute, so that no interrupt can come between the two.
        self._position = (
            start.sweep,
            [any_state.restore(sampler, fields) for fields in start.states],
        )
        rows = sampler.design.rows + len(sampler.design.documents or ())
        self._sweeper = Sweeper(runner, cells, rows, sampler.design.K, self._stages)

    def time_a_trial(self, may_refuse: bool) -> None:
        """Under a time limit, time a sweep and a sample, which are thrown away."""
        if not self._planner.needs_timing:
            return
        position, self._trying = self._position, True
        for _ in range(2):  # the first may compile
            first = time.monotonic()
            self._advance(1)
            between = time.monotonic()
            self._trial = self._samples()
            self._planner.take_trial(between - first, time.monotonic() - between)
        self._position, self._trying = position, False
        if may_refuse and (shortfall := self._planner.shortfall()):
            raise ValueError(shortfall)

    def _time_a_write(self, sink: Sink) -> None:
        """It is too late to refuse, since setting up the store may have replaced another."""
        started = time.monotonic()
        sink.rehearse(self._trial)
        self._planner.sample_seconds += time.monotonic() - started
        self._trial = []
        if self._position[0] == 0 and (shortfall := self._planner.shortfall()):
            _checks.warn(f"this fit will run over, and be as short as can be: {shortfall}")

    def run(self, sink: Sink, progress: bool) -> None:
        """Sweep until the sink is full, or until Ctrl-C."""
        stop, sweeps = self._runner.stop, self._planner.schedule.sweeps
        bar = progress_bar(progress, "sampling", "sweep", sweeps, self._position[0])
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
            finally:
                self._drop_batches()
            sink.save(self._checkpoint())

    def _sweep_until_stopped(self, sink: Sink, bar: Any) -> None:
        saved_at, stride, planner = time.monotonic(), 1, self._planner
        if self._trial:
            self._time_a_write(sink)
        while sink.finished < planner.schedule.samples and not self._runner.stop.is_set():
            sweep = self._position[0]
            if planner.update(sweep):
                self._record_plan(sink)
                bar.total = planner.schedule.sweeps
            due = planner.schedule.sweep_of(sink.finished)
            if sweep == due:
                sink.add(self._samples())
                continue
            if (hook := before_round.get()) is not None:
                stride = hook(sweep) or stride
            started = time.monotonic()
            self._advance(int(min(sweep + stride, due, planner.next_stop(sweep))) - sweep)
            done, now = self._position[0] - sweep, time.monotonic()
            bar.update(done)
            seconds = self._sweeper.seconds_at_once(len(self._position[1]))
            stride = max(1, min(4 * stride, int(done * seconds / max(now - started, 1e-6))))
            if now - saved_at >= CHECKPOINT_SECONDS:
                sink.save(self._checkpoint())
                saved_at = time.monotonic()

    def _record_plan(self, sink: Sink) -> None:
        schedule = self._planner.schedule
        self._layout = self._layout.with_settings(burn_in=schedule.burn_in, thin=schedule.thin)
        sink.record(self._layout)

    def _keys(self, chain: int, sweep: int) -> Keys:
        return Keys(self._layout.seed, chain, sweep)

    def _advance(self, most: int) -> None:
        (sweep, states), schedule = self._position, self._planner.schedule
        if sweep < schedule.climbing and not self._trying:
            sweeps = range(sweep + 1, min(sweep + most, schedule.climbing) + 1)
            self._position = sweeps[-1], self._climb(states, sweeps)
            return
        self._drop_batches()
        if self._trying:
            states = list(map(any_state.parameters, states))
        elif sweep == schedule.burn_in:
            states = numbering.matched(self._sampler, states)
        keys = [partial(self._keys, chain) for chain in range(len(states))]
        sweeps = range(sweep + 1, sweep + most + 1)
        self._position = sweeps[-1], self._sweeper.advance(states, keys, sweeps)

    def _climb(self, states: list[Any], sweeps: range) -> list[Any]:
        if self._batches is None:
            sampler = self._sampler
            assert isinstance(sampler, GibbsSampler)
            ground = Ground.of(sampler, self._cells)
            plan = Plan.of(ground.design, ground.cells, self._planner.schedule.climbing)
            key = self._keys(0, 0)("batches")
            self._batches = Batches(self._runner, plan.batching, key, ground.on_blocks)
            self._climbers = [
                Climber(sampler, ground, plan, self._batches.total, self._keys(chain, 0))
                for chain in range(len(states))
            ]
        chains = zip(self._climbers, states, strict=True)
        return self._runner.map("climb", [partial(x.climb, state, sweeps) for x, state in chains])

    def _drop_batches(self) -> None:
        if self._batches is not None:
            self._batches.close()
            self._batches = None

    def _stages(self, sweep: int, states: list[object]) -> list[Stage]:
        if all(map(self._sampler.converged, states)):
            return []
        return self._sampler.stages(sweep, sweep <= self._planner.schedule.warm_up)

    def _samples(self) -> list[Values]:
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
        fields = [any_state.fields(self._sampler, state) for state in states]
        return Checkpoint(sweep, fields, self._fingerprint, self._planner.notes)
