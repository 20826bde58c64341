"""Each component's expected part of some counts, added to rows of the caller's choice."""

import numpy as np

from .._compiled.jit import inline, kernel, reordered
from .._compiled.pointers import Pointer, pointer

_FLOOR = np.float32(1e-15)  # beside a largest weight of 1, so that no product is subnormal
_MOST_PASSES, _SETTLED = 30, 2e-3  # of a document's counts, that a pass may still move


def expected_parts(
    rows: np.ndarray, factors: np.ndarray, counts: np.ndarray, targets: np.ndarray, out: np.ndarray
) -> None:
    """Share each count in proportion to the product of its (cell, axis) `rows` of the factors."""
    _add_parts(rows, factors, counts, targets, np.empty(out.shape[1]), out)


def parts_in_documents(
    rows: np.ndarray,
    factors: np.ndarray,
    counts: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    shapes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Likewise, times each document's own activations. Its cells begin at one of the `starts`.

    A token goes to component k in proportion to its factors times m[k] + n[k], where m are the
    document's `shapes`, and n its other tokens' parts. Each pass updates those (Asuncion et al.
    2009, CVB0).
    """
    K, longest = out.shape[1], int(np.diff(starts).max(initial=0))
    scratch = np.empty((2, longest, K), np.float32), np.empty((3, K), np.float32), np.empty(K)
    _add_own_parts(rows, factors, counts, targets, starts, shapes, *scratch, out)


@reordered
def _fill_product(rows: np.ndarray, cell: int, factors: np.ndarray, K: int, out: Pointer) -> float:
    """Returns its sum."""
    for k in range(K):
        out[k] = 1.0
    for axis in range(rows.shape[1]):
        row = pointer(factors[rows[cell, axis]])
        for k in range(K):
            out[k] *= row[k]
    total = 0.0
    for k in range(K):
        total += out[k]
    return total


@kernel
def _add_parts(
    rows: np.ndarray,
    factors: np.ndarray,
    counts: np.ndarray,
    targets: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    K, weights = len(scratch), pointer(scratch)
    for cell in range(len(counts)):
        scale = counts[cell] / _fill_product(rows, cell, factors, K, weights)
        target = pointer(out[targets[cell]])
        for k in range(K):
            target[k] += scale * weights[k]


@reordered
def _fill_chances(
    weights: Pointer, prior: Pointer, n: Pointer, own: Pointer, K: int, out: Pointer
) -> np.float32:
    """Returns their sum."""
    total = np.float32(0)
    for k in range(K):
        out[k] = weights[k] * (prior[k] + max(n[k] - own[k], np.float32(0)))
        total += out[k]
    return total


@inline
def _move(
    chances: Pointer, scale: np.float32, y: np.float32, K: int, own: Pointer, n: Pointer
) -> None:
    for k in range(K):
        new = max(chances[k] * scale, _FLOOR)
        n[k] += y * (new - own[k])
        own[k] = new


@kernel
def _add_own_parts(
    rows: np.ndarray,
    factors: np.ndarray,
    counts: np.ndarray,
    targets: np.ndarray,
    starts: np.ndarray,
    shapes: np.ndarray,
    by_cell: np.ndarray,
    by_component: np.ndarray,
    product: np.ndarray,
    out: np.ndarray,
) -> None:
    K, all_weights, all_shares = len(product), by_cell[0], by_cell[1]
    prior, n, chances = pointer(by_component[0]), pointer(by_component[1]), pointer(by_component[2])
    for d in range(len(shapes)):
        first, length, total = starts[d], starts[d + 1] - starts[d], 0.0
        for k in range(K):
            prior[k], n[k] = max(shapes[d, k], _FLOOR), 0.0
        for i in range(length):  # the first guess is the prior's
            scale = 1 / _fill_product(rows, first + i, factors, K, pointer(product))
            weights, own = pointer(all_weights[i]), pointer(all_shares[i])
            for k in range(K):
                weights[k], own[k] = max(product[k] * scale, _FLOOR), 0.0
            total += counts[first + i]
        for visit in range(_MOST_PASSES):
            for k in range(K):
                product[k] = n[k]
            for i in range(length):
                weights, own = pointer(all_weights[i]), pointer(all_shares[i])
                if visit:
                    whole = _fill_chances(weights, prior, n, own, K, chances)
                else:
                    whole = _fill_chances(weights, prior, own, own, K, chances)
                _move(chances, np.float32(1) / whole, np.float32(counts[first + i]), K, own, n)
            moved = 0.0
            for k in range(K):
                moved += abs(n[k] - product[k])
            if moved < _SETTLED * total:
                break
        for i in range(length):
            own, target, whole64 = pointer(all_shares[i]), pointer(out[targets[first + i]]), 0.0
            for k in range(K):
                whole64 += own[k]
            for k in range(K):
                target[k] += own[k] * (counts[first + i] / whole64)
