"""What a Gibbs sampler asks of a further term of its rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._random.streams import Keys
from .outline import COMPONENT, TIME

if TYPE_CHECKING:
    from .base import Design
    from .gibbs import GibbsSampler, GibbsState

Arrays = dict[str, np.ndarray]


class Evidence(NamedTuple):
    """What the data says about each step and component, for as long as φ stays as it is."""

    y: np.ndarray  # (T, K): the allocated counts
    steps: np.ndarray  # (T,): 0 if unobserved, else the likelihood's gain times any known weight
    cells: np.ndarray | None  # (T, K): Σ weight · Π φ, if a step's cells have weights of their own

    @property
    def reach(self) -> np.ndarray:
        """e[t, k]: what multiplies the terms' product in the mean of y[t, k]."""
        return self.steps[:, None] if self.cells is None else self.steps[:, None] * self.cells


class Term:
    """A multiplier of each component's rate. A state keeps its arrays, by name, in `terms`.

    As it stands it is held fixed, as most terms are while new steps are inferred.
    """

    steady = False  # whether it is the same at steps that are alike, so that it can be foreseen

    def __init__(self, name: str, axes: tuple[str, ...] = (TIME, COMPONENT)) -> None:
        self.name, self.axes = name, axes

    def value(self, s: GibbsState) -> np.ndarray:
        """Over its `axes`."""
        return s.terms[self.name]

    def start(self, design: Design, keys: Keys | None) -> Arrays:
        """At 1, or with `keys` at a draw from the prior."""
        return {self.name: np.ones((design.T, design.K) if TIME in self.axes else design.K)}

    def carry_over(
        self, design: Design, earlier: Mapping[str, np.ndarray], known: np.ndarray
    ) -> Arrays:
        """From what an earlier sample has of it, if anything. That sample saw the `known` steps."""
        return self.start(design, None)

    def hold(self, design: Design, fixed: Mapping[str, np.ndarray]) -> Arrays:
        """To infer the steps of a design, from a sample whose other variables are `fixed`."""
        return {self.name: fixed[self.name]}

    def draw(
        self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys, warming_up: bool
    ) -> None:
        """Into `s`, given `chain.other_terms`."""

    def draw_steps(self, chain: GibbsSampler, s: GibbsState, data: Evidence, keys: Keys) -> None:
        """Like `draw`, for only what is free at each step."""

    def draw_phi(
        self,
        chain: GibbsSampler,
        s: GibbsState,
        phi: np.ndarray,
        counts: np.ndarray,
        keys: Keys,
        warming_up: bool,
    ) -> np.ndarray:
        """The new φ, given one that took all cells to weigh the same, and the modes' counts."""
        return phi

    def free_prior(self, s: GibbsState) -> tuple[np.ndarray, np.ndarray] | None:
        """If it is a gamma of its own at each step: their shapes and rates."""
        return None

    def report(self, design: Design, s: GibbsState, keys: Keys) -> Arrays:
        """Its variables in a sample, over all steps."""
        return {}
