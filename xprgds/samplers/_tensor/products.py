"""Multiplying a model's terms into one time factor."""

from collections.abc import Sequence

import numpy as np

from .._compiled.jit import kernel_with_gil
from .._compiled.special import TINY


def floored_product(first: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """Of a (T, K) matrix and terms that broadcast to it.

    Positive terms give at least `TINY`, since 0 means that a component is switched off.
    """
    product = np.array(first, float, order="C")
    for term in others:
        _multiply(product, np.array(term, float, order="C", copy=None, ndmin=2))
    return product


@kernel_with_gil
def _multiply(product: np.ndarray, term: np.ndarray) -> None:
    for t in range(len(product)):
        row, by = product[t], term[min(t, len(term) - 1)]
        if len(by) == 1:
            same = by[0]
            for k in range(len(row)):
                row[k] = max(row[k] * same, TINY) if min(row[k], same) > 0.0 else 0.0
        else:
            for k in range(len(row)):
                row[k] = max(row[k] * by[k], TINY) if min(row[k], by[k]) > 0.0 else 0.0
