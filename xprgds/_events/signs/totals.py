"""Labels that are the sums of other labels, and so would count their events twice."""

import math
import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from ..._labels import show, show_some
from ..options import Options
from . import CHANCE

_NAMED = r"(?i)(^|[\W_])((sub)?tota+l\w*|all|sum|overall|both|(ins)?gesamt)($|[\W_])|^world$"
_MOST_SEARCHED = 10_000  # labels. Among more, only a total over all is found
_PROBED = 20  # of the largest labels. Of many, the rest are searched only if one is a sum
_MOST_SUMS = 600  # of the largest labels, that are tried as sums
_LEAST_TOTAL = 20  # counts
_GROUPS = 256  # in which a sum is sought. All groups then have to confirm it


def totals_among(
    name: Hashable, labels: np.ndarray, codes: np.ndarray, rows: pd.DataFrame, options: Options
) -> list[int]:
    """Return the positions of the labels to drop.

    `rows` have a `count`, whether it is `blank`, and further columns that name their group. Each
    has a label's position as its code, and labels are compared within the groups.
    """
    sizes = np.bincount(codes, rows["count"], len(labels))
    top = int(np.argmax(sizes))
    if options.totals == "keep" or np.count_nonzero(sizes) < 3:
        return []
    is_named = re.search(_NAMED, str(labels[top]))
    if len(labels) > _MOST_SEARCHED and not (is_named or sizes[top] > 0.2 * sizes.sum()):
        return []
    keys = [key for key in rows.columns if key not in ("count", "blank", "rows")]
    groups = rows.groupby(keys, sort=False).ngroup().to_numpy()
    shape = groups.max() + 1, len(labels)
    table = sparse.csr_array((rows["count"].to_numpy(float), (groups, codes)), shape)
    in_proportion = table.sum(axis=1)[groups] * sizes[codes] / sizes.sum()
    if not is_named and np.allclose(rows["count"], in_proportion, rtol=1e-12):
        return []  # every group repeats one pattern, in which some sums may hold by chance
    has_blank = np.bincount(groups, rows["blank"]) > 0
    # A blank spoils a sum. But if nearly every group has one, sums of other labels still show.
    known = table[~has_blank] if np.count_nonzero(~has_blank) > 2 else table
    is_hierarchy = _levels(known, top) > 2
    exact = _exact_sums(known, is_hierarchy) if len(labels) <= _MOST_SEARCHED else []
    kept = np.setdiff1d(np.flatnonzero(sizes), exact)
    if is_hierarchy and _levels(known[:, np.union1d(kept, [top])], kept.searchsorted(top)) != 2:
        raise ValueError(
            f"{name}={show(labels[top])} is a total, and among the other labels some overlap. Of "
            f"those, only these could be found: {show_some(labels[exact]) or 'none'}. Pass "
            "totals='keep', and drop the sums from the result with .drop_sel()"
        )
    largest = int(np.argmax(sizes[kept]))
    if len(kept) > 2 and _is_near_total(table[:, kept], largest, has_blank, labels[kept[largest]]):
        if options.totals is None and 2 * sizes[kept[largest]] != sizes[kept].sum():
            raise ValueError(
                f"{name}={show(labels[kept[largest]])} looks like the total of the other labels, "
                "but is not exactly their sum. Pass totals='drop' to leave it out, or "
                "totals='keep' if it is none"
            )
        exact.append(int(kept[largest]))
    return exact


def say_dropped(name: Hashable, labels: np.ndarray, options: Options) -> None:
    if len(labels):
        options.say(
            f"left out {name}={show_some(labels)}, as the sum of other labels; totals='keep' "
            "undoes that"
        )


def _levels(table: sparse.csr_array, top: int | np.integer) -> int:
    """Return how many times a column all of them add up to in every row, or 0 if that varies.

    In a hierarchy, each level adds up to the total.
    """
    total, whole = table[:, [top]].sum(axis=1), table.sum(axis=1)
    levels = round(whole.sum() / max(total.sum(), 1))
    is_multiple = len(np.unique(total)) > 2 and np.array_equal(whole, levels * total)
    # Equal columns are a multiple too.
    return levels if is_multiple and table.shape[1] > levels and total.sum() >= _LEAST_TOTAL else 0


def _exact_sums(table: sparse.csr_array, is_likely: bool) -> list[int]:
    """Return the columns that are the sum of two or more others in every row."""
    fullest = np.argsort(-np.diff(table.indptr), kind="stable")[:_GROUPS]
    some, whole, sums = table[fullest].toarray(), table.tocsc(), list[int]()
    sizes = some.sum(axis=0)
    is_part = sizes > 0

    def is_sum(label: int) -> bool:
        possible = np.flatnonzero(is_part & (sizes < sizes[label]))
        for rows in slice(8), slice(None):  # the first rows rule out most
            possible = possible[(some[rows, possible] <= some[rows, [label]]).all(axis=0)]
        searches = is_likely or len(possible) <= 3 * len(some)  # or the rows could hardly tell
        parts = possible[_adding_up_to(some[:, label], some[:, possible], searches)]
        if len(parts) < 2 or not _beats_chance(some[:, parts], len(possible), len(sizes)):
            return False
        return np.array_equal(whole[:, parts].sum(axis=1), whole[:, [label]].sum(axis=1))

    # From the smallest up, so that a total is found as the sum of labels that are none.
    order = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
    labels = order[-_MOST_SUMS:].tolist()
    if is_likely or len(labels) <= _GROUPS or any(map(is_sum, labels[-_PROBED:])):
        for label in filter(is_sum, labels):
            sums.append(label)
            is_part[label] = False
    return sums


def _adding_up_to(total: np.ndarray, columns: np.ndarray, searches: bool) -> np.ndarray:
    """Return which columns add up to the total, or none. Unless it `searches`, all have to."""
    chosen, spare = np.ones(columns.shape[1], bool), columns.sum(axis=1) - total
    if searches and spare.min() >= 0 and spare.any():
        scale = 1 / np.sqrt(total + 1)
        scale /= np.linalg.norm(total * scale)
        with suppress(RuntimeError):  # no solution in reach
            scaled = columns * scale[:, None]
            chosen = optimize.nnls(scaled, total * scale, maxiter=20 * len(total))[0] > 0.5
    return chosen & np.array_equal(columns[:, chosen].sum(axis=1), total)


def _beats_chance(parts: np.ndarray, possible: int, labels: int) -> bool:
    """Return whether a sum holds in too many different rows, for all the sums that were tried."""
    rows = np.unique(parts[np.count_nonzero(parts, axis=1) > 1], axis=0)
    tried = math.log(math.comb(possible, parts.shape[1]))
    evidence = np.log(2 * np.pi * rows.sum(axis=1)).sum() / 2
    return len(rows) > 2 and evidence > tried + np.log(labels / CHANCE)


def _is_near_total(table: sparse.csr_array, top: int, has_blank: np.ndarray, label: object) -> bool:
    """Return whether a column is the sum of the rest far more closely than chance would have it.

    If it is named like a total, it only has to be the largest throughout.
    """
    total = table[:, [top]].sum(axis=1)
    rest, most = table.sum(axis=1) - total, table.max(axis=1).toarray().ravel()
    equal = abs(total - rest) <= 0.1 * np.sqrt(total)
    varied = len(np.unique(total[equal & (total > 0)])) > 2 and total[equal].sum() >= _LEAST_TOTAL
    equal |= has_blank & (total >= rest)
    if varied and equal[total + rest > 0].mean() >= 0.8:
        return True
    holds_all = (total >= most)[~has_blank & (total > 0)].all()
    return bool(re.search(_NAMED, str(label)) and holds_all and 4 * total.sum() > rest.sum())
