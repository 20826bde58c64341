"""Inferring the factors of new labels of one mode, with all else in a sample held fixed.

A new label's factors are w[k] = s · u[k], on the scale of the fitted ones. Its mix has the prior
u[k] ~ Gam(a[k], a[k] / m[k]), with the mean and spread that the fitted labels show. Its size s has
next to no prior, so its expected total follows its counts.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._allocation.allocate import Allocator
from .._allocation.impute import HiddenSets
from .._compiled.special import TINY
from .._likelihoods import Likelihood
from .._likelihoods.loglik import LogLikelihood
from .._random.streams import Keys
from .._tensor.cells import Factors, Pass, Stage

_SIZE_PRIOR = 0.01  # in counts
_LEAST_SHAPE = 0.05  # under a smaller a, a component that a label has lost hardly ever returns


class LabelTotals(Pass):
    def __init__(self, axis: int, labels: int) -> None:
        self._axis, self._labels = axis, labels

    def zero(self) -> np.ndarray:
        return np.zeros(self._labels, np.int64)

    def add(self, cells: np.ndarray, total: np.ndarray) -> np.ndarray:
        np.add.at(total, cells[:, self._axis], cells[:, -1].astype(np.int64))
        return total


class _WithoutHoles(Pass):
    """They are among the hidden sets here, and nothing is drawn for them."""

    def __init__(self, whole: Pass) -> None:
        self._whole = whole

    def zero(self) -> Any:
        return self._whole.zero()

    def prepare(self) -> Any:
        return self._whole.prepare()

    def add(self, cells: np.ndarray, total: Any) -> Any:
        return self._whole.add(cells.compress(cells[:, -1] > 0, axis=0), total)


@dataclass(frozen=True)
class State:
    factors: Factors  # the new labels' own rows are stale
    likelihood: Likelihood
    reach: np.ndarray  # (labels, K): what multiplies w in the mean of the latent counts
    shape: np.ndarray  # (K,): a
    mean: np.ndarray  # (K,): m
    size: np.ndarray  # (labels, 1)
    mix: np.ndarray  # (labels, K)

    @property
    def weights(self) -> np.ndarray:
        return np.maximum(self.size * self.mix, TINY)


class NewLabels:
    """Along one `axis` of some counts. `totals` are each new label's."""

    def __init__(
        self, axis: int, hidden: HiddenSets, steps: np.ndarray, totals: np.ndarray
    ) -> None:
        self._axis, self._hidden, self._steps, self._totals = axis, hidden, steps, totals
        self.stages = [Stage(self._allocation, self._advance)]

    def start(
        self, factors: Factors, likelihood: Likelihood, fitted: np.ndarray, keys: Keys
    ) -> State:
        """`fitted` are the factors of the labels that the fit saw."""
        sizes = fitted @ factors.time.sum(axis=0) + TINY
        sizes = (sizes / sizes.mean())[:, None]
        mean = fitted.mean(axis=0) + 1e-100
        spread = ((fitted / mean - sizes) ** 2 / sizes).mean(axis=0)
        shape = np.clip(1 / (spread + 1 / len(fitted)), _LEAST_SHAPE, None)
        reach = self._hidden.reach(self._axis, factors, self._steps) * likelihood.gain
        mix = np.tile(mean, (len(reach), 1))
        s = State(factors, likelihood, reach, shape, mean, np.ones((len(reach), 1)), mix)
        return self._with_size(s, self._totals, np.random.default_rng(keys("start")))

    def _rows(self, s: State) -> slice:
        first = s.factors.offsets()[self._axis]
        return slice(first, first + len(self._totals))

    def _factors(self, s: State) -> Factors:
        modes, rows, T = s.factors.modes.copy(), self._rows(s), len(s.factors.time)
        modes[rows.start - T : rows.stop - T] = s.weights
        return s.factors._replace(modes=modes)

    def _allocation(self, s: State, keys: Keys) -> Pass:
        return _WithoutHoles(Allocator(self._factors(s), keys("y"), None, s.likelihood.for_kernels))

    def _advance(self, s: State, sums: np.ndarray, keys: Keys) -> State:
        """u[k] ~ Gam(a[k] + y[k], a[k] / m[k] + s · reach[k])"""
        rng, y = np.random.default_rng(keys("mix")), sums[self._rows(s), : len(s.mean)]
        mix = rng.gamma(s.shape + y) / (s.shape / s.mean + s.size * s.reach)
        return self._with_size(replace(s, mix=mix), y.sum(axis=1), rng)

    def _with_size(self, s: State, latent: np.ndarray, rng: np.random.Generator) -> State:
        """From the label's total, whose variance is the dispersion times its mean.

        Latent counts would fall short for a label that is more dispersed than the fitted ones.
        """
        likelihood, rate = s.likelihood, (s.mix * s.reach).sum(axis=1)
        counts, D = latent if likelihood.largest else self._totals, likelihood.dispersion
        expected = rate * likelihood.counts_per_rate / likelihood.gain
        size = D * rng.gamma(_SIZE_PRIOR + counts / D) / np.maximum(expected, 1e-100)
        return replace(s, size=np.where(expected > 1e-100, size, 1.0)[:, None])

    def loglik_pass(self, s: State) -> Pass:
        return _WithoutHoles(LogLikelihood(self._factors(s), s.likelihood.for_kernels))

    @staticmethod
    def loglik(s: State, total: int) -> float:
        rate = (s.weights * s.reach).sum() / s.likelihood.gain
        return LogLikelihood.finish(total, s.likelihood.for_kernels, rate)
