"""`PRGDS(bursts=True)`: noise that lasts one step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..models import Model
from ..samplers._models.base import Design
from ..samplers._models.outline import COMPONENT, TIME, Forward, Outline, Variable
from ..samplers._random.streams import Key
from ..samplers._terms import bursts, multipliers
from .base import Coords, Fit, Json, Term


@dataclass(frozen=True)
class Bursts(Term):
    key = "bursts"

    @classmethod
    def planned(cls, fit: Fit) -> tuple[Self, Coords] | None:
        return (term, {}) if (term := cls.recorded(fit.model, {})) else None

    @classmethod
    def recorded(cls, model: Model, settings: Mapping[str, Json]) -> Self | None:
        return cls() if getattr(model, "bursts", False) else None

    def outlined(self, outline: Outline) -> Outline:
        before = outline.forward
        assert before is not None

        def draw(key: Key, steps: int, r: np.ndarray, *rest: np.ndarray) -> tuple[np.ndarray, ...]:
            return multipliers.draw_from_prior(~key, r, steps), *before.draw(key, steps, *rest)

        variables = {
            bursts.FACTOR: Variable((TIME, COMPONENT), long_name="passing burst"),
            bursts.SHAPE: Variable((COMPONENT,), long_name="evenness of the bursts"),
        }
        forward = Forward((bursts.SHAPE, *before.inputs), (bursts.FACTOR, *before.outputs), draw)
        return replace(outline.times(bursts.FACTOR, variables), forward=forward)

    def in_design(self, design: Design, dims: Sequence[str], coords: Coords) -> Design:
        return design.times(bursts.Bursts())
