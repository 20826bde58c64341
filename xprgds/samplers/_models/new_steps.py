"""Inferring the activations of new steps, with all that a sample says about the rest held fixed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models import Model
from .._compiled.special import TINY
from .._random.streams import Keys
from .._tensor.cells import Pass, Stage
from .base import Design, Values, zeros_before
from .gibbs import GibbsSampler, GibbsState
from .outline import TIME

# With ε_θ = 0 a component that is off gets no counts, and so would stay off whatever the new data
# say. So each starts at this part of its usual level, or more.
_WAKING = 0.5


class NewSteps:
    """A state has the `gap` of unobserved steps that lead up to the design's, and then those."""

    def __init__(self, kind: type[GibbsSampler], model: Model, design: Design, gap: int) -> None:
        self._gap, self._data = gap, kind(model, design)
        self._all = kind(model, design.after_gap(gap))
        self._blank = self._all.flat_start(Keys(0, 0, 0))
        variables = self._data.outline.variables
        self._by_step = [name for name, variable in variables.items() if TIME in variable.axes]
        self._terms_by_step = [term.name for term in design.terms if TIME in term.axes]
        self.stages = [Stage(self._allocation, self._advance)]

    def start(
        self, fixed: Mapping[str, np.ndarray], before: np.ndarray, usual: np.ndarray, keys: Keys
    ) -> GibbsState:
        """`fixed` has a sample's variables, with one value for those that are free at each step.

        `before` is θ at the step that these follow, and `usual` its mean.
        """
        design, s = self._all.design, self._blank.copy()
        for name in fixed.keys() & {"phi", *self._all.outline.variables}:
            one_for_all = name in self._by_step and np.ndim(fixed[name]) == 0
            setattr(s, name, np.full(design.T, fixed[name]) if one_for_all else fixed[name])
        s.theta = np.tile(np.maximum(np.maximum(before, _WAKING * usual), TINY), (design.T, 1))
        if "dispersion" in fixed:
            s.log_dispersion = float(np.log(fixed["dispersion"]))
        known = fixed.keys() & self._terms_by_step
        padded = {
            name: zeros_before(self._gap, fixed[name][: self._data.design.T]) for name in known
        }
        for term in design.terms:
            s.terms |= term.hold(design, {**fixed, **padded})
        s = self._all.rescaled(s, design.unit)[0]
        self._all.follow(s, before, keys)
        return s

    def _without_gap(self, s: GibbsState) -> GibbsState:
        terms = s.terms | {name: s.terms[name][self._gap :] for name in self._terms_by_step}
        own = {name: getattr(s, name)[self._gap :] for name in self._by_step}
        return replace(s, terms=terms, **own)

    def _allocation(self, s: GibbsState, keys: Keys) -> Pass:
        return self._data.allocation(self._without_gap(s), keys)

    def _advance(self, state: GibbsState, sums: np.ndarray, keys: Keys) -> GibbsState:
        design, s = self._data.design, state.copy()
        self._data.with_hidden_counts(self._without_gap(s), sums, keys)
        data = self._all.evidence(
            s, zeros_before(self._gap, sums[: design.T, : design.K].astype(np.int64))
        )
        for term in design.terms:
            term.draw_steps(self._all, s, data, keys)
        self._all.update_steps(s, data, keys)
        return s

    def loglik_pass(self, s: GibbsState) -> Pass:
        return self._data.loglik_pass(self._without_gap(s))

    def sample(self, state: GibbsState, total: int, keys: Keys) -> Values:
        """The model's variables and its terms', given the total of the `loglik_pass`."""
        s = self._without_gap(state)
        return self._data.report_with_terms(s, keys) | {"loglik": self._data.loglik(s, total)}
