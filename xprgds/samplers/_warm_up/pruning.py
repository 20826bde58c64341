"""Merging spare components on trial, late in the warm-up. None of it is exact, or has to be.

Spare components help a chain to find the real ones, but then stay on as their copies and
fragments. How much a merge costs shows only once the others have adapted to it. So a batch of
likely pairs is merged, the chain sweeps on, and the batch is undone if the fit has not recovered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._factors.anchors import Anchors
from . import merging

# A merge may cost this many nats for each count of the smaller component, and at least the second
# number, which is what a spare one gains from noise. Both are kept within these parts of the
# complexity that it saves. That figure takes the allocated counts as known, so it is far too high
# where there are few counts to a parameter, as in text.
_PER_COUNT, _LEAST, _PARTS = 0.006, 30.0, np.array([0.04, 1.0])
_LARGEST_BATCH = 0.2  # of the components
_GROWTH = 1.5  # of the batch after a success; a failure halves it
_FADING = 0.7  # of the gain that a round of sweeps brings by itself, from one round to the next


class Trial(NamedTuple):
    """Where the trials stand. A state keeps it as an array."""

    now: float  # the log-likelihood at the end of the round
    before: float  # and at its start
    batch: float  # the number of pairs to try
    gain: float = 0.0  # that the round would have brought without merges
    allowance: float = 0.0  # 0 if it had none

    @classmethod
    def first(cls, loglik: float, K: int) -> "Trial":
        return cls(loglik, np.nan, np.ceil(_LARGEST_BATCH * K))

    @property
    def failed(self) -> bool:
        return self.allowance > 0 and self.now < self.before + self.gain - self.allowance

    def judged(self, K: int) -> "Trial":
        """At the start of the next round.

        A round without merges measures the gain. It also replaces a `before` that was high by
        chance and failed every trial, so another trial follows it.
        """
        if self.failed:
            return Trial(self.before, self.before, self.batch // 2, self.gain)
        gain = self.gain if self.allowance else np.fmax(self.now - self.before, 0.0)
        batch = np.ceil(min(self.batch * (_GROWTH if self.allowance else 1), _LARGEST_BATCH * K))
        return Trial(self.now, self.now, max(batch, 1), _FADING * gain)


def choose_merges(
    rng: np.random.Generator,
    counts: np.ndarray,
    axes: Sequence[slice],
    prior: np.ndarray,
    n: int,
    anchors: Anchors | None = None,
) -> tuple[list[tuple[int, int]], float]:
    """Up to n pairs of different components, the larger first, and what they may cost in all."""
    totals = counts[axes[0]].sum(axis=0)
    live = np.flatnonzero(totals)
    if len(live) < 2 or not n:
        return [], 0.0
    by_label, counts = counts[axes[0].stop :], counts[:, live].astype(np.int64)
    pairs = merging.likely_pairs(counts, axes)
    barred, stays = merging.spare_anchors(anchors, by_label, pairs, live)
    saved = np.maximum(merging.saved_complexity(counts, axes, pairs, prior), 1e-9)
    ratios = merging.lost_fit(rng, counts, axes, pairs) / saved
    chosen = merging.apart(pairs, ratios + barred, totals[live] + stays, n)
    # Two samples' log-likelihoods differ by about the root of the number of parameters anyway.
    allowance = float(np.sqrt(np.count_nonzero(counts)))
    for pair, _, _ in chosen:
        smaller = totals[live[pairs[pair]]].min()
        allowance += np.clip(max(_PER_COUNT * smaller, _LEAST), *(_PARTS * saved[pair]))
    return [(int(live[large]), int(live[small])) for _, large, small in chosen], allowance
