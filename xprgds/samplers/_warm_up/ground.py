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
from .scatter import LARGE_MEAN

_EVENING = 0.03  # of each step of a matrix


class Ground(NamedTuple):
    design: Design
    cells: int
    on_blocks: Callable[[Pass], Pass]  # makes a pass over its cells into one over the blocks
    evened: Callable[[np.ndarray, float], np.ndarray]  # the steps' factors, at a stride
    hand_over: Callable[[Any, np.ndarray, Keys], GibbsState]  # from the start and the factors

    @classmethod
    def of(cls, sampler: GibbsSampler, cells: int) -> "Ground":
        if not isinstance(sampler, DocumentSampler):
            evened = partial(_evened, sampler.design, cells)
            return cls(sampler.design, cells, lambda each: each, evened, partial(as_state, sampler))
        climbed = sampler.documents.where(numbers := documents.chosen(sampler))
        return cls(
            documents.design_of(sampler, climbed),
            int(climbed.cells.sum()),
            partial(ByDocument, climbed.lookup),
            partial(documents.evened, sampler, numbers),
            partial(documents.handed_over, sampler),
        )


def _evened(design: Design, cells: int, time: np.ndarray, stride: float) -> np.ndarray:
    """Return the steps' factors, with a part of each step shared out as all the counts are.

    A matrix fits as well with blended components as with pure ones. The models prefer steady
    activations and sparse weights, and evening out the steps drives the climb that way. Large
    counts would show the misfit, so they are evened less.
    """
    if len(design.sizes) > 1:
        return time
    evening = _EVENING * stride / (1 + (design.step_totals.sum() / cells / LARGE_MEAN) ** 2)
    return time + evening * (np.outer(time.sum(axis=1), time.sum(axis=0) / time.sum()) - time)
