"""Anchors: prior counts that keep some labels among the leading ones of a component.

With them φ_m[k] ~ Dir(η + a[·, k]), where a is 0 but at the anchors' own labels. The warm-up sets
a, and it is fixed from then on.

Each label gets what it lacks to be among the component's first seven, or the first tenth of a short
mode. Labels with little weight do not decide when a component is active, and seeds then disagree
about that. So together they get at least 2% of the weight.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

# An anchor's labels are held among the first seven, but among the first tenth of a short mode.
_LEADING, _LEAST_RANK, _LABELS_PER_RANK = 7, 3, 10
_MARGIN = 1.25
_ALWAYS = 0.1  # of the weight that a label is held at, however many counts of its own it has
_LEAST = 10.0  # prior counts
_SUITED = 0.03  # of that weight, which the labels' own counts must give for a component to suit
# Labels with little weight do not decide when a component is active, and seeds then disagree about
# that. So together they get this much. With twice that, a rare topic starves.
_WEIGHT = 0.02
_ISOLATED = 0.01  # of their usual weight, which the other labels start with


@dataclass(frozen=True, eq=False)
class Anchors:
    """An entry for each label of each anchor. The anchors have the first components.

    Counts are (label, component), with the modes stacked.
    """

    rows: np.ndarray
    components: np.ndarray
    modes: tuple[slice, ...]

    @property
    def count(self) -> int:
        return int(self.components.max()) + 1

    def in_mode(self, mode: int) -> np.ndarray:
        """Which entries."""
        return (self.rows >= self.modes[mode].start) & (self.rows < self.modes[mode].stop)

    def _targets(self, k: int, column: np.ndarray) -> Iterator[tuple[np.ndarray, slice, float]]:
        """For each mode of an anchor: its entries, its rows, and the counts at which they lead."""
        for m, rows in enumerate(self.modes):
            if (own := self.in_mode(m) & (self.components == k)).any():
                others = np.delete(column[rows], self.rows[own] - rows.start)
                rank = max(_LEADING + 1 - own.sum(), _LEAST_RANK)
                rank = min(rank, math.ceil(len(others) / _LABELS_PER_RANK))
                target = _MARGIN * float(np.partition(others, -rank)[-rank]) if rank else 0.0
                yield own, rows, target

    def suits(self, k: int, column: np.ndarray) -> bool:
        """Whether a component with these counts could be that of anchor k."""
        targets = self._targets(k, column)
        return all(column[self.rows[own]].mean() >= _SUITED * x for own, _, x in targets)

    def strengths(self, counts: np.ndarray, prior: float | np.ndarray, strict: bool) -> np.ndarray:
        """a: what each label lacks to be a leading one.

        If `strict`, a component that does not suit its anchor gives it half of its weight. It then
        loses its counts to the others, and does not pass another topic off under that name.
        """
        found, sizes = np.empty(len(self.rows)), counts[self.modes[0]].sum(axis=0)
        for k in range(self.count):
            column = counts[:, k] + prior
            unsuited = strict and not self.suits(k, counts[:, k])
            for own, rows, target in self._targets(k, column):
                has, mass = column[self.rows[own]], column[rows].sum()
                least = max(_ALWAYS * target, _LEAST, unsuited * sizes[k] / own.sum())
                held = has + np.maximum(target - has, least)
                found[own] = held * max(_WEIGHT * mass / held.sum(), 1) - has
        return found

    def added(self, counts: np.ndarray, strengths: float | np.ndarray) -> np.ndarray:
        total = counts.astype(float)
        total[self.rows, self.components] += strengths
        return total

    def best_order(self, counts: np.ndarray) -> np.ndarray:
        """Of the components, once each anchor has swapped with the one that has most of its labels.

        That is by the geometric mean of their counts, so that one label alone cannot decide.
        """
        order, sizes = np.arange(counts.shape[1]), counts[self.modes[0]].sum(axis=0) + 1.0
        for k in range(self.count):
            scores = np.log(sizes)
            for own, _, _ in self._targets(k, counts[:, 0]):
                scores = scores + np.log((counts[self.rows[own]] + 0.5) / sizes).mean(axis=0)
            free = np.r_[k, self.count : len(order)]
            best = free[np.argmax(scores[order[free]])]
            if self.suits(k, counts[:, order[best]]):
                order[[k, best]] = order[[best, k]]
        return order

    def isolate(self, weights: np.ndarray) -> None:
        """Change the starting weights, so that each anchor has its labels and little else.

        It then finds the steps that favour them first, even if its topic is a rare one.
        """
        for mode, rows in enumerate(self.modes):
            weights[rows, np.unique(self.components[self.in_mode(mode)])] *= _ISOLATED
        weights[self.rows, self.components] = weights.shape[1]

    def may_merge(self, counts: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """For pairs in ascending order. An anchor's component must still suit it afterwards."""
        allowed = np.ones(len(pairs), bool)
        for i in np.flatnonzero(pairs[:, 0] < self.count):
            allowed[i] = self.suits(pairs[i, 0], counts[:, pairs[i]].sum(axis=1))
        return allowed
