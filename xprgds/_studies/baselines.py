"""Forecasts that need no fit: each cell's moving average, with negative binomial noise.

A plain one weighs all earlier steps, and a seasonal one only those a whole number of periods back.
The weights halve with age. The half-life, a floor under the means and the size of the noise are
those that would have forecast best from some earlier origins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._terms.base import Term
from .._terms.seasons import Seasons
from .._time import seasons
from .._time.axis import TimeAxis
from .series import Series, mixed

NAMES = ("moving average", "seasonal moving average")
_TRIALS = 8  # earlier origins
_TUNED_VALUES, _VALUES_AT_ONCE = 2**18, 2**21
_HALF_LIVES = 1.0, 10.0  # to start from, in periods
_BOUNDS = [(-3.0, 8.0), (-40.0, 10.0), (-8.0, 12.0)]  # of the settings' logarithms


class Rhythm(NamedTuple):
    period: float  # 1 for none
    steps: np.ndarray  # the number of each step, as the period counts them


class Tuned(NamedTuple):
    loss: float
    rhythm: Rhythm
    settings: np.ndarray  # half-life, floor and size


def rhythms(axis: TimeAxis, terms: Sequence[Term], origin: int, horizon: int) -> list[Rhythm]:
    """The plain average's, and then those that a seasonal one may choose from.

    Those are the calendar's, and any that the models' `terms` give as a number.
    """
    given = {x.name: x for term in terms if isinstance(term, Seasons) for x in term.each}
    numeric = [given[name] for name in sorted(given) if name not in seasons.NAMED]
    periods, axis = seasons.named_periods(axis[: origin + 1]), axis[: origin + 1 + horizon]
    found = [Rhythm(x.period, axis.numbers(x.counts_gaps)) for x in numeric]
    found += [Rhythm(period, axis.numbers_by_clock()) for period in periods.values()]
    long_enough = [x for x in found if x.steps[origin] + 1 >= seasons.LEAST_CYCLES * x.period]
    return [Rhythm(1.0, np.arange(len(axis))), *long_enough]


def _ages(rhythm: Rhythm, origins: np.ndarray, targets: np.ndarray, stop: int) -> np.ndarray:
    """(target, step): in periods, and infinite for a step that the target may not use."""
    distance = rhythm.steps[targets, None] - rhythm.steps[:stop]
    cycles = np.round(distance / rhythm.period)
    usable = (np.round(cycles * rhythm.period) == distance) & (np.arange(stop) <= origins[:, None])
    # A target that has no step in its own phase makes do with all of them.
    usable |= ~usable.any(axis=1, keepdims=True) & (np.arange(stop) <= origins[:, None])
    ages = np.where(usable, distance / rhythm.period, np.inf)
    return ages - ages.min(axis=1, keepdims=True)


def _means(
    ages: np.ndarray, y: np.ndarray, exposure: np.ndarray, targets: np.ndarray, settings: np.ndarray
) -> np.ndarray:
    # Old steps keep a trace of weight, for cells that have been unknown since.
    weights = np.where(ages < np.inf, np.maximum(0.5 ** (ages / settings[0]), 1e-100), 0.0)
    return exposure[targets] * (weights @ y) / np.maximum(weights @ exposure, 1e-300) + settings[1]


def _information(y: np.ndarray | float, mean: np.ndarray | float, size: float) -> np.ndarray:
    """-ln P(y), where the variance is mean + mean² / size."""
    ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1.0)
    return size * np.log1p(mean / size) + y * np.log1p(size / mean) - ways


def tune(series: Series, rhythm: Rhythm, origin: int, horizon: int) -> Tuned:
    """On a sample of the cells that have had a count, and with nothing after the origin."""
    stop, reach = origin + 1, min(horizon, max(origin // 2, 1))
    starts = np.arange(origin - reach, (origin - 1) // 2 - 1, -reach)[:_TRIALS].clip(0)
    origins = np.repeat(starts, reach)
    targets = origins + 1 + np.tile(np.arange(reach), len(starts))
    first = next(parts := series.parts(stop))
    listed = first.places.shape[1] + sum(part.places.shape[1] for part in parts)
    most = max(1, min(_TUNED_VALUES // len(targets), _VALUES_AT_ONCE // stop))
    sample = first.take(np.argsort(mixed(first.places), kind="stable")[:most])
    y, exposure = series.dense(sample)
    known, ages = exposure[targets] > 0, _ages(rhythm, origins, targets, stop)
    stands_for = listed / y.shape[1]
    empty = max(series.known[targets].sum() / stands_for - known.sum(), 0.0)
    counts, cells = y[targets][known], max(known.sum(), 1)

    def loss(logs: np.ndarray) -> float:
        _, floor, size = settings = np.exp(logs)
        means = _means(ages, y, exposure, targets, settings)[known]
        total = _information(counts, means, size).sum() + empty * _information(0.0, floor, size)
        return float(total / cells)

    floor = 0.01 * cells / (cells + empty)
    start = min((np.log([life, floor, 3.0]) for life in _HALF_LIVES), key=loss)
    best = optimize.minimize(loss, start, bounds=_BOUNDS, options={"ftol": 1e-6})
    return Tuned(best.fun, rhythm, np.exp(best.x))


def score(series: Series, tuned: Tuned, origin: int, horizon: int) -> dict[str, np.ndarray]:
    """By lead. The cells that never had a count all have the floor as their mean."""
    stop, (_, floor, size) = origin + 1 + horizon, tuned.settings
    targets = np.arange(origin + 1, stop)
    ages = _ages(tuned.rhythm, np.full(horizon, origin), targets, stop)
    sums, width = np.zeros((4, horizon)), max(1, _VALUES_AT_ONCE // stop)
    for part in series.parts(stop):
        for start in range(0, part.places.shape[1], width):
            y, exposure = series.dense(part.take(slice(start, start + width)))
            mean = _means(ages, y, exposure, targets, tuned.settings)
            terms = _information(y[targets], mean, size), abs(y[targets] - mean), mean, mean > 0
            sums += (np.array(terms) * (exposure[targets] > 0)).sum(axis=2)
    known = np.where(series.known[targets] > 0, series.known[targets], np.nan)
    empty = np.outer([_information(0.0, floor, size), floor, floor], known - sums[3])
    information, error, total = sums[:3] + empty
    return {"information_rate": information / known, "mae": error / known, "forecast": total}
