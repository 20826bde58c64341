"""Where nobody does anything to themselves, the cells of the diagonal are no true zeros.

Two modes have a diagonal if they share at least three labels, and half of the shorter one's. It is
taken as empty if it has no count, where 50 non-zeros or more were to be expected.
A count in a held-out cell shows that it is not empty. Once a fit has set a diagonal aside, `score`,
`anomalies` and `transform` refuse counts on it.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import sparse
import xarray as xr

from ..._counts.chunks import coo_from_cells
from ..._counts.counts import Counts, Scanned
from ..._counts.masks import Mask
from ..._posterior.diagonals import first_count
from ...samplers._allocation.impute import HiddenSets
from ...samplers._tensor.cells import CellSet, Pass

_LEAST_LABELS = 3  # of two, half of all pairs would go
_LEAST_EXPECTED = 50  # non-zeros among the self-pairs, if they were like other pairs


class SelfPairs(Pass):
    """How many holes, and how many non-zeros, pair a label with itself."""

    def __init__(self, first: int, second: int, twins: np.ndarray) -> None:
        self._first, self._second, self._twins = first, second, twins

    def zero(self) -> np.ndarray:
        return np.zeros(2, np.int64)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        if total[1]:  # once there is a non-zero, the rest need no counting
            return total
        on_diagonal = self._twins[cells[:, self._first]] == cells[:, self._second]
        return total + np.bincount(cells[on_diagonal, -1] > 0, minlength=2)


def _twins(counts: Counts, first: str, second: str) -> np.ndarray:
    """Return the position of each label of the first mode in the second, or -1."""
    ours, theirs = counts.da.get_index(first), counts.da.get_index(second)
    labelled = first in counts.da.indexes and second in counts.da.indexes
    if not theirs.is_unique or not (labelled or len(ours) == len(theirs)):
        return np.full(len(ours), -1)
    return theirs.astype(object).get_indexer(ours.astype(object))


def empty_diagonals(
    counts: Counts,
    scanned: Scanned,
    run: Callable[[Sequence[Pass]], list[np.ndarray]],
    earlier: Sequence[Sequence[str]] = (),
) -> list[list[str]]:
    """Return the pairs of modes whose self-pairs are all 0, against all odds.

    Those that an `earlier` fit found empty need no new evidence.
    """
    diagonals, hidden = [], HiddenSets(scanned.sets)
    rows = [scanned.observed_steps[:, None] * 1.0, *(np.ones((n, 1)) for n in counts.shape[1:])]
    for (i, first), (j, second) in combinations(enumerate(counts.modes, 1), 2):
        twins, shape = _twins(counts, first, second), (counts.shape[i], counts.shape[j])
        shared = np.flatnonzero(twins >= 0)
        expected = scanned.nonzeros * len(shared) / (shape[0] * shape[1])
        telling = len(shared) >= max(_LEAST_LABELS, min(shape) / 2) and expected >= _LEAST_EXPECTED
        if not (telling or {first, second} in map(set, earlier)):
            continue
        holes, nonzeros = run([SelfPairs(i, j, twins)])[0]
        if nonzeros:
            continue
        diagonal = CellSet((i, j), shape, np.array([shared, twins[shared]]))
        unmasked = (HiddenSets([*scanned.sets, diagonal]).mass(rows) - hidden.mass(rows))[0]
        if unmasked > holes + 0.5 and not _has_held_out_counts(counts, [first, second]):
            diagonals.append([first, second])
    return diagonals


def _has_held_out_counts(counts: Counts, modes: Sequence[str]) -> bool:
    """Return whether any held-out self-pair has a count, which the scan does not see."""
    if not any(mask.kind == "heldout" for mask in counts.masks):
        return False
    diagonal = mask_of(counts, modes)
    return first_count(counts.da, counts.dims, diagonal, counts.masks, counts.nan) is not None


def mask_of(counts: Counts, modes: Sequence[str]) -> Mask:
    """Return the mask that hides the cells with the same label for both modes."""
    twins = _twins(counts, *modes)
    shared, shape = np.flatnonzero(twins >= 0), tuple(counts.da.sizes[mode] for mode in modes)
    cells = coo_from_cells(np.array([shared, twins[shared]]), np.zeros(len(shared), bool), shape)
    return Mask("observed", xr.Variable(modes, sparse.COO(cells, fill_value=np.True_)))


def in_words(modes: Sequence[str]) -> str:
    return (
        f"No count has the same label for {modes[0]!r} and {modes[1]!r}, so those cells are taken "
        "as unobserved. To fit them as zeros, pass as_given='diagonal'."
    )
