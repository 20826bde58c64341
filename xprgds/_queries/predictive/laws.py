"""Counts with a given mean and variance, and the levels of noise that futures have."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from . import negative_binomial

# Each future has one of four levels of noise, which gives the counts heavy tails. These are their
# shares of the futures, and the logarithms of their variances for each unit of `spread`.
SHARES = np.array([0.45, 0.40, 0.13, 0.02])
OFFSETS = np.array([-1.0, 0.0, 1.3, 3.0])

SUREST = 0.999  # chance of a trial
NEAR_POISSON = 1e-6
NOTHING = 1e-200  # stands for a mean of 0, so that a count there has a finite surprise


def dispersions(typical: np.ndarray, spread: float, levels: np.ndarray) -> np.ndarray:
    """Return (level, …). The noisiest is above a Poisson's, so that no count is impossible."""
    levels = levels.reshape(-1, *[1] * typical.ndim)
    scaled = typical * np.exp(spread * OFFSETS[levels])
    return np.where(levels == len(SHARES) - 1, np.maximum(scaled, 1.001), scaled)


def even_levels(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return the levels of n futures, as near to their shares as can be."""
    return rng.permutation(np.searchsorted(np.cumsum(SHARES), (np.arange(n) + 0.5) / n))


def lasting_gammas(rng: np.random.Generator, shapes: np.ndarray, persistence: float) -> np.ndarray:
    """Return draws of mean 1, over (future, step, …).

    A future's steps share a part of one gamma process.
    """
    order = np.argsort(shapes, axis=1)
    rises = np.diff(persistence * np.take_along_axis(shapes, order, 1), axis=1, prepend=0)
    shared = np.empty(shapes.shape)
    np.put_along_axis(shared, order, rng.standard_gamma(rises).cumsum(axis=1), 1)
    return (shared + rng.standard_gamma((1 - persistence) * shapes)) / shapes


class _Trials(NamedTuple):
    """A binomial that has `fewer` trials, or one more with the chance `more`."""

    fewer: np.ndarray
    more: np.ndarray
    p: np.ndarray


class Law:
    """Negative binomial where the dispersion, the variance over the mean, is above 1.

    Elsewhere it is binomial, as suits a timetable.
    """

    def __init__(self, mean: np.ndarray, dispersion: np.ndarray) -> None:
        self.mean, dispersion = np.broadcast_arrays(np.maximum(mean, NOTHING), dispersion)
        self._dispersion = dispersion
        self._wide, self._odds = dispersion > 1, np.maximum(dispersion - 1, NEAR_POISSON)
        mean = self.mean[~self._wide]
        n = np.maximum(mean / np.clip(1 - dispersion[~self._wide], NEAR_POISSON, SUREST), 1)
        self._trials = _Trials(np.floor(n), n % 1, mean / n)

    def at(self, where: Any) -> "Law":
        return Law(self.mean[where], self._dispersion[where])

    def _split(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the negative binomials' values, sizes and odds, and the binomials' values."""
        y, odds = np.broadcast_to(y, self.mean.shape).astype(float), self._odds[self._wide]
        return y[self._wide], self.mean[self._wide] / odds, odds, y[~self._wide]

    def _joined(self, wide: np.ndarray, narrow: np.ndarray) -> np.ndarray:
        joined = np.empty(self.mean.shape, wide.dtype)
        joined[self._wide], joined[~self._wide] = wide, narrow
        return joined

    def log_mass(self, y: np.ndarray) -> np.ndarray:
        (y, size, odds, k), (fewer, more, p) = self._split(y), self._trials
        wide = negative_binomial.log_mass(y, size, odds)
        n = fewer + 1
        left = np.maximum(n - k, 0)
        ways = np.where(k > 0, -np.log1p(n) - special.betaln(left + 1, k + 1), 0)
        with np.errstate(divide="ignore"):
            mixed = np.log1p(np.maximum((1 - more) * (n * p - k) / (n * (1 - p)), -1))
        narrow = ways + k * np.log(p) + left * np.log1p(-p) + mixed
        return self._joined(wide, np.where(k > n, -np.inf, narrow))

    def tail(self, y: np.ndarray, upper: bool) -> np.ndarray:
        """Return the chance of y or more if `upper`, and otherwise of less than y."""
        (y, size, odds, k), (fewer, more, p) = self._split(y), self._trials
        side = special.betainc if upper else special.betaincc
        wide = (negative_binomial.at_least if upper else negative_binomial.below)(y, size, odds)
        narrow = np.zeros(len(k))
        for n, share in (fewer, 1 - more), (fewer + 1, more):
            inside = side(np.maximum(k, 1), np.maximum(n - k + 1, 1), p)
            narrow += share * np.where(k > n, not upper, np.where(k > 0, inside, upper))
        return self._joined(wide, narrow)

    def log_tails(self, y: np.ndarray) -> np.ndarray:
        """Return the logarithms of the chances of y or more, and of y or less."""
        tails = np.array([self.tail(y, True), self.tail(y + 1, False)])
        # Where a tail rounds to 0, its masses fall about geometrically, at these ratios.
        size, p = self.mean / self._odds, self._odds / (1 + self._odds)
        ratios = np.array([p * (y + size) / (y + 1), y / (p * np.maximum(y - 1 + size, NOTHING))])
        far = self.log_mass(y) - np.log1p(-np.minimum(ratios * self._wide, 1 - 1e-12))
        return np.where(tails > 1e-250, np.log(np.maximum(tails, 1e-250)), far)

    def draw(self, rng: np.random.Generator, persistence: float = 0.0) -> np.ndarray:
        """Draw counts.

        With `persistence`, the axes start with future and step, and errors last over steps.
        """
        shapes, (fewer, more, p) = self.mean / self._odds, self._trials
        if persistence:
            rates = (self.mean * lasting_gammas(rng, shapes, persistence))[self._wide]
        else:
            rates = rng.gamma(shapes[self._wide], self._odds[self._wide])
        trials = fewer.astype(np.int64) + (rng.random(len(p)) < more)
        return self._joined(rng.poisson(np.minimum(rates, 1e18)), rng.binomial(trials, p))
