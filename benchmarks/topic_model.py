"""A fit with documents beside tomotopy's LDA, at K = 50 on one thread.

    python benchmarks/topic_model.py DATA_FOLDER [--texts CSV]

It needs `pip install tomotopy scikit-learn`. It takes the UN's speeches from 2005 on, with their
3,000 commonest words, or else a table with the columns `year` and `text`. A fifth of each
document's words is held out, and 3% of the documents wholly.
"""

import time

import numpy as np
import pandas as pd
import scipy.sparse
import sparse
import tomotopy
import xarray as xr
from common import load, parser_with_folder, print_machine, print_table
from sklearn.feature_extraction.text import CountVectorizer
from timing import in_turns, our_sweeps, ratio

import xprgds

K, WORDS = 50, 3000


def speeches(folder):
    da = load(folder, "un_debates_year").sel(year=slice(2005, None))
    sizes = np.bincount(da.data.coords[2], da.data.data, da.shape[2])
    return da.isel({da.dims[2]: np.sort(np.argsort(-sizes)[:WORDS])})


def dated(path):
    table = pd.read_csv(path)
    counter = CountVectorizer(stop_words="english", max_features=WORDS, token_pattern="[a-z]{3,}")
    matrix = counter.fit_transform(table["text"])
    long_enough = np.ravel(matrix.sum(axis=1)) >= 15
    return xprgds.from_matrix(matrix[long_enough], time=table["year"][long_enough], documents=True)


class Split:
    """The counts to fit, and both they and the held-out ones as (document, word)."""

    def __init__(self, da):
        rng, (steps, labels, words), counts = np.random.default_rng(0), da.data.coords, da.data.data
        self.places, rows = np.unique([steps, labels], axis=1, return_inverse=True)
        self.unseen = rng.random(self.places.shape[1]) < 0.03
        kept = rng.binomial(counts, 0.8) * ~self.unseen[rows]
        self.da = da.copy(data=sparse.COO(da.data.coords, kept, da.shape, prune=True))
        self.fitted = scipy.sparse.csr_array((kept, (rows, words)))
        self.held = scipy.sparse.coo_array((counts - kept, (rows, words)))
        self.held.eliminate_zeros()
        exists = np.zeros(da.shape[:2], bool)
        exists[tuple(self.places[:, ~self.unseen])] = True
        self.observed = xr.DataArray(exists, dims=da.dims[:2])

    def chances(self, weights, topics):
        """Of the held-out words, from (document, topic) and (topic, word)."""
        shares = weights / weights.sum(axis=1, keepdims=True)
        return np.einsum("nk,kn->n", shares[self.held.row], topics[:, self.held.col])

    def scores(self, chances):
        nats, unseen = -np.log(chances), self.unseen[self.held.row]
        return [np.average(nats[x], weights=self.held.data[x]) for x in (~unseen, unseen)]

    def coherence(self, topics, sizes):
        """The mean NPMI of the ten most distinctive words of each topic in use."""
        has = (self.fitted > 0)[~self.unseen].astype(float).tocsc()
        usual, means = sizes @ topics / sizes.sum(), []
        for topic in topics[sizes > 0.02 * sizes.mean()]:
            columns = has[:, np.argsort(-topic * np.log(topic / usual))[:10]]
            joint = (columns.T @ columns).toarray() / has.shape[0] + 1e-12
            npmi = np.log(joint / np.outer(joint.diagonal(), joint.diagonal())) / -np.log(joint)
            means.append(npmi[np.triu_indices(10, 1)].mean())
        return np.mean(means)

    def row(self, name, seconds, chances, topics, sizes):
        seen, unseen = self.scores(chances)
        figures = {"CPU s": f"{seconds:.1f}", "seen": f"{seen:.4f}", "unseen": f"{unseen:.4f}"}
        in_use = (sizes > 0.02 * sizes.mean()).sum()
        coherence = f"{self.coherence(topics, sizes):.3f}"
        return {"model": name} | figures | {"coherence": coherence, "in use": in_use}


def lda(split, checks=(100, 300, 1000)):
    """With tomotopy's defaults, which learn the prior. Each score averages ten samples."""
    model, fitted, seconds = tomotopy.LDAModel(k=K, seed=0), split.fitted, 0.0
    rows = np.flatnonzero(fitted.sum(axis=1))
    for row in rows:
        cells = slice(*fitted.indptr[row : row + 2])
        model.add_doc(list(map(str, np.repeat(fitted.indices[cells], fitted.data[cells]))))
    model.train(0, workers=1)
    words = list(map(int, model.used_vocabs))
    for iterations in checks:
        chances = []
        for reached in range(iterations - 45, iterations + 1, 5):
            started = time.process_time()
            model.train(reached - model.global_step, workers=1)
            seconds += time.process_time() - started
            topics = np.full((K, fitted.shape[1]), 1e-7)
            topics[:, words] = list(map(model.get_topic_word_dist, range(K)))
            weights = np.tile(model.alpha, (fitted.shape[0], 1))
            weights[rows] = [document.get_topic_dist() for document in model.docs]
            chances.append(split.chances(weights, topics))
        given = np.mean(chances, axis=0), topics, model.get_count_by_topics()
        yield split.row(f"LDA, {iterations} iterations", seconds, *given)


def ours(split, name, documents, **options):
    time_dim, mode, word = split.da.dims
    observed = split.observed if documents is not None else None
    running = {"scheduler": "synchronous", "seed": 0, "progress": False}
    started = time.process_time()
    posterior = split.da.prgds.fit(K, documents=documents, observed=observed, **running, **options)
    seconds, chances = time.process_time() - started, []
    steps, labels = (xr.Variable("<document>", x) for x in split.places)
    for chain in posterior["chain"].values[::-1]:
        mean = posterior.sel(chain=chain).mean("sample")
        rates = posterior.prgds.contributions(chain=chain, sum_over=word, masked="keep")
        rates = rates.mean("sample").compute()
        weights = rates.isel({time_dim: steps, mode: labels}, missing_dims="ignore").values
        summed = [word] if mode in rates.dims else [time_dim, word]
        parts = posterior.prgds.allocate(split.da, sum_over=summed, chain=chain).compute()
        own = parts.isel({time_dim: steps, mode: labels}, missing_dims="ignore").values
        if documents is not False:
            odds = mean["document_dispersion"].values - 1
            given_counts = (weights / odds + own) / (1 / odds + 1)
            weights = np.where(split.unseen[:, None], weights, given_counts)
        topics = mean[f"phi_{word}"].values
        chances.append(split.chances(weights, topics))
    return split.row(name, seconds, np.mean(chances, axis=0), topics, own.sum(axis=0))


def main(folder, texts):
    print_machine()
    split = Split(dated(texts) if texts else speeches(folder))
    documents = None if texts else split.da.dims[1]
    print(f"{split.fitted.shape[0]:,} documents, {split.fitted.sum():,} words to fit")
    ours(split, "to compile", documents, chains=1, burn_in=10, samples=1)
    rows = list(lda(split))
    for burn_in in (30, 60):
        short = {"chains": 1, "burn_in": burn_in, "samples": 10, "thin": 1}
        rows.append(ours(split, f"one chain, burn_in={burn_in}", documents, **short))
    rows += [ours(split, "one chain", documents, chains=1), ours(split, "the defaults", documents)]
    rows += [] if texts else [ours(split, "without documents", False)]
    print_table(rows)
    if not texts:
        cases = {"with": documents, "without": False}
        shared = {"K": K, "observed": split.observed, "sweeps": 10}
        seconds = in_turns(
            {n: our_sweeps(split.da, documents=x, **shared) for n, x in cases.items()}
        )
        print(
            f"\nA sweep takes {ratio(seconds, 'with', 'without'):.2f} times as long with documents."
        )


if __name__ == "__main__":
    parser = parser_with_folder(__doc__)
    parser.add_argument("--texts", help="a CSV file of short dated texts, in place of the speeches")
    main(**vars(parser.parse_args()))
