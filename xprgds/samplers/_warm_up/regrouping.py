"""Finding how many components a climb needs: pricing, merging and splitting them.

A spare component stays on by fitting noise, which gains about half a nat for each of its
parameters. So that is charged to every component, and those that gain no more fade away while the
others adapt. A large copy would fade too slowly, and is merged. A free column goes to half of a
large component, so nothing that is lost early is lost for good.

The price rises from 0 during the search, and the last steps are free of it. A matrix pays half,
since its true components can shrink at no loss until the price ends them. It also adapts to the
counts:

- It rises as the parameters come near the non-zeros in number, as in generalized cross-validation.
  Otherwise a short series would get a component for each step, and far too low a dispersion.
- It rises if the climb keeps only a part of the non-zeros, whose noise then counts for more.
- It falls if the counts scatter less than Poisson counts do.
"""

import numpy as np

from .._models.base import Design
from . import merging
from .climbing import Climbing

# Nats for each parameter, and the counts at which an entry of the factors is half a parameter.
_PRICE, _PRICED_COUNTS = 0.5, 2.0
# Likewise, the most that a merge may lose. It is judged before the others adapt, so it is higher.
_MERGE_PRICE, _MERGE_COUNTS = 4.0, 200.0
_LEAST_DISCOUNT = 0.3


def _parameters(counts: np.ndarray, half: float) -> np.ndarray:
    return (counts / (counts + np.float32(half))).sum(axis=0, dtype=float)


def free_share(now: Climbing, cells: int) -> float:
    """Return the share of the cells that is left over when each parameter has taken one."""
    return max(1 - _parameters(now.counts(), _PRICED_COUNTS).sum() / cells, 0)


def discounts(design: Design, now: Climbing, strictness: float) -> np.ndarray:
    """Return what multiplies each component's rate, as the price of its parameters.

    The rates keep their total, since the dispersion would take up any shortfall.
    """
    counts = now.counts()
    sizes = counts[: design.T].sum(axis=0, dtype=float) + 1e-9
    price = strictness * _PRICE * _parameters(counts, _PRICED_COUNTS)
    if len(design.sizes) == 1:
        # A true component of a matrix can shrink at no loss, until the full price would end it.
        price /= 2
    left = np.maximum(1 - price / sizes, _LEAST_DISCOUNT)
    left[: design.anchored] = 1
    return left * (sizes.sum() / (sizes * left).sum())


def merged(
    design: Design, now: Climbing, strictness: float, least: int, rng: np.random.Generator
) -> Climbing:
    """Drop the components that have faded, and merge the cheap pairs, but at least `least`."""
    sizes = now.counts()[: design.T].sum(axis=0)
    alive = (sizes >= min(1, sizes.max())) | (np.arange(now.width) < design.anchored)
    now, least = now.with_columns(np.flatnonzero(alive)), least - int((~alive).sum())
    if now.width < 2:
        return now
    counts, axes = now.counts() + np.float64(1e-6), design.axes()
    sizes = counts[axes[0]].sum(axis=0)
    for rows in axes[1:]:
        counts[rows] *= sizes / counts[rows].sum(axis=0)
    pairs = merging.likely_pairs(counts, axes, design.anchored)
    lost = merging.lost_fit(rng, counts, axes, pairs)
    allowed = strictness * _MERGE_PRICE * _parameters(counts, _MERGE_COUNTS)[pairs].min(axis=1)
    if design.anchors:
        allowed[~design.anchors.may_merge(counts[design.T :], pairs)] = -1
    sizes[: design.anchored] = np.inf  # the larger of a pair is the one that stays
    cheap = lost <= allowed
    chosen = merging.apart(pairs[cheap], (lost - allowed)[cheap], sizes)
    if len(chosen) < least:
        chosen = merging.apart(pairs, lost, sizes)[:least]
    for larger, smaller in chosen:
        now.shares[:, larger] += now.shares[:, smaller]
        now.speed[:, larger] = 0
    return now.with_columns(np.delete(np.arange(now.width), [smaller for _, smaller in chosen]))


def split(design: Design, now: Climbing, width: int, rng: np.random.Generator) -> Climbing:
    """Fill free columns with random halves of components. Large ones are likelier to be chosen."""
    before = now.width
    chances = now.counts()[: design.T].sum(axis=0) * rng.random(before)
    parents = np.argsort(-chances, kind="stable")[: width - before]
    now = now.with_columns(np.append(np.arange(before), parents))
    now.shares[:, before:] *= rng.uniform(0.01, 0.99, (design.rows, len(parents)))
    now.shares[:, parents] -= now.shares[:, before:]
    return now
