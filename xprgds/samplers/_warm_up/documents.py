"""A climb with documents: it takes them for steps, and then fits their means to what it found."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._allocation.impute import HiddenSets
from .._models.base import Design
from .._models.documents import COUNTS, DocumentSampler
from .._models.gibbs import GibbsState
from .._random.streams import Keys
from .._tensor.cells import Factors
from .._tensor.documents import Documents
from .handover import as_state
from .scatter import LARGE_MEAN

_MOST_CLIMBED = 2**23  # documents × components. The first sweeps allocate the other documents
_ROUNDS = 2
_EVENING = 0.15  # of a document's activations, that the climb replaces with their means
_PRIOR = 0.1  # counts of each step and label in each component


def chosen(sampler: DocumentSampler) -> np.ndarray:
    """Return the numbers of the documents to climb on, which are evenly spread."""
    return _evenly(len(sampler.documents), _MOST_CLIMBED // sampler.design.K)


def _evenly(n: int, most: int) -> np.ndarray:
    return np.arange(min(n, most)) * n // min(n, most)


def design_of(sampler: DocumentSampler, documents: Documents) -> Design:
    design, totals = sampler.design, documents.totals
    hidden = HiddenSets(documents.hidden_words())
    words = Design(design.K, documents.word_sizes, np.ones(len(totals)), totals, 0, hidden)
    if (anchors := design.anchors) is None:
        return words
    labels = sampler.label_rows
    rows = anchors.rows - np.where(anchors.rows >= labels.stop, labels.stop - labels.start, 0)
    return replace(words, anchors=replace(anchors, rows=rows, modes=tuple(words.modes())))


def evened(
    sampler: DocumentSampler, numbers: np.ndarray, counts: np.ndarray, stride: float
) -> np.ndarray:
    """Return the chosen documents' counts, moved towards the shares that their means give them.

    Blended components fit the words as well as pure ones. It is the means that tell them apart.
    Sweeps go on with that, but can hardly move large counts. So those are moved most of the way.
    """
    means, (steps, labels) = _rank_one(sampler, numbers, counts), sampler.places
    usual = means.time[steps[numbers]] * means.modes[labels[numbers]]
    usual *= counts.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
    documents, evening = sampler.documents, _EVENING
    if not documents.dated:  # whose means are the steps' alone
        evening += (1 - evening) / (
            1 + (LARGE_MEAN * documents.cells.sum() / documents.totals.sum()) ** 2
        )
    return counts + evening * stride * (usual - counts)


def handed_over(
    sampler: DocumentSampler, start: GibbsState, factors: np.ndarray, keys: Keys
) -> GibbsState:
    """`factors` has the expected counts of the chosen documents, and then the words' factors."""
    numbers, live = chosen(sampler), factors.shape[1]
    counts, words = np.split(factors, [len(numbers)])
    means = _rank_one(sampler, numbers, counts)
    first, stop = sampler.label_rows.start, sampler.label_rows.stop
    parts = means.time, words[:first], means.modes[: stop - first], words[first:]
    s = as_state(sampler, start, np.concatenate(parts), keys)
    whole = np.floor(counts + np.random.default_rng(keys("rounding")).random(counts.shape))
    s.terms[COUNTS] = np.zeros(s.terms[COUNTS].shape, np.min_scalar_type(int(whole.max())))
    s.terms[COUNTS][numbers, :live] = whole
    return s


def _rank_one(sampler: DocumentSampler, numbers: np.ndarray, counts: np.ndarray) -> Factors:
    """Return for each component the factors of steps and labels that give these counts' sums."""
    design, documents = sampler.design, sampler.documents
    sizes = design.T, 1 if documents.dated else documents.shape[documents.axis]
    by_step, by_label = (
        _adding(places[numbers], size) @ counts * (len(documents) / len(numbers)) + _PRIOR
        for places, size in zip(sampler.places, sizes, strict=True)
    )
    means = Factors(by_step, by_label / by_label.sum(axis=0), sizes[1:])
    for _ in range(1 if documents.dated else _ROUNDS):
        labels = by_label / _floored(sampler.hidden_documents.reach(1, means, design.observed))
        means = means._replace(modes=labels / labels.sum(axis=0))
        means = means._replace(time=by_step / _floored(sampler.reach(means)))
    return means


def _adding(places: np.ndarray, size: int) -> sparse.csr_array:
    n = len(places)
    return sparse.csr_array((np.ones(n), (places, np.arange(n))), (size, n))


def _floored(reach: np.ndarray) -> np.ndarray:
    """A row that is hardly seen must not get a huge factor."""
    return np.maximum(reach, 0.01 * reach.mean(axis=0))
