"""What a model states about itself, so that no code outside its own file has to name it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

TIME, COMPONENT, FROM_COMPONENT = "<time>", "component", "from_component"
SEASONS, BURSTS, FACTOR_SCALE = "seasonal_factor", "burst_factor", "factor_scale"


class SeasonNames(NamedTuple):
    values: str  # at the knots
    shape: str
    dim: str  # of the knots
    phase: str  # the coordinate over time


def season_names(season: str) -> SeasonNames:
    values = f"season_{season}"
    return SeasonNames(values, f"{values}_shape", f"phase_{season}", f"step_phase_{season}")


class Variable(NamedTuple):
    """One sample of a variable."""

    axes: tuple[str, ...] = ()
    dtype: type = np.float64
    tied: bool = False  # over time alone, and equal at all steps: a posterior keeps one value
    long_name: str = ""

    @property
    def dims(self) -> tuple[str, ...]:
        """In a posterior, after chain and sample."""
        return () if self.tied else self.axes


# Those that several models share.
THETA = Variable((TIME, COMPONENT), long_name="activation θ")
LAMBDA = Variable((COMPONENT,), long_name="component weight λ")
PI = Variable((COMPONENT, FROM_COMPONENT), long_name="share Π passed on to the next step")


class Forward(NamedTuple):
    """The step forward: `draw(key, steps, *inputs)` gives the `outputs` for some further steps.

    Inputs that have a time axis are given at the last step.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    draw: Callable[..., tuple[np.ndarray, ...]]


@dataclass(frozen=True)
class Outline:
    variables: Mapping[str, Variable]  # besides the factors, the likelihood's and `loglik`
    terms: tuple[str, ...]  # the variables whose product is the rate over (time, component)
    forward: Forward | None = None  # None if the rates are the same at every step
    markov: bool = True  # whether samples come from a Markov chain, and not from an optimum
    learns_prior: bool = False  # whether each mode's factors have a learned concentration, `eta`
    seasons: tuple[str, ...] = ()  # by name

    def with_exposed_modes(self) -> "Outline":
        """A Gibbs sampler's factors then have a free sum in each component."""
        if not self.markov:
            return self
        scale = Variable((COMPONENT,), long_name="scale of the factors that have an exposure")
        variables = {**self.variables, FACTOR_SCALE: scale}
        return replace(self, variables=variables, terms=(*self.terms, FACTOR_SCALE))

    def _free(self, names: tuple[str, ...]) -> str | None:
        return next((name for name in names if self.variables[name].dims == (TIME,)), None)

    @property
    def free_scale(self) -> str | None:
        """A term with a value for each step, about which an unobserved step says nothing."""
        return self._free(self.terms)

    @property
    def free_dynamics(self) -> str | None:
        """Likewise an input of the step forward, without which there is no forecast."""
        return self._free(self.forward.inputs) if self.forward else None
