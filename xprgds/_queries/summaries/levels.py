"""Each component's level over time, apart from what is known ahead."""

from typing import NamedTuple

import numpy as np

from ..._posterior.hidden import seen_steps
from ..._posterior.records import DOCUMENTS_PER_STEP
from ..._posterior.schema import DRAW
from ..._posterior.view import View
from . import visible


class Levels(NamedTuple):
    """At the observed steps, as (step, component)."""

    steps: np.ndarray  # their positions
    counts: np.ndarray  # the mean expected counts
    levels: np.ndarray  # those, as they would be without seasons, covariates and exposure


def levels_of(chain: View) -> Levels:
    chain, seen = visible.thinned(chain), seen_steps(chain).values
    sizes = {dim: chain.ds.sizes[dim] for dim in (chain.time_dim, "component")}
    counts = (
        chain.in_proportion(visible.mu_by_step(chain)).mean(DRAW).transpose(*sizes).values[seen]
    )
    known = chain.foreseen()
    if chain.settings.has_dated_documents and DOCUMENTS_PER_STEP in chain.ds.coords:
        known = known * chain.ds.variables[DOCUMENTS_PER_STEP]
    if (exposure := chain.cell_exposure()) is not None:
        known = known * exposure.mean(set(exposure.dims) - {chain.time_dim})
    ahead = np.maximum(known.set_dims(sizes).transpose(*sizes).values[seen], 1e-100)
    return Levels(np.flatnonzero(seen), counts, counts / ahead * ahead.mean(axis=0))
