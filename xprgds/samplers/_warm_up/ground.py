"""What a climb runs on: the counts as they are, or their documents."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._models.base import Design
from .._models.documents import DocumentSampler
from .._models.gibbs import GibbsSampler, GibbsState
from .._random.streams import Keys
from .._tensor.cells import Pass
from .._tensor.documents import ByDocument
from . import documents
from .handover import as_state


class Ground(NamedTuple):
    design: Design
    cells: int
    on_blocks: Callable[[Pass], Pass]  # makes a pass over its cells into one over the blocks
    hand_over: Callable[[Any, np.ndarray, Keys], GibbsState]  # from the start and the factors

    @classmethod
    def of(cls, sampler: GibbsSampler, cells: int) -> "Ground":
        if not isinstance(sampler, DocumentSampler):
            return cls(sampler.design, cells, lambda each: each, partial(as_state, sampler))
        climbed = sampler.documents.where(documents.chosen(sampler))
        return cls(
            documents.design_of(sampler, climbed),
            int(climbed.cells.sum()),
            partial(ByDocument, climbed.lookup),
            partial(documents.handed_over, sampler),
        )
