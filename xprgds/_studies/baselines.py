"""Forecasts that need no fit: each cell by itself, with negative binomial noise.

- "moving average" weighs the cell's earlier counts less and less with age.
- "seasonal moving average" takes only the steps that lie a whole number of periods back. The period
  is whichever forecasts best of a day, a week, a year and the models' numeric seasons. If none fits
  twice into the past, it is the plain moving average.
- "level and season" is a moving average, drawn towards the cell's mean, times its season. That is
  its counts in the same phase over its usual counts, drawn towards 1. At the mean m and the lead l,
  its variance is D m + (v₀ + v₁ l) m².

The noise, the half-lives and a least mean are those that would have forecast best from up to eight
earlier origins. The band of a total allows for the errors that the cells shared there. A cell that
was never known is taken for an average one, with wide noise.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._counts.chunks import mixed
from .._counts.series import Series
from .._queries.prediction import bands
from .._queries.prediction.history.filters import Filter
from .._queries.prediction.history.rhythms import Phases, Rhythm
from .._queries.predictive import negative_binomial

NAMES = ("moving average", "seasonal moving average", "level and season")
_TRIALS, _TARGETS = 8, 96  # earlier origins, and their targets in all
_VALUES_AT_ONCE = 2**21


class Pairs(NamedTuple):
    rhythm: Rhythm
    origins: np.ndarray
    targets: np.ndarray

    def in_phase(self) -> Filter:
        """Return a filter of the steps that lie whole periods back, with ages in periods."""
        steps, period = np.arange(self.origins.max() + 1), self.rhythm.period
        distance = self.rhythm.steps[self.targets, None] - self.rhythm.steps[steps]
        past = steps <= self.origins[:, None]
        alike = past & (np.round(np.round(distance / period) * period) == distance)
        # A target that has no step in its own phase makes do with all of them.
        usable = alike | (past & ~alike.any(axis=1, keepdims=True))
        return Filter(np.where(usable, distance / period, np.inf))


Moments = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the means and the noise's sizes


def _moving_average(pairs: Pairs, y: np.ndarray, exposure: np.ndarray) -> Moments:
    in_phase = pairs.in_phase()

    def moments(settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half_life, floor, size = settings
        mean = exposure[pairs.targets] * in_phase.level(half_life, y, exposure) + floor
        return mean, np.full(mean.shape, size)

    return moments


def _level_and_season(pairs: Pairs, y: np.ndarray, exposure: np.ndarray) -> Moments:
    rhythm, origins, targets = pairs
    fading, T = Filter.from_origins(origins), origins.max() + 1
    overall = fading.level(np.inf, y, exposure)
    past, ahead = np.ones((2, 1, 1))
    if rhythm.period > 1:
        phases = Phases(rhythm, T, origins, targets)
        past, ahead = phases.season(y[:T], exposure[:T], 1.0)
        ahead = np.where(phases.is_known[:, None], ahead, 1)
    swings = exposure[:T] * (past - 1)

    def moments(settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half_life, floor, prior, odds, excess, at_once, by_lead = settings
        counts, effort, swing = fading.sums(half_life, y, exposure, swings)
        trust = odds / (1 + odds)
        level = overall * (prior + counts) / (prior + overall * (effort + trust * swing))
        mean = exposure[targets] * level * (1 + trust * (ahead - 1)) + floor
        return mean, 1 / (excess / mean + at_once + by_lead * (targets - origins)[:, None])

    return moments


class Method(NamedTuple):
    """Its settings are positive, and the second is a floor under the means."""

    prepared: Callable[[Pairs, np.ndarray, np.ndarray], Moments]  # for counts and their exposure
    starts: Sequence[Sequence[float]]  # whose floor is for each cell that has had a count
    bounds: Sequence[tuple[float, float]]  # of the settings' logarithms
    values: int  # that it is tuned on
    oldest: float = 1.0  # the weight of the first origin


_LIFE, _FLOOR, _ANY = (-3.0, 8.0), (-40.0, 10.0), (-12.0, 12.0)
MOVING_AVERAGE = Method(
    _moving_average, [(1, 0.01, 3), (10, 0.01, 3)], [_LIFE, _FLOOR, (-8.0, 12.0)], 2**18
)
LEVEL_AND_SEASON = Method(
    _level_and_season,
    [(life, 0.01, 1, odds, 0.5, 0.01, 0.001) for life in (2, 30) for odds in (0.3, 3)],
    [_LIFE, _FLOOR, *[_ANY] * 5],
    2**15,
    0.1,
)


class Tuned(NamedTuple):
    loss: float
    rhythm: Rhythm
    settings: np.ndarray
    method: Method = MOVING_AVERAGE
    shared: float = 0.0  # the variance of a shock to all cells, for the band of their total
    newcomer: float = 0.0  # the mean count of a cell that was never known, per unit of exposure


def _information(y: np.ndarray | float, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return -ln P(y), where the variance is mean + mean² / size."""
    return -negative_binomial.log_mass(y, size, mean / size)


def _silent(method: Method, pairs: Pairs, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the moments of a cell that never had a count."""
    ones = np.ones((pairs.targets.max() + 1, 1))
    mean, size = method.prepared(pairs, 0 * ones, ones)(settings)
    return mean[:, 0], size[:, 0]


def tune(series: Series, rhythm: Rhythm, origin: int, horizon: int, method: Method) -> Tuned:
    """Tune a method's settings on a sample of the cells, with nothing after the origin."""
    stop, reach = origin + 1, min(horizon, max(origin // 2, 1))
    starts = np.arange(origin - reach, (origin - 1) // 2 - 1, -reach)[:_TRIALS].clip(0)
    tried = np.sort(np.random.default_rng(0).permutation(len(starts) * reach)[:_TARGETS])
    origins = starts[tried // reach]
    pairs = Pairs(rhythm, origins, targets := origins + 1 + tried % reach)
    first = next(parts := series.parts(stop))
    listed = first.places.shape[1] + sum(part.places.shape[1] for part in parts)
    most = max(1, min(method.values // len(targets), _VALUES_AT_ONCE // stop))
    y, exposure = series.dense(first.take(np.argsort(mixed(first.places), kind="stable")[:most]))
    known, stands_for = exposure[targets] > 0, listed / y.shape[1]
    empty = np.maximum(series.known[targets] / stands_for - known.sum(axis=1), 0.0)
    known &= exposure.cumsum(axis=0)[origins] > 0
    counts, cells = y[targets][known], max(known.sum(), 1)
    # A last cell without counts stands for all of its kind.
    y, exposure = np.c_[y, np.zeros(stop)], np.c_[exposure, np.ones(stop)]
    moments = method.prepared(pairs, y, exposure)
    weights = method.oldest ** ((starts[0] - origins) / max(np.ptp(starts), 1))
    by_cell = np.broadcast_to(weights[:, None], known.shape)[known]

    def loss(logs: np.ndarray) -> float:
        mean, size = moments(np.exp(logs))
        total = _information(counts, mean[:, :-1][known], size[:, :-1][known]) @ by_cell
        return (
            float(total + (empty * weights) @ _information(0.0, mean[:, -1], size[:, -1])) / cells
        )

    guesses = np.log(method.starts)
    guesses[:, 1] += np.log(cells / (cells + empty.sum()))
    options = {"ftol": 1e-6, "maxiter": 60}
    best = optimize.minimize(loss, min(guesses, key=loss), bounds=method.bounds, options=options)
    mean, size = (x[:, :-1] for x in moments(np.exp(best.x)))
    missed, expected, variance = (
        (x * known).sum(axis=1) for x in (y[targets, :-1] - mean, mean, mean + mean**2 / size)
    )
    shared = max((missed**2 - variance).sum(), 0) / max((expected**2).sum(), 1e-300)
    effort = exposure[:, :-1].sum() * (1 + empty.sum() / cells)
    return Tuned(best.fun, rhythm, np.exp(best.x), method, shared, y.sum() / max(effort, 1e-300))


def tuned_baselines(
    series: Series, cycles: Sequence[Rhythm], origin: int, horizon: int
) -> Iterator[Tuned]:
    """Yield one for each of the `NAMES`.

    Without any cycle, the seasonal average is the plain one.
    """
    rhythms = [Rhythm(1.0, np.arange(origin + 1 + horizon)), *cycles]
    (plain, *seasonal), levels = (
        [tune(series, rhythm, origin, horizon, method) for rhythm in rhythms]
        for method in (MOVING_AVERAGE, LEVEL_AND_SEASON)
    )
    return (min(x, key=lambda tuned: tuned.loss) for x in ([plain], seasonal or [plain], levels))


def _quantiles(
    levels: Sequence[float] | np.ndarray, mean: np.ndarray, size: np.ndarray
) -> np.ndarray:
    at_levels, some = np.zeros((len(levels), *mean.shape)), mean > bands.SURELY_ZERO
    mean, size = mean[some], np.minimum(size, 1e9 * mean)[some]
    at_levels[:, some] = negative_binomial.quantiles(levels, size, mean / size)
    return at_levels


def _terms(y: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    losses = bands.losses(y, _quantiles(bands.LEVELS, mean, size))
    moments = mean, mean + mean**2 / size, np.ones(mean.shape)
    return np.array([_information(y, mean, size), abs(y - mean), *losses, *moments])


def score(series: Series, tuned: Tuned, origin: int, horizon: int) -> dict[str, np.ndarray]:
    """Return the scores by lead.

    A cell that was never known is taken for an average one, with wide noise.
    """
    stop, targets = origin + 1 + horizon, np.arange(origin + 1, origin + 1 + horizon)
    pairs = Pairs(tuned.rhythm, np.full(horizon, origin), targets)
    sums, width = np.zeros((7, horizon)), max(1, _VALUES_AT_ONCE // max(stop, 12 * horizon))
    for part in series.parts(stop):
        for start in range(0, part.places.shape[1], width):
            y, exposure = series.dense(part.take(slice(start, start + width)))
            mean, size = tuned.method.prepared(pairs, y, exposure)(tuned.settings)
            new = ~exposure[: origin + 1].any(axis=0)
            mean, size = mean + new * tuned.newcomer * exposure[targets], np.where(new, 0.5, size)
            sums += (_terms(y[targets], mean, size) * (exposure[targets] > 0)).sum(axis=2)
    known = np.where(series.known[targets] > 0, series.known[targets], np.nan)
    silent = _terms(np.zeros(horizon), *_silent(tuned.method, pairs, tuned.settings))
    information, error, pinball, missed, mean, variance, _ = sums + silent * (known - sums[-1])
    excess = np.maximum(variance - mean + tuned.shared * mean**2, 1e-9 * mean)
    low, high = _quantiles(bands.BAND, mean, mean**2 / excess)
    total = series.scanned.step_totals[targets]
    return {
        "information_rate": information / known,
        "mae": error / known,
        "quantile_loss": pinball / np.where(total > 0, total, np.nan),
        "coverage": 1 - missed / known,
        "forecast": mean,
        "low": low,
        "high": high,
    }
