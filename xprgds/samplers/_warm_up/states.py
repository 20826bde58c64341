"""A chain at any sweep: its parameters, or what stands in for them in the warm-up."""

import numpy as np

from .._models.base import Sampler, Values
from .climb import Climbing
from .pruning import Trial
from .search import OnTrial

_CLIMB = "climb_"  # before the names of its fields in a checkpoint


def parameters(chain: object) -> object:
    return chain.state if isinstance(chain, OnTrial | Climbing) else chain


def fields(sampler: Sampler, chain: object) -> Values:
    """What a checkpoint keeps."""
    found = sampler.fields(parameters(chain))
    if isinstance(chain, OnTrial):
        found |= {"trial": np.array(chain.trial), "unmerged": chain.unmerged}
    if isinstance(chain, Climbing):
        found |= {_CLIMB + name: x for name, x in vars(chain).items() if name != "state"}
    return found


def restore(sampler: Sampler, saved: Values) -> object:
    rest = dict(saved)
    trial, unmerged = rest.pop("trial", None), rest.pop("unmerged", None)
    climb = {name.removeprefix(_CLIMB): rest.pop(name) for name in saved if name.startswith(_CLIMB)}
    state = sampler.restore(rest)
    if trial is not None:
        return OnTrial(state, Trial(*trial), unmerged)
    return Climbing(state, **climb) if climb else state
