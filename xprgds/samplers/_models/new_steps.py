"""Inferring the activations of new steps, with all that a sample says about the rest held fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._compiled.special import TINY
from .._random.streams import Keys
from .._tensor.cells import Pass, Stage
from .._tensor.exposure import Exposure
from .base import Design
from .gibbs import GibbsSampler
from .outline import BURSTS, FACTOR_SCALE, SEASONS, TIME

# With ε_θ = 0 a component that is off gets no counts, and so would stay off whatever the new data
# say. So each starts at this part of its usual level, or more.
_WAKING = 0.5


class NewSteps:
    """A state has the `gap` of unobserved steps that lead up to the design's, and then those."""

    def __init__(self, kind: type[GibbsSampler], model: Any, design: Design, gap: int) -> None:
        self._gap, self._data = gap, kind(model, design)
        exposure = design.exposure
        if exposure is not None and exposure.axes[0] == 0:
            exposure = Exposure(exposure.axes, self._padded(exposure.values))
        observed, totals = self._padded(design.observed), self._padded(design.step_totals)
        self._all = kind(
            model, replace(design, observed=observed, step_totals=totals, exposure=exposure)
        )
        self._blank = self._all.with_phi_sums(self._all.flat_start(Keys(0, 0, 0)))
        variables = self._data.outline.variables
        self._by_step = [name for name, variable in variables.items() if TIME in variable.axes]
        self.inferred = [name for name in self._by_step if TIME in variables[name].dims]
        self.stages = [Stage(self._allocation, self._advance)]

    def _padded(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros((self._gap, *values.shape[1:]), values.dtype), values])

    def start(
        self, fixed: Mapping[str, Any], before: np.ndarray, usual: np.ndarray, keys: Keys
    ) -> Any:
        """`fixed` has a sample's variables, with one value for those that are free at each step.

        `before` is θ at the step that these follow, and `usual` its mean.
        """
        T = self._all.design.T
        own = {name: value for name, value in fixed.items() if name in vars(self._blank)}
        own |= {
            name: np.full(T, own[name]) for name in self._by_step if np.ndim(own.get(name, ())) == 0
        }
        own["theta"] = np.tile(np.maximum(np.maximum(before, _WAKING * usual), TINY), (T, 1))
        if SEASONS in own:
            own[SEASONS] = self._padded(own[SEASONS][: T - self._gap])
        if BURSTS in self._by_step:
            own[BURSTS] = np.ones_like(own["theta"])
        if "dispersion" in fixed:
            own["log_dispersion"] = float(np.log(fixed["dispersion"]))
        s = replace(self._blank, **own)
        if s.phi_sums is not None:
            s.phi_sums = np.vstack([fixed[FACTOR_SCALE], s.phi_sums[1:]])
        self._all.follow(s, before, keys)
        return s

    def _without_gap(self, s: Any) -> Any:
        return replace(s, **{name: getattr(s, name)[self._gap :] for name in self._by_step})

    def _allocation(self, s: Any, keys: Keys) -> Pass:
        return self._data.allocation(self._without_gap(s), keys)

    def _advance(self, state: Any, sums: np.ndarray, keys: Keys) -> Any:
        design, s = self._data.design, replace(state)
        self._data.with_hidden_counts(self._without_gap(s), sums, keys)
        y = self._padded(sums[: design.T, : design.K].astype(np.int64))
        with self._all.exposed(s):
            self._all.update_steps(s, y, keys)
        return s

    def loglik_pass(self, s: Any) -> Pass:
        return self._data.loglik_pass(self._without_gap(s))

    def sample(self, state: Any, total: Any, keys: Keys) -> dict[str, Any]:
        """The variables that were inferred, given the total of the `loglik_pass`."""
        s = self._without_gap(state)
        found = self._data.report(s, keys)
        inferred = {name: found[name] for name in self.inferred if name != SEASONS}
        return inferred | {"loglik": self._data.loglik(s, total)}
