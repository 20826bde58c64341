"""From the factors that a climb ends with to a state of the model.

θ starts at a mean of 10 over all K components, but of at most 50 over those that are alive. A
larger θ moves less in a step, so it would make forecasts too sure.
"""

import numpy as np
import pandas as pd

from .._compiled.special import TINY
from .._models.gibbs import GibbsSampler, GibbsState, sticky_transitions
from .._models.outline import COMPONENT, FROM_COMPONENT
from .._random.streams import Keys

_MOST_GATHERED = 5  # times the usual θ, that the live components get from the silent ones


def as_state(
    sampler: GibbsSampler, start: GibbsState, factors: np.ndarray, keys: Keys
) -> GibbsState:
    """θ takes all that differs between the steps and the components.

    `factors` are those of the latent rate, for the first components. The others are silent.
    """
    design, s, live = sampler.design, start.copy(), factors.shape[1]
    seen = design.observed > 0
    s.phi = np.hstack([np.maximum(factors[design.T :], TINY), s.phi[:, live:]])
    wanted = np.pad(factors[: design.T], [(0, 0), (0, design.K - live)])
    rates = sampler.factors(s).time * sampler.likelihood(s).gain
    theta = np.full(s.theta.shape, np.nan)
    theta[seen] = s.theta[seen] * wanted[seen] / rates[seen]
    # A larger θ moves less in a step, and would take thousands of sweeps to shrink.
    scale = (
        max(theta[seen].mean(), theta[seen, :live].mean() / _MOST_GATHERED) / sampler.start_theta
    )
    filled = pd.DataFrame(theta / scale).interpolate(limit_direction="both")
    s.theta = np.array(filled, order="C")
    s = sampler.rescaled(s, scale)[0]
    _feed_only(sampler, s, np.arange(design.K) < live)
    sampler.restore_latents(s, np.zeros(design.T, bool), keys)
    return sampler.anchored(s)


def _feed_only(sampler: GibbsSampler, s: GibbsState, live: np.ndarray) -> None:
    """Stop weights and transitions from waking a silent component."""
    for name, variable in sampler.outline.variables.items():
        if variable.axes == (COMPONENT, FROM_COMPONENT):
            pi = sticky_transitions(len(live), sampler.start_diagonal, live)
            setattr(s, name, np.maximum(pi, TINY))
        elif name in sampler.weights:
            setattr(s, name, np.where(live, getattr(s, name).max(), TINY))
