"""A climb with documents: it takes them for steps, and then fits their means to what it found."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from .._allocation.impute import HiddenSets
from .._models.base import Design
from .._models.documents import COUNTS, DISPERSION, DocumentSampler
from .._models.gibbs import GibbsState
from .._random.streams import Keys
from .._tensor.cells import Factors
from .._tensor.documents import Documents
from .handover import as_state

_MOST_CLIMBED = 2**23  # documents × components. The first sweeps allocate the other documents
_MOST_JUDGED = 2000  # documents, for the dispersions
_ODDS = np.geomspace(0.03, 3000, 11)
_ROUNDS = 5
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


def handed_over(
    sampler: DocumentSampler, start: GibbsState, factors: np.ndarray, keys: Keys
) -> GibbsState:
    """`factors` has the expected counts of the chosen documents, and then the words' factors."""
    design, numbers, live = sampler.design, chosen(sampler), factors.shape[1]
    counts, words = np.split(factors, [len(numbers)])
    means = _rank_one(sampler, numbers, np.pad(counts, [(0, 0), (0, design.K - live)]))
    first, stop = sampler.label_rows.start, sampler.label_rows.stop
    parts = means.time[:, :live], words[:first], means.modes[: stop - first, :live], words[first:]
    s = as_state(sampler, start, np.concatenate(parts), keys)
    whole = np.floor(counts + np.random.default_rng(keys("rounding")).random(counts.shape))
    s.terms[COUNTS] = np.zeros(s.terms[COUNTS].shape, np.min_scalar_type(int(whole.max())))
    s.terms[COUNTS][numbers, :live] = whole
    judged = numbers[_evenly(len(numbers), _MOST_JUDGED)]
    s.terms[DISPERSION] = _likeliest_dispersions(sampler, means, judged, s.terms[COUNTS][judged])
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


def _likeliest_dispersions(
    sampler: DocumentSampler, means: Factors, judged: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    steps, labels = (places[judged] for places in sampler.places)
    (d, k), mu = np.nonzero(counts), means.time[steps] * means.modes[labels]
    exposed = (means.time * sampler.reach(means)).sum(axis=0) * len(judged) / len(sampler.documents)
    n, log_likelihoods = counts[d, k], []
    for odds in _ODDS:
        shapes = mu[d, k] / odds
        terms = special.gammaln(shapes + n) - special.gammaln(shapes) - np.log1p(1 / odds) * n
        log_prior = np.log(odds) - 2 * np.log1p(odds)
        of_zeros = exposed * np.log1p(odds) / odds
        log_likelihoods.append(np.bincount(k, terms, len(exposed)) - of_zeros + log_prior)
    return 1 + _ODDS[np.argmax(log_likelihoods, axis=0)]
