"""The PRGDS with documents that have activations of their own. docs/models.md states the model.

A document d has the mean μ[d, k] of the plain model, summed over its words. With the odds
x[k] = D[k] - 1 and the shapes m[d, k] = μ[d, k] / x[k]:

    w[d, k] ~ Gam(m[d, k], 1 / x[k])        y[d, v] ~ Pois(Σ_k w[d, k] φ[k, v])

So a document's counts n[d, k] are negative binomial (Zhou and Carin 2015). Their table counts l are
Poisson with the rate m[d, k] ln D[k], and stand in for the counts in the plain model's draws. A
state keeps n, from which each sweep draws w anew. A document without counts needs neither.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._allocation.allocate import Allocator
from .._allocation.impute import HiddenSets, axis_rows, spread
from .._compiled.jit import kernel
from .._compiled.special import TINY, log_rising
from .._compiled.threads import share
from .._likelihoods.loglik import LogLikelihood
from .._random.crt import crt
from .._random.dirichlet import draw_gamma_matrix
from .._random.streams import Key, Keys, stream, subkey
from .._tensor.cells import Factors, Pass
from .._tensor.documents import ByDocument, Documents
from .base import Sample, Values
from .outline import DOCUMENT_DISPERSION as DISPERSION
from .prgds import PRGDSSampler, State
from .term import Evidence

COUNTS, _ACTIVATIONS = "document_counts", "document_activations"

_START_DISPERSION = 10.0
_LOG_ODDS = -25.0, 25.0  # the prior's mass beyond is below 1e-10
_EVERY, _CANDIDATES = 4, 4  # sweeps between two draws of D, and values that each chooses among
_SPACINGS = 0.01, 1.0  # of the candidates' ln x; posterior spreads lie between the two
_WARM_UP_STEPS = np.array([-1.5, -0.3, 0.0, 0.3, 1.5])  # of ln x
_AT_ONCE = 2**17  # entries of w, so that the shapes stay in the cache


class DocumentSampler(PRGDSSampler):
    @property
    def documents(self) -> Documents:
        assert self.design.documents is not None
        return self.design.documents

    @cached_property
    def hidden_words(self) -> HiddenSets:
        return HiddenSets(self.documents.hidden_words())

    @cached_property
    def hidden_documents(self) -> HiddenSets:
        """Over the steps and the labels. Dated documents are simply not listed."""
        documents = self.documents
        whole = [x for x in documents.hidden if documents.hides_whole(x) and not documents.dated]
        return HiddenSets([replace(x, axes=tuple(min(a, 1) for a in x.axes)) for x in whole])

    @cached_property
    def label_rows(self) -> slice:
        """Those of the documents' mode, among the rows of φ."""
        documents = self.documents
        return slice(0, 0) if documents.dated else list(self.design.modes())[documents.axis - 1]

    def means(self, s: State) -> Factors:
        """Return the factors of μ, over steps and labels. Dated documents share one label."""
        labels = np.ones((1, self.design.K)) if self.documents.dated else s.phi[self.label_rows]
        return Factors(self.factors(s).time, labels, (len(labels),))

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each listed document's rows in those factors."""
        documents = self.documents
        return documents.steps, 0 * documents.labels if documents.dated else documents.labels

    def reach(self, means: Factors) -> np.ndarray:
        """Return for each step and component the weight of its observed documents."""
        observed = self.design.observed
        if self.documents.dated:
            return self.documents.per_step[: len(observed), None]
        return self.hidden_documents.reach(0, means, observed) * observed[:, None]

    def with_terms(self, s: State, keys: Keys | None = None) -> State:
        return self._without_counts(super().with_terms(s, keys), _START_DISPERSION)

    def carry_over(self, earlier: Sample, keys: Keys) -> State:
        dispersion = earlier.values.get(DISPERSION, _START_DISPERSION)
        return self._without_counts(super().carry_over(earlier, keys), dispersion)

    def _without_counts(self, s: State, dispersion: float | np.ndarray) -> State:
        K = self.design.K
        counts = np.zeros((len(self.documents), K), np.uint8)
        return replace(s, terms=s.terms | {DISPERSION: np.full(K, dispersion), COUNTS: counts})

    def draw_activations(self, s: State, keys: Keys) -> np.ndarray:
        """w[d, k] ~ Gam(m[d, k] + n[d, k], 1 / x[k] + 1)

        At a start, a document whose counts have yet to be allocated has w = μ.
        """
        means, (steps, labels), key = self.means(s), self.places, keys("w")
        counts, odds = s.terms[COUNTS], s.terms[DISPERSION] - 1
        w, height = np.empty(counts.shape), max(1, _AT_ONCE // self.design.K)

        def draw(first: int) -> None:
            rows = slice(first, first + height)
            mu = means.time[steps[rows]] * means.modes[labels[rows]]
            drawn = draw_gamma_matrix(key ^ np.uint64(first), mu / odds + counts[rows])
            np.multiply(drawn, odds / (1 + odds), out=w[rows])
            waiting = ~counts[rows].any(axis=1) & (self.documents.totals[rows] > 0)
            w[rows][waiting] = mu[waiting]

        share([partial(draw, first) for first in range(0, len(w), height)])
        return w

    def _by_document(self, s: State, w: np.ndarray) -> Factors:
        return Factors(w, np.delete(s.phi, self.label_rows, axis=0), self.documents.word_sizes)

    def allocation(self, state: State, keys: Keys) -> Pass:
        factors = self._by_document(state, self.draw_activations(state, keys))
        total = None if self.design.holes else int(self.documents.totals.sum())
        return ByDocument(self.documents.lookup, Allocator(factors, keys("y"), total))

    def advance(self, state: State, sums: np.ndarray, keys: Keys, warming_up: bool) -> State:
        """Return the next state, given sums with a row for each document and then for each word."""
        design, s, means = self.design, state.copy(), self.means(state)
        if self.hidden_words:
            sums, w = sums.astype(np.int64), self.draw_activations(s, keys)
            self.hidden_words.impute(self._by_document(s, w), np.ones(len(w)), keys, sums)
        counts, words = np.split(sums[:, : design.K], [len(self.documents)])
        s.terms[COUNTS] = counts.astype(np.min_scalar_type(int(counts.max(initial=0))))
        tables = np.zeros((design.T + len(means.modes), design.K), np.int64)
        unlisted = self.add_unlisted(s, keys, tables, words)
        if warming_up or keys.sweep % _EVERY == 1:
            given = counts, unlisted, tables[: design.T].sum(axis=0)
            s.terms[DISPERSION] = self.draw_dispersions(s, *given, keys, warming_up)
        shapes = means.time / (s.terms[DISPERSION] - 1)
        _add_tables(keys("tables"), counts, *self.places, shapes, means.modes, tables)
        of_tables = means._replace(time=means.time * gains(s))
        self.hidden_documents.impute(of_tables, design.observed, keys.inner(-1), tables)
        first, by_label = self.label_rows.start, tables[design.T :]
        parts = [tables[: design.T], words[:first], by_label[: self.label_rows.stop - first]]
        return super().advance(s, np.concatenate([*parts, words[first:]]), keys, warming_up)

    def with_hidden_counts(self, state: State, sums: np.ndarray, keys: Keys) -> State:
        return state

    def add_unlisted(
        self, s: State, keys: Keys, tables: np.ndarray, words: np.ndarray
    ) -> np.ndarray:
        """Draw the hidden counts of the documents that show none, and return their totals.

        Tables are a Poisson process, and each has a logarithmic number of words. Those documents
        have the tables whose words are all hidden. So draw those whose first word is, and thin.
        """
        documents, design, K = self.documents, self.design, self.design.K
        cutting = HiddenSets([x for x in documents.hidden if not documents.hides_whole(x)])
        if documents.dated or not cutting:
            return np.zeros(K, np.int64)
        rng, factors = np.random.default_rng(keys("unlisted")), self.factors(s)
        rows = axis_rows(factors._replace(time=factors.time * gains(s)), design.observed)
        index, k = cutting.draw_tokens(rng, rows)
        pairs = index[[0, documents.axis]]
        unlisted = ~(documents.lookup.has(*pairs) | self.hidden_documents.covers(pairs))
        index, k = index[:, unlisted], k[unlisted]
        later = np.repeat(np.arange(len(k)), rng.logseries(1 - 1 / s.terms[DISPERSION][k]) - 1)
        others = index[:, later]
        for axis in documents.word_axes:
            which, places, _ = spread(rng, k[later], np.ones_like(later), rows[axis])
            others[axis, which] = places
        kept = np.bincount(later, ~cutting.covers(others), len(k)) == 0
        for places in index[0], design.T + index[documents.axis]:
            np.add.at(tables, (places[kept], k[kept]), 1)
        table_of = np.append(np.arange(len(k)), later)
        tokens, k = np.hstack([index, others])[:, kept[table_of]], k[table_of][kept[table_of]]
        for axis, first in zip(
            documents.word_axes, np.cumsum([0, *documents.word_sizes]), strict=False
        ):
            np.add.at(words, (first + tokens[axis], k), 1)
        return np.bincount(k, minlength=K)

    def draw_dispersions(
        self,
        s: State,
        counts: np.ndarray,
        unlisted: np.ndarray,
        their_tables: np.ndarray,
        keys: Keys,
        warming_up: bool,
    ) -> np.ndarray:
        """A Gibbs draw among evenly spaced values of ln x[k], with the listed tables summed out.

        With a uniform prior on 1 - 1/D, and the sums N of n and M of μ, the density of ln x is

            x^(1 + the unlisted counts less their tables) D^-(2 + N + M / x) Π Γ(m + n) / (Γ(m) m^n)
        """
        rng, K, means = np.random.default_rng(keys("dispersions")), self.design.K, self.means(s)
        steps = np.arange(_CANDIDATES)[:, None] - rng.integers(_CANDIDATES, size=K)
        low, high = np.log(_SPACINGS)
        steps = steps * np.exp(rng.uniform(low, high, K))
        u = np.log(s.terms[DISPERSION] - 1) + (_WARM_UP_STEPS[:, None] if warming_up else steps)
        x, exposed = np.exp(u), (means.time * self.reach(means)).sum(axis=0)
        log_weights = (1 + unlisted - their_tables) * u
        log_weights -= (2 + counts.sum(axis=0) + unlisted + exposed / x) * np.log1p(x)
        _add_rising(counts, *self.places, means.time, means.modes, 1 / x, log_weights)
        log_weights[(u < _LOG_ODDS[0]) | (u > _LOG_ODDS[1])] = -np.inf
        return 1 + x[np.argmax(log_weights + rng.gumbel(size=u.shape), axis=0), np.arange(K)]

    def evidence(self, s: State, y: np.ndarray) -> Evidence:
        """Hidden documents have had their tables drawn, so a step's labels weigh 1 in all."""
        T, documents = self.design.T, self.documents
        weights = documents.per_step[:T] if documents.dated else np.ones(T)
        return super().evidence(s, y)._replace(cells=np.outer(weights, gains(s)))

    def draw(self, state: State, keys: Keys) -> State:
        w = self.draw_activations(state, keys.inner(-2))
        return replace(state, terms=state.terms | {_ACTIVATIONS: w})

    def loglik_pass(self, state: State) -> Pass:
        factors = self._by_document(state, state.terms[_ACTIVATIONS])
        inner = LogLikelihood(factors, self.likelihood(state).for_kernels, quick=True)
        return ByDocument(self.documents.lookup, inner)

    def loglik(self, state: State, total: int) -> float:
        """It is given w in the listed documents. The others count with their chance of no words."""
        w, means, (steps, labels) = state.terms[_ACTIVATIONS], self.means(state), self.places
        listed = self.hidden_words.visible_rate(self._by_document(state, w), np.ones(len(w)))
        unlisted = (means.time * self.reach(means)).sum(axis=0)
        for rows in np.array_split(np.arange(len(w)), 1 + w.size // _AT_ONCE):
            unlisted -= np.einsum("dk,dk->k", means.time[steps[rows]], means.modes[labels[rows]])
        rate = listed + unlisted @ gains(state)
        return LogLikelihood.finish(total, self.likelihood(state).for_kernels, rate)

    def report_with_terms(self, s: State, keys: Keys) -> Values:
        return super().report_with_terms(s, keys) | {DISPERSION: s.terms[DISPERSION]}


def gains(s: State) -> np.ndarray:
    """Return each component's tables for a unit of μ: ln D / x."""
    odds = s.terms[DISPERSION] - 1
    return np.log1p(odds) / odds


@kernel
def _add_tables(
    key: Key,
    counts: np.ndarray,
    steps: np.ndarray,
    labels: np.ndarray,
    by_step: np.ndarray,
    by_label: np.ndarray,
    out: np.ndarray,
) -> None:
    """l[d, k] ~ CRT(n[d, k], m[d, k]), summed for each step and then for each label."""
    for d in range(len(counts)):
        rng, t, a = stream(subkey(key, d)), steps[d], labels[d]
        for k in range(counts.shape[1]):
            tables = counts[d, k]
            if tables > 1:
                tables = crt(rng, tables, by_step[t, k] * by_label[a, k])
            out[t, k] += tables
            out[len(by_step) + a, k] += tables


@kernel
def _add_rising(
    counts: np.ndarray,
    steps: np.ndarray,
    labels: np.ndarray,
    by_step: np.ndarray,
    by_label: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each row of `scales`, Σ_d ln[Γ(m + n) / (Γ(m) m^n)] with m = μ[d, k] times the scale."""
    for d in range(len(counts)):
        for k in range(counts.shape[1]):
            if counts[d, k] > 1:
                mu = by_step[steps[d], k] * by_label[labels[d], k]
                for j in range(len(scales)):
                    out[j, k] += log_rising(max(mu * scales[j, k], TINY), float(counts[d, k]))
