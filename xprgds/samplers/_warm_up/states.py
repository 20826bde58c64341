"""A chain at any sweep: its parameters, or what stands in for them while it climbs."""

from .._models.base import Sampler, Values
from .climbing import Climbing

_CLIMB = "climb_"  # before the names of its fields in a checkpoint


def parameters(chain: object) -> object:
    return chain.state if isinstance(chain, Climbing) else chain


def fields(sampler: Sampler, chain: object) -> Values:
    """Return what a checkpoint keeps."""
    if not isinstance(chain, Climbing):
        return sampler.fields(chain)
    of_climb = {_CLIMB + name: x for name, x in vars(chain).items() if name != "state"}
    return sampler.fields(chain.state) | of_climb


def restore(sampler: Sampler, saved: Values) -> object:
    rest = dict(saved)
    climb = {name.removeprefix(_CLIMB): rest.pop(name) for name in saved if name.startswith(_CLIMB)}
    state = sampler.restore(rest)
    return Climbing(state, **climb) if climb else state
