"""What a model states about itself, so that no code outside its own file has to name it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

TIME, COMPONENT, FROM_COMPONENT = "<time>", "component", "from_component"
DOCUMENT_DISPERSION = "document_dispersion"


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
    takes_terms: bool = False  # whether the sampler has the `theta_prior` that learned terms need
    steady: tuple[str, ...] = ()  # of the terms, those that are the same at steps that are alike

    def times(self, term: str, variables: Mapping[str, Variable]) -> "Outline":
        """With one more term, which is among these further variables."""
        return replace(self, variables={**self.variables, **variables}, terms=(*self.terms, term))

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
