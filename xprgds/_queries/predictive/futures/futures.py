"""The futures of a forecast with history, which turn moments into rates and counts."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._posterior.records import HISTORY
from ...._posterior.schema import DRAW
from ...._posterior.view import View
from .. import laws
from ..mixture import Mixture
from .layout import (
    LEVEL,
    OF_ALL,
    OF_COMPONENT,
    PURPOSE,
    SHOCK,
    values_of,
    variable_of,
)

_ROUNDING = 1e-9


class Futures:
    """What turns `Moments` into rates and counts. `most` is the largest that a total can be."""

    def __init__(self, view: View, cells: float = 1) -> None:
        if not view.has_all_components():
            raise ValueError(f"{PURPOSE} needs all components; select some afterwards")
        record, dim = json.loads(view.ds.attrs[HISTORY]), view.time_dim
        self._view, self._spread, self._persistence = view, record["spread"], record["persistence"]
        self._variances = [values_of(view, name, dim) for name in (OF_ALL, OF_COMPONENT)]
        self._binary = bool(view.likelihood_type.largest)
        self.most = cells if self._binary else math.inf
        if variable_of(view, LEVEL).dtype.kind != "i":
            raise ValueError(
                f"{PURPOSE} cannot be averaged or masked; do that to the result instead, as in "
                "future.prgds.rate(...).mean('sample')"
            )

    def loaded(self) -> "Drawn":
        view = self._view
        shocks = values_of(view, SHOCK, *DRAW, view.time_dim, "component")
        levels = values_of(view, LEVEL, *DRAW)
        spread = None if self._binary else self._spread
        shocks = shocks.reshape(levels.size, *shocks.shape[2:])
        return Drawn(shocks, levels, spread, self._persistence, self.most)

    def mixture(self, steps: np.ndarray, sums: np.ndarray) -> Mixture:
        """Return a law with the mean and the variance of the futures, at each level of noise."""
        parts, levels = sums[:, :-1], np.arange(len(laws.SHARES))
        mean = parts.sum(axis=1)
        if self.most == 1:
            mean = np.minimum(mean, laws.SUREST)
            return Mixture(laws.Law(mean, np.zeros((len(levels), 1))), laws.SHARES)
        of_all, of_one = (x[steps] for x in self._variances)
        shared = of_all * mean + of_one * (parts**2).sum(axis=1) / np.maximum(mean, 1e-300)
        shared = shared * np.exp(self._spread * laws.OFFSETS)[:, None]
        dispersions = _own_dispersions(
            mean, sums[:, -1], None if self._binary else self._spread, levels
        )
        return Mixture(laws.Law(mean, dispersions + shared), laws.SHARES)


def _own_dispersions(
    mean: np.ndarray, variance: np.ndarray, spread: float | None, levels: np.ndarray
) -> np.ndarray:
    """Return the dispersions without the shocks.

    Presences have no `spread`: their mean settles their noise.
    """
    typical = variance / np.maximum(mean, 1e-300)
    return typical[None] if spread is None else laws.dispersions(typical, spread, levels)


def _classes(sums: np.ndarray, noisy: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the share, the mean and the variance of each total's classes, the largest first."""
    whole = np.stack([sums[..., :-1].sum(axis=-1), sums[..., -1]], axis=-1)[..., None]
    noisy = noisy.reshape(*whole.shape[:-1], noisy.shape[-1] // 2)
    both = np.concatenate([np.maximum(whole - noisy.sum(axis=-1, keepdims=True), 0), noisy], -1)
    both = np.take_along_axis(both, np.argsort(-both[..., :1, :], axis=-1), -1)
    for rank, (mean, variance) in enumerate(np.moveaxis(both, (-1, -2), (0, 1))):
        share = mean / np.maximum(whole[..., 0, 0], 1e-300)
        if rank == 0 or (share > _ROUNDING).any():
            yield share, mean, variance


class Drawn(NamedTuple):
    """The futures. Its methods turn the result of `Moments.over` into (future, step, total)."""

    shocks: np.ndarray  # (future, step, component)
    levels: np.ndarray  # (chain, sample)
    spread: float | None
    persistence: float
    most: float

    def rates(self, sums: np.ndarray) -> np.ndarray:
        by_step = self.shocks.swapaxes(0, 1) @ sums[..., :-1].swapaxes(1, 2)
        return np.minimum(by_step.swapaxes(0, 1), self.most)

    def parts(self, sums: np.ndarray) -> np.ndarray:
        """Return the parts of the rates, with the components last."""
        parts = self.shocks[:, :, None] * sums[..., :-1]
        return parts * (self.rates(sums) / np.maximum(parts.sum(axis=-1), 1e-300))[..., None]

    def counts(self, rng: np.random.Generator, sums: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """`noisy` is from `Moments.noisy_over`."""
        rates = self.rates(sums)
        counts = np.zeros(rates.shape, np.int64)
        for share, mean, variance in _classes(sums, noisy):
            dispersion = _own_dispersions(mean, variance, self.spread, self.levels)
            law = laws.Law(rates * share, dispersion * (self.most > 1))
            counts += law.draw(rng, self.persistence)
        return counts if self.most == math.inf else np.minimum(counts, int(min(self.most, 2**62)))
