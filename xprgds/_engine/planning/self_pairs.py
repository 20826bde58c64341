"""Who did what to whom, where nobody does anything to themselves: those cells are no true zeros."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ... import _checks
from ..._counts.counts import Counts, Scanned
from ...samplers._tensor.cells import Pass, covered

_LEAST_LABELS = 5
_LEAST_EXPECTED = 50  # non-zeros among the self-pairs, if they were like other pairs


class SelfPairs(Pass):
    """How many cells pair a label with itself, be they counts or holes."""

    def __init__(self, first: int, second: int, twins: np.ndarray) -> None:
        self._first, self._second, self._twins = first, second, twins

    def zero(self) -> int:
        return 0

    def add(self, cells: np.ndarray, total: int) -> int:
        """Once there is one, the rest need no counting."""
        return total or int((self._twins[cells[:, self._first]] == cells[:, self._second]).sum())


def warn_if_empty(
    counts: Counts, scanned: Scanned, run: Callable[[Sequence[Pass]], list[int]]
) -> None:
    da = counts.da
    modes = [(axis, dim) for axis, dim in enumerate(counts.dims) if axis and dim in da.indexes]
    for (i, first), (j, second) in combinations(modes, 2):
        ours, theirs = da.indexes[first], da.indexes[second]
        if ours.inferred_type != theirs.inferred_type or not theirs.is_unique:
            continue
        twins = theirs.get_indexer(ours)
        shared = np.flatnonzero(twins >= 0)
        index = np.zeros((len(counts.dims), len(shared)), np.int64)
        index[0], index[i], index[j] = scanned.observed_steps.argmax(), shared, twins[shared]
        if (
            len(shared) >= max(_LEAST_LABELS, min(len(ours), len(theirs)) / 2)
            and scanned.nonzeros * len(shared) / (len(ours) * len(theirs)) >= _LEAST_EXPECTED
            and not covered(scanned.sets, index).all()
            and not run([SelfPairs(i, j, twins)])[0]
        ):
            _checks.warn(
                f"no count has the same label for {first!r} and {second!r}. The fit takes those "
                "cells as observed zeros, which bends the components. If they cannot occur, or "
                f"were not recorded, pass observed=da[{first!r}] != da[{second!r}]"
            )
