"""Time per token beside tomotopy's LDA, on ten years of UN speeches, on one thread.

    python benchmarks/topic_model.py DATA_FOLDER

It needs `pip install tomotopy`. A speech is one of its documents.
"""

import contextlib
import time

import numpy as np
import tomotopy
from common import parser_with_folder, print_machine, print_table
from shapes import last_debates
from timing import in_turns, our_sweeps, ratio


@contextlib.contextmanager
def lda_sweeps(da, K, warm=20):
    model, words = tomotopy.LDAModel(k=K, seed=0), da[da.dims[-1]].values
    model.optim_interval = 0  # so that it only samples
    for speech in da.data.reshape((-1, len(words))).tocsr():
        if speech.nnz:
            model.add_doc(np.repeat(words[speech.indices], speech.data).tolist())

    def turn():
        start = time.perf_counter()
        model.train(1, workers=1)
        return time.perf_counter() - start

    model.train(warm, workers=1)
    yield turn


def main(folder):
    print_machine()
    da, rows = last_debates(folder), []
    tokens = int(da.data.data.sum())
    print(f"tomotopy {tomotopy.__version__} ({tomotopy.isa}), {tokens:,} tokens")
    for K in (100, 1000):
        seconds = in_turns({"LDA": lda_sweeps(da, K), "ours": our_sweeps(da, K=K, sweeps=3)})
        times = {f"{n}, ns": f"{1e9 * np.median(x) / tokens:.0f}" for n, x in seconds.items()}
        rows.append({"K": K} | times | {"ratio": f"{ratio(seconds, 'LDA', 'ours'):.1f}×"})
    print_table(rows)


if __name__ == "__main__":
    main(**vars(parser_with_folder(__doc__).parse_args()))
