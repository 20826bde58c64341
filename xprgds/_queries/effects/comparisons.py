"""The regressions of `effects`: one for each value of `by` but the first."""

from typing import NamedTuple

import numpy as np

from ..._labels import show
from . import groups
from .groups import Given
from .over_time import LEAST_SPARE_STEPS
from .regression import Regression


class Comparison(NamedTuple):
    value: object
    against: object
    fit: Regression  # whose design has `by`, a constant, and what is held equal
    compared: np.ndarray  # the rows on either side
    base: np.ndarray  # this times the shares is what `value`'s rows would have at `against`
    is_number: bool
    unit: float  # of a number in the regression, so that nothing depends on how it is measured


def comparisons_of(
    given: Given, adjusting: list[Given], weights: np.ndarray, is_time: bool
) -> list[Comparison]:
    columns, levels = groups.coded(given)
    groups.check_groups(given)
    others = np.column_stack([np.ones(len(weights)), *(groups.coded(x)[0] for x in adjusting)])
    others[:, 1:] -= np.average(others[:, 1:], 0, weights)
    others[:, 1:] /= np.maximum(abs(others[:, 1:]).max(axis=0), 1e-300)
    is_number, unit = levels is None, 1.0
    if levels is None:  # a number is compared with its mean
        mean = float(np.average(columns[:, 0], 0, weights))
        unit, levels, compared = abs(columns - mean).max(), [mean, mean + 1], np.ones(columns.shape)
        columns = (columns - mean) / unit
    else:
        compared = columns + (columns.sum(axis=1, keepdims=True) == 0)
    least, comparisons = LEAST_SPARE_STEPS if is_time else 2, []
    for j, level in enumerate(levels[1:]):
        rest = np.column_stack([others, np.delete(columns, j, axis=1)])
        fit = Regression(columns[:, j], rest, weights)
        if fit.spare_rows < least:
            raise ValueError(
                f"only {len(weights)} labels along {given.dim!r} have observed counts, and this "
                f"comparison needs at least {len(weights) + least - fit.spare_rows}"
            )
        if not fit.is_determined:
            raise ValueError(
                f"adjust= leaves nothing to compare: it tells exactly where {given.what} is "
                f"{show(level)}. Adjust for less"
            )
        own = weights if is_number else weights * columns[:, j]
        base = own / own.sum() - (0 if is_number else fit.contrast)
        comparisons.append(
            Comparison(level, levels[0], fit, compared[:, j] > 0, base, is_number, unit)
        )
    return comparisons
